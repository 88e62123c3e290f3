import { andThen, type MaybePromise } from '../async/maybe-promise.js';
import type { StateFiles } from './checkpoint-store.js';
import { type BatchRecord, batchRecord, type CheckpointDocument, type Segment } from './document.js';
import { corrupt } from './envelope.js';
import { bytesOfBatches, measureResults } from './history-bytes.js';
import type { Offsets } from './offsets.js';
import type { StatePointer } from './state-log.js';
import { framed, logName, readRecords } from './state-log.js';

/** Once the history in the document has this many ranges, they move to a file. A store that logs changes can bear more. */
const MAX_INLINE_RANGES = { whole: 48, incremental: 100 };

const fileName = (file: number) => `history-${file}.log`;

/** None, if the record is anything else. */
function batchesIn(record: Buffer): BatchRecord[] {
  try {
    return batchRecord.array().parse(JSON.parse(record.toString()));
  } catch {
    return [];
  }
}

const batchesInAll = (segments: readonly Segment[]) => segments.reduce((sum, { count }) => sum + count, 0);
const rangesIn = (batches: readonly BatchRecord[]) =>
  batches.reduce((sum, { ranges }) => sum + (ranges.length || 1), 0);

/** Keeps the places from `start` to `end` of the batches in some segments. */
function sliceSegments(segments: readonly Segment[], start: number, end: number): Segment[] {
  let first = 0;
  return segments.flatMap((segment) => {
    const [from, to] = [Math.max(start - first, 0), Math.min(end - first, segment.count)];
    first += segment.count;
    return from < to ? [{ ...segment, skip: segment.skip + from, count: to - from }] : [];
  });
}

/** How much history a checkpoint keeps. */
export interface HistoryLimits {
  readonly keepBatches: number;
  readonly maxHistoryBytes?: number | undefined;
}

/** The retained batches, oldest first. The first of them may be stored in segments, and the rest are in the document. */
export class History {
  private constructor(
    readonly batches: readonly BatchRecord[],
    readonly segments: readonly Segment[],
    /** How many ranges the batches in the document have. */
    readonly inlineRanges = rangesIn(batches.slice(batchesInAll(segments))),
  ) {}

  static async load(
    files: StateFiles | undefined,
    location: string,
    { archive = [], history }: CheckpointDocument,
  ): Promise<History> {
    const batches: BatchRecord[] = [];
    for (const { file, bytes, skip, count } of archive) {
      const found: BatchRecord[] = [];
      for await (const record of readRecords(files as StateFiles, location, fileName(file), bytes))
        found.push(...batchesIn(record).slice(skip, skip + count));
      if (found.length !== count)
        throw corrupt(
          `${location}/${fileName(file)}`,
          `should hold ${count} batches but holds ${found.length}`,
        );
      batches.push(...found);
    }
    return new History([...batches, ...history], archive);
  }

  /** Its part of the document. */
  get stored(): Pick<CheckpointDocument, 'archive' | 'history'> {
    const archived = batchesInAll(this.segments);
    return archived > 0
      ? { archive: this.segments, history: this.batches.slice(archived) }
      : { archive: undefined, history: this.batches };
  }

  /** The files that it needs: its own, and the logs in which its batches began. */
  get files(): string[] {
    const logs = new Set<number>();
    for (const { stateBefore } of this.batches) if (stateBefore) logs.add(stateBefore.log);
    return [...this.segments.map(({ file }) => fileName(file)), ...[...logs].map(logName)];
  }

  /** Changes whenever `files` loses a file, and is empty if there is none. Files are made and dropped in order. */
  get fileSpan(): string {
    const [file, log] = [this.segments[0]?.file, this.batches[0]?.stateBefore?.log];
    return file === undefined && log === undefined ? '' : `${file} ${log}`;
  }

  slice(start: number, end: number): History {
    return new History(this.batches.slice(start, end), sliceSegments(this.segments, start, end));
  }

  /** What it adds to the size of a checkpoint that has this state. */
  async bytes(files: StateFiles | undefined, state: StatePointer | undefined): Promise<number> {
    await measureResults(this.batches, files);
    return bytesOfBatches(this.batches, this.segments, state).reduce((sum, bytes) => sum + bytes, 0);
  }

  /** Adds a batch, which has led to `state`, and drops the oldest batches until the rest are within both limits. */
  add(
    batch: BatchRecord,
    keepBatches: number,
    files: StateFiles | undefined,
    maxHistoryBytes?: number,
    state?: StatePointer,
    isIncremental = false,
  ): MaybePromise<History> {
    const maxRanges = MAX_INLINE_RANGES[isIncremental ? 'incremental' : 'whole'];
    return andThen(this.#append(batch, keepBatches, files, maxRanges), (next) =>
      maxHistoryBytes === undefined ? next : next.#within(maxHistoryBytes, files, state),
    );
  }

  async #within(
    maxHistoryBytes: number,
    files: StateFiles | undefined,
    state: StatePointer | undefined,
  ): Promise<History> {
    // The new batch's results count from the next commit on, since this commit removes them unless a repair could need them.
    await measureResults(this.batches.slice(0, -1), files);
    const sizes = bytesOfBatches(this.batches, this.segments, state);
    let total = 0;
    const lastDropped = sizes.findLastIndex((bytes) => {
      total += bytes;
      return total > maxHistoryBytes;
    });
    return this.slice(lastDropped + 1, sizes.length);
  }

  /** Adds a batch and keeps the last `keep`. A new segment counts only once the document names it. */
  #append(
    batch: BatchRecord,
    keep: number,
    files: StateFiles | undefined,
    maxRanges: number,
  ): MaybePromise<History> {
    const { length } = this.batches;
    const dropped = Math.max(length + 1 - keep, 0);
    const batches = this.batches.slice(dropped);
    if (keep > 0) batches.push(batch);
    const inlineRanges =
      this.inlineRanges -
      rangesIn(this.batches.slice(batchesInAll(this.segments), dropped)) +
      rangesIn(keep > 0 ? [batch] : []);
    const next = new History(batches, sliceSegments(this.segments, dropped, length), inlineRanges);
    if (!files || inlineRanges <= maxRanges) return next;
    const inline = next.stored.history;
    const file = (this.segments.at(-1)?.file ?? -1) + 1;
    const bytes = Buffer.concat(framed(Buffer.from(JSON.stringify(inline))));
    const segment = { file, bytes: bytes.length, skip: 0, count: inline.length };
    return files
      .write(fileName(file), 0, bytes)
      .then(() => new History(batches, [...next.segments, segment]));
  }

  /** Where each partition stood before the batch at an index, given where it stands after them all. */
  offsetsBefore(index: number, latest: Offsets): Offsets {
    const offsets = new Map(latest);
    for (const { ranges } of this.batches.slice(index).reverse())
      for (const { partition, from } of ranges) offsets.set(partition, from);
    return offsets;
  }
}
