import { BEGINNING, compareIds } from '../../redis/entry-id.js';
import { internalKey } from '../../redis/own-keys.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { show } from '../../show.js';
import { describeKeys } from '../source-checks.js';
import type { SourceContext } from '../source-connector.js';
import type { ConsumerGroup } from './consumer-group.js';
import type { Position } from './position.js';
import type { StreamInfo } from './stream-info.js';

/*
 * A query has summed its entries to 105, and is deployed with a new checkpoint. Its group goes on after those entries,
 * but its state begins at 0. The next entry, 5, then overwrites the total of 105. That deserves a warning.
 *
 * A group that was created at the end of a stream looks just like one that has read up to there. So a query records
 * where an unused group stands, as its origin. A group that still stands at its origin has consumed nothing.
 */

const VERSION = '1';
/** The origin only spares a warning, so a query goes on without it. */
const UNAVAILABLE = { tolerate: ['out of memory', 'denied'] } as const;

const originsKey = ({ connection, key }: ConsumerGroup) => internalKey(connection.address, 'origins', key);

/** Notes where a group that has consumed nothing now stands. The beginning needs no note. */
export async function recordOrigin(group: ConsumerGroup, id: string): Promise<void> {
  if (id === BEGINNING) return;
  const command = new CommandWriter().command('HSET', originsKey(group), group.name, `${VERSION} ${id}`);
  await group.connection.send(command, UNAVAILABLE);
}

/** Resolves to the id after which a group began to consume, or to undefined if it has consumed nothing. */
export async function consumedAfter(group: ConsumerGroup, { id }: Position): Promise<string | undefined> {
  if (id === BEGINNING) return undefined;
  const replies = await group.connection.send(
    new CommandWriter()
      .command('XINFO', 'CONSUMERS', group.key, group.name)
      .command('HGET', originsKey(group), group.name),
    UNAVAILABLE,
  );
  const [consumers, note] = [replies.value(), replies.value()];
  if (Array.isArray(consumers) && consumers.length === 0) return undefined;
  const origin = new RegExp(`^${VERSION} (\\d+-\\d+)$`).exec(String(note))?.[1] ?? BEGINNING;
  return origin === id ? undefined : origin;
}

/** Whether a start after `id` reads again all the entries that a group has consumed since its origin. */
export function readsAllAgain(id: string, origin: string, info: StreamInfo): boolean {
  const { firstId, length, added = length } = info;
  if (firstId === undefined) return false;
  const intact = added === length || compareIds(firstId, origin) <= 0;
  return intact && (compareIds(id, origin) <= 0 || compareIds(id, firstId) < 0);
}

/** `keys` are the streams whose consumed entries the state will lack. */
export function warnOfEmptyState(
  { checkpointed, warn }: SourceContext,
  group: string,
  keys: readonly string[],
): void {
  const [cause, remedy] = checkpointed
    ? [
        'its checkpoint is new',
        'To keep the state, stop the query, copy its old checkpoint to an unused place with copyCheckpoint or "millrace checkpoint copy", and start it there. To rebuild the state, use another new checkpoint with startAt: "earliest", provided that the entries have not been trimmed.',
      ]
    : ['it has no checkpoint', 'To keep state from one run to the next, give writeStream a checkpoint.'];
  warn(
    'DATA_LOSS',
    `The state of this query starts empty because ${cause}, but the group ${show(group)} has already consumed entries of ${describeKeys(keys.map(show))}. ` +
      `Results will leave those entries out, and may overwrite earlier totals. ${remedy}`,
  );
}
