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

/** Stands for a value in a Map, so that values with one identity, such as 1 and 1n, meet. Undefined if only the identity can. */
function primitiveOf(value: unknown): string | number | boolean | undefined {
  if (typeof value === 'string' || typeof value === 'boolean') return value;
  const number = typeof value === 'bigint' ? Number(value) : value;
  return typeof number === 'number' && Math.abs(number) <= Number.MAX_SAFE_INTEGER ? number : undefined;
}

function extended<Group>(prefix: Prefix<Group>, value: unknown): Prefix<Group> {
  const primitive = primitiveOf(value);
  const label = primitive ?? identityOf(value);
  const known = primitive === undefined ? prefix.byIdentity : prefix.byPrimitive;
  const found = known?.get(label);
  if (found) return found;
  const next = prefixOf<Group>(prefix.key + identityOf(value));
  if (known) known.set(label, next);
  else prefix[primitive === undefined ? 'byIdentity' : 'byPrimitive'] = new Map([[label, next]]);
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
  return (row) => {
    let prefix = empty;
    for (const get of getters) prefix = extended(prefix, get(row));
    prefix.group ??= newGroup(prefix.key);
    return prefix.group;
  };
}
