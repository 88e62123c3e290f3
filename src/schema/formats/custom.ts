import { reasonOf } from '../../errors.js';
import { invalidOption } from '../../options/parse-options.js';
import { safeText } from '../../safe-text.js';
import { show } from '../../show.js';
import type { AnyRow } from '../data-type.js';
import { isRecord, setOwn } from '../own-property.js';
import { ValueError } from '../value-error.js';
import { stringCodec } from '../values/flat-codec.js';
import { JsonParser } from '../values/json-parser.js';
import type { EntryFormat, Fields } from './entry-format.js';
import { NO_ROW } from './entry-format.js';

/**
 * Turns an entry's fields into a row's values before the schema sees them, and back.
 *
 * @example
 * const shouted: Format = { decode: ({ body }) => ({ text: body?.toString().toLowerCase() }) };
 */
export interface CustomFormat {
  /** Returns an object, or JSON text whose numbers are then read exactly. What it throws makes a bad row. */
  decode(fields: Record<string, Buffer>): object | string;
  /** Returns the fields of a row's entry. Only writers need it. */
  encode?(row: AnyRow): Record<string, string | Uint8Array>;
}

export function recordOf(fields: Fields): Record<string, Buffer> {
  const record = {};
  for (let at = 0; at < fields.length; at += 2)
    setOwn(record, String(fields[at]), Buffer.from(fields[at + 1] as string));
  return record;
}

function calling(name: string, call: () => unknown): unknown {
  try {
    return call();
  } catch (error) {
    throw error instanceof ValueError
      ? error
      : new ValueError(`made its format's ${name} throw (${safeText(reasonOf(error))})`);
  }
}

function fieldsOf(encoded: unknown): (string | Buffer)[] {
  const refuse = () =>
    new ValueError(
      `must get an object of text or Buffers from its format's encode, but got ${show(encoded)}`,
    );
  if (!isRecord(encoded)) throw refuse();
  return Object.entries(encoded).flatMap(([name, value]) => {
    if (value instanceof Uint8Array) return [name, Buffer.from(value)];
    if (typeof value === 'string') return [name, stringCodec.accept(value)];
    if (value === undefined) return [];
    if (typeof value === 'number' || typeof value === 'bigint') return [name, String(value)];
    throw refuse();
  });
}

export function customFormat(format: CustomFormat): EntryFormat {
  const parser = new JsonParser();
  return {
    name: 'your own',
    read(fields, target) {
      const decoded = calling('decode', () => format.decode(recordOf(fields)));
      if (typeof decoded === 'string') return parser.parse(decoded, target.row);
      // That is from a built-in format which this one wraps.
      if (decoded === NO_ROW) return NO_ROW;
      if (isRecord(decoded)) return target.row({ ...decoded }, false);
      if (decoded instanceof Promise) {
        decoded.catch(() => {});
        throw invalidOption(
          'format',
          '"decode" must return its row, but returned a promise. Do asynchronous work in mapAsync.',
        );
      }
      throw new ValueError(
        `must get an object or JSON text from its format's decode, but got ${show(decoded)}`,
      );
    },
    ...(format.encode && { encoder: () => (row) => fieldsOf(calling('encode', () => format.encode?.(row))) }),
  };
}
