import type { AnyRow } from './data-type.js';

/** Sets a property of any name. Plain assignment to `__proto__` would change the prototype. */
export function setOwn(row: AnyRow, name: string, value: unknown): void {
  if (name !== '__proto__') row[name] = value;
  else Object.defineProperty(row, name, { value, enumerable: true, writable: true, configurable: true });
}

/** Reads a column of any name, without mistaking an inherited `constructor` for a value. */
export function columnGetter(name: string): (row: AnyRow) => unknown {
  if (name in Object.prototype) return (row) => (Object.hasOwn(row, name) ? row[name] : undefined);
  return (row) => row[name];
}

/** Whether the value keeps its data in properties, unlike an array, a Date, a Map or a Promise. */
export function isRecord(value: unknown): value is AnyRow {
  if (typeof value !== 'object' || value === null) return false;
  return (
    Object.getPrototypeOf(value) === Object.prototype ||
    Object.prototype.toString.call(value) === '[object Object]'
  );
}

const ownTest = Object.prototype.hasOwnProperty;

/**
 * For `for (const name in row) if (isOwn(row, name))`, which gives the names of `Object.keys`. In such a loop V8 reads
 * `row[name]` several times as fast, and makes this test free. It does not do so for `Object.hasOwn`.
 */
export const isOwn = (row: object, name: string): boolean => ownTest.call(row, name);
