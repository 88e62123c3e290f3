// DuckDB works on columns, and the rest of Millrace on rows. These functions turn each into the other.

import { ColumnWriter } from '../rows/column-writer.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';

/** The values of some rows, with an array for each column. */
export type ColumnValues = readonly (readonly unknown[])[];

/** Makes a function that takes the columns out of a view's rows, and checks each value against its type. */
export function columnChecker(
  view: string,
  columns: readonly Column[],
): (rows: readonly AnyRow[]) => ColumnValues {
  const writers = columns.map((column) => new ColumnWriter({ ...column, nullable: true }, {}));
  return (rows) => {
    try {
      return writers.map((writer) => rows.map((row) => writer.value(row)));
    } catch (error) {
      throw unfitRow(error, view);
    }
  };
}

export const unfitRow = (error: unknown, view: string) =>
  ValueError.badRow(error, `View ${show(view)}`, 'Give it a schema that fits its rows.');

/** Makes a function that builds rows from the values of these columns. */
export function rowMaker(columns: readonly Column[]): (values: ColumnValues) => AnyRow[] {
  const names = columns.map(({ name }) => name);
  // A copy of this row has all its properties at once. They are own properties, so even `__proto__` can be assigned.
  const blank: AnyRow = Object.fromEntries(names.map((name) => [name, null]));
  return (values) =>
    (values[0] ?? []).map((_, at) => {
      const row = { ...blank };
      for (let i = 0; i < names.length; i++) row[names[i] as string] = (values[i] as unknown[])[at];
      return row;
    });
}
