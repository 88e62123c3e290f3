import type { AnyRow, DataType } from '../data-type.js';
import { isRecord, setOwn } from '../own-property.js';
import { ValueError } from '../value-error.js';
import { checkDepth, stringCodec } from '../values/flat-codec.js';
import { DIGITS } from '../values/json-parser.js';
import { longCodec } from '../values/number-codecs.js';
import { timestampCodec } from '../values/time-codecs.js';

const DAY = 86_400_000;
const acceptTime = timestampCodec({}).accept;

/** Gives what a format writes for a number, a bigint or bytes. */
export type Scalars = (value: number | bigint | Buffer) => unknown;

export function typeInside(type: DataType | undefined, name: string): DataType | undefined {
  if (type?.kind === 'struct') return type.fields.find((field) => field.name === name)?.type;
  return type?.kind === 'array' ? type.element : type?.kind === 'map' ? type.value : undefined;
}

/**
 * A checked copy of a value, in which times are ISO 8601 text. It goes by the value, and by the type only to tell a date
 * from a timestamp. Throws ValueError for what could not be read back.
 */
export function portable(value: unknown, type: DataType | undefined, scalars: Scalars, depth = 0): unknown {
  if (typeof value === 'string') return stringCodec.accept(value);
  if (typeof value === 'number') return scalars(value);
  if (typeof value === 'boolean' || value === null || value === undefined) return value ?? null;
  if (typeof value === 'bigint') return scalars(longCodec.accept(value));
  if (value instanceof Date) {
    const text = acceptTime(value).toISOString();
    return type?.kind === 'date' && value.getTime() % DAY === 0 ? text.slice(0, 10) : text;
  }
  if (value instanceof Uint8Array) return scalars(Buffer.from(value.buffer, value.byteOffset, value.length));
  const isArray = Array.isArray(value);
  if (!isArray && !isRecord(value))
    throw ValueError.expected(
      'text, a number, a boolean, a Date, a Buffer, an array or a plain object',
      value,
    );
  checkDepth(depth);
  const copy = (isArray ? [] : {}) as AnyRow;
  for (const name of isArray ? Array.from(value, (_, index) => String(index)) : Object.keys(value)) {
    const item = (value as AnyRow)[name];
    try {
      if (item !== undefined || isArray)
        setOwn(copy, stringCodec.accept(name), portable(item, typeInside(type, name), scalars, depth + 1));
    } catch (error) {
      throw ValueError.inside(error, name);
    }
  }
  return copy;
}

const MARKED_NUMBER = /(?<!\\)"\\udfff([^"]*)"/g;

/** JSON in which longs keep all their digits, bytes are base64, and numbers that JSON lacks are strings. */
export function jsonText(value: unknown, type?: DataType): string {
  let marked = false;
  const text = JSON.stringify(
    portable(value, type, (scalar) => {
      if (typeof scalar === 'object') return scalar.toString('base64');
      if (typeof scalar === 'number' && !Object.is(scalar, -0))
        return Number.isFinite(scalar) ? scalar : String(scalar);
      marked = true;
      return DIGITS + (typeof scalar === 'number' ? '-0' : scalar);
    }),
  );
  return marked ? text.replace(MARKED_NUMBER, '$1') : text;
}
