import { invariant } from '../../faults.js';
import { invalidOption } from '../../options/parse-options.js';
import { detached, keyReader, timeReader } from '../../rows/row-values.js';
import type { AnyRow } from '../../schema/data-type.js';
import { show } from '../../show.js';
import type { Entry, KeyedStore } from '../../state/keyed-store.js';
import { Once } from '../../warnings.js';
import type { Shape, StepContext, StepOperator } from '../step.js';
import { lowerBound } from '../value-order.js';
import { KIND, type Ranking, withRank } from './ranking.js';

/*
 * In update mode an aggregate emits a group again whenever it changes, and its row may fall as well as rise. With n = 2
 * and the totals a: 9, b: 7 and c: 5, a refund that takes a to 1 brings c into the top, although c is not in that batch.
 * So the store holds the latest row of every group of the aggregate, and not only the first n.
 *
 * A pipe between the two steps may filter a revision out, which would leave the old row in the ranking. So the step has
 * the aggregate's own output as its last input. A group that is in that input, and not in the first, has been withdrawn.
 *
 * Invariant: each list in `#sorted` has the stored entries of one topN group, in the order of the ranking.
 */

type Groups = NonNullable<Shape['groups']>;

class Candidates {
  readonly #store: KeyedStore<AnyRow>;
  readonly #ranking: Ranking;
  readonly #sorted = new Map<string, Entry<AnyRow>[]>();

  constructor(store: KeyedStore<AnyRow>, ranking: Ranking) {
    this.#store = store;
    this.#ranking = ranking;
    for (const entry of store.entries()) this.#listOf(entry.value).push(entry);
    for (const list of this.#sorted.values()) list.sort((a, b) => ranking.compare(a.value, b.value));
  }

  leaders(group: string): AnyRow[] {
    return (this.#sorted.get(group) ?? []).slice(0, this.#ranking.n).map(({ value }) => value);
  }

  /** Stores the row under the key of its aggregate group, in place of any earlier row. */
  put(key: string, row: AnyRow, finalAt: number | undefined): void {
    const known = this.#store.get(key);
    if (known) this.#unlist(known);
    const entry = known ?? this.#store.add(key, row, finalAt);
    entry.value = row;
    this.#store.touch(entry);
    const list = this.#listOf(row);
    list.splice(this.#placeOf(row, list), 0, entry);
  }

  remove(entry: Entry<AnyRow>): void {
    this.#unlist(entry);
    this.#store.delete(entry);
  }

  /** Forgets the rows of a group that are final, and that have `kept` final rows before them. */
  prune(group: string, kept: number): void {
    const list = this.#sorted.get(group) ?? [];
    const beaten = new Set(list.filter(({ eventTimer }) => eventTimer === undefined).slice(kept));
    for (const entry of beaten) this.#store.delete(entry);
    if (beaten.size === list.length) this.#sorted.delete(group);
    else
      this.#sorted.set(
        group,
        list.filter((entry) => !beaten.has(entry)),
      );
  }

  #unlist({ value: row }: Entry<AnyRow>): void {
    const list = this.#listOf(row);
    const [removed] = list.splice(this.#placeOf(row, list), 1);
    invariant(
      removed && this.#ranking.compare(removed.value, row) === 0,
      'the rows of topN are listed in order',
    );
    if (list.length === 0) this.#sorted.delete(this.#ranking.groupOf(row));
  }

  #placeOf(row: AnyRow, list: readonly Entry<AnyRow>[]): number {
    return lowerBound(list, ({ value }) => this.#ranking.compare(value, row));
  }

  #listOf(row: AnyRow): Entry<AnyRow>[] {
    const group = this.#ranking.groupOf(row);
    const list = this.#sorted.get(group) ?? [];
    this.#sorted.set(group, list);
    return list;
  }
}

function unknownGroup({ name }: StepContext, keys: readonly string[], row: AnyRow): Error {
  return invalidOption(
    KIND,
    `step ${show(name)} expects at most one row for each group that the aggregate emits, with the columns ${show(keys)} unchanged, but got ${show(row)}. Keep those columns as they are until after topN.`,
  );
}

function warnOfEmptyRank({ name, scope }: StepContext, rank: number, row: AnyRow): void {
  scope.warn(
    'DATA_LOSS',
    `In step ${show(name)}, no row is left for rank ${rank}. Update mode cannot remove a row, so the sink keeps ${show(row)} there until another row takes the rank. Filter after topN and group by the aggregate's keys, or use complete mode. This warning is not repeated.`,
  );
}

/** Ranks the rows of an aggregate in update mode. `closes` says that all the rows of a group become final at once. */
export function rankRevisedRows(
  store: KeyedStore<AnyRow>,
  ranking: Ranking,
  { keys, closing }: Groups,
  closes: boolean,
): StepOperator {
  const keyOf = keyReader(keys);
  const timeOf = closing && timeReader(closing.column);
  const finalAt = (row: AnyRow) => closing && (timeOf?.(row) as number) + closing.span;
  let sorted: Candidates | undefined;
  const once = new Once();

  return ([{ rows, columns }, aggregated], context) => {
    // The order depends on the columns' types, which only a batch brings.
    const retyped = (rows.length > 0 || !sorted) && ranking.adapt(columns);
    if (retyped || !sorted) sorted = new Candidates(store, ranking);
    const candidates = sorted;
    const before = new Map<string, AnyRow[]>();
    const noteLeaders = (row: AnyRow | undefined) => {
      const group = row && ranking.groupOf(row);
      if (group !== undefined && !before.has(group)) before.set(group, candidates.leaders(group));
    };

    const revised = new Set((aggregated?.rows ?? rows).map(keyOf));
    for (const row of rows) {
      ranking.check(row);
      const key = keyOf(row);
      if (!revised.delete(key)) throw unknownGroup(context, keys, row);
      noteLeaders(store.get(key)?.value);
      noteLeaders(row);
      candidates.put(key, detached(row), finalAt(row));
    }
    for (const key of revised) {
      const withdrawn = store.get(key);
      noteLeaders(withdrawn?.value);
      if (withdrawn) candidates.remove(withdrawn);
    }

    const output = [...before].flatMap(([group, old]) => {
      const leaders = candidates.leaders(group);
      const stale = old[leaders.length];
      if (stale && once.isDue()) warnOfEmptyRank(context, leaders.length + 1, stale);
      return ranking.changes(old, leaders);
    });

    const final = store.fire('eventTimer', context.watermark);
    for (const entry of final) store.touch(entry);
    for (const group of new Set(final.map(({ value }) => ranking.groupOf(value))))
      candidates.prune(group, closes ? 0 : ranking.n);
    return { rows: output, columns: withRank(columns) };
  };
}
