// A query on a stream may also name bounded views: tables, files, frames, or queries on those. Each batch reads them again.
import { type ColumnValues, columnChecker } from '../../duckdb/column-values.js';
import type { SqlType } from '../../duckdb/sql-type.js';
import { MillraceError } from '../../errors.js';
import { collectRows, selectColumns, slices } from '../../rows/row-source.js';
import type { Column } from '../../schema/data-type.js';
import type { Evaluation, NeededView } from '../bounded-query.js';
import type { TableJoin } from '../direct/table-join.js';

/** The rows that one batch sees of a bounded view. */
export interface JoinedTable {
  readonly name: string;
  readonly columns: readonly Column[];
  /** The SQL types of the columns. The list is empty unless a query made the view. */
  readonly types: readonly SqlType[];
  readonly values: ColumnValues;
}

/** Reads all the rows of each bounded view that a query names. */
export async function readTables(evaluation: Evaluation): Promise<JoinedTable[]> {
  const tables: JoinedTable[] = [];
  for (const name of evaluation.needed.keys()) {
    const { columns, types, source } = await evaluation.open(name);
    tables.push({ name, columns, types, values: columnChecker(name, columns)(await collectRows(source)) });
  }
  return tables;
}

/** A table may have `stock:7` beside `stock:007`, and a read by the number 7 would then miss one of them. */
async function hasUniqueKeys(table: NeededView['view']['source'], column: string): Promise<boolean> {
  const keys = new Set<unknown>();
  let rows = 0;
  for await (const chunk of slices(selectColumns(table, [column]), 10_000)) {
    for (const row of chunk) keys.add(row[column]);
    rows += chunk.length;
  }
  return keys.size === rows;
}

/** Reads only those rows of a table that a batch can match. Resolves to undefined if the whole table must be read. */
export type PartnerReader = (batch: ColumnValues) => Promise<JoinedTable | undefined>;

/** Resolves to a `PartnerReader` if the join matches the key column of a Redis table, and that column is text or whole. */
export async function partnerReader(
  name: string,
  { view, columns, types }: NeededView,
  join: TableJoin,
): Promise<PartnerReader | undefined> {
  const keyed = await view.source.byKey?.();
  const { type } = join.keys.ofTable;
  if (!keyed || keyed.column !== columns[join.matched]?.name) return undefined;
  if (type !== 'string' && type !== 'integer' && type !== 'long') return undefined;
  const names = columns.map((column) => column.name);
  const check = columnChecker(name, columns);
  let isUnique: boolean | undefined = type === 'string' || undefined;

  return async (batch) => {
    const wanted = join.wanted(batch);
    if (!wanted) return undefined;
    try {
      isUnique ??= await hasUniqueKeys(view.source, keyed.column);
      if (!isUnique) return undefined;
      const rows = await collectRows(selectColumns(keyed.source([...wanted].map(String)), names));
      // Another program may have spelled a number in its own way, as in `stock:007`. Only a scan finds such a key.
      if (type !== 'string' && rows.length < wanted.size) return undefined;
      return { name, columns, types, values: check(rows) };
    } catch (error) {
      // The table's columns may have changed since the query was compiled. A whole read finds the present columns, and it
      // fails again if the cause is another one.
      if (error instanceof MillraceError && !error.retriable) return undefined;
      throw error;
    }
  };
}
