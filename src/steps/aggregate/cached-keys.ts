import { identityOf } from '../../rows/row-values.js';
import type { AnyRow } from '../../schema/data-type.js';
import { columnGetter } from '../../schema/own-property.js';

/** The key of the values of the first few columns, and the keys that go on from it by one more value. */
interface Prefix {
  readonly key: string;
  byPrimitive: Map<unknown, Prefix> | undefined;
  /** Equal Dates or arrays are different objects, so these go by their identities. */
  byIdentity: Map<unknown, Prefix> | undefined;
}

const prefixOf = (key: string): Prefix => ({ key, byPrimitive: undefined, byIdentity: undefined });

function extended(prefix: Prefix, value: unknown): Prefix {
  const isObject = typeof value === 'object';
  const label = isObject ? identityOf(value) : value;
  const known = (isObject ? prefix.byIdentity : prefix.byPrimitive) ?? new Map<unknown, Prefix>();
  const found = known.get(label);
  if (found) return found;
  const next = prefixOf(prefix.key + identityOf(value));
  prefix[isObject ? 'byIdentity' : 'byPrimitive'] = known.set(label, next);
  return next;
}

/**
 * Gives the keys that `keyReader` gives, but builds each of them once. Building and hashing a key costs several times
 * as much as looking up the values. It remembers every key, so it should last for one batch.
 */
export function cachedKeyReader(columns: readonly string[]): (row: AnyRow) => string {
  const getters = columns.map(columnGetter);
  const empty = prefixOf('');
  return (row) => {
    let prefix = empty;
    for (const get of getters) prefix = extended(prefix, get(row));
    return prefix.key;
  };
}
