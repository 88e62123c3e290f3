import { isRecord } from '../../schema/own-property.js';
import type { Offer } from '../../source/read-order.js';
import { merge } from '../../source/read-order.js';
import type { WatermarkInput } from '../../steps/watermark-input.js';
import type { BoundPlan } from '../plan/bind-plan.js';

/*
 * Sharing a batch evenly among keys reads a backlog out of time order. With one key ten times as dense as the other, the
 * sparse key is at 13:00 when the dense key is at 12:06. A join then holds an hour of rows, and a query that writes to
 * partitions hands on rows that are an hour out of order.
 *
 * So the keys and sources of a query are merged by event time, or without a watermark by entry id. A key's own order is kept.
 *
 * Invariant: an entry is taken only if no key is known to have a next entry that comes before it. A key that has no entries
 * holds nobody back, and neither does one whose time has stopped moving. Nor does a key wait for the present to catch up with it.
 */

/** A time further ahead than this is taken for a mistake, and does not make its key wait. */
const MAX_AHEAD_MS = 30 * 86_400_000;
/** After so many batches that have got no further in time, one is shared evenly. */
const MAX_STANDSTILL = 20;
/** Their rows are no longer those that were read, so the order of reading does not show in the output. */
const REGROUPING = ['aggregate', 'join', 'mapWithState', 'topN'];

/** What the last batch took of a partition whose time an operator may work out. */
interface Taken {
  readonly source: number;
  readonly partition: string;
  readonly input: WatermarkInput;
  readonly taken: number;
  /** The partition's latest event time before that batch. */
  readonly before: number;
  /** The latest time that those entries themselves had, if they had any. */
  readonly highest: number | undefined;
}

function timeIn(row: unknown, column: string): number {
  const value = isRecord(row) ? row[column] : undefined;
  if (typeof value === 'string') return Number(value) || Date.parse(value);
  return value instanceof Date || typeof value === 'number' || typeof value === 'bigint'
    ? Number(value)
    : Number.NaN;
}

/** The entries of one millisecond are spread over it, so that those of a dense key and of a sparse key interleave. */
function idKeys({ count, hasMore, idAt }: Offer): number[] | undefined {
  if (!idAt) return undefined;
  const times = Array.from({ length: count }, (_, i) => Number.parseInt(idAt(i), 10) || 0);
  const keys: number[] = [];
  for (let start = 0, end = 1; start < count; start = end++) {
    while (times[end] === times[start]) end++;
    // The last millisecond may have more entries than are offered.
    if (end >= count && hasMore && start > 0) break;
    for (let i = start; i < end; i++) keys.push((times[start] as number) + (i - start + 0.5) / (end - start));
  }
  return keys;
}

/** Reads the keys and sources of a query in time order. */
export class Alignment {
  readonly #inputs: readonly WatermarkInput[];
  readonly #shuffles: boolean;
  readonly #msPerEntry = new Map<string, number>();
  /** For how many batches each partition has been passed over. */
  readonly #waits = new Map<string, number>();
  #lastTaken: readonly Taken[] = [];
  /** The sources whose time column is changed by an operator, so that it cannot be compared with another source's. */
  readonly #changedTimes = new Set<number>();
  #reached = -Infinity;
  #standstill = 0;

  constructor({ sink, stages }: BoundPlan, inputs: readonly WatermarkInput[]) {
    this.#inputs = inputs;
    const regroups = stages.some(({ node }) => node.kind === 'step' && REGROUPING.includes(node.step.kind));
    this.#shuffles = (sink.output?.streams?.length ?? 0) > 1 && !(regroups && inputs.length > 0);
    for (const input of inputs) input.isMerged = this.#shuffles;
  }

  get isNeeded(): boolean {
    return this.#shuffles || this.#inputs.length > 0;
  }

  /** The keys by which the rows of a batch are merged. They depend on the entries alone, so a replay has the same. */
  keysInBatch(offer: Offer): readonly number[] | undefined {
    return this.#timeKeys(offer, Infinity) ?? (this.#shuffles ? idKeys(offer) : undefined);
  }

  choose(offers: readonly Offer[], limit: number, now: number): number[] {
    this.#learn();
    const total = offers.reduce((sum, { count }) => sum + count, 0);
    const takesAll = total <= limit && !offers.some(({ hasMore }) => hasMore);
    const single = this.#inputs.filter(
      (input) => !this.#shuffles && input.needsOneKey && input.partitions.size > 1,
    );
    if (offers.length === 1 || (takesAll && single.length === 0))
      return this.#noted(
        offers,
        offers.map(({ count }) => Math.min(count, limit)),
        [],
      );

    const isEven = this.#standstill >= MAX_STANDSTILL;
    const seen = offers.map((offer) =>
      this.#changedTimes.has(offer.source) ? undefined : this.#timeKeys(offer, now),
    );
    const isStuck = (i: number) =>
      !this.#shuffles && (seen[i]?.[0] ?? 0) > now && this.#waited(offers[i]) >= MAX_STANDSTILL;
    const keys = offers.map((offer, i) =>
      isEven || isStuck(i)
        ? undefined
        : (seen[i] ?? (this.#shuffles ? idKeys(offer) : this.#guessedKeys(offer))),
    );
    const counts = offers.map(({ count }, i) =>
      keys[i] ? 0 : Math.min(count, Math.max(Math.floor(limit / offers.length), 1)),
    );
    let left = limit - counts.reduce((sum, count) => sum + count, 0);
    let reached = -Infinity;
    const served: number[] = [];
    merge(
      keys.map((list) => list ?? []),
      (i, index) => {
        if (index === 0) served.push(i);
        const list = keys[i] as readonly number[];
        [counts[i], reached] = [index + 1, list[index] as number];
        return --left > 0 && !(index === list.length - 1 && (offers[i] as Offer).hasMore);
      },
    );
    this.#standstill = isEven || reached > this.#reached || !counts.includes(0) ? 0 : this.#standstill + 1;
    this.#reached = reached;
    for (const { partitions } of single) {
      const own = [...new Set([...served, ...offers.keys()])].filter(
        (i) => counts[i] && partitions.has((offers[i] as Offer).partition),
      );
      // The key that is furthest behind takes turns with those that have no place in the order.
      const [first] = own
        .filter((i, place) => place === 0 || !keys[i])
        .sort((a, b) => this.#waited(offers[b]) - this.#waited(offers[a]));
      for (const i of own) if (i !== first) counts[i] = 0;
    }
    return this.#noted(offers, counts, seen);
  }

  #waited(offer: Offer | undefined): number {
    return this.#waits.get(offer?.partition ?? '') ?? 0;
  }

  #inputOf(source: number): WatermarkInput | undefined {
    return this.#inputs.find(({ sources }) => sources.includes(source));
  }

  /** The entries' own times, if their rows have the watermark's column. An entry without a credible time goes at once. */
  #timeKeys(offer: Offer, now: number): number[] | undefined {
    const step = this.#inputOf(offer.source)?.step;
    if (!step) return undefined;
    const latest = now + Math.min(step.maxAhead, MAX_AHEAD_MS);
    const keys = new Array<number>(offer.count);
    let [found, next, earliest] = [false, Infinity, Infinity];
    for (let i = offer.count - 1; i >= 0; i--) {
      const time = timeIn(offer.rowAt(i), step.column);
      found ||= !Number.isNaN(time);
      // One row that is far ahead of the next must not hold up its whole key, nor must several from the future.
      keys[i] =
        time <= latest
          ? Math.min(time, (time > now && earliest <= now ? earliest : next) + step.delay)
          : -Infinity;
      if (time <= latest) [next, earliest] = [time, Math.min(earliest, time)];
    }
    return found ? keys : undefined;
  }

  /** For a time that an operator works out: a key is taken to go on at the pace of its last batch. */
  #guessedKeys({ source, partition, count }: Offer): number[] | undefined {
    const latest = this.#inputOf(source)?.latest(partition);
    if (latest === undefined || latest === -Infinity) return undefined;
    const msPerEntry = this.#msPerEntry.get(partition) ?? 0;
    return Array.from({ length: count }, (_, i) => latest + (i + 1) * msPerEntry);
  }

  #noted(
    offers: readonly Offer[],
    counts: number[],
    seen: readonly (readonly number[] | undefined)[],
  ): number[] {
    this.#lastTaken = offers.flatMap(({ source, partition }, i) => {
      const [input, taken = 0] = [this.#inputOf(source), counts[i]];
      this.#waits.set(partition, taken > 0 ? 0 : this.#waited(offers[i]) + 1);
      if (!input || input.isDirect || taken === 0) return [];
      const highest = seen[i]?.slice(0, taken).reduce((a, b) => Math.max(a, b));
      return [{ source, partition, input, taken, before: input.latest(partition), highest }];
    });
    return counts;
  }

  /** Compares what the last batch took with where its keys have got to. */
  #learn(): void {
    for (const { source, partition, input, taken, before, highest } of this.#lastTaken) {
      const latest = input.latest(partition);
      if (before > -Infinity) this.#msPerEntry.set(partition, (latest - before) / taken);
      // Seconds that an operator makes milliseconds of are a thousand times off.
      const differs =
        highest !== undefined &&
        latest > before &&
        Math.abs(latest - highest) > Math.abs(latest + highest) / 2;
      if (differs && this.#inputs.length > 1 && !this.#shuffles) this.#changedTimes.add(source);
    }
    this.#lastTaken = [];
  }
}
