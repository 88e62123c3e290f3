import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { resourceLimits } from 'node:worker_threads';
import { SEGMENT_ENTRIES } from './segmented-map.js';

/*
 * Each query may keep state up to half of the heap. Four queries, or four tasks of a partitioned query, would together
 * exhaust the heap before any of them reached its own limit, and the process would die.
 *
 * The sizes of state are estimates, and for long strings they are five times too high. A limit on their sum would stop
 * programs that have room to spare. So the estimates only decide when to look, and the heap itself gives the answer.
 *
 * Invariant: the shared limit is reached only if several states are in memory, and a full garbage collection has just
 * left the heap nearly spent.
 */

const MB = 2 ** 20;
/** The part of the heap that counts as nearly spent. From 80% on, V8 ends a process whose collections come too often. */
const NEARLY_SPENT = 0.75;
/** While all states together are estimated below this part of the heap, they are not what fills it. */
const SIGNIFICANT = 0.25;
/** The heap must grow by this part between two forced collections. */
const COLLECT_EVERY = 0.02;
/** What V8's limit includes for young objects, in Node 20. */
const YOUNG_BYTES = 48 * MB;
/** What a Map's table takes for each entry that it has room for. */
const SLOT_BYTES = 28;

/** Long-lived objects must fit in V8's old generation, whose limit V8 does not report. */
function oldGenerationLimit(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const flagged = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  const megabytes = Number(flagged) || resourceLimits.maxOldGenerationSizeMb;
  const whole = getHeapStatistics().heap_size_limit;
  return megabytes ? Math.min(megabytes * MB, whole) : Math.max(whole - YOUNG_BYTES, whole / 2);
}

const oldGenerationBytes = () =>
  getHeapSpaceStatistics()
    .filter(({ space_name }) => !space_name.startsWith('new_'))
    .reduce((sum, { space_used_size }) => sum + space_used_size, 0);

let collector: (() => void) | undefined = globalThis.gc;

/** Node offers `gc` only to contexts that are made while its flag is set. */
function collectGarbage(): void {
  if (!collector) {
    setFlagsFromString('--expose-gc');
    collector = runInNewContext('gc') as () => void;
    setFlagsFromString('--no-expose-gc');
  }
  collector();
}

/** A Map that is about to fill its table needs a second table, of twice the size, in one allocation. A store's Maps are bounded. */
function nextTableBytes(entries: number): number {
  const slots = 2 ** Math.ceil(Math.log2(entries));
  return entries > 0.875 * slots ? Math.min(2 * slots, SEGMENT_ENTRIES) * SLOT_BYTES : 0;
}

/** How things stand when the shared limit is reached. */
export interface SpentHeap {
  readonly neededBytes: number;
  readonly limitBytes: number;
  /** How many queries and tasks have state in memory. */
  readonly states: number;
}

const heapLimit = oldGenerationLimit();
const shares = new Set<HeapShare>();
const discarded = new FinalizationRegistry<HeapShare>((share) => shares.delete(share));
let neededAfterCollection = 0;

/** One state's part in the limit that all states of a process share. It counts until the state is garbage. */
export class HeapShare {
  readonly #state: WeakRef<object>;
  #bytes = 0;
  #reserved = 0;

  constructor(state: object) {
    this.#state = new WeakRef(state);
    discarded.register(state, this);
  }

  /**
   * Takes the state's estimated size, and the number of entries in each of its stores. Returns how things stand if the
   * state has grown and the heap cannot bear that.
   */
  resize(bytes: number, entries: readonly number[]): SpentHeap | undefined {
    const grown = bytes > this.#bytes;
    this.#bytes = bytes;
    this.#reserved = entries.reduce((sum, count) => sum + nextTableBytes(count), 0);
    if (bytes > 0) shares.add(this);
    else shares.delete(this);
    if (!grown || !this.#matters()) return undefined;

    const before = HeapShare.#neededBytes();
    neededAfterCollection = Math.min(neededAfterCollection, before);
    if (before < Math.max(NEARLY_SPENT * heapLimit, neededAfterCollection + COLLECT_EVERY * heapLimit))
      return undefined;
    collectGarbage();
    for (const share of shares) if (!share.#state.deref()) shares.delete(share);
    neededAfterCollection = HeapShare.#neededBytes();
    if (neededAfterCollection < NEARLY_SPENT * heapLimit || !this.#matters()) return undefined;
    const states = shares.size;
    // Its query now stops. If just one other state is left, that state has the heap to itself.
    shares.delete(this);
    return { neededBytes: neededAfterCollection, limitBytes: heapLimit, states };
  }

  /** What the heap holds, and what the states are about to allocate. */
  static #neededBytes(): number {
    return [...shares].reduce((sum, share) => sum + share.#reserved, oldGenerationBytes());
  }

  /** Stopping a query whose state is under a tenth of the average would free next to nothing. */
  #matters(): boolean {
    let total = 0;
    for (const share of shares) total += share.#bytes;
    return shares.size > 1 && total > SIGNIFICANT * heapLimit && this.#bytes >= total / shares.size / 10;
  }
}
