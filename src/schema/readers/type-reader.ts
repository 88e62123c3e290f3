import { isUtf8 } from 'node:buffer';
import type { AnyRow, Column, DataType, NestedType, Place, Reader } from '../data-type.js';
import { isNested } from '../data-type.js';
import { ValueError } from '../value-error.js';
import type { EpochUnit } from '../values/codec.js';
import { epochUnitAt } from '../values/codec.js';
import { flatCodec, stringCodec } from '../values/flat-codec.js';
import { Digits, JsonParser, NEEDS_DIGITS } from '../values/json-parser.js';
import { timeFromParts } from '../values/time-spellings.js';
import { Epoch, FieldValue, isLarge, plainValue, refuseLarge, shown } from './raw-values.js';
import {
  arrayReader,
  inside,
  keepAsItIs,
  mapReader,
  objectReader,
  type Property,
  untypedReader,
} from './reader.js';

type FlatType = Exclude<DataType, NestedType>;

const readString: Reader = (value) => {
  if (typeof value === 'string') return stringCodec.accept(value);
  if (value instanceof FieldValue) return value.text();
  return value instanceof Uint8Array && isUtf8(value)
    ? Buffer.from(value).toString()
    : stringCodec.accept(shown(value));
};

function variantReader(place: Place): Reader {
  const { accept } = flatCodec({ kind: 'variant' }, {});
  const [parser, untyped] = [new JsonParser(), untypedReader(refuseLarge, { ...place, isField: false })];
  const read: Reader = (value, depth, rounded) => accept(plainValue(value, depth, rounded, refuseLarge));
  return (value, depth, rounded) => {
    if (!(value instanceof FieldValue)) return read(value, depth, rounded);
    if (place.options.nullValues?.includes(value.text())) return null;
    if (!place.isField) return accept(untyped(value, depth, rounded));
    return parser.parse(value.text(), (json, isRounded) => read(json, 0, isRounded));
  };
}

/** With `exact`, an integer that a double would round is refused, since a long may have been meant. */
export function flatReader(type: FlatType, place: Place, exact = false): Reader {
  const { kind } = type;
  if (kind === 'string') return readString;
  if (kind === 'variant') return variantReader(place);
  const { timeZone, nullValues } = place.options;
  const codec = flatCodec(type, { timeZone, epochUnit: epochUnitAt(place.options, place.path) });
  const isFloat = kind === 'double' || kind === 'float';
  const isTime = kind === 'timestamp' || kind === 'date';
  const needsDigits =
    kind === 'decimal' ? () => true : isFloat && !exact ? (n: number) => !Number.isFinite(n) : isLarge;
  const fromNumber = isTime || kind === 'boolean' ? (n: number) => codec.parse(String(n)) : codec.accept;
  const fromText = (text: string) => (nullValues?.includes(text) ? null : codec.parse(text));
  const byUnit = new Map<EpochUnit, Reader>();
  const self: Reader = (value, depth, rounded) => {
    if (typeof value === 'number') {
      if (rounded && needsDigits(value)) throw NEEDS_DIGITS;
      return fromNumber(value);
    }
    if (typeof value === 'string') return fromText(value);
    if (value instanceof FieldValue)
      return kind === 'binary' ? Buffer.from(value.content) : fromText(value.text());
    if (value instanceof Digits) {
      const number = Number(value.text);
      if (!needsDigits(number) || kind === 'binary') return fromNumber(number);
      return isFloat && Number.isFinite(number)
        ? codec.accept(refuseLarge(value.text))
        : codec.parse(value.text);
    }
    if (value instanceof Epoch) {
      if (!isTime) return self(value.count, depth, rounded);
      const read =
        byUnit.get(value.unit) ?? flatReader(type, { ...place, options: { epochUnit: value.unit } });
      byUnit.set(value.unit, read);
      return read(value.count, depth, rounded);
    }
    const plain = typeof value === 'object' && !(value instanceof Date) ? shown(value) : value;
    const text = isTime ? (typeof plain === 'bigint' ? String(plain) : timeFromParts(plain)) : undefined;
    return text === undefined ? codec.accept(plain) : codec.parse(text);
  };
  return self;
}

const missing = (name: string) => ValueError.inside(ValueError.expected('present', undefined), name);

/** A struct keeps the properties that it does not declare. */
function structReader(fields: readonly Column[], place: Place): Reader {
  const readers = new Map(fields.map(({ name, type }) => [name, typeReader(type, inside(place, name))]));
  const read = mapReader((name) => readers.get(name) ?? keepAsItIs, place);
  const required = fields.filter(({ nullable }) => !nullable);
  return (value, depth, rounded) => {
    const struct = read(value, depth, rounded) as AnyRow | null;
    const absent =
      struct && required.find(({ name }) => !Object.hasOwn(struct, name) || struct[name] === null);
    if (absent) throw missing(absent.name);
    return struct;
  };
}

export function typeReader(type: DataType, place: Place): Reader {
  if (!isNested(type)) return flatReader(type, place);
  if (type.kind === 'struct') return structReader(type.fields, place);
  const item = typeReader(type.kind === 'array' ? type.element : type.value, inside(place));
  return (type.kind === 'array' ? arrayReader : mapReader)(() => item, place);
}

/** Reads a whole payload by columns, of which the absent ones are null. */
export function columnsReader(columns: readonly Column[], open: boolean, place: Place): Reader {
  const property = ({ name, type, nullable }: Column): Property => ({
    name,
    read: typeReader(type, inside(place, name)),
    mayLack: nullable,
    dropsNull: !nullable,
    whenAbsent() {
      if (nullable) return null;
      if (place.absentIsEmpty && (type.kind === 'array' || type.kind === 'map'))
        return type.kind === 'array' ? [] : {};
      throw missing(name);
    },
  });
  return objectReader(columns.map(property), open ? keepAsItIs : undefined, place);
}
