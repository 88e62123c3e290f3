import type { RowChange } from './changes.js';
import { isRowRefused } from './failures.js';
import { statementsFor, type Target } from './statements.js';
import { DatabaseFailure, type Run } from './transaction.js';

/** PostgreSQL has refused this row. */
export class RefusedRow {
  constructor(
    readonly change: RowChange,
    readonly failure: DatabaseFailure,
  ) {}
}

export async function apply(run: Run, target: Target, changes: readonly RowChange[]): Promise<void> {
  for (const [text, values] of statementsFor(target, changes)) await run(text, values);
}

/**
 * The server does not say which row of a statement it refuses, so this halves the rows until one is left, and throws a
 * `RefusedRow`. The halves that pass stay applied, since a row may clash with an earlier one.
 */
export async function applyByHalves(run: Run, target: Target, changes: readonly RowChange[]): Promise<void> {
  await run('SAVEPOINT half');
  try {
    await apply(run, target, changes);
    await run('RELEASE half');
  } catch (failure) {
    if (!(failure instanceof DatabaseFailure && isRowRefused(failure))) throw failure;
    if (changes.length <= 1) throw new RefusedRow(changes[0] as RowChange, failure);
    await run('ROLLBACK TO half');
    await run('RELEASE half');
    const middle = changes.length >> 1;
    await applyByHalves(run, target, changes.slice(0, middle));
    await applyByHalves(run, target, changes.slice(middle));
  }
}
