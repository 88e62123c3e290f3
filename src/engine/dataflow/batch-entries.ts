import type { Origins, TracedRows } from '../../rows/origins.js';
import { lazily, originsThrough, UNTRACED } from '../../rows/origins.js';
import type { Offer } from '../../source/read-order.js';
import { merge } from '../../source/read-order.js';
import type { DecodedRange, SourceEntry } from '../../source/source-connector.js';

interface NumberedRange {
  /** The number of its first entry. */
  readonly first: number;
  readonly source: number;
  readonly partition: string;
  readonly decoded: DecodedRange<unknown>;
}

function withGaps(rows: readonly unknown[], skipped: readonly number[]): unknown[] {
  let skips = 0;
  return Array.from({ length: rows.length + skipped.length }, (_, i) =>
    skipped[skips] === i ? void skips++ : rows[i - skips],
  );
}

/** Numbers the entries of one batch, those that gave no row included, so that a replay gives each the same number. */
export class BatchEntries {
  readonly #ranges: NumberedRange[] = [];
  #count = 0;
  /** For each entry, its place among those of all ranges. */
  #ranks: Uint32Array | undefined;
  /** For each source, how many of its entries were no bad rows. */
  readonly goodCounts: number[] = [];

  /** Takes what a source has decoded, and returns the origins of all its rows. */
  add(source: number, partitions: readonly string[], ranges: readonly DecodedRange<unknown>[]): Origins {
    this.goodCounts[source] = ranges.reduce((sum, { rows, rowless = 0 }) => sum + rows.length + rowless, 0);
    const added = ranges.map((decoded, i) => {
      const first = this.#count;
      this.#count += decoded.rows.length + decoded.skipped.length;
      return { first, source, partition: partitions[i] ?? '', decoded };
    });
    for (const range of added) this.#ranges.push(range);
    return lazily(() => {
      const origins: number[] = [];
      for (const { first, decoded } of added) {
        const { rows, skipped } = decoded;
        for (let entry = 0, skips = 0; entry - skips < rows.length; entry++)
          if (skips < skipped.length && skipped[skips] === entry) skips++;
          else origins.push(first + entry);
      }
      return origins;
    });
  }

  get partitions(): string[] {
    return this.#ranges.filter(({ decoded }) => decoded.rows.length > 0).map(({ partition }) => partition);
  }

  partitionAt(origin: number): string {
    return this.#rangeOf(origin).partition;
  }

  /** Merges the entries of all ranges by their keys. A range without keys comes first. */
  rank(keysOf: (offer: Offer) => readonly number[] | undefined): void {
    if (this.#ranges.length < 2) return;
    const keys = this.#ranges.map(({ source, partition, decoded: { rows, skipped, entryAt } }) => {
      const count = rows.length + skipped.length;
      const byEntry = skipped.length === 0 ? rows : withGaps(rows, skipped);
      const offer = {
        source,
        partition,
        count,
        hasMore: false,
        rowAt: (i: number) => byEntry[i],
        idAt: (i: number) => entryAt(i).id,
      };
      return keysOf(offer) ?? new Array<number>(count).fill(-Infinity);
    });
    const ranks = new Uint32Array(this.#count);
    let rank = 0;
    merge(keys, (range, index) => {
      ranks[(this.#ranges[range] as NumberedRange).first + index] = rank++;
      return true;
    });
    this.#ranks = ranks;
  }

  inOrder<Row>(traced: TracedRows<Row>): TracedRows<Row> {
    const ranks = this.#ranks;
    const origins = ranks && traced.origins();
    if (!ranks || !origins || origins.includes(UNTRACED)) return traced;
    const indexes = [...origins.keys()].sort(
      (a, b) => (ranks[origins[a] as number] as number) - (ranks[origins[b] as number] as number),
    );
    return {
      rows: indexes.map((i) => traced.rows[i] as Row),
      origins: originsThrough(traced.origins, () => indexes),
    };
  }

  #rangeOf(origin: number): NumberedRange {
    const ranges = this.#ranges;
    let [low, high] = [0, ranges.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((ranges[middle] as NumberedRange).first <= origin) low = middle;
      else high = middle - 1;
    }
    return ranges[low] as NumberedRange;
  }

  entryAt(origin: number): { entry: SourceEntry; partition: string; source: number } | undefined {
    if (origin === UNTRACED) return undefined;
    const { first, source, partition, decoded } = this.#rangeOf(origin);
    return { entry: decoded.entryAt(origin - first), partition, source };
  }
}
