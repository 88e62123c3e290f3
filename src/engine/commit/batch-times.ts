import type { BatchRecord } from '../../checkpoint/document.js';
import { earliestEnd } from '../../checkpoint/offsets.js';
import type { BatchKind } from '../../redis/fencing/write-identity.js';
import type { InputBatch } from '../../source/combined-reader.js';
import type { BatchTimes } from '../dataflow/batch-facts.js';
import type { Attempt } from './attempt.js';

/**
 * Fixes the times that a batch runs under. A replay and a repair take them all from the `stored` plan, so that they give the
 * same rows again. A redo keeps its processing time, and gets a watermark as a fresh batch does.
 */
export function timesOf(
  kind: BatchKind,
  input: InputBatch,
  stored: BatchRecord | undefined,
  now: number,
  { checkpoint, reader, runner }: Attempt,
): BatchTimes {
  const time = stored?.time ?? now;
  const timeoutsUpTo = stored ? (stored.clock ?? time) : (input.timeoutsUpTo ?? 0);
  const readUpTo = input.ranges.length === reader.partitionCount ? earliestEnd(input.ranges, time) : 0;
  if (stored && kind !== 'redo') {
    const watermark = stored.watermark ?? -Infinity;
    return { time, watermark, timeoutsUpTo, readUpTo, keepsKeyOrder: stored.clock === undefined };
  }
  const { watermarks } = runner.dataflow;
  // A partition whose entries wait for a later batch is not idle, so it still holds the watermark back.
  const waiting = input.heldBack ?? checkpoint.partitionsToRedo;
  watermarks.saw(waiting);
  const watermark = watermarks.next(time, [...input.ranges.map(({ partition }) => partition), ...waiting]);
  return { time, watermark, timeoutsUpTo, readUpTo, keepsKeyOrder: false };
}
