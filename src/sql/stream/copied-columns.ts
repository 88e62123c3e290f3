// Moving a value into DuckDB and back costs more than most expressions do, and most columns of a SELECT are not
// computed at all. So a SELECT on a batch is split in two. Take
//
//   SELECT auction, url, price * 2 FROM bid WHERE price > 100
//
// DuckDB gets only `price`, and answers with `price * 2` and the position of each row that passed. `auction` and `url`
// are then copied from the input rows at those positions. A copy must equal what DuckDB would have handed back, so a
// type that DuckDB changes on the way, such as a float or a decimal, is left to DuckDB.
import type { ColumnValues } from '../../duckdb/column-values.js';
import { travelsAsText } from '../../duckdb/sql-type.js';
import type { AnyRow, Column, DataType } from '../../schema/data-type.js';
import { columnGetter, setOwn } from '../../schema/own-property.js';
import type { Node } from '../tree.js';
import { column, idOf, isColumn, isTable, nodesIn, rewrite } from '../tree.js';
import type { ViewColumns } from '../views.js';
import { typesOf } from '../views.js';

/** Gives an output column's value for the input row at a position. */
export type Copy = (input: ColumnValues, position: number) => unknown;

export interface SplitSelect {
  /** For each output column, how to copy it. DuckDB computes the columns that have no copy, in their order. */
  readonly copies: readonly (Copy | undefined)[];
  /** What is left for DuckDB. */
  readonly query: Node;
  /** Whether the last column of the batch's table, and of `query`, is the position of the input row. */
  readonly hasPositions: boolean;
  /** The indexes of the input columns that `query` needs. */
  readonly sent: readonly number[];
  /** The indexes of the input columns that `query` or a copy needs. */
  readonly used: readonly number[];
}

/** The name of the column of positions. No id of a bound column is like it. */
export const POSITION = 'position in batch';

/** A table in FROM, and the ids by which a bound query knows its columns. */
export interface Source {
  readonly view: ViewColumns;
  readonly ids: readonly string[];
}

type Clone = (value: unknown) => unknown;

const orNull =
  (clone: (value: never) => unknown): Clone =>
  (value) =>
    value === null || value === undefined ? null : clone(value as never);

/** Dates and structs are made anew, since later steps may change one row in place and must not change another. */
function cloneOf(type: DataType): Clone | undefined {
  switch (type.kind) {
    case 'string':
    case 'boolean':
    case 'long':
    case 'double':
      return (value) => value ?? null;
    case 'byte':
    case 'short':
    case 'integer':
      // An integer in DuckDB has no negative zero.
      return orNull((value: number) => value | 0);
    case 'safeint':
      return orNull(BigInt);
    case 'date':
    case 'timestamp':
      return orNull((value: Date) => new Date(value.getTime()));
    case 'struct': {
      const fields = type.fields.flatMap(({ name, type }) => {
        const clone = cloneOf(type);
        return clone ? [{ name, get: columnGetter(name), clone }] : [];
      });
      if (fields.length < type.fields.length) return undefined;
      return orNull((value: AnyRow) => {
        const struct: AnyRow = {};
        for (const { name, get, clone } of fields) setOwn(struct, name, clone(get(value)));
        return struct;
      });
    }
    default:
      return undefined;
  }
}

/** Finds the input column, or the field of one, that an expression names. */
export function placeOf(item: Node, source: Source): { type: DataType; read: Copy } | undefined {
  if (item.type === 'STRUCT_EXTRACT') {
    const [struct = {}, name] = item.children ?? [];
    const outer = placeOf(struct, source);
    const field =
      outer?.type.kind === 'struct' && outer.type.fields.find((one) => one.name === name?.value?.value);
    if (!field) return undefined;
    const get = orNull(columnGetter(field.name));
    return { type: field.type, read: (input, position) => get(outer.read(input, position)) };
  }
  const { view, ids } = source;
  const index = item.column_names?.length === 1 ? ids.indexOf(idOf(item) ?? '') : -1;
  const sqlType = typesOf(view, view.columns)[index];
  if (!sqlType || travelsAsText(sqlType)) return undefined;
  return { type: (view.columns[index] as Column).type, read: (input, position) => input[index]?.[position] };
}

/** Gives the function that copies an item of a SELECT from the source's rows, if the item needs no computing. */
export function copyOf(item: Node, source: Source): Copy | undefined {
  // The argument of count(*) is such a constant.
  if (item.class === 'CONSTANT' && item.value?.type.id === 'INTEGER' && !item.value.is_null) {
    const { value } = item.value;
    return () => value;
  }
  const place = placeOf(item, source);
  const clone = place && cloneOf(place.type);
  return clone && ((input, position) => clone(place.read(input, position)));
}

const joinedTables = (from: Node | undefined): (Node | undefined)[] =>
  from?.type === 'JOIN' ? [...joinedTables(from.left), ...joinedTables(from.right)] : [from];

/** The indexes of the source's columns that a query names. */
function namedIn(query: Node, { ids }: Source): number[] {
  const named = new Set(nodesIn(query).flatMap((node) => (isColumn(node) ? (node.column_names ?? []) : [])));
  return [...ids.keys()].filter((i) => named.has(ids[i] as string));
}

/** Leaves all of a query to DuckDB. */
export const unsplit = (query: Node, { ids }: Source, outputs: readonly Column[]): SplitSelect => ({
  copies: outputs.map(() => undefined),
  query,
  hasPositions: false,
  sent: [...ids.keys()],
  used: [...ids.keys()],
});

/** Splits a SELECT that makes each of its rows from one row of the table `batch`, which holds the rows of `source`. */
export function splitSelect(
  select: Node,
  batch: string,
  source: Source,
  outputs: readonly Column[],
): SplitSelect {
  const { select_list: items = [], from_table: from } = select;
  const isBatch = (node: Node | undefined) => node?.table_name === batch;
  // A subquery or an UNPIVOT around the batch hides the positions of its rows, and may use columns without naming them.
  if (!joinedTables(from).some(isBatch) || items.length !== outputs.length)
    return unsplit(select, source, outputs);

  const copies = items.map((item) => copyOf(item, source));
  const computed = items.filter((_, i) => !copies[i]);
  const rest = { ...select, select_list: [...computed, column(POSITION)] };
  const sent = namedIn(rest, source);
  const query = rewrite<Node>(rest, (node) =>
    isTable(node) && isBatch(node)
      ? { ...node, column_name_alias: sent.map((i) => source.ids[i] as string) }
      : undefined,
  );
  return { copies, query, hasPositions: true, sent, used: namedIn(select, source) };
}
