import type { RowChange } from './changes.js';
import { isRowRefused } from './failures.js';
import { equalKeysQuery, groupsOf, isOneUpsert, statementsFor, type Target } from './statements.js';
import { DatabaseFailure, type Run } from './transaction.js';

/** PostgreSQL has refused this row. */
export class RefusedRow {
  constructor(
    readonly change: RowChange,
    readonly failure: DatabaseFailure,
  ) {}
}

const halvesOf = (changes: readonly RowChange[]) => [
  changes.slice(0, changes.length >> 1),
  changes.slice(changes.length >> 1),
];

/** Has the effect of making the changes one by one, in their order. */
export async function apply(run: Run, target: Target, changes: readonly RowChange[]): Promise<void> {
  for (const group of groupsOf(target, changes)) {
    const statements = statementsFor(target, group);
    const mayMislead =
      target.keyColumn.length > 0 && group.length > 1 && !isOneUpsert(target, group, statements);
    if (mayMislead && (await run(...equalKeysQuery(target, group))) === 'true')
      for (const half of halvesOf(group)) await apply(run, target, half);
    else for (const statement of statements) await run(...statement);
  }
}

/**
 * The server does not say which row of a statement it refuses, so this halves the rows until one is left, and throws a
 * `RefusedRow`. The halves that pass stay applied, since a row may clash with an earlier one. All may pass, if the
 * rows only could not share a statement.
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
    for (const half of halvesOf(changes)) await applyByHalves(run, target, half);
  }
}
