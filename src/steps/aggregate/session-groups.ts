import { timeReader, valuesReader } from '../../rows/row-values.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import type { Entry, KeyedStore } from '../../state/keyed-store.js';
import type { StepOperator } from '../step.js';
import type { AnyFold } from './aggregators.js';
import { groupFinder } from './cached-keys.js';
import type { GroupFolds } from './group-folds.js';
import type { Grouping } from './grouping.js';
import type { Window } from './windows.js';

type Session = [start: number, end: number, states: unknown[]];

/** The grouping values, and the open sessions in order. */
export type SessionGroup = [values: unknown[], sessions: Session[]];

const rowsOf = (folds: GroupFolds, values: unknown[], sessions: readonly Session[]) =>
  sessions.map(([start, end, states]) => folds.row(values, states, [start, end]));

/** The rows that the sessions would give now. */
export function openSessions(
  store: KeyedStore<SessionGroup>,
  folds: GroupFolds,
  columns: readonly Column[],
): AnyRow[] {
  folds.adapt(columns);
  return [...store.entries()].flatMap(({ value }) => rowsOf(folds, ...value));
}

export function sessionGroups(
  store: KeyedStore<SessionGroup>,
  { by, folds, mode }: Grouping,
  { column, gap }: Window & { kind: 'session' },
): StepOperator {
  const [valuesOf, timeOf] = [valuesReader(by), timeReader(column)];
  const schedule = (entry: Entry<SessionGroup>, notBefore = -Infinity) =>
    store.setTimer(
      entry,
      'eventTimer',
      mode === 'append' ? Math.max(entry.value[1][0]?.[1] ?? 0, notBefore) : undefined,
    );

  /** As in Spark, sessions that only touch are one. */
  function add(sessions: Session[], row: AnyRow, time: number): void {
    const last = sessions[sessions.length - 1];
    // Most rows lie within the latest session. Earlier sessions end before that session starts, so none is touched.
    if (last && time >= last[0] && time <= last[1]) {
      const states = last[2];
      for (let i = 0; i < folds.folds.length; i++)
        states[i] = (folds.folds[i] as AnyFold).add(states[i], row);
      last[1] = Math.max(time + gap, last[1]);
      return;
    }
    const after = sessions.findLastIndex(([start]) => start <= time + gap) + 1;
    const from = sessions.findLastIndex(([, end]) => end < time) + 1;
    const joined = sessions.slice(from, after);
    const states = folds.folds.map((fold, i) => {
      const held = joined.map((session) => session[2][i]);
      return fold.add(
        held.length === 0 ? fold.initial() : held.reduce((earlier, later) => fold.merge?.(earlier, later)),
        row,
      );
    });
    sessions.splice(from, joined.length, [
      Math.min(time, joined[0]?.[0] ?? time),
      Math.max(time + gap, joined.at(-1)?.[1] ?? time),
      states,
    ]);
  }

  return ([{ rows, columns }], { lateBefore, watermark, isForced, drop }) => {
    // A row at the watermark is not late, and would join a session that ends there. So that session waits, unless all is idle.
    const closedUpTo = isForced ? watermark : watermark - 1;
    folds.adapt(columns);
    const changed: Entry<SessionGroup>[] = [];
    const keyOf = groupFinder(by, (key) => ({ key, entry: undefined as Entry<SessionGroup> | undefined }));
    for (const row of rows) {
      const time = timeOf(row);
      if (time === undefined || (mode === 'append' && time + gap <= (lateBefore[0] as number))) {
        drop(row);
        continue;
      }
      const ofKey = keyOf(row);
      if (!ofKey.entry) {
        ofKey.entry = store.get(ofKey.key) ?? store.add(ofKey.key, [valuesOf(row), []]);
        store.touch(ofKey.entry);
        changed.push(ofKey.entry);
      }
      add(ofKey.entry.value[1], row, time);
    }
    for (const entry of changed) schedule(entry);
    const closed = store.fire('eventTimer', watermark).flatMap((entry) => {
      const [values, sessions] = entry.value;
      const done = sessions.splice(0, sessions.findLastIndex(([, end]) => end <= closedUpTo) + 1);
      if (sessions.length === 0) store.delete(entry);
      else schedule(entry, Math.floor(watermark) + 1);
      return rowsOf(folds, values, done);
    });
    const emitted =
      mode === 'append' ? closed : [...store.entries()].flatMap(({ value }) => rowsOf(folds, ...value));
    return { rows: emitted, columns: folds.columns(columns, true) };
  };
}
