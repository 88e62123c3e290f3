import { type Duration, delay } from '../../options/duration.js';
import { flag, invalidOption, names, nonEmptyText, oneOf } from '../../options/parse-options.js';
import { parseRedisOptions, type RedisOptions } from '../../redis/address.js';
import type { Format } from '../../schema/formats/format.js';
import { formatOption, withFormatOfOptions } from '../../schema/formats/format.js';
import type { Schema } from '../../schema/row-schema.js';
import { ALL_TEXT, checkEpochUnits, schemaOption } from '../../schema/row-schema.js';
import type { ReadOptions } from '../../schema/values/codec.js';
import { readOptions } from '../../schema/values/codec.js';
import { type BadRowPolicy, badRowOption } from '../bad-rows.js';

/** The options of `readList`. */
export interface ReadListOptions<Binary extends boolean = false, WithKey extends boolean = true>
  extends RedisOptions {
  keys: string | readonly string[];
  /** Whether rows have the list's name as `key`, beside `value`. Default: true. */
  withKey?: WithKey;
  /** Gives values as Buffers. */
  binary?: Binary;
  /** Names the place of the elements in flight. Queries that share a list each need their own. Default: `millrace`. */
  group?: string;
  /** How long one wait for an element lasts. A long one makes an idle query cheap. Default: some seconds. */
  readBlock?: Duration;
  /** What to do with an element that is not UTF-8 text. Default: `'fail'`. */
  onBadRow?: BadRowPolicy;
  /** What to do when elements in flight are gone. Default: `'fail'`. */
  onDataLoss?: 'fail' | 'warn';
}

/** The options of `readList` for elements that hold a whole row. */
export interface ReadPayloadListOptions<S extends Schema>
  extends Omit<ReadListOptions, 'withKey' | 'binary'>,
    ReadOptions {
  /** The element is the payload. Your own format gets it as the field `value`. */
  format: Format;
  /** A column named `key` that the payload lacks gets the list's name. */
  schema?: S;
}

const shape = {
  format: formatOption.optional(),
  schema: schemaOption.optional(),
  ...readOptions,
  keys: names,
  withKey: flag.default(true),
  binary: flag.default(false),
  group: nonEmptyText.default('millrace'),
  readBlock: delay(10).optional(),
  onBadRow: badRowOption,
  onDataLoss: oneOf('fail', 'warn').default('fail'),
};

export type ListOptions = ReturnType<typeof parseListOptions>;

export function parseListOptions(input: unknown) {
  const { schema, ...options } = parseRedisOptions('readList', shape, withFormatOfOptions('readList', input));
  const { format } = options;
  if (schema && !format)
    throw invalidOption(
      'readList',
      'a schema needs a format that says what an element holds, such as Format.json().',
    );
  if (format?.absentIsEmpty)
    throw invalidOption(
      'readList',
      'the flattened format needs a field for each value, but an element is one value. Use Format.json().',
    );
  if (schema) checkEpochUnits(options, schema);
  return { ...options, schema: schema?.inPayload?.() ?? schema ?? ALL_TEXT };
}
