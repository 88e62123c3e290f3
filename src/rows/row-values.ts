import { type AnyRow, type Column, VOID } from '../schema/data-type.js';
import { columnGetter, isOwn, isRecord, setOwn } from '../schema/own-property.js';
import { ValueError } from '../schema/value-error.js';

/** Text that is equal just for equal values, and that no other such text begins with. 1 equals 1n, and null undefined. */
export function identityOf(value: unknown): string {
  if (typeof value === 'string') return `${value.length}"${value}`;
  if (typeof value === 'number')
    return `#${Number.isInteger(value) && !Number.isSafeInteger(value) ? BigInt(value) : value};`;
  if (typeof value === 'bigint') return `#${value};`;
  if (value === null || value === undefined) return '_';
  if (typeof value === 'boolean') return value ? 'T' : 'F';
  if (value instanceof Date) return `@${value.getTime()};`;
  if (value instanceof Uint8Array) return `x${Buffer.from(value).toString('base64')};`;
  if (Array.isArray(value)) return `[${value.map(identityOf).join('')}]`;
  if (!isRecord(value)) throw ValueError.expected('a value that can be compared', value);
  const present = Object.keys(value).filter((name) => value[name] !== null && value[name] !== undefined);
  return `{${present
    .sort()
    .map((name) => identityOf(name) + identityOf(value[name]))
    .join('')}}`;
}

/** Gives the identity of some columns of a row. */
export function keyReader(columns: readonly string[]): (row: AnyRow) => string {
  const getters = columns.map(columnGetter);
  return (row) => {
    let key = '';
    for (const get of getters) key += identityOf(get(row));
    return key;
  };
}

/** A value for state to keep or to hand out, which nobody else can then change. */
export function detached<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Date) return new Date(value.getTime()) as T;
  if (value instanceof Uint8Array) return Buffer.from(value) as T;
  if (Array.isArray(value)) return value.map(detached) as T;
  if (value instanceof Set) return new Set([...value].map(detached)) as T;
  if (value instanceof Map) return new Map([...value].map(detached)) as T;
  if (!isRecord(value)) return value;
  const copy: AnyRow = {};
  for (const name in value) if (isOwn(value, name)) setOwn(copy, name, detached(value[name]));
  return copy as T;
}

/**
 * A copy of a row for one branch of a plan. Unlike `detached` it keeps what refers to itself, and leaves the instances
 * of classes as they are, since a copy would lose their methods or their private fields.
 */
export function copyOf<T>(value: T, parents?: Map<unknown, unknown>): T {
  if (typeof value !== 'object' || value === null) return value;
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Date.prototype || prototype === Buffer.prototype) return detached(value);
  if (parents?.has(value)) return parents.get(value) as T;
  let path = parents;
  const inner = (item: unknown, copy: unknown) => {
    if (typeof item !== 'object' || item === null) return item;
    path ??= new Map();
    return copyOf(item, path.set(value, copy));
  };
  if (prototype === Map.prototype || prototype === Set.prototype) {
    const copy = value instanceof Map ? new Map() : new Set();
    for (const [key, item] of (value as unknown as Map<unknown, unknown>).entries())
      copy instanceof Map ? copy.set(key, inner(item, copy)) : copy.add(inner(item, copy));
    return copy as T;
  }
  if (![Object.prototype, Array.prototype, null].includes(prototype)) return value;
  const copy = (
    Array.isArray(value) ? [...value] : prototype ? { ...value } : Object.assign(Object.create(null), value)
  ) as AnyRow;
  for (const name of Object.keys(copy)) setOwn(copy, name, inner(copy[name], copy));
  return copy as T;
}

export function valuesReader(columns: readonly string[]): (row: AnyRow) => unknown[] {
  const getters = columns.map(columnGetter);
  return (row) => getters.map((get) => detached(get(row) ?? null));
}

/** Gives a row's event time in epoch milliseconds, or undefined for null. Throws ValueError. */
export function timeReader(column: string): (row: AnyRow) => number | undefined {
  const get = columnGetter(column);
  return (row) => {
    const value = get(row);
    if (value === null || value === undefined) return undefined;
    const time =
      value instanceof Date
        ? value.getTime()
        : typeof value === 'number' || typeof value === 'bigint'
          ? Number(value)
          : Number.NaN;
    if (Math.abs(time) <= 8e15) return Math.floor(time);
    throw ValueError.inside(ValueError.expected('a Date or epoch milliseconds', value), column);
  };
}

export function columnLike(name: string, columns: readonly Column[], source = name): Column {
  return { name, type: columns.find((column) => column.name === source)?.type ?? VOID, nullable: true };
}

/** Whether the identity of a value tells all about it. The identity of 1n is that of 1, and the identity of -0 that of 0. */
export function isSpelledOut(value: unknown): boolean {
  if (typeof value === 'number') return !Object.is(value, -0);
  return typeof value === 'string' || typeof value === 'boolean' || value === null || value instanceof Date;
}

/** The values whose identities a key begins with. They must all be spelled out, and only a number may follow them. */
export function spelledValues(key: string): unknown[] {
  const values: unknown[] = [];
  for (let at = 0; at < key.length; ) {
    const tag = key[at];
    if (tag === '_' || tag === 'T' || tag === 'F') {
      values.push(tag === '_' ? null : tag === 'T');
      at++;
    } else if (tag === '#' || tag === '@') {
      const end = key.indexOf(';', at);
      const number = Number(key.slice(at + 1, end));
      values.push(tag === '#' ? number : new Date(number));
      at = end + 1;
    } else {
      const quote = key.indexOf('"', at);
      if (quote < 0) break;
      at = quote + 1 + Number(key.slice(at, quote));
      values.push(key.slice(quote + 1, at));
    }
  }
  return values;
}

const SCALAR = /(\d+)"|#([^;]*);|([@x])[^;]*;|[_TF[\]{}]/y;

/**
 * Reads one identity in a text. It gives a value of the same kind, though not an equal one, and where the identity ends.
 * It gives undefined if there is none.
 */
export function readIdentity(text: string, start: number): { sample: unknown; end: number } | undefined {
  for (let at = start, depth = 0; at < text.length; ) {
    SCALAR.lastIndex = at;
    const [token, length, number, tag] = SCALAR.exec(text) ?? [];
    if (token === undefined) break;
    at += token.length + Number(length ?? 0);
    depth += '[{'.includes(token) ? 1 : ']}'.includes(token) ? -1 : 0;
    if (depth > 0) continue;
    const others: Record<string, unknown> = {
      _: null,
      T: true,
      F: false,
      '@': new Date(0),
      x: Buffer.alloc(0),
    };
    const sample = length
      ? ''
      : number
        ? Number(number)
        : (tag ?? token) in others
          ? others[tag ?? token]
          : {};
    return { sample, end: at };
  }
  return undefined;
}
