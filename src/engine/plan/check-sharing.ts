import { invalidOption } from '../../options/parse-options.js';
import { show } from '../../show.js';
import type { BoundPlan } from './bind-plan.js';

function checkShared({ sources, steps }: BoundPlan): void {
  const refuse = (problem: string) => invalidOption('writeStream', `with sharing: "shared", ${problem}`);
  if (!sources.every(({ shared }) => shared)) throw refuse('all the sources of a query must be shared.');
  if (steps[0])
    throw refuse(
      `any worker may get any row, so there can be no state, but step ${show(steps[0].name)} has some. Use sharing: "partitioned".`,
    );
}

function checkPartitioned({ sources, stages, settings }: BoundPlan): void {
  const refuse = (problem: string) => invalidOption('writeStream', `with sharing: "partitioned", ${problem}`);
  if (sources.length > 1 || stages.some(({ node }) => node.kind === 'step' && node.step.kind === 'join'))
    throw refuse(
      'a task reads one key, so streams cannot be joined or united. Write both into one partitioned stream first.',
    );
  if (settings.outputMode === 'complete')
    throw refuse('no task has the whole result that complete mode needs. Use "update" or "append".');
  if (!settings.store?.tasks)
    throw refuse(
      'tasks move between workers, so the checkpoint must be in Redis. Give it redisCheckpoint(name).',
    );
  const partitionBy = sources[0]?.tasks?.partitionBy ?? [];
  for (const { name, step } of stages) {
    const keyedBy = step?.keyedBy;
    if (!keyedBy) continue;
    if (partitionBy.length === 0)
      throw refuse(
        `step ${show(name)} has state, so readStream needs "partitionBy": the column that decides a row's key.`,
      );
    const missing = keyedBy === 'all' ? undefined : partitionBy.find((column) => !keyedBy.includes(column));
    if (missing !== undefined)
      throw refuse(
        `state must be keyed by the partition column ${show(missing)}, but step ${show(name)} is keyed by ${show(keyedBy)}. Add it, or partition anew with toStream.`,
      );
  }
}

/** Refuses what would come out wrong when several processes do the work. */
export function checkSharing(plan: BoundPlan): BoundPlan {
  if (plan.sources.some(({ tasks }) => tasks)) checkPartitioned(plan);
  if (!plan.sources.some(({ shared }) => shared)) return plan;
  checkShared(plan);
  // The pending list is the log of a shared query. Pipeline files must name a checkpoint, so one is no error.
  return { ...plan, settings: { ...plan.settings, store: undefined } };
}

export function scales({ sources, settings: { store } }: BoundPlan): boolean {
  return sources.some(({ shared, tasks }) => shared || tasks) || store?.standby === true;
}
