import { invariant } from '../faults.js';

/*
 * A Map that is full moves all its entries to a larger table in one go. At half a million entries that blocks the event
 * loop for about 100 ms, and each later move takes twice as long. So a large store is a list of Maps of a bounded size.
 * A million entries lie in two Maps, and a lookup asks one after the other.
 *
 * Invariant: new entries go to the last Map, so the entries are given in the order in which they were added.
 */

export const SEGMENT_ENTRIES = 2 ** 19;

/** A Map by text that never moves more than one segment's entries at once. */
export class SegmentedMap<Value extends object> {
  size = 0;
  readonly #capacity: number;
  #last = new Map<string, Value>();
  #segments = [this.#last];

  /** `capacity` is the most entries that one segment takes. */
  constructor(capacity = SEGMENT_ENTRIES) {
    this.#capacity = capacity;
  }

  get(key: string): Value | undefined {
    for (const segment of this.#segments) {
      const value = segment.get(key);
      if (value) return value;
    }
    return undefined;
  }

  /** The key must be new. */
  add(key: string, value: Value): void {
    if (this.#last.size >= this.#capacity) this.#startSegment();
    const last = this.#last;
    const { size } = last;
    const isNew =
      this.#segments.length === 1 || this.#segments.every((segment) => segment === last || !segment.has(key));
    invariant(isNew && last.set(key, value).size > size, 'a key that is added to a store is new');
    this.size++;
  }

  delete(key: string): void {
    if (this.#segments.some((segment) => segment.delete(key))) this.size--;
  }

  /** Entries may be deleted meanwhile, but none may be added. */
  *values(): IterableIterator<Value> {
    for (const segment of this.#segments) yield* segment.values();
  }

  /** Neighbours that deletions have thinned out are joined first, or a few old entries would keep the list growing. */
  #startSegment(): void {
    const kept: Map<string, Value>[] = [];
    for (const segment of this.#segments) {
      const earlier = kept.at(-1);
      if (earlier && earlier.size + segment.size <= this.#capacity / 2)
        for (const [key, value] of segment) earlier.set(key, value);
      else if (segment.size > 0) kept.push(segment);
    }
    this.#last = new Map();
    this.#segments = [...kept, this.#last];
  }
}
