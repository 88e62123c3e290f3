import { detached } from '../../rows/row-values.js';
import type { AnyRow } from '../../schema/data-type.js';
import { type Entry, KeyedStore } from '../../state/keyed-store.js';
import type { OutputMode, StepOperator } from '../step.js';
import { lowerBound } from '../value-order.js';
import { type Ranking, ranked, withRank } from './ranking.js';

/** The first rows of one group, in order. */
export type Leaders = AnyRow[];

export const rankedLeaders = (entries: Iterable<Entry<Leaders>>): AnyRow[] =>
  [...entries].flatMap(({ value }) => value.map(ranked));

/**
 * Ranks rows that nothing revises. A row that has fallen out can never return, so a group holds just `n` rows.
 * `timeOf` gives the event time that the rows of a group share, if the watermark closes groups.
 */
export function rankFinalRows(
  store: KeyedStore<Leaders>,
  ranking: Ranking,
  mode: OutputMode,
  timeOf?: (row: AnyRow) => number | undefined,
): StepOperator {
  return ([{ rows, columns }], { lateBefore, watermark, drop }) => {
    ranking.adapt(columns);
    const before = new Map<Entry<Leaders>, Leaders>();
    for (const row of rows) {
      ranking.check(row);
      const time = timeOf?.(row);
      if (timeOf && (time === undefined || time < (lateBefore[0] as number))) {
        drop(row);
        continue;
      }
      const key = ranking.groupOf(row);
      const entry = store.get(key) ?? store.add(key, [], time === undefined ? undefined : time + 1);
      const leaders = entry.value;
      const last = leaders[ranking.n - 1];
      if (last && ranking.compare(last, row) <= 0) continue;
      if (mode === 'update' && !before.has(entry)) before.set(entry, [...leaders]);
      leaders.splice(
        lowerBound(leaders, (held) => ranking.compare(held, row)),
        0,
        detached(row),
      );
      if (last) leaders.pop();
      store.touch(entry);
    }
    const closed = store.evict(watermark);
    return {
      rows:
        mode === 'update'
          ? [...before].flatMap(([{ value }, old]) => ranking.changes(old, value))
          : rankedLeaders(mode === 'append' ? closed : store.entries()),
      columns: withRank(columns),
    };
  };
}

/** Ranks each batch by itself, since in complete mode an aggregate gives its whole result every time. */
export function rankWholeResult(ranking: Ranking): StepOperator {
  return (inputs, context) => rankFinalRows(new KeyedStore(), ranking, 'complete')(inputs, context);
}
