import { Checkpoint } from '../checkpoint/checkpoint.js';
import { storeWithin } from '../checkpoint/checkpoint-store.js';
import { loadState } from '../engine/dataflow/load-state.js';
import type { BoundPlan } from '../engine/plan/bind-plan.js';
import { invalidOption } from '../options/parse-options.js';
import type { Pool } from '../redis/pool.js';
import type { AnyRow } from '../schema/data-type.js';

/** What each step of a plan holds in its checkpoint. */
export async function committedState(plan: BoundPlan, pool: Pool): Promise<Record<string, AnyRow[]>> {
  const {
    stages,
    settings: { store },
  } = plan;
  const peeked = await (store && storeWithin(store, { pool }))?.peek?.();
  if (!peeked)
    throw invalidOption('state', 'the checkpoint store has no peek(), so it cannot be read. Add that.');
  const state = await Checkpoint.read(peeked)
    .then((checkpoint) => loadState(plan, checkpoint, () => {}))
    .finally(() => peeked.close());
  return Object.fromEntries(
    stages.flatMap(({ name = '', step }) =>
      step?.contents ? [[name, step.contents(state.storeOf(name))]] : [],
    ),
  );
}
