import { keyReader, timeReader, valuesReader } from '../../rows/row-values.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import type { Entry, KeyedStore } from '../../state/keyed-store.js';
import type { StepOperator } from '../step.js';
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
  const [keyOf, valuesOf, timeOf] = [keyReader(by), valuesReader(by), timeReader(column)];
  const schedule = (entry: Entry<SessionGroup>, notBefore = -Infinity) =>
    store.setTimer(
      entry,
      'eventTimer',
      mode === 'append' ? Math.max(entry.value[1][0]?.[1] ?? 0, notBefore) : undefined,
    );

  /** As in Spark, sessions that only touch are one. */
  function add(sessions: Session[], row: AnyRow, time: number): void {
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
    for (const row of rows) {
      const time = timeOf(row);
      if (time === undefined || (mode === 'append' && time + gap <= (lateBefore[0] as number))) {
        drop(row);
        continue;
      }
      const key = keyOf(row);
      const entry = store.get(key) ?? store.add(key, [valuesOf(row), []]);
      add(entry.value[1], row, time);
      schedule(entry);
    }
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
