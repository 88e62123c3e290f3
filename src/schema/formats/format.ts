import { z } from 'zod/v4';
import { invalidOption, nonEmptyText, parseOptions } from '../../options/parse-options.js';
import { OptionBag } from '../../options/text-options.js';
import { textOrBytes } from '../../redis/key-name.js';
import { show } from '../../show.js';
import type { AnyRow } from '../data-type.js';
import { isRecord } from '../own-property.js';
import { largeAsText, plainValue } from '../readers/raw-values.js';
import { ValueError } from '../value-error.js';
import type { CustomFormat } from './custom.js';
import { customFormat, recordOf } from './custom.js';
import { debeziumFormat } from './debezium.js';
import type { EntryFormat, PayloadTarget } from './entry-format.js';
import { flattenedFormat } from './flattened.js';
import { jsonFormat } from './json.js';
import { msgpackFormat } from './msgpack.js';

/** How rows lie in a stream's entries: one of those that {@link Format} makes, or your own `{ decode, encode }`. */
export type Format = CustomFormat;

/** By the name that text options give. */
const FORMATS: Record<string, (field?: string) => EntryFormat> = {
  json: jsonFormat,
  msgpack: msgpackFormat,
  debezium: debeziumFormat,
  flattened: () => flattenedFormat,
};

const builtIn = new WeakMap<Format, EntryFormat>();

/** Its `decode` and `encode` serve a user's format that wraps it. Millrace itself goes the direct way. */
function published(format: EntryFormat): Format {
  const encoder = format.encoder?.([]);
  const plain: PayloadTarget = {
    wants: () => true,
    row: (payload, rounded) => plainValue(payload, 0, rounded, largeAsText) as AnyRow,
  };
  const checked = <T>(work: () => T) => {
    try {
      return work();
    } catch (error) {
      throw ValueError.badRow(error, `Format.${format.name}`, 'Fix the value.');
    }
  };
  const result: Format = {
    decode(fields) {
      const pairs = Object.entries(fields).flatMap(([name, bytes]) => [name, textOrBytes(bytes)]);
      return checked(() => format.read(pairs, plain)) as AnyRow;
    },
    ...(encoder && { encode: (row) => checked(() => recordOf(encoder(row))) }),
  };
  builtIn.set(result, format);
  return Object.freeze(result);
}

const fieldName = (where: string, field: unknown) => parseOptions(where, nonEmptyText.optional(), field);

/**
 * The formats of entries. Readers, writers and `testInput` take one as `format`.
 *
 * @example
 * mill.readStream({ keys: 'orders', schema: 'id long, total decimal(9,2)', format: Format.json('data') });
 */
export const Format = {
  /** The whole row is JSON in one field. By default that is `data`, or in reading an entry's only field. */
  json: (field?: string): Format => published(jsonFormat(fieldName('Format.json', field))),
  /** The same with MessagePack. */
  msgpack: (field?: string): Format => published(msgpackFormat(fieldName('Format.msgpack', field))),
  /** Nested values have names such as `address.city` and `items.[0]`, as Spring Data Redis writes them. */
  flattened: (): Format => published(flattenedFormat),
  /** The change events of Debezium Server's Redis sink, with the kind of change in the column `_op`. It is only read. */
  debezium: (): Format => published(debeziumFormat()),
};

/** The format that text options or flags name. */
export function formatNamed(where: string, name: string | undefined, field: string | undefined): Format {
  const known = Object.keys(FORMATS);
  const make = FORMATS[known.find((other) => other === name?.trim().toLowerCase()) ?? ''];
  if (!make)
    throw invalidOption(
      where,
      `the format must be one of ${known.map(show).join(', ')} but is ${name === undefined ? 'missing' : show(name)}.`,
    );
  const format = make(fieldName(where, field));
  if (field !== undefined && format.field === undefined)
    throw invalidOption(where, `the format ${show(name)} has no field to name. Leave the field out.`);
  return published(format);
}

export const formatOption = z
  .custom<Format>(
    (value) =>
      typeof (value as Format | undefined)?.decode === 'function' &&
      ['function', 'undefined'].includes(typeof (value as Format).encode),
    'a format such as Format.json("data"), or an object with a function "decode",',
  )
  .transform((format) => builtIn.get(format) ?? customFormat(format));

export const writableFormatOption = formatOption.transform((format) => {
  if (format.encoder) return format.encoder;
  throw invalidOption(
    'format',
    `the ${format.name === 'your own' ? 'format has no "encode", so it' : `${format.name} format`} can only be read. Write with another, such as Format.json("data").`,
  );
});

/** Replaces `stream.format` and `stream.format.field` among a reader's or writer's `options` with its `format`. */
export function withFormatOfOptions(where: string, input: unknown): unknown {
  if (!isRecord(input) || !isRecord(input.options)) return input;
  const bag = new OptionBag(input.options);
  const [name, field] = [bag.take('stream.format'), bag.take('stream.format.field')];
  if (name === undefined && field === undefined) return input;
  if (input.format !== undefined) throw invalidOption(where, 'give "format" or "stream.format", not both.');
  return { ...input, options: bag.rest(), format: formatNamed(where, name, field) };
}
