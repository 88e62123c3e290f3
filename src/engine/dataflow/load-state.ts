import { isDeepStrictEqual } from 'node:util';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { checkSteps, predecessorOf } from '../../checkpoint/compare-steps.js';
import { withNote } from '../../errors.js';
import { fromMixedCode } from '../../faults.js';
import { show } from '../../show.js';
import type { KeyedStore } from '../../state/keyed-store.js';
import { QueryState } from '../../state/query-state.js';
import { HeldTypes } from '../../steps/held-types.js';
import type { Warn } from '../../warnings.js';
import type { BoundPlan } from '../plan/bind-plan.js';

/** The state of a plan's steps, once it fits the plan. */
export class LoadedState extends QueryState {
  /** By the name of the step. */
  readonly heldTypes = new Map<string, HeldTypes>();
}

function moveEntries(from: KeyedStore, to: KeyedStore): void {
  for (const entry of [...from.entries()]) {
    to.setTimer(to.add(entry.key, entry.value, entry.eventTimer), 'clockTimer', entry.clockTimer);
    from.delete(entry);
  }
}

/**
 * Loads the committed state, and brings it up to date with the plan. The changes are made in memory and are committed
 * with the next batch, as are the plan's steps. So until then the former program can still go on.
 */
export async function loadState(
  { stages, steps }: BoundPlan,
  checkpoint: Checkpoint,
  warn: Warn,
): Promise<LoadedState> {
  const state = new LoadedState(new Map(stages.map(({ name = '', step }) => [name, step?.storedForm])));
  await state.load(checkpoint.readState());
  for (const planned of steps) {
    const { name, facts } = planned;
    const old = predecessorOf(planned, checkpoint.document.steps, steps);
    if (!old || isDeepStrictEqual(old.facts, facts)) continue;
    const store = state.storeOf(name);
    if (old.name !== name) moveEntries(state.storeOf(old.name), store);
    try {
      const step = stages.find((stage) => stage.name === name)?.step;
      step?.migrate?.(store, old.facts, (message) =>
        warn('CHECKPOINT_INCOMPATIBLE', `Step ${show(name)}: ${message}`),
      );
    } catch (error) {
      throw withNote(fromMixedCode(error, `Step ${show(name)}: migrate`), 'The checkpoint is unchanged.');
    }
  }
  for (const { name, step, inputs } of stages) {
    if (name === undefined || !step) continue;
    const types = new HeldTypes(name, step, state.storeOf(name), checkpoint.location);
    await types.fitTo(inputs.map((input) => stages[input]?.shape.columns));
    state.heldTypes.set(name, types);
  }
  return state;
}

/** Throws if the plan could not go on from a checkpoint that another process holds. */
export async function checkFits(plan: BoundPlan, checkpoint: Checkpoint): Promise<void> {
  const { location, document } = checkpoint;
  if (document.nextBatchId === 0) return;
  checkSteps(location, document.steps, plan.steps);
  await loadState(plan, checkpoint, () => {});
}
