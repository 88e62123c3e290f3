import type { SqlType } from '../duckdb/sql-type.js';
import type { Window } from '../steps/aggregate/windows.js';

/** A node of the tree that DuckDB's json_serialize_sql gives, with the fields that we look at. */
export interface Node {
  readonly class?: string;
  readonly type?: string;
  readonly alias?: string;
  readonly column_names?: readonly string[];
  readonly function_name?: string;
  readonly children?: readonly Node[];
  readonly child?: Node;
  readonly distinct?: boolean;
  readonly filter?: Node | null;
  readonly order_bys?: { readonly type?: string; readonly orders: readonly Order[] };
  readonly orders?: readonly Order[];
  readonly case_checks?: readonly { readonly when_expr: Node; readonly then_expr: Node }[];
  readonly else_expr?: Node;
  readonly aggregates?: readonly Node[];
  readonly partitions?: readonly Node[];
  readonly filter_expr?: Node | null;
  readonly offset_expr?: Node | null;
  readonly default_expr?: Node | null;
  readonly ignore_nulls?: boolean;
  readonly schema?: string;
  readonly is_operator?: boolean;
  readonly try_cast?: boolean;
  readonly cast_type?: { readonly id: string };
  readonly lhs?: Node;
  readonly expr?: Node | null;
  readonly columns?: boolean;
  readonly exclude_list?: readonly string[];
  readonly replace_list?: readonly { readonly key: string; readonly value: Node }[];
  readonly subquery_type?: string;
  readonly function?: Node;
  readonly source?: Node;
  readonly qualify?: Node | null;
  readonly cte_name?: string;
  readonly aliases?: readonly string[];
  readonly value?: {
    readonly value?: unknown;
    readonly is_null?: boolean;
    readonly type: { readonly id: string; readonly type_info?: { readonly scale?: number } | null };
  };
  readonly left?: Node;
  readonly right?: Node;
  readonly input?: Node;
  readonly lower?: Node;
  readonly upper?: Node;
  readonly relation_name?: string;
  readonly table_name?: string;
  readonly schema_name?: string;
  readonly catalog_name?: string;
  readonly subquery?: { readonly node: Node };
  readonly column_name_alias?: readonly string[];
  readonly join_type?: string;
  readonly ref_type?: string;
  readonly condition?: Node | null;
  readonly using_columns?: readonly string[];
  readonly select_list?: readonly Node[];
  readonly from_table?: Node;
  readonly where_clause?: Node | null;
  readonly group_expressions?: readonly Node[];
  readonly group_sets?: readonly (readonly number[])[];
  readonly aggregate_handling?: string;
  readonly having?: Node | null;
  readonly sample?: unknown;
  readonly modifiers?: readonly (Node & { readonly distinct_on_targets?: readonly Node[] })[];
  readonly cte_map?: {
    readonly map: readonly {
      readonly key: string;
      readonly value: { readonly aliases: readonly string[]; readonly query: { readonly node: Node } };
    }[];
  };
  readonly setop_type?: string;
  readonly setop_all?: boolean;

  // The binder adds the rest. They are functions, so that they outlast a rewrite and are never printed.

  readonly typed?: () => SqlType;
  /** For an aggregate: the call that it translates, as the user wrote it. `rename` may give a column another name, by its id. */
  readonly written?: (rename?: (id: string) => string | undefined) => Node;
  /** The same for a whole key, or for the time of a window. */
  readonly writtenItem?: Node['written'];
  /** The function that this expression translates, if version 1 gave it another result. */
  readonly corrected?: () => string;
  /** For a SELECT that groups by a window. */
  readonly groupWindow?: () => GroupWindow;
  /** For the last moment of a window: the expression of that window. */
  readonly lastMomentOf?: () => Node;
}

export interface Order {
  readonly type: string;
  readonly null_order: string;
  readonly expression: Node;
}

export interface GroupWindow {
  /** The column that holds each row's window, as a struct of `start` and `end`. */
  readonly id: string;
  readonly time: Node;
  readonly window: Window;
}

/** Rebuilds a tree from the top. Where `replace` gives a node, that stands for the whole branch. */
export function rewrite<T>(tree: T, replace: (node: Node) => Node | undefined): T {
  if (typeof tree !== 'object' || tree === null) return tree;
  if (Array.isArray(tree)) return tree.map((item) => rewrite(item, replace)) as T;
  const replacement = replace(tree);
  if (replacement) return replacement as T;
  const copy = { ...tree } as Record<string, unknown>;
  for (const name in copy) copy[name] = rewrite(copy[name], replace);
  return copy as T;
}

/** Visits the nodes of a tree from the top. It goes into a node only if `enter` gives true. */
function walk(tree: unknown, enter: (node: Node) => boolean): void {
  if (typeof tree !== 'object' || tree === null) return;
  if (Array.isArray(tree) || enter(tree)) for (const item of Object.values(tree)) walk(item, enter);
}

/** The outermost nodes that pass a test. */
export function find(tree: unknown, test: (node: Node) => boolean): Node[] {
  const found: Node[] = [];
  walk(tree, (node) => !(test(node) && found.push(node)));
  return found;
}

/** Every node of a tree, outer ones first. */
export function nodesIn(tree: unknown): Node[] {
  const nodes: Node[] = [];
  walk(tree, (node) => nodes.push(node) > 0);
  return nodes;
}

/** The name from which a column's id was made. */
export const nameInId = (id: string) => id.replace(/#\d+$/, '');

export const isTable = (node: Node) => node.type === 'BASE_TABLE';
export const isColumn = (node: Node | undefined) => node?.class === 'COLUMN_REF';
export const nameOf = (node: Node | undefined) => node?.column_names?.at(-1)?.toLowerCase();
export const tablesIn = (tree: unknown) =>
  find(tree, isTable).map((node) => node.table_name?.toLowerCase() ?? '');
export const column = (name: string, alias = ''): Node => ({
  class: 'COLUMN_REF',
  type: 'COLUMN_REF',
  alias,
  column_names: [name],
});
export const table = (name: string, ids: readonly string[]): Node => ({
  type: 'BASE_TABLE',
  alias: `${ids[0]} table`,
  table_name: name,
  column_name_alias: ids,
});

export const subquery = (node: Node, ids: readonly string[] = []): Node => ({
  type: 'SUBQUERY',
  alias: ids.length > 0 ? `${ids[0]} table` : '',
  subquery: { node },
  column_name_alias: ids,
});

export const selectFrom = (select_list: readonly Node[], from_table: Node): Node => ({
  type: 'SELECT_NODE',
  modifiers: [],
  cte_map: { map: [] },
  select_list,
  from_table,
  aggregate_handling: 'STANDARD_HANDLING',
});

export const NOTHING: Node = { type: 'EMPTY' };
export const STAR = { class: 'STAR', type: 'STAR', columns: false, exclude_list: [] };

export const constant = (value: string | number): Node => ({
  class: 'CONSTANT',
  type: 'VALUE_CONSTANT',
  value: { type: { id: typeof value === 'string' ? 'VARCHAR' : 'INTEGER' }, is_null: false, value },
});

export const field = (struct: Node, name: string): Node => ({
  class: 'OPERATOR',
  type: 'STRUCT_EXTRACT',
  children: [struct, constant(name)],
});

/** After binding, a column's one name is its id. */
export const idOf = (node: Node | undefined) => (isColumn(node) ? node?.column_names?.[0] : undefined);
export const idsIn = (tree: unknown) =>
  find(tree, (node) => isColumn(node) && node.typed !== undefined).map((node) => idOf(node) as string);

/** Like `rewrite`, for a replacement that takes time. It goes from left to right. */
export async function rewriteAsync<T>(
  tree: T,
  replace: (node: Node) => Promise<Node> | undefined,
): Promise<T> {
  if (typeof tree !== 'object' || tree === null) return tree;
  const replacement = Array.isArray(tree) ? undefined : replace(tree);
  if (replacement) return replacement as T;
  const entries: [string, unknown][] = [];
  for (const [name, item] of Object.entries(tree))
    entries.push([
      name,
      typeof item === 'object' && item !== null ? await rewriteAsync(item, replace) : item,
    ]);
  return (Array.isArray(tree) ? entries.map(([, item]) => item) : Object.fromEntries(entries)) as T;
}

export function conjuncts(node: Node | null | undefined): Node[] {
  return node?.type === 'CONJUNCTION_AND' ? (node.children ?? []).flatMap(conjuncts) : node ? [node] : [];
}

export function allOf(nodes: readonly Node[]): Node | null {
  return nodes.length > 1
    ? { class: 'CONJUNCTION', type: 'CONJUNCTION_AND', alias: '', children: nodes }
    : (nodes[0] ?? null);
}

/** Whether two bound expressions are the same, but for their aliases. */
export function sameExpression(a: Node, b: Node): boolean {
  if (a.class !== b.class || a.type !== b.type || a.function_name !== b.function_name) return false;
  // Ids of lambda parameters are made anew for each lambda, so they are numbered by their first use.
  const text = (node: Node) => {
    const parameters: string[] = [];
    return JSON.stringify({ ...node, alias: '' }, (_, value) => {
      if (typeof value === 'string' && value.startsWith(PARAMETER))
        return (parameters.indexOf(value) + 1 || parameters.push(value)) + PARAMETER;
      return value === '' ? undefined : value;
    });
  };
  return text(a) === text(b);
}

/** What the id of a lambda's parameter begins with. */
export const PARAMETER = 'parameter#';

/** The names of all WITH queries in a tree, in lower case. */
export function withQueriesIn(tree: Node): string[] {
  return nodesIn(tree).flatMap((node) => node.cte_map?.map.map(({ key }) => key.toLowerCase()) ?? []);
}
