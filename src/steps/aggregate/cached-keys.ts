import { identityOf } from '../../rows/row-values.js';
import type { AnyRow } from '../../schema/data-type.js';
import { columnGetter } from '../../schema/own-property.js';

/** The key of the values of the first few columns, and the keys that go on from it by one more value. */
interface Prefix<Group> {
  readonly key: string;
  byPrimitive: Map<unknown, Prefix<Group>> | undefined;
  /** Equal Dates or arrays are different objects, so they are looked up by their identities. */
  byIdentity: Map<unknown, Prefix<Group>> | undefined;
  /** Set once the key is whole. */
  group: Group | undefined;
}

function prefixOf<Group>(key: string): Prefix<Group> {
  return { key, byPrimitive: undefined, byIdentity: undefined, group: undefined };
}

function extended<Group>(prefix: Prefix<Group>, value: unknown): Prefix<Group> {
  const isObject = typeof value === 'object';
  const label = isObject ? identityOf(value) : value;
  const known = isObject ? prefix.byIdentity : prefix.byPrimitive;
  const found = known?.get(label);
  if (found) return found;
  const next = prefixOf<Group>(prefix.key + identityOf(value));
  if (known) known.set(label, next);
  else prefix[isObject ? 'byIdentity' : 'byPrimitive'] = new Map([[label, next]]);
  return next;
}

/**
 * Finds what belongs to a row's key, which is the key that `keyReader` gives. `newGroup` is called once for each key.
 * Building and hashing a key costs several times as much as looking up the row's values, so each key is built once.
 * It remembers every key, so it should last for one batch.
 */
export function groupFinder<Group>(
  columns: readonly string[],
  newGroup: (key: string) => Group,
): (row: AnyRow) => Group {
  const getters = columns.map(columnGetter);
  const empty = prefixOf<Group>('');
  // Different values, such as 1 and 1n, may have one key.
  const byKey = new Map<string, Group>();
  return (row) => {
    let prefix = empty;
    for (const get of getters) prefix = extended(prefix, get(row));
    if (prefix.group === undefined) {
      prefix.group = byKey.get(prefix.key) ?? newGroup(prefix.key);
      byKey.set(prefix.key, prefix.group);
    }
    return prefix.group;
  };
}
