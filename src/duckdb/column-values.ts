// DuckDB works on columns, and the rest of Millrace on rows. These functions turn each into the other.

import { ColumnWriter } from '../rows/column-writer.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';

/** The values of some rows, with an array for each column. */
export type ColumnValues = readonly (readonly unknown[])[];

type Check = (rows: readonly AnyRow[]) => unknown[];

/**
 * Nearly every value is already what its writer would give. For the usual types, these loops see that for less than the
 * writer costs, and ask the writer about any other value. Each type has its own loop so that V8 can inline the test.
 */
function checkOf(column: Column): Check {
  const writer = new ColumnWriter({ ...column, nullable: true }, {});
  const { name } = column;
  // An inherited property, such as `constructor`, must not be taken for a value.
  switch (name in Object.prototype ? undefined : column.type.kind) {
    case 'string':
      return (rows) =>
        rows.map((row) => {
          const value = row[name];
          return typeof value === 'string' && value.isWellFormed() ? value : writer.value(row);
        });
    case 'long':
      return (rows) =>
        rows.map((row) => {
          const value = row[name];
          return typeof value === 'bigint' && BigInt.asIntN(64, value) === value ? value : writer.value(row);
        });
    default:
      return (rows) => rows.map((row) => writer.value(row));
  }
}

/**
 * Makes a function that takes the columns out of a view's rows, and checks each value against its type. A column whose
 * index fails `isWanted` is not read, and is all nulls.
 */
export function columnChecker(
  view: string,
  columns: readonly Column[],
  isWanted = (_index: number) => true,
): (rows: readonly AnyRow[]) => ColumnValues {
  const checks = columns.map((column, i) => (isWanted(i) ? checkOf(column) : undefined));
  return (rows) => {
    const nulls = checks.includes(undefined) ? rows.map(() => null) : [];
    try {
      return checks.map((check) => check?.(rows) ?? nulls);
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
