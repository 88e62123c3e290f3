import type { EventLoopYield } from '../../async/event-loop-yield.js';
import { identityOf, timeReader, valuesReader } from '../../rows/row-values.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import { columnGetter } from '../../schema/own-property.js';
import type { Entry, KeyedStore } from '../../state/keyed-store.js';
import { statePacer } from '../../state/state-pacer.js';
import { eagerly, type MayWait } from '../eagerly.js';
import type { StageRows, StepContext, StepOperator, StepResult } from '../step.js';
import { adderOf } from './aggregator-spec.js';
import { type AggregatorSpec, type AnyFold, counting } from './aggregators.js';
import { groupFinder } from './cached-keys.js';
import { type Group, groupOf, groupStart, groupStates, groupValues } from './group.js';
import type { GroupFolds } from './group-folds.js';
import type { Grouping } from './grouping.js';
import type { Window } from './windows.js';

/*
 * In windows of 10 minutes that start every 10 seconds, a row belongs to 60 groups. Looking up 60 groups for each row
 * costs far more than adding the row to them. So a batch is first cut into slices: rows of one key that follow each other
 * and lie in the same windows. The groups are looked up once for each slice, and each group then takes the whole slice.
 * Where windows do not overlap, a slice has one group at most, which takes each row at once.
 *
 * Invariant: every group is given its rows one by one, in the order of their arrival, and no states are merged. So even
 * a sum of doubles is the same wherever the batches are cut.
 */

type GroupEntry = Entry<Group | null>;

interface Slice {
  /** The earliest time that lies in the same windows as the rows. */
  readonly from: number;
  /** The groups of the windows that are still open. */
  readonly groups: readonly GroupEntry[];
  readonly missesWindows: boolean;
  /** The rows that the groups have yet to take. */
  readonly rows: AnyRow[];
  /** The slice of the same key that came before. */
  readonly previous: Slice | undefined;
}

/** One key of a batch. */
interface KeySlices {
  readonly key: string;
  latest: Slice | undefined;
}

const newKey = (key: string): KeySlices => ({ key, latest: undefined });

const countingDistinct = (spec: AggregatorSpec) => (spec.distinct ? (counting as AnyFold) : undefined);

function rowOf(key: string, group: Group, folds: GroupFolds, windowSize: number | undefined): AnyRow {
  const start = groupStart(group);
  const bounds = windowSize === undefined ? undefined : ([start, start + windowSize] as const);
  return folds.row(groupValues(key, group), groupStates(group), bounds);
}

/** The rows that the groups would give now. */
export function openGroups(
  store: KeyedStore<Group | null>,
  folds: GroupFolds,
  columns: readonly Column[],
  windowSize: number | undefined,
): AnyRow[] {
  folds.adapt(columns, countingDistinct);
  return [...store.entries()].flatMap(({ key, value }) =>
    value ? [rowOf(key, value, folds, windowSize)] : [],
  );
}

/**
 * Aggregates without a window, or in tumbling or hopping ones. The values that countDistinct has seen are
 * null entries of their own, so that a commit writes the new ones and not the whole set.
 */
export function fixedGroups(
  store: KeyedStore<Group | null>,
  { by, folds, mode, closedBy }: Grouping,
  window: (Window & { kind: 'fixed' }) | undefined,
): StepOperator {
  const valuesOf = valuesReader(by);
  const timeColumn = window?.column ?? closedBy;
  const timeOf = timeColumn === undefined ? () => 0 : timeReader(timeColumn);
  // Grouping by the event time itself is a window of one millisecond.
  const { size, step } = window ?? { size: 1, step: 1 };
  const overlaps = size > step;
  const distinct = folds.specs.map((spec) =>
    spec.distinct ? columnGetter(spec.column as string) : undefined,
  );

  function isNewValue(entry: GroupEntry, index: number, value: unknown): boolean {
    if (value === null || value === undefined) return false;
    const key = `${entry.key}|${index}${identityOf(value)}`;
    return !store.get(key) && Boolean(store.add(key, null, entry.eventTimer));
  }

  function touchGroup(row: AnyRow, key: string, start: number): GroupEntry {
    const entry =
      store.get(key) ??
      store.add(
        key,
        groupOf(valuesOf(row), start, folds.initial()),
        closedBy === undefined ? undefined : start + size,
      );
    store.touch(entry);
    return entry;
  }

  function newSlice(row: AnyRow, key: string, from: number, closedUpTo: number, previous?: Slice): Slice {
    // Rows that are a little out of order go back and forth between two sets of windows.
    const earlier = previous?.previous;
    if (earlier?.from === from)
      return { from, groups: earlier.groups, missesWindows: earlier.missesWindows, rows: [], previous };
    const groups: GroupEntry[] = [];
    let start = Math.floor(from / step) * step;
    for (; start > from - size && start + size > closedUpTo; start -= step)
      groups.push(touchGroup(row, window ? key + start : key, start));
    return { from, groups, missesWindows: start > from - size, rows: [], previous };
  }

  function addRow(entry: GroupEntry, row: AnyRow): void {
    const states = groupStates(entry.value as Group);
    for (let i = 0; i < distinct.length; i++) {
      const get = distinct[i];
      if (!get || isNewValue(entry, i, get(row))) states[i] = (folds.folds[i] as AnyFold).add(states[i], row);
    }
  }

  function* slicesOf(
    rows: readonly AnyRow[],
    closedUpTo: number,
    drop: (row: AnyRow) => void,
    pacer: EventLoopYield,
  ): MayWait<Slice[]> {
    const keyOf = groupFinder(by, newKey);
    const slices: Slice[] = [];
    for (let i = 0; i < rows.length; i++) {
      const row = rows[i] as AnyRow;
      const time = timeOf(row);
      if (time === undefined) {
        drop(row);
        continue;
      }
      const ofKey = keyOf(row);
      // The windows of a time change where a window starts and where a window ends.
      const start = Math.floor(time / step) * step;
      const from = overlaps ? Math.max(start, Math.floor((time - size) / step) * step + size) : start;
      let slice = ofKey.latest;
      if (slice?.from !== from) {
        slice = newSlice(row, ofKey.key, from, closedUpTo, slice);
        ofKey.latest = slice;
        slices.push(slice);
      }
      if (slice.missesWindows) drop(row);
      if (overlaps) slice.rows.push(row);
      else if (slice.groups.length > 0) addRow(slice.groups[0] as GroupEntry, row);
      if (pacer.isDue) yield pacer.yield();
    }
    return slices;
  }

  function addSlice({ groups, rows }: Slice): void {
    for (let i = 0; i < distinct.length; i++) {
      const [fold, get] = [folds.folds[i] as AnyFold, distinct[i]];
      const addRows = adderOf(fold, rows);
      for (const entry of groups) {
        const states = groupStates(entry.value as Group);
        const adder = get
          ? adderOf(
              fold,
              rows.filter((row) => isNewValue(entry, i, get(row))),
            )
          : addRows;
        states[i] = adder(states[i]);
      }
    }
  }

  function changedBy(slices: readonly Slice[]): Set<GroupEntry> {
    const changed = new Set<GroupEntry>();
    for (const { groups } of slices) for (const entry of groups) changed.add(entry);
    return changed;
  }

  function* run(
    { rows, columns }: StageRows,
    { lateBefore, watermark, drop }: StepContext,
  ): MayWait<StepResult> {
    const pacer = statePacer();
    folds.adapt(columns, countingDistinct);
    const closedUpTo = closedBy === undefined ? -Infinity : (lateBefore[0] as number);
    const slices = yield* slicesOf(rows, closedUpTo, drop, pacer);
    for (const slice of overlaps ? slices : []) {
      addSlice(slice);
      if (pacer.isDue) yield pacer.yield();
    }
    const closed = store.evict(watermark);
    const emitted = mode === 'append' ? closed : mode === 'update' ? changedBy(slices) : store.entries();
    const output: AnyRow[] = [];
    for (const { key, value } of emitted) {
      if (value) output.push(rowOf(key, value, folds, window?.size));
      if (pacer.isDue) yield pacer.yield();
    }
    return { rows: output, columns: folds.columns(columns, window !== undefined) };
  }

  return ([input], context) => eagerly(run(input, context));
}
