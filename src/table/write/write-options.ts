import { z } from 'zod/v4';
import { type ScanOptions, scanShape } from '../../keys/scan-options.js';
import { type Seconds, ttlOption } from '../../keys/ttl.js';
import { callback, flag, invalidOption, names, oneOf } from '../../options/parse-options.js';
import { parseRedisOptions, type RedisOptions } from '../../redis/address.js';
import type { AnyRow, ColumnOf } from '../../schema/data-type.js';
import { type Schema, schemaOption } from '../../schema/row-schema.js';
import { type TimeOptions, timeOptions } from '../../schema/values/codec.js';

type SaveMode = 'append' | 'overwrite' | 'errorIfExists' | 'ignore' | 'merge';

/** Where and how rows are written to a table. */
export interface TableWriteOptions<Row = AnyRow> extends RedisOptions, TimeOptions, ScanOptions {
  /** A row is stored at `<table>:<key>`. Required, here or in `options`. A function chooses a table for each row. */
  table?: string | ((row: Row) => string);
  /** The column or columns that make the key. Without one, each row gets 32 hex digits. */
  keyColumn?: ColumnOf<Row> | readonly ColumnOf<Row>[];
  /**
   * Chooses the rows whose key is deleted and not written. It needs `keyColumn`. The last row for a key wins, and a
   * deleted row needs no column but its key.
   */
  deleteWhen?: (row: Row) => boolean;
  /** A hash per row (the default), or a string of MessagePack. */
  model?: 'hash' | 'binary';
  /** Seconds until a row expires. Below 1, null or undefined means never. */
  ttl?: Seconds | ((row: Row) => Seconds | null | undefined);
  /** The columns and their types. By default they come from the source or from the values. */
  schema?: Schema;
  /** Default: `'append'` for a batch or a sink, and `'errorIfExists'` for any other frame. Spark's spellings work too. */
  mode?: SaveMode | Capitalize<SaveMode> | Lowercase<SaveMode> | Uppercase<SaveMode> | 'error' | 'default';
  /** Accepted for spark-redis's sake: a write's scans always pass over keys of another type. */
  filterKeysByType?: boolean;
}

export function isTableName(name: unknown): name is string {
  return (
    typeof name === 'string' &&
    name !== '' &&
    name.isWellFormed() &&
    !/^(_spark|millrace:v\d+)(:|$)/.test(name)
  );
}

/** Spark also knows errorIfExists as "error" and "default". */
const saveMode = z.preprocess(
  (given) => (typeof given === 'string' && /^\s*(error|default)\s*$/i.test(given) ? 'errorIfExists' : given),
  oneOf('append', 'overwrite', 'errorIfExists', 'ignore', 'merge'),
);

const shape = {
  table: z.custom<string | ((row: never) => unknown)>(
    (value) => isTableName(value) || typeof value === 'function',
    'a name (outside "_spark" and "millrace:v1") or a function of the row',
  ),
  keyColumn: names.default([]),
  deleteWhen: callback<(row: never) => unknown>().optional(),
  model: oneOf('hash', 'binary').default('hash'),
  ttl: ttlOption.optional(),
  schema: schemaOption.optional(),
  mode: saveMode.optional(),
  filterKeysByType: flag.optional(),
  ...scanShape,
  ...timeOptions,
};

export type TableWrite = ReturnType<typeof parseTableWrite>;

/** A write's options, for one of its tables. */
export type OneTableWrite = Omit<TableWrite, 'table' | 'mode'> & {
  readonly table: string;
  readonly mode: string;
};

export function checkDeleteWhen(
  where: string,
  options: { deleteWhen?: unknown; keyColumn: readonly string[] },
): void {
  if (options.deleteWhen && options.keyColumn.length === 0)
    throw invalidOption(
      where,
      '"deleteWhen" needs a key to find the row to delete, but "keyColumn" is missing. Set keyColumn.',
    );
}

export function parseTableWrite(where: string, input: unknown) {
  const options = parseRedisOptions(where, shape, input);
  const { table, mode = 'append' } = options;
  if (typeof table === 'function' && mode !== 'append' && mode !== 'merge') {
    throw invalidOption(
      where,
      `a table chosen per row works with mode "append" or "merge", but the mode is "${mode}".`,
    );
  }
  checkDeleteWhen(where, options);
  const { schema } = input as TableWriteOptions;
  return { ...options, zodSchema: typeof schema === 'object' ? schema : undefined };
}
