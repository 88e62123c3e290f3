import { settleAll } from '../../../async/settle-all.js';
import { MillraceError } from '../../../errors.js';
import { invariant } from '../../../faults.js';
import { compareIds } from '../../../redis/entry-id.js';
import type { Leases } from '../../../redis/fencing/lease.js';
import { groupLeaseKeys } from '../../../redis/fencing/lease-kinds.js';
import { wrapReplyError } from '../../../redis/protocol/reply-error.js';
import { show } from '../../../show.js';
import type { SourceContext } from '../../source-connector.js';
import { groupGone, inDoubt, placeOf } from '../consumer-group.js';
import type { Position } from '../position.js';
import type { StreamOptions } from '../stream-options.js';
import type { KeyBuffer } from './key-buffer.js';

/*
 * Most of what XREADGROUP and XACK cost Redis is the pending list, which a query with a checkpoint does not need. So a key
 * that is far behind is read with XRANGE, as a replay is, and its group is moved after each commit.
 *
 * The group is then never ahead of the checkpoint. So its lag stays right, and so does any program that trims by it. Once a
 * key has been read by range, it goes on that way until its group has been moved up to the last entry that was read.
 */

/** A key begins to read by range if it has this many unread entries, and its source has enough for this many batches. */
const LEAST_BACKLOG = 1000;
const LEAST_BATCHES = 2;

/** Gives the test of whether a key should begin to read by range. Redis 6.2 cannot tell a backlog, so it never does there. */
export function isFarBehind(
  keyBuffers: readonly KeyBuffer[],
  options: StreamOptions,
  context: SourceContext,
): (keyBuffer: KeyBuffer) => boolean {
  const backlog = keyBuffers.reduce((sum, keyBuffer) => sum + (keyBuffer.backlog ?? 0), 0);
  // With `ack: false` there is no pending list to avoid.
  const pays = context.checkpointed && options.ack && backlog >= LEAST_BATCHES * context.maxRowsPerBatch;
  return (keyBuffer) => pays && (keyBuffer.backlog ?? 0) >= LEAST_BACKLOG;
}

// A blind SETID would erase the evidence that the server has gone back, or that someone else has read from the group. So the
// group is moved only from where it was left, and only by the holder of its lease. The arguments after the third are its new place.
// If the group stands elsewhere, the script gives that id.
const MOVE = `
local stream, token, group, expected = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
local holder = redis.call('HGET', KEYS[2], 'fence') or redis.call('HGET', KEYS[3], 'fence')
if holder and holder ~= token then return 'taken' end
for _, facts in ipairs(redis.call('EXISTS', stream) == 1 and redis.call('XINFO', 'GROUPS', stream) or {}) do
  local found = {}
  for i = 1, #facts, 2 do found[facts[i]] = facts[i + 1] end
  if found.name == group then
    if found['last-delivered-id'] ~= expected then return found['last-delivered-id'] end
    redis.call('XGROUP', 'SETID', stream, group, unpack(ARGV, 4))
    return 'moved'
  end
end
return 'gone'`;

/** Moves groups past committed entries that were read by range. */
export class GroupMover {
  readonly #leases: Leases;
  #last: Promise<unknown> = Promise.resolve();

  constructor(leases: Leases) {
    this.#leases = leases;
  }

  /** Calls take turns, since each move starts from where the last one ended. */
  move(positions: ReadonlyMap<KeyBuffer, Position>): Promise<unknown> {
    this.#last = this.#last.then(() =>
      settleAll([...positions].map(([keyBuffer, to]) => this.#move(keyBuffer, to))),
    );
    return this.#last;
  }

  async #move(keyBuffer: KeyBuffer, committed: Position): Promise<void> {
    const { key, group, groupAt } = keyBuffer;
    // The cursor's count also covers entries that have since been found lost, so that the group's lag stays right.
    const counted = () => (keyBuffer.cursor.id === committed.id ? keyBuffer.cursor : committed);
    const to = counted();
    invariant(groupAt !== undefined, 'a group is moved only while it trails');
    const keys = [key, ...groupLeaseKeys(group.connection.address, key, group.name)];
    const outcome = await group.connection
      .call(
        'EVAL',
        MOVE,
        keys.length,
        ...keys,
        this.#leases.tokenOf(keys[1] as string),
        group.name,
        groupAt,
        ...placeOf(to),
      )
      .catch((error) => {
        throw wrapReplyError(
          groupGone(error, key, group.name),
          'READ_FAILED',
          `Cannot move the group of stream ${show(key)}`,
        );
      });
    if (outcome === 'moved') {
      if (counted().passed === to.passed) return keyBuffer.groupMovedTo(to.id);
      keyBuffer.groupAt = to.id;
      return this.#move(keyBuffer, committed);
    }
    if (outcome === 'gone') throw inDoubt(key, `the stream or its group ${show(group.name)} is gone`);
    // A group that is behind may have gone back with its server, which the recovery finds out and reports.
    if (outcome !== 'taken' && compareIds(String(outcome), groupAt) < 0)
      throw inDoubt(key, 'its group has gone back');
    if (outcome !== 'taken') throw keyBuffer.movedByAnother();
    throw new MillraceError(
      'GROUP_MOVED',
      `The group ${show(group.name)} of stream ${show(key)} was taken over by another.`,
      {
        retriable: true,
      },
    );
  }
}
