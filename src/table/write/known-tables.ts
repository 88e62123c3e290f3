import { isDeepStrictEqual } from 'node:util';
import { LRUCache } from 'lru-cache';
import type { Connection } from '../../redis/connection.js';
import type { Column } from '../../schema/data-type.js';
import type { StoredSchema } from '../schema/table-schema.js';
import type { EncodingOptions, RowEncoding } from './row-encoding.js';

/** What a write has learnt of its table. The next batch assumes the same, and has its guard check the schema. */
export interface KnownTable {
  readonly stored: StoredSchema | undefined;
  readonly sharded: boolean;
  /** The columns that the write's source declared. */
  readonly declared: readonly Column[];
  /** For those columns together with the stored ones. */
  readonly encoding: RowEncoding;
  /** Whether the stored schema has been found to cover the columns of `encoding`. */
  isCovered: boolean;
}

const TABLES_REMEMBERED = 1000;

/** A query's output has its own connection objects for each attempt, so nothing here outlives an attempt. */
const known = new WeakMap<Connection, LRUCache<string, KnownTable>>();

const isSame = (a: unknown, b: unknown) => a === b || isDeepStrictEqual(a, b);
const isSameList = (a: readonly unknown[], b: readonly unknown[]) =>
  a === b || (a.length === b.length && a.every((item, i) => isSame(item, b[i])));

/** Gives what the last write to the table knew, if that write had the same columns and encoded them in the same way. */
export function recallTable(
  connection: Connection,
  options: EncodingOptions,
  declared: readonly Column[],
): KnownTable | undefined {
  const table = known.get(connection)?.get(options.table);
  const last = table?.encoding.options;
  const fits =
    last?.model === options.model &&
    last.mode === options.mode &&
    last.timeZone === options.timeZone &&
    isSame(last.epochUnit, options.epochUnit) &&
    isSameList(last.keyColumn, options.keyColumn);
  return fits && table && isSameList(table.declared, declared) ? table : undefined;
}

export function rememberTable(connection: Connection, table: KnownTable): void {
  const tables = known.get(connection) ?? new LRUCache<string, KnownTable>({ max: TABLES_REMEMBERED });
  known.set(connection, tables);
  tables.set(table.encoding.options.table, table);
}

export function forgetTable(connection: Connection, table: string): void {
  known.get(connection)?.delete(table);
}
