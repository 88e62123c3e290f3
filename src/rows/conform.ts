import { fromUserCode } from '../faults.js';
import type { AnyRow, RowSchema } from '../schema/data-type.js';
import { isRecord } from '../schema/own-property.js';
import { outputColumns } from '../schema/row-schema.js';
import { ValueError } from '../schema/value-error.js';
import type { RowSource } from './row-source.js';
import { mapChunks } from './row-source.js';

/** Puts a row under a schema. A column that the schema lacks is refused, since dropping it would lose data in silence. */
export function rowConformer({ fields, open, validate }: RowSchema) {
  const names = new Set(fields.map(({ name }) => name));
  return (row: unknown, position: number): AnyRow => {
    try {
      if (!isRecord(row)) throw ValueError.expected('an object', row);
      if (!open) {
        for (const name in row)
          if (!names.has(name) && row[name] !== undefined)
            throw ValueError.inside(new ValueError('is not in the given schema'), name);
      }
      return validate ? validate(row) : row;
    } catch (error) {
      throw fromUserCode(
        ValueError.badRow(
          error,
          `Row ${position + 1}`,
          'Fix the row or the schema, or select the columns that you want.',
        ),
        'The schema',
      );
    }
  };
}

export function conform(source: RowSource<unknown>, schema: RowSchema): RowSource<AnyRow> {
  const check = rowConformer(schema);
  return {
    chunks: () => mapChunks(source, check),
    columns: () => outputColumns(schema),
    scans: source.scans,
  };
}
