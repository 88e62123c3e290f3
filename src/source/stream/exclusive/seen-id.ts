import { BEGINNING, compareIds } from '../../../redis/entry-id.js';
import { internalKey } from '../../../redis/own-keys.js';
import type { SourceContext } from '../../source-connector.js';
import type { ConsumerGroup } from '../consumer-group.js';
import type { Position } from '../position.js';
import { positionAt } from '../position.js';
import type { StreamInfo } from '../stream-info.js';
import { STREAM_INFO } from '../stream-info.js';
import type { KeyBuffer } from './key-buffer.js';

/*
 * A server restarts from a snapshot in which a stream ends at 50, while the checkpoint stands at 100. Producers fill the
 * stream up to 120 before the query returns. Its figures then look right, and the new entries 51 to 100 would be skipped.
 *
 * The group has gone back to 50 with the server, or is gone. But a group can also be moved, destroyed or renamed by hand.
 * So the probe that follows each read also notes the stream's last id on the server, under the query's id. A note that is
 * behind the checkpoint, or missing, has gone back too.
 *
 * Invariant: on a server that has lost nothing, the note is at or past every id that the query has read.
 */

const VERSION = '1';
const RESTORE = 'Restore the server';
/** An id from this millisecond on is taken to be made by a clock, so that it never comes again. */
const CLOCK_IDS_FROM = 1e12;

// A probe follows each read. It gives the stream's figures, whether the note has gone back, and the id and size of the entry
// after the cursor. A note that has gone back is left as it is, for the recovery to find. The HDEL gets the script past
// maxmemory. Where the counts show that just one entry follows the cursor, XINFO has already given that entry.
export const PROBE = `${STREAM_INFO}
local seen, query, group, cursor, passed = KEYS[2], ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local note = seen and redis.call('HGET', seen, query)
local wentBack = note and rankOf(note) < rankOf(cursor) and 1 or 0
if note and wentBack == 0 and rankOf(note) < rankOf(lastId) then
  note = '${VERSION} ' .. lastId .. ' ' .. group
  if type(redis.pcall('HSET', seen, query, note)) == 'table' then
    redis.call('HDEL', seen, '')
    redis.call('HSET', seen, query, note)
  end
end
if passed and added == passed + 1 and last and last[1] == lastId and lastId ~= cursor then return {info, wentBack, last} end
local following = redis.call('XRANGE', stream, '(' .. cursor, '+', 'COUNT', 1)[1]
return {info, wentBack, following and {following[1], sizeOf(following)} or {}}`;

const RENOTE = `
local seen, query, note = KEYS[1], ARGV[1], ARGV[2]
redis.call('HDEL', seen, query)
return redis.call('HSET', seen, query, note)`;

export const seenKey = ({ connection, key }: ConsumerGroup) => internalKey(connection.address, 'seen', key);

/** To be called once a recovery has settled where the query stands. */
export async function noteSeen(
  group: ConsumerGroup,
  { id }: Position,
  { lastId }: StreamInfo,
  queryId: string,
): Promise<void> {
  const note = `${VERSION} ${compareIds(id, lastId) > 0 ? id : lastId} ${group.name}`;
  await group.connection.call('EVAL', RENOTE, 1, seenKey(group), queryId, note);
}

/** Reports a stream that went back and was filled again. Resolves to where to go on, unless that is `recorded` as it stands. */
export async function placeAfterRollback(
  { group, loss }: KeyBuffer,
  committed: Position,
  recorded: Position,
  info: StreamInfo,
  { queryId, hasNotes }: SourceContext,
): Promise<Position | undefined> {
  const stands = (await group.position(info, false))?.id;
  if (recorded.id === BEGINNING || recorded.ahead || compareIds(stands ?? BEGINNING, recorded.id) >= 0)
    return undefined;
  const { connection, key, name } = group;
  const [, seen, seenBy] =
    /^\d+ (\S+) (.*)$/s.exec(String(await connection.call('HGET', seenKey(group), queryId))) ?? [];
  const problem = `it was read up to ${recorded.id}, but its group is ${stands ? `back at ${stands}` : 'gone'}`;
  const hasClockIds = Number.parseInt(recorded.id, 10) >= CLOCK_IDS_FROM;
  // Whether the note is as it should be, or was not to be expected.
  const isNoted = seen === undefined ? !hasNotes : compareIds(seen, recorded.id) >= 0;
  if (
    isNoted &&
    (seen === undefined ? compareIds(stands ?? BEGINNING, committed.id) >= 0 : stands || seenBy !== name)
  )
    return undefined;
  const isKept = (id: string | undefined) => id !== undefined && compareIds(id, recorded.id) <= 0;
  const isMissing =
    isKept(info.firstId) &&
    compareIds(info.maxDeletedId, recorded.id) < 0 &&
    ((await connection.call('XRANGE', key, recorded.id, recorded.id)) as unknown[]).length === 0;
  if (!isNoted && !hasClockIds) {
    const after = seen ?? stands ?? BEGINNING;
    loss.report(
      `${problem}, because the server has gone back. The entries after ${after} may be new ones under the old ids`,
      RESTORE,
    );
    return positionAt(after, info);
  }
  if (!isNoted && (isMissing || (!isKept(info.firstId) && stands === undefined))) {
    loss.report(`${problem}, and that entry is gone, because the server has gone back`, RESTORE);
    return positionAt(recorded.id, info);
  }
  const cause = isNoted
    ? 'Either someone has changed the group, or the stream was lost and filled again'
    : 'The server has gone back, so later entries may have gone unread';
  loss.possible('moved', `${problem}. ${cause}`);
  return undefined;
}
