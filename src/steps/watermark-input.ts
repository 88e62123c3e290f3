import type { BatchScope } from '../calls/batch-scope.js';
import type { TracedRows } from '../rows/origins.js';
import { UNTRACED } from '../rows/origins.js';
import { timeReader } from '../rows/row-values.js';
import type { AnyRow } from '../schema/data-type.js';
import type { KeyedStore } from '../state/keyed-store.js';
import type { WatermarkStep } from './watermark.js';

/*
 * If a row's time is credited to a key that it did not come from, that key seems further than it is, and its next rows
 * are late. Key A is at 12:00 and key B at 13:00. One of B's rows that is taken for A's closes an hour of A's windows.
 *
 * A row is credited to the key of the entry that it is traced to. An asynchronous operator that makes new objects leaves
 * rows untraced. Those count only in a batch that has entries of one key, so the query then reads one key at a time.
 *
 * A shuffle cannot do that, since it merges its keys in order. There, every key of a batch has got as far as the earliest row.
 *
 * Invariant: the time stored for a key is not later than the rows that have come from that key, or that it has been merged with.
 */

/** One `withWatermark` of a running query, with the latest event time of each partition before it. */
export class WatermarkInput {
  partitions: ReadonlySet<string> = new Set();
  /** Whether a batch should have entries of only one of the partitions. That is so until rows are seen to be traced. */
  needsOneKey: boolean;
  /** Whether the batches are merged in order for a shuffle. */
  isMerged = false;
  readonly #store: KeyedStore<number>;
  readonly #timeOf: (row: AnyRow) => number | undefined;
  #sawUntraced = false;

  constructor(
    readonly step: WatermarkStep,
    store: KeyedStore,
    /** The indexes of the sources whose rows come here. */
    readonly sources: readonly number[],
    /** Whether they come here as they were read. */
    readonly isDirect: boolean,
  ) {
    this.#store = store as KeyedStore<number>;
    this.#timeOf = timeReader(step.column);
    this.needsOneKey = !isDirect;
  }

  latest(partition: string): number {
    return this.#store.get(partition)?.value ?? -Infinity;
  }

  /** Takes in a batch's rows, and returns the partitions that they may be from. Throws ValueError. */
  credit({ rows, origins }: TracedRows<AnyRow>, scope: BatchScope, now: number): string[] {
    if (rows.length === 0) return [];
    const read = scope.partitions.filter((partition) => this.partitions.has(partition));
    const [only] = read.length === 1 ? read : this.partitions.size === 1 ? this.partitions : [];
    const traced = only === undefined || (this.needsOneKey && this.partitions.size > 1) ? origins() : [];
    const hasUntraced = traced.includes(UNTRACED);
    this.#sawUntraced ||= hasUntraced;
    this.needsOneKey = this.#sawUntraced;

    const limit = now + this.step.maxAhead;
    const times = new Map<string, number>();
    let [latest, earliest] = [-Infinity, Infinity];
    for (let i = 0; i < rows.length; i++) {
      const given = this.#timeOf(rows[i] as AnyRow) ?? -Infinity;
      const time = given > limit ? -Infinity : given;
      if (time > -Infinity) earliest = Math.min(earliest, time);
      if (only !== undefined) latest = Math.max(latest, time);
      else if (traced[i] !== UNTRACED) {
        const partition = scope.partitionAt(traced[i] as number);
        times.set(partition, Math.max(times.get(partition) ?? time, time));
      }
    }
    if (only !== undefined) times.set(only, latest);
    else if (hasUntraced && this.isMerged && earliest < Infinity)
      for (const partition of read)
        times.set(partition, Math.max(times.get(partition) ?? earliest, earliest));
    for (const [partition, time] of times) {
      if (time <= this.latest(partition)) continue;
      const entry = this.#store.get(partition) ?? this.#store.add(partition, time);
      entry.value = time;
      this.#store.touch(entry);
    }
    return hasUntraced && only === undefined ? read : [...times.keys()];
  }
}
