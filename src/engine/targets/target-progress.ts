import slotOf from 'cluster-key-slot';
import type { CheckpointDocument } from '../../checkpoint/document.js';
import { epochOf } from '../../checkpoint/rewound.js';
import { MillraceError } from '../../errors.js';
import { describeAddress } from '../../redis/address.js';
import type { Connection } from '../../redis/connection.js';
import { nodeFinder } from '../../redis/connection.js';
import type { Guard } from '../../redis/fencing/guarded-write.js';
import { canGuard, guardedWrite } from '../../redis/fencing/guarded-write.js';
import { internalKey, tagOfSlot } from '../../redis/own-keys.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { isReply } from '../../redis/protocol/reply-error.js';
import type { SendOptions } from '../../redis/transport/node-connection.js';

const ABSENT = -2;

// The key holds an epoch, a batch id, and the fencing token of the latest attempt that has come to write.
// Progress from an earlier epoch vouches only for the batches that no rewind has undone since. The fifth
// argument lists the batches at which the rewinds started.
const READ = `
local key, ownEpoch, ownToken, newBatch, expected = KEYS[1], ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local stored, starts = redis.call('GET', key), {}
for start in string.gmatch(ARGV[5], '%d+') do starts[#starts + 1] = tonumber(start) end
local epoch, batch, token = string.match(stored or '-1 -1 -', '^(%S+) (%S+) (%S+)')
if (tonumber(token) or 0) > tonumber(ownToken) then return redis.error_reply('FENCED a later run of this query has written here') end
local has, rewinds = tonumber(batch) or -1, tonumber(ownEpoch) - (tonumber(epoch) or -1)
if rewinds < 0 or rewinds > #starts then has, rewinds = -1, 0 end
for i = #starts - rewinds + 1, #starts do has = math.min(has, starts[i] - 1) end`;

// A key that should exist and does not is left absent, until the caller says in `newBatch` what it is to begin with.
const CLAIM = `${READ}
if not stored and tonumber(expected) >= 0 then
  if newBatch == '' then return ${ABSENT} end
  epoch, batch, has = ownEpoch, newBatch, tonumber(newBatch)
end
if token ~= ownToken then redis.call('SET', key, epoch .. ' ' .. batch .. ' ' .. ownToken) end
return has`;

const ADVANCE = `${READ}
if has < tonumber(expected) then return redis.error_reply('STALE BEHIND the server has gone back') end
redis.call('SET', key, ownEpoch .. ' ' .. newBatch .. ' ' .. ownToken)
return 1`;

type Query = Pick<CheckpointDocument, 'queryId' | 'epoch' | 'epochStarts'>;

/** What keeps one target progress: a server, or the shard that has a slot. */
export interface Target {
  readonly connection: Connection;
  readonly slot?: number | undefined;
}

/** The name of a target in the checkpoint. */
export function targetName({ connection, slot }: Target): string {
  return describeAddress(connection.address) + (slot === undefined ? '' : ` (slot ${slot})`);
}

export const serverOfTarget = (name: string) => name.replace(/ \(slot \d+\)$/, '');

/** The slots in which a server with shards keeps the query's progress. */
export function progressSlots({ address }: Connection, { targets = {} }: CheckpointDocument): number[] {
  return Object.keys(targets).flatMap((name) => {
    const [, server, slot] = /^(.*) \(slot (\d+)\)$/s.exec(name) ?? [];
    return server === describeAddress(address) ? [Number(slot)] : [];
  });
}

export const expectedAt = (target: Target, { targets }: CheckpointDocument) =>
  targets?.[targetName(target)] ?? -1;

function script(
  text: string,
  target: Target,
  document: CheckpointDocument,
  fencingToken: string,
  newBatch: number | '',
): CommandWriter {
  const { connection, slot } = target;
  const { queryId, epoch, epochStarts = [] } = document;
  const key =
    slot === undefined
      ? internalKey(connection.address, 'progress', queryId)
      : internalKey(connection.address, 'progress', tagOfSlot(slot), queryId);
  const expected = expectedAt(target, document);
  return new CommandWriter(2048).command(
    'EVAL',
    text,
    1,
    key,
    epoch,
    fencingToken,
    newBatch,
    expected,
    epochStarts.join(' '),
  );
}

/**
 * The last batch that the server is shown to have by append markers. Any copy of a server that has a marker had the
 * progress too, so a marker without it means that the progress alone was evicted. An output that is gone proves nothing.
 */
async function shownByMarkers(target: Target, document: CheckpointDocument): Promise<number> {
  const { connection, slot } = target;
  const nodeOf = await nodeFinder(connection);
  const appends = (document.appends?.[describeAddress(connection.address)] ?? []).filter(
    ([key]) => slot === undefined || nodeOf(slotOf(key)) === nodeOf(slot),
  );
  const commands = new CommandWriter();
  for (const [key, field] of appends)
    commands.command('EXISTS', key).command('HGET', internalKey(connection.address, 'written', key), field);
  const replies = await connection.send(commands, { tolerate: ['denied'] });
  let shown = -1;
  for (const _ of appends) {
    if (replies.value() !== 1) return -1;
    const [, batch, epoch] = /^(\d+) (\d+)\./.exec(String(replies.value()))?.map(Number) ?? [];
    if (batch !== undefined && epoch === epochOf(document, batch)) shown = Math.max(shown, batch);
  }
  return Math.min(shown, expectedAt(target, document));
}

export const isDenied = (error: unknown) => isReply(error, 'denied');

/**
 * Shuts earlier attempts out, and resolves to the last batch whose writes a server has, or -1. The progress follows those writes
 * on their socket, and a replica or a snapshot holds what a server did up to some moment, so a server that has the progress has the writes too.
 */
export async function claimProgress(
  target: Target,
  document: CheckpointDocument,
  fencingToken: string,
  options?: SendOptions,
): Promise<number> {
  const claim = async (ifAbsent: number | '') =>
    (await target.connection.send(script(CLAIM, target, document, fencingToken, ifAbsent), options)).number();
  const progress = await claim('');
  return progress === ABSENT ? claim(await shownByMarkers(target, document)) : progress;
}

export interface ProgressGuard extends Guard {
  /** A guard that also needs the progress to stand at a batch. */
  at(batchId: number): Guard;
}

/** Lets a write through only while this attempt is the last to have claimed the progress. Undefined if the user may not WATCH. */
export async function progressGuard(
  connection: Connection,
  { queryId }: Query,
  fencingToken: string,
): Promise<ProgressGuard | undefined> {
  const { address } = connection;
  const keys = {
    key: internalKey(address, 'progress', queryId),
    trip: internalKey(address, 'trip', queryId, fencingToken),
    db: address.db,
    ending: fencingToken,
    refused() {
      const message = `Redis at ${describeAddress(address)} refused a write: a later run of this query has written there, or its mark is gone.`;
      return new MillraceError('WRITE_FAILED', message, { retriable: true });
    },
  };
  if (!(await canGuard(connection, keys))) return undefined;
  const guardOf = (ending: string): Guard => ({
    write: (connection, commands, options) =>
      guardedWrite(connection, { ...keys, ending }, commands, options),
  });
  return { ...guardOf(fencingToken), at: (batchId) => guardOf(`${batchId} ${fencingToken}`) };
}

/** Refused with BEHIND if the progress is below what the checkpoint expects. */
export function advanceProgress(
  target: Target,
  document: CheckpointDocument,
  fencingToken: string,
  batchId: number,
): CommandWriter {
  const commands = script(ADVANCE, target, document, fencingToken, batchId);
  commands.harmlessIfLate = true;
  return commands;
}
