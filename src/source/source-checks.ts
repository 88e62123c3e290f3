import type { OffsetRange, Offsets } from '../checkpoint/offsets.js';
import { MillraceError } from '../errors.js';
import { type Address, describeAddress } from '../redis/address.js';
import { show } from '../show.js';

/** Refuses the checkpoint of another query: one with none of these keys, or with offsets of another form. */
export function checkOffsets(offsets: Offsets, keys: readonly string[], form: 'object' | 'number'): void {
  if (offsets.size === 0 || keys.some((key) => typeof offsets.get(key) === form)) return;
  const [was, is] = [[...offsets.keys()], keys].map((list) => list.map(show).join(', '));
  const kind = form === 'object' ? 'streams' : 'lists';
  throw new MillraceError(
    'CHECKPOINT_INCOMPATIBLE',
    `The checkpoint is of a query on ${was}, but this one reads the ${kind} ${is}. Give it a checkpoint of its own.`,
  );
}

export function checkPlanned(planned: readonly OffsetRange[] | undefined, keys: readonly string[]): void {
  const dropped = planned?.find(({ partition }) => !keys.includes(partition));
  if (!dropped) return;
  const problem = `The checkpoint has an unfinished batch of ${show(dropped.partition)}, which this query no longer reads.`;
  throw new MillraceError(
    'CHECKPOINT_INCOMPATIBLE',
    `${problem} Run it with that key until it stops cleanly.`,
  );
}

export function groupClaims(address: Address, keys: readonly string[], group: string): string[] {
  return keys.map((key) => `${show(key)} at ${describeAddress(address)} in the group ${show(group)}`);
}

/** Keys as a message lists them, which may be thousands. */
export function describeKeys(keys: readonly string[]): string {
  return keys.length > 8 ? `${keys.slice(0, 5).join(', ')} and ${keys.length - 5} more` : keys.join(', ');
}
