import type { OffsetRange } from '../../../checkpoint/offsets.js';
import { BEGINNING, compareIds } from '../../../redis/entry-id.js';
import type { SourceContext } from '../../source-connector.js';
import type { KeySlice } from '../entries.js';
import { type Position, positionAt, wasReplaced } from '../position.js';
import { fetchStreamInfo, type StreamInfo } from '../stream-info.js';
import type { KeyBuffer } from './key-buffer.js';
import { reread } from './reread.js';
import { noteSeen, placeAfterRollback } from './seen-id.js';

/** Reports a stream that is not the one we knew. Picks where to go on in an older copy of it; a new one has no such place. */
async function placeInReplacement(
  keyBuffer: KeyBuffer,
  info: StreamInfo | undefined,
  known: Position,
): Promise<Position | undefined> {
  const now = info ? `now has ${info.length} entries up to ${info.lastId}` : 'no longer exists';
  keyBuffer.loss.report(`it was read up to ${known.id} but ${now}: it was deleted, or the server lost data`);
  // Only an older copy still has our group.
  const survivor = info && (await keyBuffer.group.position(info, false));
  if (!info || !survivor || survivor.id === BEGINNING) return undefined;
  return positionAt(compareIds(known.id, info.lastId) < 0 ? known.id : info.lastId, info);
}

/** Whether the group has yet to reach the end of a planned range, which was most likely read by range. */
async function wasNeverDelivered({ group }: KeyBuffer, from: Position, to: Position, info: StreamInfo) {
  if (info.added === undefined || compareIds(from.id, to.id) >= 0) return false;
  return compareIds((await group.position(info, false))?.id ?? BEGINNING, to.id) < 0;
}

/**
 * Brings a key's group into line with the checkpoint, whatever happened to it. It acknowledges what is committed, fetches the
 * planned range again, and sets the group to the last recorded id. If the planned entries are not pending, the group stays
 * before them until their replay commits, since nothing else on the server would show that they are still needed.
 */
export async function recoverKey(
  keyBuffer: KeyBuffer,
  given: OffsetRange | undefined,
  consumers: readonly string[],
  context: SourceContext,
): Promise<KeySlice | undefined> {
  const { key, group, loss } = keyBuffer;
  // After a rollback the query may stand before a batch that is to run again, which then takes in the entries between.
  const isEarlier = given && compareIds(keyBuffer.position.id, (given.from as Position).id) < 0;
  const planned = isEarlier ? { ...given, from: keyBuffer.position } : given;
  const committed = (planned?.from ?? keyBuffer.position) as Position;
  const recorded = (planned?.to ?? committed) as Position;
  let info = await fetchStreamInfo(group.connection, key);
  const known =
    info && !wasReplaced(recorded, info)
      ? ((await placeAfterRollback(keyBuffer, committed, recorded, info, context)) ?? recorded)
      : await placeInReplacement(keyBuffer, info, recorded);
  if (!info) {
    await group.moveTo({ id: BEGINNING, passed: null });
    info = (await fetchStreamInfo(group.connection, key)) as StreamInfo;
  }
  const pendingAfter = known?.pendingAfter;
  if (pendingAfter !== undefined && !(await group.position(info, false))) {
    loss.report(
      `its group was destroyed with the list of what was pending after ${pendingAfter} up to ${recorded.id}`,
    );
  }
  const start = known ?? positionAt(BEGINNING, info);
  const uncounted = start.id === BEGINNING && start.passed === null;
  const checked = uncounted ? start : loss.check(start, info);
  const position = pendingAfter && !uncounted ? { ...checked, pendingAfter } : checked;

  const isIntact = planned && known === recorded && pendingAfter === undefined;
  const movesGroup = isIntact && (await wasNeverDelivered(keyBuffer, committed, position, info));
  await group.moveTo(movesGroup ? committed : position, consumers);
  // Entries that came under the planned ids after a rollback are not the batch's, and are read afterwards.
  const isBehind = known && compareIds(known.id, recorded.id) < 0 && compareIds(known.id, info.lastId) < 0;
  const ownRange =
    planned && isBehind
      ? { ...planned, to: compareIds(known.id, committed.id) > 0 ? known : committed, count: 0 }
      : planned;
  const part =
    ownRange &&
    (known
      ? await reread(keyBuffer, ownRange, info.entryBytes)
      : { range: { ...ownRange, count: 0 }, entries: [] });
  await Promise.all([
    known && group.clear('-', committed.pendingAfter ?? committed.id),
    context.checkpointed && noteSeen(group, position, info, context.queryId),
    // Entries that an earlier attempt read ahead would stay pending for ever if they are now trimmed, or are read by range.
    group.clear(`(${position.id}`, '+'),
  ]);
  keyBuffer.jumpTo(position, movesGroup ? committed.id : undefined);
  keyBuffer.observe(info);
  return part && { ...part, range: { ...part.range, to: position }, movesGroup: movesGroup === true };
}
