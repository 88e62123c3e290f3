import { isSpelledOut, spelledValues } from '../../rows/row-values.js';
import type { Entry, StoredForm } from '../../state/keyed-store.js';

/*
 * An aggregate with no window never forgets a group, so it may hold millions of them. The key of such a group already
 * spells its grouping values: the key 3"eve#7; stands for "eve" and 7. Holding those values again, with the arrays around
 * them, would nearly double the memory of a count. So in memory such a group is only the list of its states.
 *
 * Invariant: a checkpoint holds every group in full, and `groupOf` loses nothing that the key cannot give back.
 */

interface FullGroup {
  readonly values: unknown[];
  readonly start: number;
  readonly states: unknown[];
}

/** One group of an aggregate that has fixed windows or no window. Read it with the functions below. */
export type Group = FullGroup | unknown[];

/** The grouping values, the window's start or else 0, and each aggregator's state. */
type StoredGroup = [values: unknown[], start: number, states: unknown[]];

export const groupOf = (values: unknown[], start: number, states: unknown[]): Group =>
  start === 0 && values.every(isSpelledOut) ? states : { values, start, states };

export const groupValues = (key: string, group: Group): unknown[] =>
  Array.isArray(group) ? spelledValues(key) : group.values;

export const groupStart = (group: Group): number => (Array.isArray(group) ? 0 : group.start);

/** The states may be changed in place. */
export const groupStates = (group: Group): unknown[] => (Array.isArray(group) ? group : group.states);

/** Null stands for a value that `countDistinct` has seen. */
export const storedGroups: StoredForm<Group | null> = {
  toStored: ({ key, value }: Entry<Group | null>): StoredGroup | null =>
    value && [groupValues(key, value), groupStart(value), groupStates(value)],
  fromStored: (stored) => (stored === null ? null : groupOf(...(stored as StoredGroup))),
  // The estimate of a stored entry counts two arrays that such a group lacks, and counts the key's text many times over.
  savedBytes: ({ key, value }) => (Array.isArray(value) ? 100 + 9 * key.length : 0),
};
