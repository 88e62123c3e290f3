import { z } from 'zod/v4';
import { usersFunction } from '../faults.js';
import { type Duration, duration } from '../options/duration.js';
import { callback, invalidOption, optionsObject, parseOptions } from '../options/parse-options.js';
import { UNTRACED } from '../rows/origins.js';
import { detached, keyReader, timeReader, valuesReader } from '../rows/row-values.js';
import type { AnyRow } from '../schema/data-type.js';
import { show } from '../show.js';
import type { Entry, KeyedStore } from '../state/keyed-store.js';
import { groupingOption } from './aggregate/aggregate.js';
import { eagerly, isThenable, type MayWait } from './eagerly.js';
import type { StageRows, StepResult } from './step.js';
import { bound, type Step, type StepContext, type StepOptions, stepShape } from './step.js';

export interface MapWithStateOptions<Key extends string, State> extends StepOptions {
  /** The grouping columns. With none, all rows are one group. */
  by?: Key | readonly Key[];
  /** The state of a group that has none. */
  initial(): State;
  /** Forgets a group, with no call, when it has had no row for this long in processing time. */
  ttl?: Duration;
  /** Raise it when the state changes form. State that was stored without a version has version 0. */
  version?: number;
  /** Turns a stored value of an earlier version into one of this version. It is called at the start, for each group. */
  migrate?(old: unknown, oldVersion: number): NoInfer<State>;
}

/** One group's state, during one call. Each call starts with no timeout set. */
export interface GroupState<State> {
  /** Assign to it or change it in place. It may hold primitives, Dates, Buffers, arrays, Maps, Sets and plain objects. */
  value: State;
  /** False if `value` has just come from `initial`. */
  readonly exists: boolean;
  /** True if the call is for a timeout, and so has no rows. */
  readonly timedOut: boolean;
  /** Undefined until there is one. */
  readonly watermark: Date | undefined;
  /** The batch's own time, which is the same in a replay. */
  readonly processingTime: Date;
  /** Asks for a call once the watermark has passed this time. */
  setTimeoutAt(eventTime: Date | number): void;
  /** Asks for a call after this much processing time. */
  setTimeoutAfter(duration: Duration): void;
  /** Forgets the group when the call returns, with its timeouts. */
  remove(): void;
}

type Handler = (key: AnyRow, rows: readonly AnyRow[], state: GroupState<unknown>) => unknown;

interface Held {
  group: unknown[];
  value: unknown;
  expiresAt: number;
  timeoutAt: number;
}

const KIND = 'mapWithState';
const schema = optionsObject({
  ...stepShape,
  by: groupingOption,
  initial: callback<() => unknown>(),
  ttl: duration(1).optional(),
  version: z.int('a whole number').min(0).default(0),
  migrate: callback<(old: unknown, oldVersion: number) => unknown>().optional(),
});
const timeout = duration(1);

function setClockTimer(store: KeyedStore<Held>, entry: Entry<Held>): void {
  const time = Math.min(entry.value.timeoutAt, entry.value.expiresAt);
  store.setTimer(entry, 'clockTimer', time === Infinity ? undefined : time);
}

/** Applies a ttl that was added, changed or removed to the groups that are held. */
function changeTtl(store: KeyedStore<Held>, change: (expiresAt: number) => number): void {
  for (const entry of store.entries()) {
    const expiresAt = change(entry.value.expiresAt);
    if (expiresAt === entry.value.expiresAt) continue;
    entry.value.expiresAt = expiresAt;
    setClockTimer(store, entry);
  }
}

/** When a row was added to its stream, as far as its entry id tells. */
function arrivalOf(
  flow: StageRows,
  row: AnyRow,
  indexOf: () => Map<AnyRow, number>,
  { scope, time }: StepContext,
): number {
  const id = scope.entryAt(flow.origins()[indexOf().get(row) ?? -1] ?? UNTRACED)?.entry.id ?? '';
  return /^\d+-\d+$/.test(id) ? Math.min(Number.parseInt(id, 10), time) : 0;
}

export function mapWithStateStep(options: unknown, givenHandler: unknown): Step {
  const { name, by, ttl = Infinity, version, ...given } = parseOptions(KIND, schema, options);
  const [initial, migrate] = [usersFunction(given.initial), given.migrate && usersFunction(given.migrate)];
  if (migrate && version === 0) throw invalidOption(KIND, '"migrate" needs a "version" from 1 up.');
  const handler = usersFunction(parseOptions(KIND, callback<Handler>(), givenHandler));
  const [keyOf, valuesOf] = [keyReader(by), valuesReader(by)];
  const groupOf = ({ group }: Held) =>
    Object.fromEntries(by.map((column, i) => [column, detached(group[i])]));

  function* call(
    store: KeyedStore<Held>,
    entry: Entry<Held>,
    rows: readonly AnyRow[],
    exists: boolean,
    context: StepContext,
    timed: boolean,
  ): MayWait<AnyRow[]> {
    const held = entry.value;
    const asked: { eventTimer?: number; clockTimer?: number; removal?: boolean } = {};
    const state: GroupState<unknown> = {
      value: held.value,
      exists,
      timedOut: rows.length === 0,
      watermark: context.watermark === -Infinity ? undefined : new Date(context.watermark),
      processingTime: new Date(context.time),
      setTimeoutAt(eventTime) {
        if (!timed)
          throw invalidOption(
            'setTimeoutAt',
            'a timeout in event time needs a watermark. Add withWatermark, or use setTimeoutAfter.',
          );
        // One in the past would be due at once, and might ask for itself again without end.
        const earliest = rows.length === 0 ? context.watermark : -8e15;
        if (!(Number(eventTime) >= earliest))
          throw invalidOption(
            'setTimeoutAt',
            `the time must be a Date not before the watermark but is ${show(eventTime)}.`,
          );
        asked.eventTimer = Math.floor(Number(eventTime)) + 1;
      },
      setTimeoutAfter(after) {
        asked.clockTimer = context.time + parseOptions('setTimeoutAfter', timeout, after);
      },
      remove() {
        asked.removal = true;
      },
    };
    const returned = handler(groupOf(held), rows, state);
    const result = isThenable(returned) ? yield returned : returned;
    held.value = state.value;
    if (rows.length > 0) held.expiresAt = context.time + ttl;
    held.timeoutAt = asked.clockTimer ?? Infinity;
    store.setTimer(entry, 'eventTimer', asked.eventTimer);
    setClockTimer(store, entry);
    if (asked.removal) store.delete(entry);
    // Rows often share objects with the state, which a later call would change under them.
    return detached([result ?? []].flat()) as AnyRow[];
  }

  return {
    kind: KIND,
    name,
    reads: [by],
    bind([{ eventTime, partitions }]) {
      const timeOf = eventTime ? timeReader(eventTime.columns[0] as string) : () => undefined;
      return bound<Held>({
        shape: { eventTime: eventTime && { ...eventTime, held: true }, revises: false, partitions },
        signature: { by, ...(version > 0 && { version }), ...(ttl < Infinity && { ttl }) },
        tolerates: (fact, was) =>
          fact === 'ttl' || (fact === 'version' && migrate !== undefined && Number(was ?? 0) < version),
        migrate(store, was) {
          const [oldTtl, oldVersion] = [was.ttl, Number(was.version ?? 0)];
          if (typeof oldTtl === 'number') changeTtl(store, (expiresAt) => expiresAt + (ttl - oldTtl));
          for (const entry of migrate && oldVersion < version ? store.entries() : []) {
            const value = migrate?.(entry.value.value, oldVersion);
            if (value instanceof Promise || (value === undefined && entry.value.value !== undefined))
              throw invalidOption(KIND, '"migrate" must return the new value, and cannot be asynchronous.');
            entry.value.value = value;
            store.touch(entry);
          }
        },
        visitHeld({ value: { group } }, visit) {
          for (const [i, column] of by.entries()) group[i] = visit(0, column, group[i], true);
        },
        keyedBy: by,
        reach: eventTime && Infinity,
        contents: (store) =>
          [...store.entries()].map(({ value: held }) => ({ key: groupOf(held), value: held.value })),
        create(store) {
          let isFirst = true;
          // This asks for a batch, in case no row comes.
          const untimed =
            ttl < Infinity && [...store.entries()].find(({ value }) => value.expiresAt === Infinity);
          if (untimed) store.setTimer(untimed, 'clockTimer', 0);
          function* runBatch(flow: StageRows, context: StepContext): MayWait<StepResult> {
            // A group that was stored without a ttl counts as having had a row now.
            if (isFirst)
              changeTtl(store, (expiresAt) =>
                expiresAt === Infinity || ttl === Infinity ? context.time + ttl : expiresAt,
              );
            isFirst = false;
            let indexes: Map<AnyRow, number> | undefined;
            const indexOf = () => {
              indexes ??= new Map(flow.rows.map((row, i) => [row, i]));
              return indexes;
            };
            // A row that waited in its stream while the ttl ran out still finds its group.
            const isLive = ({ expiresAt }: Held, row: AnyRow) =>
              expiresAt > context.time ||
              expiresAt > Math.max(context.clock, arrivalOf(flow, row, indexOf, context));
            const groups = new Map<string, AnyRow[]>();
            for (const row of flow.rows) {
              if ((timeOf(row) ?? Infinity) < (context.lateBefore[0] as number)) context.drop(row);
              else if (!groups.get(keyOf(row))?.push(row)) groups.set(keyOf(row), [row]);
            }
            const output: AnyRow[][] = [];
            function* run(entry: Entry<Held>, rows: AnyRow[], exists: boolean): MayWait<void> {
              output.push(yield* call(store, entry, rows, exists, context, eventTime !== undefined));
            }
            for (const [key, rows] of groups) {
              const found = store.get(key);
              const live = found && isLive(found.value, rows[0] as AnyRow) ? found : undefined;
              if (found && !live) store.delete(found);
              const fresh = () => ({
                group: valuesOf(rows[0] as AnyRow),
                value: initial(),
                expiresAt: Infinity,
                timeoutAt: Infinity,
              });
              yield* run(live ?? store.add(key, fresh()), rows, live !== undefined);
            }
            for (const entry of store.fire('eventTimer', context.watermark)) yield* run(entry, [], true);
            for (const entry of store.fire('clockTimer', context.clock)) {
              if (entry.value.timeoutAt <= entry.value.expiresAt) yield* run(entry, [], true);
              else store.delete(entry);
            }
            // A backlog need not keep the groups that none of its remaining rows could find alive.
            store.expire(
              context.readUpTo,
              ({ value, eventTimer }) => value.expiresAt < value.timeoutAt && eventTimer === undefined,
            );
            return { rows: output.flat() };
          }
          return ([flow], context) => eagerly(runBatch(flow, context));
        },
      });
    },
  };
}
