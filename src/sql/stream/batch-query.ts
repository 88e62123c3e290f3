import type { ColumnValues } from '../../duckdb/column-values.js';
import { columnChecker, rowsOf } from '../../duckdb/column-values.js';
import type { SqlType } from '../../duckdb/sql-type.js';
import { Workspace } from '../../duckdb/workspace.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import { Evaluation } from '../bounded-query.js';
import type { StreamView, Views } from '../views.js';
import { typesOf } from '../views.js';
import type { SplitSelect } from './copied-columns.js';

/** The name of the table that holds the batch of the input at an index. */
export const batchName = (index: number) => `millrace batch ${index}`;

/** Gives a query's rows for one batch of each input. */
export type BatchQuery = (batches: readonly (readonly AnyRow[])[]) => Promise<AnyRow[]>;

/** Makes the table of one input, with the columns at the indexes `sent`. */
export function loadBatch(
  workspace: Workspace,
  index: number,
  view: StreamView,
  values: ColumnValues | undefined,
  sent: readonly number[] = [...view.columns.keys()],
): Promise<void> {
  const types = typesOf(view, view.columns);
  return workspace.loadColumns(
    batchName(index),
    sent.map((i) => view.columns[i] as Column),
    values ? [sent.map((i) => values[i] as unknown[])] : [],
    sent.map((i) => types[i] as SqlType),
  );
}

/** The copies and the sent columns of `split` are those of the first input. Further inputs go to DuckDB whole. */
export async function batchQuery(
  inputs: readonly StreamView[],
  { copies, query, sent }: SplitSelect,
  columns: readonly Column[],
  views: Views,
): Promise<BatchQuery> {
  const checkers = inputs.map((view, i) => columnChecker(batchName(i), view.columns));
  const evaluation = query && (await Evaluation.of(query, views));
  const compute = (evaluation: Evaluation, batches: readonly ColumnValues[]) =>
    Workspace.use(async (workspace) => {
      for (const [i, view] of inputs.entries())
        await loadBatch(workspace, i, view, batches[i], i === 0 ? sent : undefined);
      await evaluation.load(workspace, true);
      return (await workspace.query(evaluation.sql)).values();
    });
  return async (batches) => {
    // Every column is checked, even one that the query does not use.
    const checked = checkers.map((check, i) => check(batches[i] ?? []));
    const input = checked[0] as ColumnValues;
    const computed = evaluation ? await compute(evaluation, checked) : [(batches[0] ?? []).map((_, i) => i)];
    const positions = copies.some(Boolean) ? (computed.pop() as unknown[]).map(Number) : [];
    return rowsOf(
      columns,
      copies.map((copy) => (copy ? positions.map((at) => copy(input, at)) : (computed.shift() as unknown[]))),
    );
  };
}
