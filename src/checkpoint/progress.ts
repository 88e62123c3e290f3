import type { ByTarget, CheckpointDocument } from './document.js';

/**
 * How far a query has written to one target. Each of its transactions there raises the target's serial, because the engine
 * cannot know which write of a batch is the last. So the serial shows whether the target has the whole of the batch.
 */
export interface Progress {
  /** The last batch that has written to the target, or -1. */
  readonly batch: number;
  /** The serial of that batch's last transaction. Without one, as in the earlier formats, the whole batch is meant. */
  readonly serial?: number | undefined;
}

export const NO_PROGRESS: Progress = { batch: -1 };

/** Takes a target's progress from a checkpoint, which stores the batches and the serials apart. */
export function progressIn(
  batches: ByTarget | undefined,
  serials: ByTarget | undefined,
  target: string,
): Progress {
  return { batch: batches?.[target] ?? -1, serial: serials?.[target] };
}

/** Whether a target at the progress `found` has all that was written up to `wanted`. */
export function reaches(found: Progress, wanted: Progress): boolean {
  if (found.batch !== wanted.batch) return found.batch > wanted.batch;
  return (found.serial ?? Infinity) >= (wanted.serial ?? 0);
}

/** A document's batches and serials after some targets have advanced, and those targets' former figures for the history. */
export function advanceTargets(
  { targets, serials: earlier }: Pick<CheckpointDocument, 'targets' | 'serials'>,
  progress: ReadonlyMap<string, Progress>,
): Partial<Record<'batches' | 'serials' | 'batchesBefore' | 'serialsBefore', ByTarget>> {
  if (progress.size === 0) return { batches: targets, serials: earlier };
  const [batches, serials] = [{ ...targets }, { ...earlier }];
  const batchesBefore: Record<string, number> = {};
  const serialsBefore: Record<string, number> = {};
  for (const [target, { batch, serial }] of progress) {
    const before = progressIn(targets, earlier, target);
    batchesBefore[target] = before.batch;
    if (before.serial !== undefined) serialsBefore[target] = before.serial;
    batches[target] = batch;
    if (serial === undefined) delete serials[target];
    else serials[target] = serial;
  }
  return { batches, serials, batchesBefore, serialsBefore };
}
