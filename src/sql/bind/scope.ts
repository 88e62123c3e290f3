import { sqlError } from '../../duckdb/sql-text.js';
import type { SqlField } from '../../duckdb/sql-type.js';
import { didYouMean } from '../../options/did-you-mean.js';
import { show } from '../../show.js';
import type { Node } from '../tree.js';
import { column, field } from '../tree.js';
import { withType } from './types.js';

/** A column that an expression may name. */
export interface ScopeColumn {
  readonly name: string;
  /** The alias of its table, in lower case. */
  readonly relation: string;
  /** The bound expression for it, with its type. */
  readonly node: Node;
  /** A hidden column is in no star. It may be named with its table, or alone where no other has its name. */
  readonly hidden?: boolean;
}

export interface Scope {
  readonly columns: readonly ScopeColumn[];
  /** That of the enclosing query. */
  readonly outer?: Scope | undefined;
  /** Gives the expression of an alias of the SELECT. */
  readonly aliases?: (name: string) => Promise<Node> | undefined;
  /** Whether an alias wins over this column, outside aggregates. */
  readonly prefersAlias?: (column: Node) => boolean;
  /** Gives the bound key that a call repeats, in which no alias wins. */
  readonly keyFor?: (written: Node) => Node | undefined;
  /** The keys of the SELECT, as they were written. */
  readonly groups?: readonly Node[] | undefined;
  /** The call that the SELECT groups by, as a column. */
  readonly window?: Node | undefined;
}

/** What the parts of one statement share while it is bound. */
export interface Binder {
  /** A name that no other column of the statement has. Messages show it without its number. */
  newId(name: string): string;
  /** The views and the WITH queries in reach, by name in lower case. */
  columnsOf(name: string): Promise<readonly SqlField[]>;
  bindQuery(query: Node, outer: Scope | undefined, binder: Binder): Promise<BoundQuery>;
  /** The id that each column of the written statement has been bound to. */
  readonly bindings: WeakMap<Node, string>;
  /** Warns once for each function. */
  warn(name: string, how: string): void;
}

export interface BoundQuery {
  readonly node: Node;
  readonly fields: readonly SqlField[];
}

export function newColumn(binder: Binder, relation: string, { name, type }: SqlField): ScopeColumn {
  return { name, relation: relation.toLowerCase(), node: withType(column(binder.newId(name)), type) };
}

const sameName = (a: string, b: string | undefined) => a.toLowerCase() === b?.toLowerCase();

/** The column that a dotted name begins with, and the fields that follow it. It does not look in outer scopes. */
export function lookUp(
  { columns }: Scope,
  parts: readonly string[],
): { found: ScopeColumn; fields: readonly string[] } | undefined {
  const [first = '', second] = parts;
  const named = columns.filter(({ name }) => sameName(name, first));
  const candidates = [
    {
      used: 2,
      list: columns
        .filter(({ name, relation }) => sameName(relation, first) && sameName(name, second))
        .slice(0, 1),
    },
    { used: 1, list: named.filter(({ hidden }) => !hidden) },
    { used: 1, list: named.slice(0, 1) },
  ];
  const { used = 0, list: [found, ...others] = [] } = candidates.find(({ list }) => list.length > 0) ?? {};
  if (!found) return undefined;
  if (others.some(({ relation }) => relation !== found.relation))
    throw sqlError(
      `Several tables have a column ${show(first)}. Say which, as in ${found.relation || 'a'}.${first}.`,
    );
  return { found, fields: parts.slice(used) };
}

export function unknownColumn(scope: Scope, parts: readonly string[]): Error {
  const names = scope.columns.map(({ name }) => name);
  const hint =
    didYouMean(parts.at(-1) ?? '', names) || (names.length > 0 ? ` The columns are ${show(names)}.` : '');
  return sqlError(`Column ${show(parts.join('.'))} not found.${hint}`);
}

/** The columns that a star stands for. */
export function starColumns(
  scope: Scope,
  { relation_name: relation, exclude_list = [] }: Node,
): ScopeColumn[] {
  const own = scope.columns.filter((one) => (relation ? sameName(one.relation, relation) : !one.hidden));
  const struct = relation && own.length === 0 ? lookUp(scope, [relation])?.found.node : undefined;
  const type = struct?.typed?.();
  const all =
    struct && type?.kind === 'struct'
      ? type.fields.map(({ name, type }) => ({
          name,
          relation: '',
          node: withType(field(struct, name), type),
        }))
      : own.filter((one, i) => !one.hidden || own.findIndex(({ node }) => node === one.node) === i);
  if (all.length === 0)
    throw sqlError(relation ? `There is no table or struct ${show(relation)}.` : 'A star needs a FROM.');
  return all.filter(({ name }) => !exclude_list.some((excluded) => sameName(name, excluded)));
}
