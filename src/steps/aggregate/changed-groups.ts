import { readIdentity } from '../../rows/row-values.js';
import type { Entry, KeyedStore } from '../../state/keyed-store.js';
import type { HeldVisitor } from '../step.js';
import type { AggregatorSpec } from './aggregator-spec.js';
import { type Group, groupOf, groupStart, groupStates, groupValues } from './group.js';
import type { Grouping } from './grouping.js';
import type { SessionGroup } from './session-groups.js';

/* What an aggregate does to its stored groups when the program has changed. A group's states are in the order of their names. */

/** A checkpoint stores each aggregator as `name: kind(column)`, and has no other record of its name. */
const nameIn = (value: string) => value.slice(0, value.search(/: [\w -]+\(/));
const byName = (values: readonly string[]) => values.toSorted((a, b) => (nameIn(a) < nameIn(b) ? -1 : 1));

/** Whether no aggregator has another meaning under the same name. */
export const keepsMeanings = (was: readonly string[], is: readonly string[]) =>
  was.every((old) => is.includes(old) || !is.some((value) => nameIn(value) === nameIn(old)));

/** In SQL a changed aggregator has a new name. It shows as one that goes while another comes, which would start from nothing. */
export const replacesNone = (was: readonly string[], is: readonly string[]) =>
  was.every((old) => is.includes(old)) || is.every((value) => was.includes(value));

/** The lists of states in an entry: one for a group, one for each session, and none for a value of `countDistinct`. */
function statesIn(value: unknown, { window }: Grouping): unknown[][] {
  if (value === null) return [];
  return window?.kind === 'session'
    ? (value as SessionGroup)[1].map((session) => session[2])
    : [groupStates(value as Group)];
}

/** Takes apart the key of a value that `countDistinct` has seen: the group's key, a bar, the aggregator's index, and the value. */
function distinctKey(key: string, { by }: Grouping, indexes: readonly number[]) {
  const bar = key.indexOf(
    '|',
    by.reduce((at) => readIdentity(key, at)?.end ?? at, 0),
  );
  for (const index of indexes) {
    const start = bar + 1 + String(index).length;
    const identity = key.startsWith(String(index), bar + 1) ? readIdentity(key, start) : undefined;
    if (identity?.end === key.length)
      return { group: key.slice(0, bar), index, value: key.slice(start), sample: identity.sample };
  }
  return undefined;
}

/** Gives the groups an empty state for each new aggregator, and drops those of the aggregators that are gone. Returns the new names. */
export function changeAggregators(
  store: KeyedStore,
  grouping: Grouping,
  wasValues: readonly string[],
  isValues: readonly string[],
): string[] {
  const [was, is] = [byName(wasValues), byName(isValues)];
  const { folds, window } = grouping;
  const initial = (index: number) =>
    folds.specs[index]?.distinct && window?.kind !== 'session' ? 0 : folds.folds[index]?.initial();
  const moved: [string, number | undefined][] = [];
  for (const entry of [...store.entries()]) {
    for (const states of statesIn(entry.value, grouping))
      states.splice(
        0,
        Infinity,
        ...is.map((value, index) => (was.includes(value) ? states[was.indexOf(value)] : initial(index))),
      );
    if (entry.value !== null) {
      store.touch(entry);
      continue;
    }
    const { group, index = -1, value } = distinctKey(entry.key, grouping, [...was.keys()]) ?? {};
    const now = is.indexOf(was[index] ?? '');
    if (now >= 0 && now === index) continue;
    if (now >= 0) moved.push([`${group}|${now}${value}`, entry.eventTimer]);
    store.delete(entry);
  }
  for (const [key, eventTimer] of moved) store.add(key, null, eventTimer);
  return is.filter((value) => !was.includes(value)).map(nameIn);
}

/** Lets a watermark that has been added close the groups that are held. */
export function closeByWatermark(store: KeyedStore, grouping: Grouping): void {
  const { window, by, closedBy, folds } = grouping;
  const indexes = [...folds.specs.keys()];
  for (const entry of store.entries()) {
    const owner =
      entry.value === null ? store.get(distinctKey(entry.key, grouping, indexes)?.group ?? '') : entry;
    if (!owner) continue;
    const group = owner.value as Group;
    const time = groupValues(owner.key, group)[by.indexOf(closedBy as string)];
    if (window?.kind === 'fixed') store.setTimer(entry, 'eventTimer', groupStart(group) + window.size);
    else if (time !== null) store.setTimer(entry, 'eventTimer', Math.floor(Number(time)) + 1);
  }
}

export function heldByGroups(grouping: Grouping): (entry: Entry<unknown>, visit: HeldVisitor) => void {
  const { by, window, folds } = grouping;
  const indexesOf = (matches: (spec: AggregatorSpec) => boolean | undefined) =>
    folds.specs.flatMap((spec, index) => (matches(spec) ? [index] : []));
  const bare = indexesOf(({ stateIs }) => stateIs === 'a value');
  const boxed = indexesOf(({ stateIs }) => stateIs === 'a list of values');
  const distinct = indexesOf((spec) => spec.distinct);
  const columnAt = (index: number) => folds.specs[index]?.column as string;
  return (entry, visit) => {
    const { key, value } = entry;
    if (value === null) {
      const found = distinctKey(key, grouping, distinct);
      if (found) visit(0, columnAt(found.index), found.sample, true);
      return;
    }
    const isSession = window?.kind === 'session';
    const values = isSession ? (value as SessionGroup)[0] : groupValues(key, value as Group);
    for (const [i, column] of by.entries()) values[i] = visit(0, column, values[i], true);
    // A number that has been widened to a long is no longer spelled out by the key.
    if (!isSession && Array.isArray(value)) entry.value = groupOf(values, 0, value);
    for (const states of statesIn(value, grouping)) {
      for (const index of bare) states[index] = visit(0, columnAt(index), states[index], false);
      for (const index of boxed)
        states[index] = (states[index] as unknown[]).map((held) => visit(0, columnAt(index), held, false));
      for (const [index, spec] of folds.specs.entries())
        spec.visitHeld?.(states[index], (column, held) => visit(0, column, held, false));
    }
  };
}
