import { show } from '../../show.js';
import type { AnyRow, Column } from '../data-type.js';
import { ValueError } from '../value-error.js';

/** An entry's names and values in turn. Each is text, or bytes where it is not UTF-8. */
export type Fields = readonly (string | Buffer)[];

/** What an entry gives that stands for no row, as a tombstone does. */
export const NO_ROW = Symbol('no row');

/** What a format hands its payload to. */
export interface PayloadTarget {
  /** Whether rows are to have a column of this name. */
  wants(name: string): boolean;
  /** Takes an object of raw values, which it may change. `rounded` is as for a `Reader`. */
  row(payload: unknown, rounded: boolean): AnyRow;
}

/** Gives a row's fields. Throws ValueError. */
export type RowEncoder = (row: AnyRow) => (string | Buffer)[];

/** How rows lie in entries. Each format is one file that makes one of these. */
export interface EntryFormat {
  readonly name: string;
  /** Set if the whole row is in one field, whose name this is. */
  readonly field?: string;
  /** Set where the producer writes nothing for an empty array or map. */
  readonly absentIsEmpty?: boolean;
  /** Throws ValueError. */
  read(fields: Fields, target: PayloadTarget): AnyRow | typeof NO_ROW;
  /** `columns` are those whose types are known. A format that is only read has none. */
  encoder?(columns: readonly Column[]): RowEncoder;
}

export const namesOf = (fields: Fields) => fields.filter((_, at) => at % 2 === 0).map(String);

/** Field names as a message lists them. */
export function listNames(names: readonly string[]): string {
  const shown = names
    .slice(0, 8)
    .map((name) => show(name.slice(0, 40)))
    .join(', ');
  return names.length > 8 ? `${shown} and ${names.length - 8} more` : shown;
}

/** The value of a field. If an entry names a field twice, the last value counts. */
export function fieldNamed(fields: Fields, name: string): string | Buffer | undefined {
  for (let at = fields.length - 2; at >= 0; at -= 2) if (fields[at] === name) return fields[at + 1];
  return undefined;
}

export function payloadError(field: string, expected: string, value: unknown): ValueError {
  return new ValueError(`must have ${expected} in its field ${show(field)}, which is ${show(value)}`);
}
