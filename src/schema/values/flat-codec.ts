import type { DataType, NestedType } from '../data-type.js';
import { isRecord } from '../own-property.js';
import { ValueError } from '../value-error.js';
import type { Codec, TimeOptions } from './codec.js';
import { decimalCodec, floatCodec, INTEGER_RANGES, integerCodec, longCodec } from './number-codecs.js';
import { dateCodec, epochDateCodec, timestampCodec } from './time-codecs.js';

/** Deeper values are refused, which also ends the descent into one that contains itself. */
export const MAX_DEPTH = 64;

/** The built-in is a call into the runtime, which costs more than a look at short text. */
function isWellFormed(text: string): boolean {
  if (text.length > 32) return text.isWellFormed();
  for (let i = 0; i < text.length; i++) if (text.charCodeAt(i) >= 0xd800) return text.isWellFormed();
  return true;
}

export const stringCodec: Codec<string> = {
  parse: (text) => text,
  accept(value) {
    if (typeof value !== 'string') throw ValueError.expected('text', value);
    if (!isWellFormed(value)) throw ValueError.expected('text without half of a surrogate pair', value);
    return value;
  },
  format: (value) => value,
};

/** Bytes are stored as they are; base64 is their form inside JSON. */
const binaryCodec: Codec<Buffer> = {
  parse(text) {
    const bytes = Buffer.from(text, 'base64');
    if (bytes.toString('base64') !== text) throw ValueError.expected('bytes in base64', text);
    return bytes;
  },
  accept(value) {
    if (!(value instanceof Uint8Array)) throw ValueError.expected('a Buffer', value);
    return Buffer.isBuffer(value) ? value : Buffer.from(value);
  },
  format: (value) => value.toString('base64'),
};

const booleanCodec: Codec<boolean> = {
  parse(text) {
    const word = text.trim().toLowerCase();
    if (word === 'true' || word === '1') return true;
    if (word === 'false' || word === '0') return false;
    throw ValueError.expected('true or false', text);
  },
  accept(value) {
    if (typeof value !== 'boolean') throw ValueError.expected('true or false', value);
    return value;
  },
  format: String,
};

export function checkDepth(depth: number): void {
  if (depth > MAX_DEPTH) throw new ValueError(`is nested more than ${MAX_DEPTH} deep`);
}

function acceptJson(value: unknown, depth: number): unknown {
  checkDepth(depth);
  if (typeof value === 'string') return stringCodec.accept(value);
  if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return value;
  if (Array.isArray(value)) return Array.from(value, (item) => acceptJson(item ?? null, depth + 1));
  if (!isRecord(value)) throw ValueError.expected('plain JSON data', value);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return Object.fromEntries(entries.map(([name, item]) => [name, acceptJson(item, depth + 1)]));
}

/** JSON is read by `typeReader`, which `valueCodec` calls. */
function notText(): never {
  throw new TypeError('A variant is parsed by its reader.');
}

const variantCodec: Codec = {
  parse: notText,
  accept: (value) => acceptJson(value, 0),
  // JSON.stringify drops the sign of a zero. No accepted text holds the half of a pair that stands in for it.
  format: (value) =>
    JSON.stringify(value, (_, item) => (Object.is(item, -0) ? '\uD800' : item)).replaceAll('"\\ud800"', '-0'),
};

function notNull(value: unknown): never {
  throw ValueError.expected('null, since the column has no type yet,', value);
}

export function flatCodec(type: Exclude<DataType, NestedType>, time: TimeOptions): Codec {
  switch (type.kind) {
    case 'string':
      return stringCodec;
    case 'binary':
      return binaryCodec;
    case 'boolean':
      return booleanCodec;
    case 'byte':
    case 'short':
    case 'integer':
    case 'safeint':
      return integerCodec(INTEGER_RANGES[type.kind]);
    case 'long':
      return longCodec;
    case 'float':
      return floatCodec(32);
    case 'double':
      return floatCodec(64);
    case 'decimal':
      return decimalCodec(type.precision, type.scale);
    case 'date':
      return time.epochUnit === undefined ? dateCodec : epochDateCodec(time);
    case 'timestamp':
      return timestampCodec(time);
    case 'variant':
      return variantCodec;
    case 'void':
      return { parse: notNull, accept: notNull, format: notNull };
  }
}
