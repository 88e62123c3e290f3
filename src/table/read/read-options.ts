import { exactlyOne, type KeyOptions, keyShape } from '../../keys/scan-options.js';
import { flag, invalidOption, names, nonEmptyText, oneOf } from '../../options/parse-options.js';
import { parseRedisOptions, type RedisOptions } from '../../redis/address.js';
import { type Schema, schemaOption } from '../../schema/row-schema.js';
import type { ReadOptions } from '../../schema/values/codec.js';
import { readOptions } from '../../schema/values/codec.js';
import { checkKeyParts, type KeyValue, keyValuesOption } from './key-values.js';

/** The options of `readTable`. Give one of `table`, `keysPattern` and `keys`. */
export interface ReadTableOptions<S extends Schema = Schema> extends RedisOptions, ReadOptions, KeyOptions {
  table?: string;
  /** The column or columns that are restored from the key. */
  keyColumn?: string | readonly string[];
  /**
   * Reads only the rows of `table` with these keys, in this order and with no SCAN. Each is a value, or an array of
   * values for a composite key. A key that the table lacks gives no row.
   */
  keyValues?: readonly (KeyValue | readonly KeyValue[])[];
  /** Default: `'hash'`. */
  model?: 'hash' | 'binary';
  /** Default: the stored schema. */
  schema?: S;
  /** Takes the columns from the first 10,000 rows; in the hash model, as text. */
  inferSchema?: boolean;
  /** Passes over keys of another type, which are an error by default. */
  filterKeysByType?: boolean;
}

const shape = {
  table: nonEmptyText.optional(),
  ...keyShape,
  keyColumn: names.optional(),
  keyValues: keyValuesOption.optional(),
  model: oneOf('hash', 'binary').default('hash'),
  schema: schemaOption.optional(),
  inferSchema: flag.default(false),
  filterKeysByType: flag.default(false),
  ...readOptions,
};

export type TableRead = ReturnType<typeof parseTableRead> & {
  /** Whether the text in `keyValues` is spelled as in the keys already. */
  readonly keysAsStored?: boolean;
};

export function parseTableRead(input: unknown) {
  const options = parseRedisOptions('readTable', shape, input);
  const { table, keysPattern, keys, keyColumn, keyValues } = options;
  exactlyOne('readTable', { table, keysPattern, keys });
  if (keys && keyColumn && keyColumn.length > 1)
    throw invalidOption('readTable', 'with "keys" the key value is the whole key, so give one keyColumn.');
  if (keyValues && table === undefined) {
    throw invalidOption(
      'readTable',
      `"keyValues" needs "table", but got "${keys ? 'keys' : 'keysPattern'}". Give the table's name in its place.`,
    );
  }
  if (keyValues && keyColumn) checkKeyParts(keyValues, keyColumn);
  return options;
}
