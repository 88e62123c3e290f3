import type { BatchRecord } from '../../checkpoint/document.js';
import type { OffsetRange } from '../../checkpoint/offsets.js';
import { qualifiedRange } from '../../checkpoint/offsets.js';
import type { Json } from '../../json.js';
import type { BatchKind } from '../../redis/fencing/write-identity.js';
import type { InputBatch, Receipt } from '../../source/combined-reader.js';
import type { BatchTimes } from '../dataflow/batch-facts.js';

/** Bounds the ids that the continuous trigger holds for acknowledgement, however long its interval. */
const MAX_ROWS = 1_000_000;
const MAX_BATCHES = 50_000;

/** What the batches have taken from one source. */
export interface SourceTally {
  readonly ranges: Map<string, OffsetRange>;
  inputRows: number;
  goodRows: number;
  lag: number | null;
  pending: number;
  label: (offset: Json) => Json;
}

/** The batches that one commit covers: one batch, or many under the continuous trigger. */
export class UncommittedBatches {
  /** What the sources need in order to acknowledge the batches. */
  readonly receipts: Receipt[] = [];
  readonly durations = { walCommit: 0, getBatch: 0, addBatch: 0, commitOffsets: 0 };
  /** Whether a source must have its acknowledgement at once. */
  isUrgent = false;
  inputRows = 0;
  outputRows = 0;
  lastId: number;
  watermark = -Infinity;
  /** Set for a planned batch. */
  digest: string | undefined;
  #timeoutsUpTo = 0;
  readonly #sources: SourceTally[] = [];

  /** `id` and `time` are those of the first batch. */
  constructor(
    readonly id: number,
    readonly kind: BatchKind,
    readonly time: number,
  ) {
    this.lastId = id - 1;
  }

  get isFull(): boolean {
    return this.inputRows > MAX_ROWS || this.lastId - this.id > MAX_BATCHES;
  }

  /** Returns the batch's id. */
  add({ parts }: InputBatch, { watermark, timeoutsUpTo }: BatchTimes): number {
    for (const [index, part] of parts.entries()) {
      if (!part) continue;
      const tally = this.tallyOf(index);
      for (const range of part.ranges) {
        const { partition, to, count } = range;
        const earlier = tally.ranges.get(partition);
        tally.ranges.set(
          partition,
          earlier ? { partition, from: earlier.from, to, count: earlier.count + count } : range,
        );
        tally.inputRows += count;
        this.inputRows += count;
      }
      if (part.receipt !== undefined) this.receipts.push([index, part.receipt]);
      this.isUrgent ||= part.commitsAtOnce === true;
      tally.lag = part.lag ?? null;
      tally.pending = part.pending ?? 0;
      tally.label = part.label ?? tally.label;
    }
    this.watermark = watermark;
    this.#timeoutsUpTo = timeoutsUpTo;
    return ++this.lastId;
  }

  /** Takes how many good rows each source gave. */
  decoded(counts: readonly number[]): void {
    for (const [index, count] of counts.entries()) this.tallyOf(index).goodRows += count;
  }

  /** Counts the time since `since`, which is from `performance.now()`, to a phase. */
  spent(phase: keyof UncommittedBatches['durations'], since: number): void {
    this.durations[phase] += performance.now() - since;
  }

  /** The plan to store for a batch. A batch that has a `stored` plan keeps that plan's ranges. */
  plan(stored: BatchRecord | undefined): BatchRecord {
    return stored ? { ...this.record(), ranges: stored.ranges, digest: stored.digest } : this.record();
  }

  record(): BatchRecord {
    const { id, lastId, time, watermark, digest } = this;
    const ranges: OffsetRange[] = [];
    this.#sources.forEach((tally, index) => {
      for (const range of tally.ranges.values()) ranges.push(qualifiedRange(index, range));
    });
    return {
      id,
      lastId: lastId > id ? lastId : undefined,
      time,
      watermark: watermark > -Infinity ? watermark : undefined,
      clock: this.#timeoutsUpTo,
      ranges,
      digest,
    };
  }

  tallyOf(index: number): SourceTally {
    this.#sources[index] ??= {
      ranges: new Map(),
      inputRows: 0,
      goodRows: 0,
      lag: null,
      pending: 0,
      label: (offset) => offset,
    };
    return this.#sources[index];
  }
}
