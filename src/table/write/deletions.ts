import { fromUserCode } from '../../faults.js';
import { rowConformer } from '../../rows/conform.js';
import type { RowSource } from '../../rows/row-source.js';
import { mapChunks } from '../../rows/row-source.js';
import type { AnyRow } from '../../schema/data-type.js';
import { isRecord } from '../../schema/own-property.js';
import { outputColumns } from '../../schema/row-schema.js';
import { ValueError } from '../../schema/value-error.js';
import { parsePartialRow } from './partial-row.js';
import type { TableWrite } from './write-options.js';

/** Stands in a write for a row that `deleteWhen` chose. The row is used only to find the table and the key. */
export class Deletion {
  constructor(readonly row: AnyRow) {}
}

/** A row to store, or one to delete. */
export type Change = AnyRow | Deletion;

export const rowOf = (change: Change): AnyRow => (change instanceof Deletion ? change.row : change);

function isDeleted(deleteWhen: (row: never) => unknown, row: AnyRow, position: number): boolean {
  let answer: unknown;
  try {
    answer = deleteWhen(row as never) ?? false;
  } catch (error) {
    throw fromUserCode(error, 'The deleteWhen function');
  }
  if (typeof answer === 'boolean') return answer;
  // A promise and the text "false" are both truthy, and would delete every row.
  if (answer instanceof Promise) answer.catch(() => {});
  throw ValueError.badRow(
    ValueError.inside(ValueError.expected('true or false', answer), 'deleteWhen'),
    `Row ${position + 1}`,
    'Have the function return the result of a comparison, and do not make it async.',
  );
}

/** Turns the rows that `deleteWhen` chooses into deletions, and puts the other rows under the write's schema. */
export function withDeletions(
  source: RowSource<unknown>,
  deleteWhen: (row: never) => unknown,
  { schema, zodSchema, keyColumn }: Pick<TableWrite, 'schema' | 'zodSchema' | 'keyColumn'>,
): RowSource<unknown> {
  const conformRow = schema && rowConformer(schema);
  const toChange = (row: unknown, position: number): unknown => {
    if (!isRecord(row) || !isDeleted(deleteWhen, row, position))
      return conformRow ? conformRow(row, position) : row;
    try {
      return new Deletion(zodSchema ? parsePartialRow(zodSchema, row, keyColumn) : row);
    } catch (error) {
      throw ValueError.badRow(
        error,
        `Row ${position + 1}, which is to be deleted`,
        "Fix the row's key, or transform the rows with pipe(map(…)) and not in the schema.",
      );
    }
  };
  return {
    chunks: () => mapChunks(source, toChange),
    columns: () => (schema ? outputColumns(schema) : source.columns()),
    scans: source.scans,
  };
}
