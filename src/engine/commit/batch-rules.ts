// The decisions of the commit routine, as pure functions.
import type { BatchRecord, CheckpointDocument } from '../../checkpoint/document.js';
import { epochOf } from '../../checkpoint/rewound.js';
import { unreachable } from '../../faults.js';
import { type BatchIdentity, type BatchKind, digestOf } from '../../redis/fencing/write-identity.js';
import type { InputBatch } from '../../source/combined-reader.js';
import type { BoundPlan } from '../plan/bind-plan.js';

/**
 * How a query treats its fresh batches.
 *
 * - `exact` plans each batch before it runs, and commits each batch by itself.
 * - `shared` plans none, since the group's pending list is its log. It commits each batch at once.
 * - `continuous` plans none, and commits many batches together when the schedule says.
 */
export type CommitMode = 'exact' | 'shared' | 'continuous';

export function modeOf({ sources, settings, replacesTable }: BoundPlan): CommitMode {
  if (sources[0]?.shared) return 'shared';
  // A table that must hold only the latest result needs planned batches. Otherwise a crash would forget which rows
  // the last batches had written, and those rows would never be removed.
  return settings.trigger?.kind === 'continuous' && !replacesTable ? 'continuous' : 'exact';
}

/** `stored` is the checkpoint's plan of the batch, if an earlier attempt or a rewind has left one. */
export function kindOf(stored: BatchRecord | undefined, { repairBefore = 0 }: CheckpointDocument): BatchKind {
  if (!stored) return 'fresh';
  if (stored.needsWatermark) return 'redo';
  return stored.id < repairBefore ? 'repair' : 'replay';
}

/** Whether step 2 must store a plan for the batch. A redo has a plan already, but that plan lacks its watermark. */
export function needsPlan(kind: BatchKind, mode: CommitMode): boolean {
  return kind === 'redo' || (kind === 'fresh' && mode === 'exact');
}

/**
 * When a batch that has run is committed.
 *
 * - `now`: before anything more is read.
 * - `held`: by the save that plans the next batch, or by a save of its own if no batch comes in time.
 * - `later`: together with the batches that follow, at the next flush.
 */
export type CommitTiming = 'now' | 'held' | 'later';

export function commitTiming(
  kind: BatchKind,
  mode: CommitMode,
  { parts, ranges }: InputBatch,
  { isDurable, isFull }: { isDurable: boolean; isFull: boolean },
): CommitTiming {
  if (kind !== 'fresh' || parts.some((part) => part?.commitsAtOnce)) return 'now';
  switch (mode) {
    case 'shared':
      return 'now';
    case 'exact':
      // Without a checkpoint a save costs nothing, so there is nothing to share.
      return isDurable ? 'held' : 'now';
    case 'continuous':
      // The ranges of one commit are merged, and a range that lists its entries cannot be.
      return isFull || ranges.some(({ detail }) => detail !== undefined) ? 'now' : 'later';
    default:
      return unreachable(mode);
  }
}

/** A replay may correct the counts of its ranges, so the digest that was planned stands. */
export function digestOfPlan({ digest, ranges }: Pick<BatchRecord, 'digest' | 'ranges'>): string {
  return digest ?? digestOf(ranges.map(({ partition, from, to }) => [partition, from, to]));
}

interface Writer {
  readonly document: CheckpointDocument;
  readonly isDurable: boolean;
  readonly fencingToken: string;
  /** Stands in for the query's id in batches that are not planned, since after a crash their ids stand for other rows. */
  readonly nonce: string;
}

/** Names a batch's writes. Every run of a planned batch has the same writer, batch id and digest. */
export function batchIdentity(
  kind: BatchKind,
  batchId: number,
  digest: string | undefined,
  { document, isDurable, fencingToken, nonce }: Writer,
): BatchIdentity {
  const isPlanned = digest !== undefined;
  return {
    kind,
    writer: isPlanned ? document.queryId : nonce,
    epoch: epochOf(document, batchId),
    batchId,
    digest: digest ?? '',
    fencingToken,
    checkpointedQuery: isDurable ? document.queryId : undefined,
    repeatable: isPlanned && isDurable,
  };
}
