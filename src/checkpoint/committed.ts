// What a commit makes of a checkpoint's document and of its history.
import { isDeepStrictEqual } from 'node:util';
import type { BatchRecord, CheckpointDocument, StepRecord } from './document.js';
import type { OffsetRange } from './offsets.js';
import type { advanceTargets } from './progress.js';
import type { StatePointer } from './state-log.js';

/** All that a commit stores. */
export interface Commit {
  readonly batch: BatchRecord;
  /** The state that the batch has led to, and the steps that the state is stored under. */
  readonly state: StatePointer | undefined;
  readonly steps: readonly StepRecord[];
  readonly targets: ReturnType<typeof advanceTargets>;
  readonly appends: CheckpointDocument['appends'];
  /** The batch that the same save plans. */
  readonly next: BatchRecord | undefined;
}

/** The pairs that do not change stay the same objects, so that a store which logs changes leaves them out. */
function offsetsAfter(
  offsets: CheckpointDocument['offsets'],
  ranges: readonly OffsetRange[],
): CheckpointDocument['offsets'] {
  const pairs = new Map<string, CheckpointDocument['offsets'][number]>();
  for (const pair of offsets) pairs.set(pair[0], pair);
  for (const { partition, to } of ranges) pairs.set(partition, [partition, to]);
  return [...pairs.values()];
}

/** The batch as the history keeps it, with all that a rewind to it must restore. Naming each field is faster than a spread. */
export function recordOf(before: CheckpointDocument, { batch, steps, targets }: Commit): BatchRecord {
  return {
    id: batch.id,
    lastId: batch.lastId,
    time: batch.time,
    watermark: batch.watermark,
    clock: batch.clock,
    ranges: batch.ranges,
    digest: batch.digest,
    stepsBefore: steps === before.steps || isDeepStrictEqual(steps, before.steps) ? undefined : before.steps,
    stateBefore: before.state,
    watermarkBefore: before.watermark,
    targets: targets.batchesBefore,
    serialsBefore: targets.serialsBefore,
  } satisfies Record<Exclude<keyof BatchRecord, 'needsWatermark' | 'serials'>, unknown>;
}

/** The fields of the document that the commit changes, apart from the history. */
export function changesOf(
  before: CheckpointDocument,
  { batch, state, steps, targets, appends, next }: Commit,
): Partial<CheckpointDocument> {
  const { redo = [] } = before;
  return {
    nextBatchId: (batch.lastId ?? batch.id) + 1,
    offsets: offsetsAfter(before.offsets, batch.ranges),
    planned: redo[0] ?? next ?? null,
    redo: redo.length > 1 ? redo.slice(1) : undefined,
    repairBefore: redo.length > 0 ? before.repairBefore : undefined,
    targets: targets.batches,
    serials: targets.serials,
    appends,
    steps,
    state,
    watermark: batch.watermark,
  };
}
