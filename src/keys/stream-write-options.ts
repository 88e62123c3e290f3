import { z } from 'zod/v4';
import { fromUserCode } from '../faults.js';
import { callback, flag, invalidOption, names, positiveInteger } from '../options/parse-options.js';
import type { RedisOptions } from '../redis/address.js';
import { parseId } from '../redis/entry-id.js';
import type { KeyCommand } from '../redis/fencing/append-once.js';
import type { Argument } from '../redis/protocol/command-writer.js';
import type { ColumnOf } from '../schema/data-type.js';
import type { Format } from '../schema/formats/format.js';
import { writableFormatOption } from '../schema/formats/format.js';
import type { TimeOptions } from '../schema/values/codec.js';
import { timeOptions } from '../schema/values/codec.js';
import { valueFormatter } from '../schema/values/format-value.js';
import { show } from '../show.js';
import { keyWriteShape, selecting } from './keyed-output.js';
import { partitionCount, partitionKeys, partitionOf } from './partitions.js';

/** What `toStream` and a producer both take. */
export interface StreamWriteOptions<Row> extends RedisOptions, TimeOptions {
  /** How a row lies in its entry. Default: a field for each column that is not null. */
  format?: Format;
  key: string | ((row: Row) => string | Buffer);
  /** Spreads the rows over `<key>:0` to `<key>:<partitions - 1>`. */
  partitions?: number;
  /** The column or columns that decide the partition. Rows with equal values stay together, and in order. */
  partitionBy?: ColumnOf<Row> | readonly ColumnOf<Row>[];
  /** Trims the stream to this many entries after each write. */
  maxLen?: number;
  /** Trims entries before this id or time after each write. A function is asked anew each time. */
  minId?: string | Date | (() => string | Date);
  /** Lets Redis keep a few more entries, which is cheaper. */
  approximate?: boolean;
}

export const streamWriteShape = {
  ...timeOptions,
  key: keyWriteShape.key.unwrap(),
  format: writableFormatOption.optional(),
  partitions: partitionCount.optional(),
  partitionBy: names.optional(),
  maxLen: positiveInteger.optional(),
  minId: z
    .union([z.string(), z.date(), callback<() => unknown>()], 'an entry id, a Date or a function')
    .optional(),
  approximate: flag.default(false),
};

type Parsed = z.output<z.ZodObject<typeof streamWriteShape>>;

function lowestId(where: string, minId: string | Date | (() => unknown)): string {
  let value: unknown;
  try {
    value = typeof minId === 'function' ? minId() : minId;
  } catch (error) {
    throw fromUserCode(error, 'The minId function');
  }
  const id = parseId(String(value instanceof Date ? Math.max(value.getTime(), 0) : value));
  if (id === undefined)
    throw invalidOption(where, `option "minId" must be an entry id or a Date but is ${show(value)}.`);
  return id;
}

/** The `key` option, with the row's partition added. */
export function partitionedKey(where: string, options: Parsed) {
  const { key, partitions, partitionBy } = options;
  if (partitions === undefined && partitionBy === undefined) return key;
  if (partitions === undefined || partitionBy === undefined || typeof key !== 'string')
    throw invalidOption(where, '"partitions" and "partitionBy" go together, with a "key" that is text.');
  const keys = partitionKeys(key, partitions);
  const format = valueFormatter(options);
  const readers = partitionBy.map((name) =>
    selecting('partitionBy', name, (value) => (value === null || value === undefined ? '' : format(value))),
  );
  return (row: unknown) =>
    keys[
      partitionOf(
        readers.map((read) => read(row)),
        partitions,
      )
    ];
}

/** Makes the commands that trim a stream after a write. */
export function trimming(where: string, { maxLen, minId, approximate }: Parsed): () => KeyCommand[] {
  if (minId !== undefined && typeof minId !== 'function') lowestId(where, minId);
  const trim = (strategy: string, bound: Argument) => ['XTRIM', strategy, approximate ? '~' : '=', bound];
  return () => [
    ...(maxLen === undefined ? [] : [trim('MAXLEN', maxLen)]),
    ...(minId === undefined ? [] : [trim('MINID', lowestId(where, minId))]),
  ];
}
