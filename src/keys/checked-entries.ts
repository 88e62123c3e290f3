import { ColumnWriter } from '../rows/column-writer.js';
import type { AnyRow, Column, RowSchema } from '../schema/data-type.js';
import { VOID } from '../schema/data-type.js';
import { isRecord, setOwn } from '../schema/own-property.js';
import { ValueError } from '../schema/value-error.js';
import type { TimeOptions } from '../schema/values/codec.js';
import type { EntryOptions } from './entry-encoder.js';

/** Columns that a reader fills from the entry's id and key, with values that stand in for those in a check. */
const FROM_THE_ENTRY = { _id: '1-0', _stream: 'stream' };

/** The columns by which the input of a schema is written. */
export function inputColumns({ fields }: RowSchema, options: EntryOptions): Column[] {
  return fields.map(({ name, type, nullable, optional, keepsNull, mixed, varies }) => ({
    name,
    type: varies || (mixed && !options.format) ? VOID : type,
    nullable: nullable || (optional && !keepsNull),
  }));
}

function checkedByType(schema: RowSchema, time: TimeOptions): (row: AnyRow) => AnyRow {
  const writers = schema.fields.map(
    (field) => new ColumnWriter({ ...field, nullable: field.nullable || field.name in FROM_THE_ENTRY }, time),
  );
  return (row) => {
    const checked: AnyRow = {};
    for (const writer of writers) {
      const value = writer.value(row);
      if (value !== undefined || Object.hasOwn(row, writer.name)) setOwn(checked, writer.name, value ?? null);
    }
    return checked;
  };
}

/** A reader will run the schema again. So defaults are written, but a column that is transformed is written as it came. */
function checkedByZod(
  { fields, reshapes, rest }: RowSchema,
  validate: (row: AnyRow) => AnyRow,
): (row: AnyRow) => AnyRow {
  const standIns = Object.entries(FROM_THE_ENTRY).filter(([name]) =>
    fields.some((field) => field.name === name),
  );
  const asGiven = [
    ...fields.filter(({ changesValue }) => changesValue).map(({ name }) => name),
    ...standIns.map(([name]) => name),
  ];
  return (row) => {
    const checked = validate(standIns.length > 0 ? { ...Object.fromEntries(standIns), ...row } : row);
    if (reshapes) return row;
    const undeclared = rest
      ? Object.keys(row).filter((name) => !fields.some((field) => field.name === name))
      : [];
    const kept = [...asGiven, ...undeclared].filter((name) => name in checked);
    return kept.length === 0
      ? checked
      : { ...checked, ...Object.fromEntries(kept.map((name) => [name, row[name]])) };
  };
}

/** Checks a row against a schema, and gives what is to be written of it. Throws ValueError. */
export function rowChecker(schema: RowSchema, time: TimeOptions): (row: unknown) => AnyRow {
  const check = schema.validate ? checkedByZod(schema, schema.validate) : checkedByType(schema, time);
  return (row) => {
    if (!isRecord(row)) throw ValueError.expected('an object', row);
    const checked = check(row);
    // Dropping a column would lose data in silence.
    for (const name in row)
      if (!Object.hasOwn(checked, name) && row[name] !== undefined)
        throw ValueError.inside(new ValueError('is not in the schema'), name);
    return checked;
  };
}
