import type { MillraceError } from '../errors.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { columnGetter, isRecord } from '../schema/own-property.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';
import { Deletion, rowOf } from '../table/write/deletions.js';
import type { Warn } from '../warnings.js';
import { type CellEncoder, cellEncoder } from './cells.js';
import type { TargetColumn } from './target-table.js';

/** In place of a value, this has a column set to its default. */
export const DEFAULT = '';

/** What one row asks of the table. */
export interface RowChange {
  /** The row's index among all rows of the write. */
  readonly position: number;
  readonly row: unknown;
  /** Its key as the JSON properties `key0`, `key1` and so on, or empty text without a key. */
  readonly key: string;
  /** Whether the stored row with that key is to be deleted first. */
  readonly deletes: boolean;
  /** For each column of the table: JSON, DEFAULT, or undefined to leave it as it is. A deletion has no cells. */
  readonly cells: (string | undefined)[] | undefined;
}

interface Encoder {
  readonly name: string;
  readonly get: (row: AnyRow) => unknown;
  readonly encode: CellEncoder;
  /** The cell for a property that is undefined, and the cell for one that is absent. */
  readonly ofUndefined: string | undefined;
  readonly ofAbsent: string | undefined;
}

export interface ChangeSettings {
  readonly table: string;
  readonly keyColumn: readonly string[];
  readonly omit: readonly string[];
  /** The columns that the rows declare. */
  readonly declared: readonly Column[];
  readonly warn: Warn;
  badRow(problem: ValueError, position: number, row: unknown): MillraceError;
}

/** Makes the function that encodes a row, or a `Deletion`, for a table with these columns. */
export function changeEncoder(columns: readonly TargetColumn[], settings: ChangeSettings) {
  const { table, keyColumn, omit, declared, warn } = settings;
  const encoders = columns.map((column): Encoder => {
    const { name } = column;
    const isOmitted = omit.includes(name);
    const type = declared.find((own) => own.name === name)?.type;
    const ofUndefined = column.isGenerated ? undefined : column.hasDefault ? DEFAULT : 'null';
    const rounded = () =>
      warn(
        'SCHEMA_MISMATCH',
        `PostgreSQL rounds values for the column ${show(name)} of ${show(table)}, or drops their time zone, because its type is ${column.type}. Convert them in the pipeline, or widen the column.`,
      );
    return {
      name,
      get: isOmitted ? () => undefined : columnGetter(name),
      encode: cellEncoder(column, type, rounded),
      ofUndefined: isOmitted ? undefined : ofUndefined,
      // An insert has no stored value to leave, and rows with equal cells can share a statement.
      ofAbsent: !isOmitted && (type || keyColumn.length === 0) ? ofUndefined : undefined,
    };
  });
  const keyIndexes = keyColumn.map((name) => columns.findIndex((column) => column.name === name));

  function cellOf({ name, get, encode, ofUndefined, ofAbsent }: Encoder, row: AnyRow): string | undefined {
    const value = get(row);
    if (value === undefined) return Object.hasOwn(row, name) ? ofUndefined : ofAbsent;
    try {
      return value === null ? 'null' : encode(value);
    } catch (error) {
      throw ValueError.inside(error, name);
    }
  }

  function keyPart(part: number, row: AnyRow, cells: RowChange['cells']): string {
    const index = keyIndexes[part] as number;
    const encoder = encoders[index] as Encoder;
    const cell = cells ? cells[index] : cellOf(encoder, row);
    if (cell && cell !== 'null') return `"key${part}":${cell}`;
    throw ValueError.inside(
      ValueError.expected('present, as it is part of the key,', encoder.get(row)),
      encoder.name,
    );
  }

  return (given: unknown, position: number): RowChange => {
    const row = rowOf(given as AnyRow);
    try {
      if (!isRecord(row)) throw ValueError.expected('an object', row);
      const deletes = given instanceof Deletion;
      const cells = deletes ? undefined : encoders.map((encoder) => cellOf(encoder, row));
      let key = '';
      for (let part = 0; part < keyIndexes.length; part++) key += (key && ',') + keyPart(part, row, cells);
      return { position, row, key, deletes, cells };
    } catch (error) {
      throw error instanceof ValueError ? settings.badRow(error, position, row) : error;
    }
  };
}

/** One change for each key, which has the effect of all its changes in order. A statement may touch a key only once. */
export function mergedByKey(changes: readonly RowChange[]): RowChange[] {
  const latest = new Map<string, RowChange>();
  for (const change of changes) {
    const earlier = latest.get(change.key);
    if (!earlier || change.deletes) latest.set(change.key, change);
    else {
      const cells = change.cells?.map((cell, i) => cell ?? earlier.cells?.[i]);
      latest.set(change.key, { ...change, deletes: earlier.deletes, cells });
    }
  }
  return [...latest.values()];
}
