import { runsAgain } from '../../redis/fencing/write-identity.js';
import { detached, keyReader } from '../../rows/row-values.js';
import type { AnyRow } from '../../schema/data-type.js';
import { columnGetter } from '../../schema/own-property.js';
import type { Entry, KeyedStore } from '../../state/keyed-store.js';
import { visitRow } from '../held-rows.js';
import { type BoundStep, bound, type Shape, type StepOperator } from '../step.js';
import type { RowJoiner } from './joined-rows.js';

interface Settings {
  readonly on: readonly string[];
  readonly rightOn: readonly string[];
  readonly ttl: number | undefined;
  readonly joiner: RowJoiner;
}

/** A row that waits for partners. `since` is the processing time at which it came, so any later `ttl` applies to it too. */
type Held = [side: 0 | 1, key: string, since: number, row: AnyRow];

function joinOperator(store: KeyedStore<Held>, { on, rightOn, ttl, joiner }: Settings): StepOperator {
  const sideOf = (columns: readonly string[]) => ({
    keyOf: keyReader(columns),
    getters: columns.map(columnGetter),
    held: new Map<string, Set<Entry<Held>>>(),
  });
  const sides = [sideOf(on), sideOf(rightOn)] as const;

  function hold(entry: Entry<Held>): void {
    const [side, key, since] = entry.value;
    const { held } = sides[side];
    if (!held.get(key)?.add(entry)) held.set(key, new Set([entry]));
    const expiry = ttl === undefined ? undefined : since + ttl;
    if (entry.clockTimer !== expiry) store.setTimer(entry, 'clockTimer', expiry);
  }

  function forget(entry: Entry<Held>): void {
    const [side, key] = entry.value;
    const { held } = sides[side];
    held.get(key)?.delete(entry);
    if (held.get(key)?.size === 0) held.delete(key);
    store.delete(entry);
  }

  let isShortened = false;
  let lastRead = -Infinity;
  for (const entry of store.entries()) {
    const was = entry.clockTimer ?? Infinity;
    hold(entry);
    isShortened ||= (entry.clockTimer ?? Infinity) < was;
    lastRead = Math.max(lastRead, entry.value[2]);
  }

  return ([left, right = left], { batchId, time, clock, scope }) => {
    for (const entry of store.fire('clockTimer', clock)) forget(entry);
    const output: AnyRow[] = [];
    for (const side of [0, 1] as const) {
      const { keyOf, getters } = sides[side];
      const partners = sides[side === 0 ? 1 : 0].held;
      for (const [position, row] of (side === 0 ? left : right).rows.entries()) {
        if (getters.some((get) => (get(row) ?? null) === null)) continue;
        const key = keyOf(row);
        for (const { value } of partners.get(key) ?? []) {
          output.push(detached(side === 0 ? joiner.matched(row, value[3]) : joiner.matched(value[3], row)));
        }
        hold(store.add(`${batchId}.${side}.${position}`, [side, key, time, detached(row)]));
      }
    }
    // The clock waits for the backlog, but after STATE_LIMIT a new ttl must make room before this batch commits. So the
    // rows go that had outlived it when the query stopped, which for a replay is the batch's own time.
    if (isShortened)
      for (const entry of store.fire('clockTimer', runsAgain(scope.identity) ? time : lastRead))
        forget(entry);
    isShortened = false;
    return joiner.flow(output, left, right);
  };
}

/** An inner join with no time bound. A pair may hold a row of any age, so no watermark speaks for its output. */
export function bindUnboundedJoin(left: Shape, right: Shape, settings: Settings): BoundStep<unknown> {
  const { on, rightOn, joiner } = settings;
  return bound<Held>({
    shape: {
      columns: left.columns &&
        right.columns && [...left.columns, ...joiner.added(left.columns, right.columns)],
      revises: false,
      partitions: [...left.partitions, ...right.partitions],
    },
    signature: { on: [...on], rightOn: [...rightOn], within: null, how: 'inner' },
    visitHeld: ({ value: [side, , , row] }, visit) => visitRow(row, side, side === 0 ? on : rightOn, visit),
    contents: (store) =>
      [...store.entries()].map(({ value: [side, , , row] }) => ({
        side: side === 0 ? 'left' : 'right',
        row,
      })),
    create: (store) => joinOperator(store, settings),
  });
}
