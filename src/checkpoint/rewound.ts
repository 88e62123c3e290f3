import type { BatchRecord, ByTarget, CheckpointDocument } from './document.js';
import type { History } from './history.js';

/**
 * - `reprocess`: a user asked for this rewind, so streams and lists get their rows again.
 * - `replan`: the same, and the entries are also cut into new batches.
 * - `repair`: a server gets the batches that it has lost, and nothing is added twice.
 */
export type RewindReason = 'reprocess' | 'replan' | 'repair';

/** The batches from an index of the history on, with those that were planned and not committed. */
export function batchesFrom(
  { planned, redo = [] }: CheckpointDocument,
  { batches }: History,
  index: number,
): BatchRecord[] {
  return [...batches.slice(index), ...(planned ? [planned] : []), ...redo];
}

/** The epoch in which a batch last ran. A repair may go back to before the latest rewind. */
export function epochOf({ epoch, epochStarts = [] }: CheckpointDocument, batchId: number): number {
  return epoch - (epochStarts.length - 1 - epochStarts.findLastIndex((start) => start <= batchId));
}

function nextEpoch(
  { epoch, epochStarts = [] }: CheckpointDocument,
  start: number,
): Partial<CheckpointDocument> {
  return { epoch: epoch + 1, epochStarts: [...epochStarts, start], repairBefore: undefined };
}

/** Fixed code must give the fixed answer, so after a user's rewind the stored watermark no longer counts. */
function plannedAgain(
  { id, time, clock, watermark, needsWatermark, ranges, digest, serials }: BatchRecord,
  reason: RewindReason,
): BatchRecord {
  return {
    id,
    time,
    clock,
    ranges,
    digest,
    ...(reason === 'repair' ? { watermark, needsWatermark, serials } : { needsWatermark: true }),
  };
}

/** Takes the serials back through some batches, and gives each batch the serials with which it was committed. */
function undoSerials(latest: ByTarget | undefined, batches: readonly BatchRecord[]) {
  const serials = new Map(Object.entries(latest ?? {}));
  const withSerials = batches.toReversed().map((batch) => {
    const own: Record<string, number> = {};
    for (const target in batch.targets) {
      const [after, before] = [serials.get(target), batch.serialsBefore?.[target]];
      if (after !== undefined) own[target] = after;
      if (before === undefined) serials.delete(target);
      else serials.set(target, before);
    }
    return { ...batch, serials: own };
  });
  return { serials: Object.fromEntries(serials), batches: withSerials.reverse() };
}

/** The changes that take a document back to just before the batch at an index of its history, or the planned one after it. */
export function rewound(
  document: CheckpointDocument,
  history: History,
  index: number,
  reason: RewindReason,
): Partial<CheckpointDocument> {
  const undone = history.batches.slice(index);
  const [first] = undone;
  const unplan = reason === 'replan' && { planned: null, redo: undefined };
  if (!first) {
    const planned = document.planned && plannedAgain(document.planned, reason);
    return {
      planned,
      redo: document.redo?.map((batch) => plannedAgain(batch, reason)),
      ...nextEpoch(document, document.nextBatchId),
      ...unplan,
    };
  }
  const { serials, batches } = undoSerials(document.serials, undone);
  const again = [...batches, ...batchesFrom(document, history, history.batches.length)];
  // The continuous trigger records many reads as one, which may be too large to run as one. They are read anew.
  const unplanned = again.findIndex(({ lastId }) => lastId !== undefined);
  const [planned = null, ...redo] = again
    .slice(0, unplanned < 0 ? undefined : unplanned)
    .map((batch) => plannedAgain(batch, reason));
  const targets = Object.assign({}, document.targets, ...undone.map((batch) => batch.targets).reverse());
  return {
    nextBatchId: first.id,
    offsets: [...history.offsetsBefore(index, new Map(document.offsets))],
    planned,
    redo: redo.length > 0 ? redo : undefined,
    steps: undone.find(({ stepsBefore }) => stepsBefore)?.stepsBefore ?? document.steps,
    state: first.stateBefore,
    watermark: first.watermarkBefore ?? history.batches[index - 1]?.watermark,
    targets,
    serials,
    ...(reason === 'repair'
      ? { repairBefore: Math.max(document.nextBatchId, document.repairBefore ?? 0) }
      : nextEpoch(document, first.id)),
    ...unplan,
  };
}
