import type { AnyRow } from '../schema/data-type.js';
import { setOwn } from '../schema/own-property.js';
import type { HeldVisitor } from './step.js';

/** Shows each column of a row that state holds whole. `keys` are the columns by which rows are matched. */
export function visitRow(row: AnyRow, input: number, keys: readonly string[], visit: HeldVisitor): void {
  for (const [column, value] of Object.entries(row))
    setOwn(row, column, visit(input, column, value, keys.includes(column)));
}
