import type { BatchRecord } from '../../checkpoint/document.js';
import type { OffsetRange } from '../../checkpoint/offsets.js';
import { qualifiedPartition } from '../../checkpoint/offsets.js';
import type { Json } from '../../json.js';
import type { InputBatch } from '../../source/combined-reader.js';
import type { SourceProgress } from '../progress.js';

/** Bounds the ids that the continuous trigger holds for acknowledgement, however long its interval. */
const MAX_ROWS = 1_000_000;
const MAX_BATCHES = 50_000;

interface SourceTally {
  readonly ranges: Map<string, OffsetRange>;
  inputRows: number;
  goodRows: number;
  lag: number | null;
  pending: number;
  label: (offset: Json) => Json;
}

/** The batches that have run since the last commit: one, or many under the continuous trigger. */
export class UncommittedBatches {
  readonly acknowledgers: (() => Promise<void>)[] = [];
  readonly durations = { walCommit: 0, getBatch: 0, addBatch: 0, commitOffsets: 0 };
  /** Whether every source can take the acknowledgements of several commits at once. */
  mayAcknowledgeLater = true;
  inputRows = 0;
  outputRows = 0;
  lastId: number;
  watermark = -Infinity;
  clock: number | undefined;
  digest: string | undefined;
  readonly #sources: SourceTally[] = [];

  constructor(
    readonly id: number,
    readonly time: number,
  ) {
    this.lastId = id - 1;
  }

  get isFull(): boolean {
    return this.inputRows > MAX_ROWS || this.lastId - this.id > MAX_BATCHES;
  }

  /** Returns the batch's id. */
  add({ parts }: InputBatch, watermark: number): number {
    for (const [index, part] of parts.entries()) {
      if (!part) continue;
      const tally = this.#tally(index);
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
      if (part.acknowledge && !part.mergesAcknowledgements) this.mayAcknowledgeLater = false;
      if (part.acknowledge) this.acknowledgers.push(part.acknowledge);
      tally.lag = part.lag ?? null;
      tally.pending = part.pending ?? 0;
      tally.label = part.label ?? tally.label;
    }
    this.watermark = watermark;
    return ++this.lastId;
  }

  /** Takes how many good rows each source gave. */
  decoded(counts: readonly number[]): void {
    for (const [index, count] of counts.entries()) this.#tally(index).goodRows += count;
  }

  async timed<T>(phase: keyof UncommittedBatches['durations'], work: () => Promise<T> | T): Promise<T> {
    const start = performance.now();
    const result = await work();
    this.durations[phase] += performance.now() - start;
    return result;
  }

  record(): BatchRecord {
    const { id, lastId, time, watermark, clock, digest } = this;
    const ranges = this.#sources.flatMap((tally, index) =>
      [...tally.ranges.values()].map((range) => ({
        ...range,
        partition: qualifiedPartition(index, range.partition),
      })),
    );
    return {
      id,
      ...(lastId > id && { lastId }),
      time,
      ...(watermark > -Infinity && { watermark }),
      clock,
      ranges,
      digest,
    };
  }

  sourceProgress(index: number, description: string): Omit<SourceProgress, `${string}PerSecond`> {
    const { ranges, inputRows, goodRows, lag, pending, label } = this.#tally(index);
    const offsets = (end: 'from' | 'to') =>
      Object.fromEntries([...ranges.values()].map((range) => [range.partition, label(range[end])]));
    return {
      description,
      startOffset: offsets('from'),
      endOffset: offsets('to'),
      numInputRows: inputRows,
      numBadRows: inputRows - goodRows,
      lag,
      backlog: lag === null ? null : Math.max(lag - pending, 0),
      pending,
    };
  }

  #tally(index: number): SourceTally {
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
