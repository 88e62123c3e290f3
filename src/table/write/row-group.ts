import { type Change, Deletion } from './deletions.js';

/** Changes that are sent together. The deletions run first, and then the rows are stored. */
export interface RowGroup {
  readonly keys: string[];
  /** The index of each key's row. */
  readonly indexes: number[];
  readonly deletedKeys: readonly string[];
}

/** A group's keys are deleted once, so of two rows with one key only the last may be written. */
export function lastOfEachKey(group: RowGroup): RowGroup {
  const last = new Map<string, number>();
  for (let i = 0; i < group.keys.length; i++) last.set(group.keys[i] as string, group.indexes[i] as number);
  if (last.size === group.keys.length) return group;
  return { ...group, keys: [...last.keys()], indexes: [...last.values()] };
}

/**
 * Moves a group's deletions to its front. That keeps the result only because the rows before a key's last deletion are
 * dropped: "merge a, delete, merge b" becomes "delete, merge b".
 */
export function deletionsFirst(group: RowGroup, changes: readonly Change[]): RowGroup {
  const lastDeletion = new Map<string, number>();
  for (const [i, index] of group.indexes.entries())
    if (changes[index] instanceof Deletion) lastDeletion.set(group.keys[i] as string, i);
  if (lastDeletion.size === 0) return group;
  const survives = (_: unknown, i: number) => i > (lastDeletion.get(group.keys[i] as string) ?? -1);
  return {
    keys: group.keys.filter(survives),
    indexes: group.indexes.filter(survives),
    deletedKeys: [...lastDeletion.keys()],
  };
}

/** Cuts a group that has no deletions into groups of at most `size` rows. */
export function splitGroup({ keys, indexes }: RowGroup, size: number): RowGroup[] {
  const groups: RowGroup[] = [];
  for (let start = 0; start < keys.length; start += size)
    groups.push({
      keys: keys.slice(start, start + size),
      indexes: indexes.slice(start, start + size),
      deletedKeys: [],
    });
  return groups;
}
