// The invariants of the ranges that batches cover. A broken one would lose or double entries.
import { isDeepStrictEqual } from 'node:util';
import type { BatchRecord } from '../../checkpoint/document.js';
import { type Offsets, qualifiedPartition } from '../../checkpoint/offsets.js';
import { invariant } from '../../faults.js';
import type { Json } from '../../json.js';
import type { BatchKind } from '../../redis/fencing/write-identity.js';
import type { InputBatch } from '../../source/combined-reader.js';

/** Follows the fresh batches of an attempt. A recovery may move the offsets, but it reports the loss if it skips anything. */
export class RangeChain {
  readonly #ends: Map<string, Json>;

  /** `offsets` are where the sources stand after their recovery. */
  constructor(offsets: Offsets) {
    this.#ends = new Map(offsets);
  }

  extend({ parts }: InputBatch): void {
    parts.forEach((part, source) => {
      // A label leaves out the counts in an offset, which a source may correct between two batches.
      const placeOf = (offset: Json) => part?.label?.(offset) ?? offset;
      for (const { partition, from, to } of part?.ranges ?? []) {
        const name = qualifiedPartition(source, partition);
        const end = this.#ends.get(name);
        const follows = end === from || (end !== undefined && isDeepStrictEqual(placeOf(end), placeOf(from)));
        invariant(follows, 'a range begins where the last range of its partition ended');
        this.#ends.set(name, to);
      }
    });
  }
}

/** A batch that runs again may find some of its entries lost, which it reports. Its ranges may then end elsewhere. */
export function checkAsPlanned(kind: BatchKind, committing: BatchRecord, planned: BatchRecord | null): void {
  const isAsPlanned =
    !planned ||
    (planned.id === committing.id &&
      planned.ranges.length === committing.ranges.length &&
      planned.ranges.every(({ partition, from, to, count }, i) => {
        const range = committing.ranges[i];
        return (
          range?.partition === partition &&
          (kind !== 'fresh' || (range.from === from && range.to === to && range.count === count))
        );
      }));
  invariant(isAsPlanned, 'a commit has the ranges that were planned');
}
