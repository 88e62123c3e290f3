// One run of a statement in DuckDB costs about half a millisecond of CPU, however little the statement does. That is much
// for a live stream, whose batches have a row or two. Most steps only compare, add and choose, as in
//
//   SELECT id, units * price AS total FROM orders WHERE status = 'paid'
//
// Such a SELECT is evaluated *directly*: in JavaScript, for batches of any size. DuckDB still defines the result. A SELECT
// with any part that is not known here runs in DuckDB, and so does a batch with a value that needs a rule of DuckDB's,
// such as a sum that overflows. So every error comes from DuckDB.
import type { ColumnValues } from '../../duckdb/column-values.js';
import type { Column } from '../../schema/data-type.js';
import { copyOf, type Source } from '../stream/copied-columns.js';
import type { Node } from '../tree.js';
import { compileTerm } from './compile-term.js';
import type { TableJoin } from './table-join.js';
import { allOrNone, type Cursor, LEFT_TO_DUCKDB, type Term } from './term.js';

/** Takes the checked values of the batch, and of the joined table if there is one. Gives undefined to leave them to DuckDB. */
export type DirectSelect = (tables: readonly ColumnValues[]) => ColumnValues | undefined;

type Output = (cursor: Cursor) => unknown;

function outputOf(item: Node, column: Column, sources: readonly Source[]): Output | undefined {
  for (const [i, source] of sources.entries()) {
    const copy = copyOf(item, source);
    if (copy) return ({ tables, positions }) => copy(tables[i] as ColumnValues, positions[i] as number);
  }
  const term = compileTerm(item, sources);
  // The column has the type that DuckDB found for the item.
  if (term?.type !== column.type.kind || term.type === 'decimal') return undefined;
  if (term.type !== 'date' && term.type !== 'timestamp') return term.evaluate;
  return (cursor) => {
    const time = term.evaluate(cursor);
    return time === null ? null : new Date(time as number);
  };
}

const hasOnlyWhere = (select: Node) =>
  select.type === 'SELECT_NODE' &&
  select.aggregate_handling === 'STANDARD_HANDLING' &&
  !(select.having || select.qualify || select.sample) &&
  [select.modifiers, select.group_expressions, select.group_sets, select.cte_map?.map].every(
    (list) => !list?.length,
  );

const ALWAYS: Term = { type: 'boolean', evaluate: () => true };

/** Compiles a SELECT whose FROM is the table of `batch` alone, or else `join`. Gives undefined if it needs DuckDB. */
export function directSelect(
  select: Node,
  columns: readonly Column[],
  batch: Source,
  join?: TableJoin,
): DirectSelect | undefined {
  const items = select.select_list ?? [];
  if (!hasOnlyWhere(select) || items.length !== columns.length) return undefined;
  const sources = join ? [batch, join.table] : [batch];
  const where = select.where_clause ? compileTerm(select.where_clause, sources) : ALWAYS;
  const outputs = allOrNone(items.map((item, i) => outputOf(item, columns[i] as Column, sources)));
  if (where?.type !== 'boolean' || !outputs) return undefined;

  return (tables) => {
    const result = outputs.map((): unknown[] => []);
    const cursor: Cursor = { tables, positions: [0, 0] };
    const emit = () => {
      if (!where.evaluate(cursor)) return;
      for (let i = 0; i < outputs.length; i++) (result[i] as unknown[]).push((outputs[i] as Output)(cursor));
    };
    try {
      const visit = join ? join.pairing(cursor, emit) : emit;
      const count = tables[0]?.[0]?.length ?? 0;
      for (let at = 0; at < count; at++) {
        cursor.positions[0] = at;
        visit();
      }
    } catch (error) {
      if (error === LEFT_TO_DUCKDB) return undefined;
      throw error;
    }
    return result;
  };
}
