import type { AnyRow, Place, Reader } from '../data-type.js';
import { setOwn } from '../own-property.js';
import { ValueError } from '../value-error.js';
import { checkDepth } from '../values/flat-codec.js';
import { JsonParser } from '../values/json-parser.js';
import {
  attempt,
  FieldValue,
  isRawObject,
  type LargeNumbers,
  largeAsText,
  plainValue,
  shown,
} from './raw-values.js';

export const inside = <P extends Place>(place: P, name?: string): P => ({
  ...place,
  path: name === undefined ? place.path : place.path === '' ? name : `${place.path}.${name}`,
  isField: name !== undefined && place.path === '' && place.isField,
});

export function readItem(
  read: Reader,
  value: unknown,
  at: string | number,
  depth: number,
  rounded: boolean,
): unknown {
  try {
    return value === null || value === undefined ? null : read(value, depth + 1, rounded);
  } catch (error) {
    throw ValueError.inside(error, at);
  }
}

/** Lets the reader of an array or an object also take it as JSON text, in a field or in a string. */
export function fromJsonText(read: Reader, { options: { nullValues } }: Place): Reader {
  const parser = new JsonParser();
  const self: Reader = (value, depth, rounded) => {
    checkDepth(depth);
    const text = value instanceof FieldValue ? value.text() : value;
    if (typeof text !== 'string') return read(value, depth, rounded);
    if (nullValues?.includes(text)) return null;
    if (text === value && !/^\s*[[{]/.test(text)) return read(value, depth, rounded);
    return parser.parse(text, (json, isRounded) => (json === null ? null : self(json, depth, isRounded)));
  };
  return self;
}

/** The array of a flattened entry, which may as well be a map whose keys are 0, 1, 2 and so on. */
export class IndexedValues extends Array<unknown> {}

export function arrayReader(readerAt: (index: number) => Reader, place: Place): Reader {
  return fromJsonText((value, depth, rounded) => {
    if (!Array.isArray(value)) throw ValueError.expected('an array', shown(value));
    const items: unknown[] = [];
    for (let i = 0; i < value.length; i++) items.push(readItem(readerAt(i), value[i], i, depth, rounded));
    return items;
  }, place);
}

/** Reads every property, in the order in which they come. */
export function mapReader(readerOf: (name: string) => Reader, place: Place): Reader {
  return fromJsonText((value, depth, rounded) => {
    // PHP and Lua write an empty map as an empty array.
    const isMap = Array.isArray(value)
      ? value.length === 0 || value instanceof IndexedValues
      : isRawObject(value);
    if (!isMap) throw ValueError.expected('an object', shown(value));
    const result: AnyRow = {};
    for (const name of Object.keys(value as AnyRow)) {
      const raw = (value as AnyRow)[name];
      if (raw !== undefined) setOwn(result, name, readItem(readerOf(name), raw, name, depth, rounded));
    }
    return result;
  }, place);
}

export interface Property {
  readonly name: string;
  readonly read: Reader;
  /** Whether it may be null or absent. Empty text in a field then means that too. */
  readonly mayLack: boolean;
  /** Whether null is to be passed on as absent. */
  readonly dropsNull: boolean;
  /** Gives its value if it is absent. */
  readonly whenAbsent: (() => unknown) | undefined;
}

/** Reads the declared properties, and the others only if there is a `rest`. */
export function objectReader(
  properties: readonly Property[],
  rest: Reader | undefined,
  place: Place,
): Reader {
  const declared = new Set(properties.map(({ name }) => name));
  const inherited = properties.map(({ name }) => name in Object.prototype);
  return fromJsonText((value, depth, rounded) => {
    if (!isRawObject(value)) throw ValueError.expected('an object', shown(value));
    const result: AnyRow = {};
    for (let i = 0; i < properties.length; i++) {
      const { name, read, mayLack, dropsNull, whenAbsent } = properties[i] as Property;
      const raw = inherited[i] && !Object.hasOwn(value, name) ? undefined : value[name];
      let item: unknown;
      if (mayLack && raw instanceof FieldValue && raw.content === '')
        item = attempt(() => read(raw, depth, rounded));
      else if (raw !== undefined) item = readItem(read, raw, name, depth, rounded);
      if (item === undefined || (item === null && dropsNull)) item = whenAbsent?.();
      if (inherited[i]) setOwn(result, name, item);
      else if (item !== undefined) result[name] = item;
    }
    if (!rest) return result;
    for (const name of Object.keys(value))
      if (!declared.has(name) && value[name] !== undefined)
        setOwn(result, name, readItem(rest, value[name], name, depth, rounded));
    return result;
  }, place);
}

/** For a type that is written as JSON. A field is read as JSON if it can be, and otherwise as it is. */
export function jsonOrField(read: Reader): Reader {
  const parser = new JsonParser();
  return (value, depth, rounded) => {
    if (!(value instanceof FieldValue) || typeof value.content !== 'string' || !isJsonText(value.content))
      return read(value, depth, rounded);
    return parser.parse(value.content, (json, isRounded) =>
      json === null ? null : read(json, depth, isRounded),
    );
  };
}

/** For a value of no declared type. It is text if its column is a field. */
export function untypedReader(large: LargeNumbers, { isField }: Place): Reader {
  const read: Reader = (value, depth, rounded) =>
    isField && value instanceof FieldValue ? value.text() : plainValue(value, depth, rounded, large);
  return isField ? read : jsonOrField(read);
}

export function isJsonText(text: string): boolean {
  if (!/^\s*(?:[-\d"[{]|(?:true|false|null)\s*$)/.test(text)) return false;
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** For the properties that are kept although they are not declared. Fields stay text. */
export const keepAsItIs: Reader = (value, depth, rounded) => plainValue(value, depth, rounded, largeAsText);
