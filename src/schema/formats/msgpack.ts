import { Packr, Unpackr } from 'msgpackr';
import type { AnyRow, DataType } from '../data-type.js';
import { isRecord, setOwn } from '../own-property.js';
import { isLarge } from '../readers/raw-values.js';
import { ValueError } from '../value-error.js';
import { MAX_DEPTH } from '../values/flat-codec.js';
import { Digits } from '../values/json-parser.js';
import type { EntryFormat } from './entry-format.js';
import { payloadError } from './entry-format.js';
import type { ParsePayload } from './one-field.js';
import { DEFAULT_FIELD, readOneField } from './one-field.js';
import { portable } from './portable.js';

// Maps are read as Maps, since msgpackr renames a property called "__proto__". References could make a payload explode.
const unpackr = new Unpackr({
  useRecords: false,
  mapsAsObjects: false,
  copyBuffers: true,
  int64AsType: 'bigint',
  structuredClone: false,
});
const packr = new Packr({ useRecords: false, variableMapSize: true });
/** An integer has no negative zero. */
const floatPackr = new Packr({ useRecords: false, variableMapSize: true, alwaysUseFloat: true } as object);

const REPLACEMENT = '\uFFFD';

/** `hasReplacements` says whether the payload spells out the character that bytes which are not UTF-8 turn into. */
function rawValue(value: unknown, depth: number, hasReplacements: () => boolean): unknown {
  if (typeof value === 'string')
    return value.includes(REPLACEMENT) && !hasReplacements()
      ? ValueError.expected('UTF-8 text', value)
      : value;
  if (typeof value === 'bigint') return isLarge(Number(value)) ? new Digits(String(value)) : Number(value);
  if (typeof value !== 'object' || value === null || value instanceof Date || value instanceof Uint8Array)
    return value;
  if (depth > MAX_DEPTH) return new ValueError(`is nested more than ${MAX_DEPTH} deep`);
  const inner = (item: unknown) => rawValue(item, depth + 1, hasReplacements);
  if (Array.isArray(value)) return value.map(inner);
  if (!(value instanceof Map) && !isRecord(value))
    return ValueError.expected('a plain MessagePack value', value);
  const object: AnyRow = {};
  for (const [name, item] of value instanceof Map ? value : Object.entries(value)) {
    if (typeof name === 'object') return ValueError.expected('a map whose keys are text or numbers', value);
    setOwn(object, String(name), inner(item));
  }
  return object;
}

const parse: ParsePayload = (value, field, take) => {
  const bytes = typeof value === 'string' ? Buffer.from(value) : value;
  let unpacked: unknown;
  try {
    unpacked = unpackr.unpack(bytes);
  } catch {
    throw payloadError(field, 'MessagePack', value);
  }
  return take(
    rawValue(unpacked, 0, () => bytes.includes(REPLACEMENT)),
    false,
  );
};

function pack(row: AnyRow, type: DataType): Buffer {
  let hasNegativeZero = false;
  const value = portable(row, type, (scalar) => {
    hasNegativeZero ||= Object.is(scalar, -0);
    // msgpackr would write these as floats.
    return typeof scalar === 'number' && Number.isSafeInteger(scalar) && Math.abs(scalar) >= 2 ** 31
      ? BigInt(scalar)
      : scalar;
  });
  return (hasNegativeZero ? floatPackr : packr).pack(asMaps(value));
}

/** msgpackr asks an object for its `constructor` and `toJSON`, which may be the names of columns. */
function asMaps(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(asMaps);
  return isRecord(value) ? new Map(Object.entries(value).map(([name, item]) => [name, asMaps(item)])) : value;
}

export function msgpackFormat(field?: string): EntryFormat {
  return {
    name: 'msgpack',
    field: field ?? DEFAULT_FIELD,
    read: readOneField(field, parse),
    encoder(fields) {
      const type = { kind: 'struct', fields } as const;
      return (row) => [field ?? DEFAULT_FIELD, pack(row, type)];
    },
  };
}
