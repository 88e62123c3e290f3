import { isDeepStrictEqual } from 'node:util';
import type { Column } from '../../schema/data-type.js';
import { VOID } from '../../schema/data-type.js';
import { survivingColumns } from '../../schema/surviving-columns.js';
import type { Shape, StageRows } from '../../steps/step.js';

/*
 * A decimal is text and a date is a Date, so values alone do not show those types. If a pipe's types were those of its
 * last rows, a join would emit held rows without them after a restart, and the greatest of 9.50 and 100.00 would be 9.50.
 *
 * So every stage hands on the dates and decimals that the plan has before it, in every batch. A row's column has such a
 * type if it has that name and its values fit.
 */

const isHidden = ({ type }: Column) => type.kind === 'date' || type.kind === 'decimal';

/** One column for each name, unless the inputs disagree on its kind. */
function agreed(columns: readonly Column[]): Column[] {
  const hidden = columns.filter(isHidden);
  return hidden.flatMap((column, i) => {
    const same = hidden.filter(({ name }) => name === column.name);
    if (hidden.indexOf(same[0] as Column) !== i || same.some(({ type }) => type.kind !== column.type.kind))
      return [];
    return [
      same.every(({ type }) => isDeepStrictEqual(type, column.type))
        ? column
        : { ...column, type: { kind: 'decimal' } as const },
    ];
  });
}

/** A stage's rows, with the types that the plan gives them. */
export function withTypes(
  flow: StageRows,
  inputs: readonly StageRows[],
  { columns: declared }: Shape,
): StageRows {
  if (flow.rows === inputs[0]?.rows && flow.columns === inputs[0].columns && inputs.length === 1)
    return { ...inputs[0], ...flow };
  const isCertain = ({ name, type }: Column) =>
    declared?.some((column) => column.name === name && column.type.kind === type.kind);
  const inherited = inputs.flatMap((input) => input.likely ?? []);
  const likely = agreed(
    flow.likely ?? (declared && flow.columns.length > 0 && inputs.length === 1 ? flow.columns : inherited),
  );
  const doubtful = likely.filter((column) => !isCertain(column));
  if (flow.rows.length === 0 || doubtful.length === 0) return { ...flow, likely };
  const surviving = survivingColumns(doubtful, flow.rows);
  if (flow.columns.length === 0) return { ...flow, likely, columns: surviving };
  const typed = surviving.filter(isHidden);
  const columns = flow.columns.map((column) => {
    const found = typed.find(({ name }) => name === column.name);
    const misfits = isHidden(column) && doubtful.some(({ name }) => name === column.name);
    return found ?? (misfits ? { ...column, type: VOID } : column);
  });
  return {
    ...flow,
    likely,
    columns: [...columns, ...typed.filter(({ name }) => !columns.some((column) => column.name === name))],
  };
}

/** Adds the types of the columns that a step holds values of, where this batch has no value to contradict them. */
export function withHeldTypes(flow: StageRows, holds: readonly string[] = []): StageRows {
  const absent = (flow.likely ?? []).filter(
    (column) =>
      isHidden(column) &&
      holds.includes(column.name) &&
      !flow.columns.some(({ name, type }) => name === column.name && type.kind !== 'void') &&
      flow.rows.every((row) => (row[column.name] ?? null) === null),
  );
  return absent.length === 0
    ? flow
    : {
        ...flow,
        columns: [
          ...absent,
          ...flow.columns.filter(({ name }) => !absent.some((column) => column.name === name)),
        ],
      };
}
