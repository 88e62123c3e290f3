import type { SqlType } from '../duckdb/sql-type.js';
import { isWhole, sqlTypeFor } from '../duckdb/sql-type.js';
import { Workspace } from '../duckdb/workspace.js';
import type { RowSource } from '../rows/row-source.js';
import { selectColumns } from '../rows/row-source.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { VOID } from '../schema/data-type.js';
import { withWindowColumn } from './bind/group-window.js';
import { printQuery } from './parser.js';
import type { GroupWindow, Node } from './tree.js';
import {
  conjuncts,
  find,
  idOf,
  idsIn,
  isColumn,
  isTable,
  nodesIn,
  rewrite,
  rewriteAsync,
  tablesIn,
  withQueriesIn,
} from './tree.js';
import type { BoundedView, Views } from './views.js';
import { typed } from './views.js';

/** The key values that the WHERE clause allows, if it names them outright. */
function keyValues(tree: Node, id: string | undefined, key: Column): string[] | undefined {
  const wanted =
    key.type.kind === 'string' ? /^VARCHAR$/ : isWhole(sqlTypeFor(key.type)) ? /INT(EGER)?$/ : undefined;
  for (const { type, left, right, children } of conjuncts(tree.where_clause)) {
    const [subject, ...values] =
      type === 'COMPARE_IN'
        ? (children ?? [])
        : type !== 'COMPARE_EQUAL'
          ? []
          : isColumn(left)
            ? [left, right]
            : [right, left];
    const literal = values.every(
      (value) => value?.class === 'CONSTANT' && wanted?.test(value.value?.type.id ?? ''),
    );
    if (subject && idOf(subject) === id && literal) return values.map((value) => String(value?.value?.value));
  }
  return undefined;
}

async function sourceFor(tree: Node, view: BoundedView): Promise<RowSource<AnyRow>> {
  const alone = tablesIn(tree).length === 1 && isTable(tree.from_table ?? {});
  const keyed = alone ? await view.source.byKey?.() : undefined;
  const columns = keyed ? await view.source.columns() : [];
  const index = columns.findIndex(({ name }) => name === keyed?.column);
  const values =
    columns[index] && keyValues(tree, tree.from_table?.column_name_alias?.[index], columns[index]);
  return keyed && values ? keyed.source(values) : view.source;
}

/** Rewrites windows and approximate counts, which steps compute on a stream, as SQL that DuckDB can run. */
function lowered(tree: Node): Promise<Node> {
  const lower = async (node: Node): Promise<Node> => {
    if (node.function_name === 'approx_count_distinct')
      return lowered({ ...node, function_name: 'count', distinct: true });
    return lowered(
      await withWindowColumn({ ...node, groupWindow: undefined }, node.groupWindow?.() as GroupWindow),
    );
  };
  return rewriteAsync(tree, (node) =>
    node.groupWindow || node.function_name === 'approx_count_distinct' ? lower(node) : undefined,
  );
}

/** A bounded view that a query reads, with the columns that the query names as they were when it was compiled. */
export interface NeededView {
  readonly view: BoundedView;
  /** The places of those columns among all the columns of the view. */
  readonly indexes: readonly number[];
  readonly columns: readonly Column[];
  /** The SQL types of the columns. The list is empty unless a query made the view. */
  readonly types: readonly SqlType[];
}

type OpenedView = Pick<NeededView, 'columns' | 'types'> & { readonly source: RowSource<AnyRow> };

/** A bound query as DuckDB runs it, with the bounded views that it needs in its workspace. */
export class Evaluation {
  private constructor(
    /** The query as it was bound. */
    readonly tree: Node,
    /** The query for DuckDB, in which each bounded view has only the columns that are named. */
    readonly query: Node,
    readonly needed: ReadonlyMap<string, NeededView>,
  ) {}

  static async of(tree: Node, views: Views): Promise<Evaluation> {
    const query = await lowered(tree);
    const used = new Set(idsIn(query));
    const local = new Set(withQueriesIn(query));
    const needed = new Map<string, NeededView>();
    for (const name of new Set(tablesIn(query))) {
      const view = views.get(name);
      if (view?.kind !== 'bounded') continue;
      const uses = find(query, isTable).filter(({ table_name }) => table_name?.toLowerCase() === name);
      const all = await (await typed(name, view.source)).columns();
      const isNamed = (i: number) =>
        local.has(name) || uses.some(({ column_name_alias: ids }) => used.has(ids?.[i] ?? ''));
      const named = [...all.keys()].filter(isNamed);
      const indexes = named.length > 0 ? named : [0];
      needed.set(name, {
        view,
        indexes,
        columns: indexes.map((i) => all[i] as Column),
        types: view.types ? indexes.map((i) => view.types?.[i] as SqlType) : [],
      });
    }
    const narrowed = rewrite(query, (node) => {
      const name = node.table_name?.toLowerCase() ?? '';
      const indexes = isTable(node) && !local.has(name) ? needed.get(name)?.indexes : undefined;
      return (
        indexes && { ...node, column_name_alias: indexes.map((i) => node.column_name_alias?.[i] as string) }
      );
    });
    return new Evaluation(tree, narrowed, needed);
  }

  /** The functions in the query and its views for which version 1 had another result. */
  get corrected(): string[] {
    return [
      ...[...this.needed.values()].flatMap(({ view }) => view.corrected ?? []),
      ...nodesIn(this.tree).flatMap((node) => node.corrected?.() ?? []),
    ];
  }

  /** Finds the present columns of a needed view, and narrows `source` to the columns that the query names. */
  async open(name: string, source?: RowSource<AnyRow>): Promise<OpenedView> {
    const { view, types, columns: compiled } = this.needed.get(name) as NeededView;
    const whole = await typed(name, source ?? view.source);
    const all = await whole.columns();
    const columns = compiled.map(
      ({ name: wanted }) =>
        all.find((one) => one.name === wanted) ?? { name: wanted, type: VOID, nullable: true },
    );
    const present = columns.filter((one) => all.includes(one)).map((one) => one.name);
    return {
      columns,
      types,
      source: present.length === all.length ? whole : selectColumns(whole, present),
    };
  }

  /** Makes a table of each needed view. The tables are empty unless `withRows` is set. */
  async load(workspace: Workspace, withRows: boolean): Promise<void> {
    for (const [name, { view }] of this.needed) {
      const wanted = withRows ? await sourceFor(this.tree, view) : undefined;
      const { columns, types, source } = await this.open(name, wanted);
      await workspace.load(name, columns, withRows ? source.chunks() : [], types);
    }
  }
}

/** Checks a query over bounded views now, and runs it whenever its rows are asked for. */
export async function boundedQuery(tree: Node, views: Views): Promise<BoundedView> {
  const evaluation = await Evaluation.of(tree, views);
  const sql = await printQuery(evaluation.query);
  const { columns, types } = await Workspace.use(async (workspace) => {
    await evaluation.load(workspace, false);
    return workspace.query(sql);
  });
  async function* chunks() {
    const workspace = await Workspace.open();
    try {
      await evaluation.load(workspace, true);
      yield* (await workspace.query(sql)).chunks();
    } finally {
      workspace.close();
    }
  }
  return {
    kind: 'bounded',
    source: { chunks, columns: async () => columns },
    types,
    corrected: evaluation.corrected,
  };
}
