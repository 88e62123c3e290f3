import { type AnyRow, type DataType, VOID } from '../schema/data-type.js';
import { columnGetter, isRecord } from '../schema/own-property.js';
import { ValueError } from '../schema/value-error.js';
import { packValue } from '../schema/values/binary-value.js';
import { compare } from './aggregate/numeric.js';

/*
 * A result that keeps "the first of two equal rows" depends on the order of arrival, and with several source keys that
 * order depends on where batches are cut. These orders cover all the values that state can hold, so a tie can always
 * be settled by the values themselves. Sorted lists are stored in checkpoints, so the orders must never change.
 */

const KINDS = ['null', 'boolean', 'number', 'string', 'date', 'bytes', 'list', 'record'] as const;

function kindOf(value: unknown): (typeof KINDS)[number] {
  if (value === null || value === undefined) return 'null';
  if (typeof value === 'string') return 'string';
  if (typeof value === 'number' || typeof value === 'bigint') return 'number';
  if (typeof value === 'boolean') return 'boolean';
  if (value instanceof Date) return 'date';
  if (value instanceof Uint8Array) return 'bytes';
  if (Array.isArray(value) || value instanceof Set || value instanceof Map) return 'list';
  if (isRecord(value)) return 'record';
  throw ValueError.expected('a value that can be compared', value);
}

/** Orders by code point, as Spark does. JavaScript's `<` would put an emoji before U+FFFD. */
function compareText(a: string, b: string): number {
  let i = 0;
  while (i < a.length && a.charCodeAt(i) === b.charCodeAt(i)) i++;
  const weight = (unit: number) => (Number.isNaN(unit) ? -1 : unit >> 11 === 0x1b ? unit + 0x10000 : unit);
  return weight(a.charCodeAt(i)) - weight(b.charCodeAt(i));
}

function compareLists(a: readonly unknown[], b: readonly unknown[], element: DataType): number {
  for (let i = 0; i < Math.min(a.length, b.length); i++) {
    const order = compareValues(a[i], b[i], element);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

function compareRecords(a: AnyRow, b: AnyRow, type: DataType): number {
  const fields = type.kind === 'struct' ? type.fields : [];
  for (const name of [...new Set([...Object.keys(a), ...Object.keys(b)])].sort()) {
    const get = columnGetter(name);
    const inner = type.kind === 'map' ? type.value : fields.find((field) => field.name === name)?.type;
    const order = compareValues(get(a), get(b), inner);
    if (order !== 0) return order;
  }
  return 0;
}

/** Orders any two values, with null first and objects by their properties in the order of the names. Throws ValueError. */
export function compareValues(a: unknown, b: unknown, type: DataType = VOID): number {
  const [kind, otherKind] = [kindOf(a), kindOf(b)];
  if (kind !== otherKind) return KINDS.indexOf(kind) - KINDS.indexOf(otherKind);
  switch (kind) {
    case 'null':
      return 0;
    case 'string':
      return type.kind === 'decimal' ? compare(a, b, true) : compareText(a as string, b as string);
    case 'bytes':
      return Buffer.compare(a as Uint8Array, b as Uint8Array);
    case 'list':
      return compareLists(
        [...(a as unknown[])],
        [...(b as unknown[])],
        type.kind === 'array' ? type.element : VOID,
      );
    case 'record':
      return compareRecords(a as AnyRow, b as AnyRow, type);
    default:
      return compare(a, b, false);
  }
}

/** Orders values that are equal but not the same, such as the decimals 9.5 and 9.50, or 1 and 1n. */
export function compareSpellings(a: unknown, b: unknown): number {
  return Object.is(a, b) ? 0 : Buffer.compare(packValue(a), packValue(b));
}

/** The first index in a sorted list whose item is not before the wanted one. `order` compares an item with the wanted one. */
export function lowerBound<Item>(sorted: readonly Item[], order: (item: Item) => number): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (order(sorted[middle] as Item) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
