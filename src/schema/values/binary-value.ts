import { Packr } from 'msgpackr';
import type { AnyRow } from '../data-type.js';
import { setOwn } from '../own-property.js';
import { ValueError } from '../value-error.js';
import { MAX_DEPTH } from './flat-codec.js';
import { Packer } from './packer.js';

// Objects travel as MessagePack maps with text keys, since msgpackr renames a property called "__proto__".
const packr = new Packr({
  useRecords: false,
  mapsAsObjects: false,
  copyBuffers: true,
  int64AsType: 'bigint',
});

// What MessagePack would alter travels as a map with one of these numbers as its only key.
const [NEGATIVE_ZERO, MAP, SET, UTF16, LARGE_INTEGER, NO_PROTOTYPE] = [0, 1, 2, 3, 4, 5];

const MAX_PACKED_DEPTH = 2 * MAX_DEPTH;

const tagged = (tag: number, content: unknown) => new Map([[tag, content]]);

function toPackable(value: unknown, depth: number): unknown {
  if (typeof value === 'number') return Object.is(value, -0) ? tagged(NEGATIVE_ZERO, 0) : value;
  if (typeof value === 'string')
    return value.isWellFormed() ? value : tagged(UTF16, Buffer.from(value, 'utf16le'));
  if (typeof value === 'bigint')
    return BigInt.asIntN(64, value) === value ? value : tagged(LARGE_INTEGER, `${value}`);
  if (value === null || value === undefined || typeof value === 'boolean') return value;
  if (depth > MAX_PACKED_DEPTH) throw new ValueError('contains itself, or is nested too deep');
  const inner = (item: unknown) => toPackable(item, depth + 1);
  if (Array.isArray(value)) return value.map(inner);
  if (value instanceof Date || value instanceof Uint8Array) return value;
  if (value instanceof Map) return tagged(MAP, [...value].map(inner));
  if (value instanceof Set) return tagged(SET, [...value].map(inner));
  if (typeof value === 'object' && [Object.prototype, null].includes(Object.getPrototypeOf(value))) {
    const map = new Map(Object.entries(value).map(([name, item]) => [inner(name), inner(item)]));
    return Object.getPrototypeOf(value) === null ? tagged(NO_PROTOTYPE, map) : map;
  }
  throw ValueError.expected(
    'made of primitives, Dates, Buffers, arrays, Maps, Sets and plain objects',
    value,
  );
}

function fromPackable(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(fromPackable);
  if (!(value instanceof Map)) return value;
  if (value.size === 1) {
    if (value.has(NEGATIVE_ZERO)) return -0;
    if (value.has(MAP)) return new Map(fromPackable(value.get(MAP)) as [unknown, unknown][]);
    if (value.has(SET)) return new Set(fromPackable(value.get(SET)) as unknown[]);
    if (value.has(NO_PROTOTYPE)) return Object.setPrototypeOf(fromPackable(value.get(NO_PROTOTYPE)), null);
    if (value.has(UTF16)) return value.get(UTF16).toString('utf16le');
    if (value.has(LARGE_INTEGER)) return BigInt(value.get(LARGE_INTEGER));
  }
  const object: AnyRow = {};
  for (const [name, item] of value) setOwn(object, fromPackable(name) as string, fromPackable(item));
  return object;
}

/** Packs any value with msgpackr alone. `depth` is how deep the value lies in a larger value. */
export const packPlainly = (value: unknown, depth = 0): Buffer => packr.pack(toPackable(value, depth));

const packer = new Packer(MAX_PACKED_DEPTH, packPlainly);

/** Encodes a value as MessagePack. Throws ValueError for a value that would not come back the same. */
export function packValue(value: unknown): Buffer {
  return packer.pack(value);
}

export function unpackValue(bytes: Buffer): unknown {
  return fromPackable(packr.unpack(bytes));
}
