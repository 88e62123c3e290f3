import type { KeyCommand } from '../redis/fencing/append-once.js';
import type { Argument } from '../redis/protocol/command-writer.js';
import { ColumnWriter } from '../rows/column-writer.js';
import type { Column } from '../schema/data-type.js';
import { EMPTY_ROW_FIELD } from '../schema/data-type.js';
import type { EntryFormat } from '../schema/formats/entry-format.js';
import { isRecord } from '../schema/own-property.js';
import { ValueError } from '../schema/value-error.js';
import type { TimeOptions } from '../schema/values/codec.js';
import { valueFormatter } from '../schema/values/format-value.js';

const orEmpty = (command: Argument[]) => (command.length > 2 ? command : [...command, EMPTY_ROW_FIELD, '']);

export interface EntryOptions extends TimeOptions {
  /** Without one, an entry has a field for each column that is not null. */
  readonly format?: EntryFormat['encoder'];
}

/** Gives the XADD of a row. */
export function entryEncoder(
  columns: readonly Column[],
  options: EntryOptions,
): (row: unknown) => KeyCommand {
  const encode = options.format?.(columns);
  if (!encode) return fieldsEncoder(columns, options);
  return (row) => {
    if (!isRecord(row)) throw ValueError.expected('an object', row);
    return orEmpty(['XADD', '*', ...encode(row)]);
  };
}

function fieldsEncoder(columns: readonly Column[], time: TimeOptions): (row: unknown) => KeyCommand {
  const typed = new Map(
    columns
      .filter(({ type }) => type.kind !== 'void')
      .map((column) => [column.name, new ColumnWriter(column, time)]),
  );
  // To `z.json()`, null is a value like any other.
  const writesNull = new Set(
    columns.flatMap(({ name, type, nullable }) => (type.kind === 'variant' && !nullable ? [name] : [])),
  );
  const format = valueFormatter(time);
  return (row) => {
    if (!isRecord(row)) throw ValueError.expected('an object', row);
    const command: Argument[] = ['XADD', '*'];
    for (const name of Object.keys(row)) {
      const value = row[name];
      if (value === null && writesNull.has(name)) command.push(name, 'null');
      if (value === null || value === undefined) continue;
      const known = typed.get(name)?.field(row);
      try {
        command.push(name, known ?? format(value));
      } catch (error) {
        throw ValueError.inside(error, name);
      }
    }
    return orEmpty(command);
  };
}
