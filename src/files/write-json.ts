import { ColumnWriter } from '../rows/column-writer.js';
import { type AnyRow, type Column, STRING } from '../schema/data-type.js';
import { setOwn } from '../schema/own-property.js';
import { valueCodec } from '../schema/values/value-codec.js';
import type { FileWrite } from './file-options.js';
import { timeFormatOf } from './time-format.js';

/** The rows as a JSON array, or as JSON Lines. Throws ValueError. */
export function jsonText(columns: readonly Column[], rows: readonly AnyRow[], options: FileWrite): string {
  const patterned = columns.flatMap((column) => {
    const time = timeFormatOf(column, options);
    return time ? [{ column, time, writer: new ColumnWriter(column, options) }] : [];
  });
  const fields = columns.map((column) =>
    patterned.some((other) => other.column === column) ? { ...column, type: STRING } : column,
  );
  const codec = valueCodec({ kind: 'struct', fields }, options);
  const lines = rows.map((row) => {
    const written = patterned.length === 0 ? row : { ...row };
    for (const { time, writer } of patterned) {
      const value = writer.value(row);
      if (value instanceof Date) setOwn(written, writer.name, time.format(value));
    }
    return codec.format(codec.accept(written));
  });
  return options.format === 'json' ? `[\n${lines.join(',\n')}\n]\n` : `${lines.join('\n')}\n`;
}
