import type { AnyRow, Column } from './data-type.js';
import { widenColumns } from './infer-columns.js';
import { columnGetter, isRecord } from './own-property.js';
import { valueCodec } from './values/value-codec.js';

function stillFits({ name, type }: Column, rows: readonly unknown[]): boolean {
  const [get, { accept }] = [columnGetter(name), valueCodec(type)];
  try {
    return rows.every((row) => {
      const value = get(row as AnyRow);
      return value === null || value === undefined || accept(value) === value;
    });
  } catch {
    return false;
  }
}

/**
 * The columns of rows that have been through operators, where their values alone would mislead: a date
 * looks like a timestamp, and a decimal like text. Each keeps its type if its name and values still fit.
 */
export function survivingColumns(source: readonly Column[], rows: readonly unknown[]): Column[] {
  const [first] = rows;
  if (!isRecord(first)) return [];
  const kept = source.filter(
    (column) =>
      ['date', 'decimal'].includes(column.type.kind) &&
      rows.some((row) => isRecord(row) && Object.hasOwn(row, column.name)) &&
      stillFits(column, rows),
  );
  if (kept.length === 0) return [];
  const blank = Object.fromEntries(
    [...Object.keys(first), ...kept.map(({ name }) => name)].map((name) => [name, null]),
  );
  return widenColumns([], blank).map((column) => ({
    ...column,
    type: kept.find(({ name }) => name === column.name)?.type ?? column.type,
  }));
}
