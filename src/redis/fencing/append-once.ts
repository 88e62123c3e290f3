import { MillraceError } from '../../errors.js';
import { show } from '../../show.js';
import type { Connection, MarkedAppend } from '../connection.js';
import { type KeyName, keyIdentity } from '../key-name.js';
import { internalKey, type Prefixed } from '../own-keys.js';
import { runsOf } from '../protocol/bounded.js';
import type { Argument, CommandWriter } from '../protocol/command-writer.js';
import type { Reply, ReplyReader } from '../protocol/reply-reader.js';
import { describeVerdict, VERDICT_IN_LUA } from './row-summary.js';
import type { WriteIdentity } from './write-identity.js';
import { runsAgain } from './write-identity.js';

/*
 * XADD and RPUSH are not idempotent, so a replay would add its rows a second time. An append marker prevents that.
 *
 * Batch 7 adds 100 entries to the stream "alerts", and the process dies before the commit. The script that added the
 * entries also stored "batch 7" in a marker beside the stream. The replay of batch 7 finds that marker, and adds nothing.
 * The marker also holds the attempt's fencing token, so a delayed request for batch 6 from an earlier attempt is refused.
 *
 * A replay may bring other rows, so the marker also holds a summary of the rows. row-summary.ts has the rule for that case.
 *
 * A batch may be too large for one command. It then goes as several scripts in one transaction, of which the last writes the marker.
 *
 * Invariant: a key has a batch's appends if and only if its marker names that very batch, because one atomic step writes both.
 * A higher batch id proves nothing, since a checkpoint that was restored from a backup gives old ids to other rows.
 */

/** A command without its key, such as `['RPUSH', 'a', 'b']`. */
export type KeyCommand = readonly Argument[];

/** Lua can pass a little under 8,000 arguments to a command. */
const MAX_ARGUMENTS = 7900;
/** The marker of a key that expires outlives it by this much, so that a late replay still finds it. */
const MARKER_GRACE_MS = 7 * 86_400_000;
/** A marker of version 1 has three words. Version 2 adds its version and the summary of the rows. */
const MARKER_VERSION = 2;
const DIFFERS = 'REPLAY_DIFFERS';

/*
 * The script that appends to one key.
 *
 * - The arguments after the tenth are commands, each led by its length. The appends come first, and then the commands that
 *   are safe to repeat.
 * - `field` names the write in the marker. It is empty for a write that has no marker.
 * - `mode` is empty, "replay" or "repair".
 * - `fence` is given for a writer that removes its markers. That key then keeps the writer's latest fencing token.
 * - A full server may evict a marker that expires. So `pinned` holds a copy with no expiry until the batch has committed.
 *
 * Redis does not roll a script back, so the script must fail before it has added anything. It first writes the marker's
 * old value, which fails if the marker cannot be written or the server is full. A wrong type or a denied command fails at
 * the first append. Each part of a large batch stores its number for the next part, so no part runs after a failed part.
 */
const SCRIPT = `${VERDICT_IN_LUA}
local key, marker, pinned, fence = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local field, batch, digest, token, markerTtl, rows, mode = unpack(ARGV, 1, 7)
local part, parts, appends = tonumber(ARGV[8]), tonumber(ARGV[9]), tonumber(ARGV[10])
local done, difference = false, nil
if fence then
  if (tonumber(redis.call('GET', fence)) or 0) > tonumber(token) then return redis.error_reply('FENCED a later owner has written this key') end
  redis.call('SET', fence, token, 'PX', ${MARKER_GRACE_MS})
end
if field ~= '' then
  local last = redis.call('HGET', marker, field) or redis.call('HGET', pinned, field)
  if not last and mode ~= '' and redis.call('EXISTS', marker) == 0 and redis.call('EXISTS', key) == 1 then
    difference = '${DIFFERS} unmarked - - ' .. key
  end
  last = last or '-1 - -'
  local lastBatch, lastDigest, lastToken = string.match(last, '^(%S+) (%S+) (%S+)')
  done = lastBatch == batch and lastDigest == digest
  if (tonumber(lastToken) or 0) > tonumber(token) then return redis.error_reply('FENCED a later owner has written this key') end
  if part > 1 and redis.call('HGET', marker, 'part') ~= tostring(part - 1) then return redis.error_reply('ERR an earlier part of this append failed') end
  if parts > 1 then redis.call('HDEL', marker, 'part') end
  redis.call('HSET', marker, field, last)
  local before = string.match(last, '^%S+ %S+ %S+ ${MARKER_VERSION} (%S+ %S+ %S+)')
  if done and before and rows ~= '' then
    local verdict = verdictOn(before, rows)
    done = verdict ~= 'repeated'
    if part == 1 and verdict ~= 'same' then
      difference = table.concat({'${DIFFERS}', verdict, string.match(before, '%S+'), string.match(rows, '%S+'), key}, ' ')
    end
  end
  if mode == 'repair' and tonumber(lastBatch) > tonumber(batch) then
    done = tonumber(string.match(lastDigest, '^%d+')) >= tonumber(string.match(digest, '^%d+'))
    -- A list may have been emptied by its readers, but a stream that is absent has been lost.
    done = done and (ARGV[12] ~= 'XADD' or redis.call('EXISTS', key) == 1)
    if not done then redis.call('HSET', marker, field, '-1 - ' .. lastToken) end
  end
end
local at = 11
local function step(skip)
  local size = tonumber(ARGV[at])
  if not skip then redis.call(ARGV[at + 1], key, unpack(ARGV, at + 2, at + size)) end
  at = at + size + 1
end
for _ = 1, appends do step(done) end
if field ~= '' and part < parts then redis.call('HSET', marker, 'part', part) end
if field ~= '' and part == parts then
  if not done then redis.call('HSET', marker, field, batch .. ' ' .. digest .. ' ' .. token .. (rows == '' and '' or ' ${MARKER_VERSION} ' .. rows)) end
  if markerTtl ~= '0' then redis.call('PEXPIRE', marker, markerTtl) end
  if redis.call('PTTL', marker) > 0 then redis.call('HSET', pinned, field, redis.call('HGET', marker, field)) end
end
while at <= #ARGV do step(false) end
return difference or (done and 0 or 1)`;

const UNPIN = `
local pinned, field, batch = KEYS[1], ARGV[1], ARGV[2]
if string.sub(redis.call('HGET', pinned, field) or '', 1, #batch) ~= batch then return 0 end
return redis.call('HDEL', pinned, field)`;

/** What the script's own arguments take of a command at most, for those who make the commands that it runs. */
export const APPEND_HEAD: readonly Argument[] = [SCRIPT, ' '.repeat(2000), ...new Array<number>(24).fill(0)];

export interface Append {
  readonly key: KeyName;
  /** Commands that add to the key, and so must not run twice. */
  readonly appends: readonly KeyCommand[];
  /** Commands that are safe to repeat, such as a trim. */
  readonly after?: readonly KeyCommand[];
  readonly ttlMs?: number;
  /** From `RowSummary`. Without it, a replay is taken to have the same rows. */
  readonly summary?: string | undefined;
  /** Set if `forgetCommand` will follow, so that an earlier attempt is refused even then. */
  readonly forgets?: boolean;
}

const markerField = (key: KeyName, { writer, nthAppend, write }: WriteIdentity) =>
  `${writer}:${nthAppend?.(keyIdentity(key)) ?? write}`;

export const isTooWide = (command: KeyCommand) => command.length > MAX_ARGUMENTS;

/** Adds a command that removes the marker of a write which can no longer be repeated. */
export function forgetCommand(
  writer: CommandWriter,
  server: Prefixed,
  key: KeyName,
  identity: WriteIdentity,
): CommandWriter {
  return writer.command('HDEL', internalKey(server, 'written', key), markerField(key, identity));
}

/** Adds a command that lets a committed batch's marker expire with its key. */
export function unpinCommand(
  writer: CommandWriter,
  server: Prefixed,
  { key, field, batch }: MarkedAppend,
): void {
  writer.command('EVAL', UNPIN, 1, internalKey(server, 'pinned', key), field, batch);
}

/** Adds commands that append to a key atomically with a marker, so that a replay of the write adds nothing. */
export function appendCommand(
  writer: CommandWriter,
  connection: Connection,
  { key, appends, after = [], ttlMs = 0, summary = '', forgets }: Append,
  identity?: WriteIdentity,
): CommandWriter {
  const server = connection.address;
  const repeatable = [...after, ...(ttlMs > 0 ? [['PEXPIRE', ttlMs]] : [])];
  const tooWide = appends.find(isTooWide);
  if (tooWide) {
    const problem = `an entry may have ${MAX_ARGUMENTS / 2 - 1} fields but has ${(tooWide.length >> 1) - 1}`;
    throw new MillraceError(
      'WRITE_FAILED',
      `Cannot append to ${show(key)}: ${problem}. Nest some in one field.`,
    );
  }
  const marked = identity?.repeatable ? identity : undefined;
  const field = marked ? markerField(key, marked) : '';
  const [batch, digest] = marked ? [marked.batchId, `${marked.epoch}.${marked.digest}`] : ['', ''];
  if (marked) connection.appending?.({ key, field, batch: `${batch} ${digest} `, expires: ttlMs > 0 });
  const keys = [
    key,
    internalKey(server, 'written', key),
    internalKey(server, 'pinned', key),
    ...(forgets && identity ? [internalKey(server, 'fence', key, identity.writer)] : []),
  ];
  const mode = marked?.kind === 'repair' ? 'repair' : runsAgain(marked) ? 'replay' : '';
  const marker = [
    field,
    batch,
    digest,
    marked?.fencingToken ?? '',
    ttlMs && ttlMs + MARKER_GRACE_MS,
    summary,
    mode,
  ];
  const head = ['EVAL', SCRIPT, keys.length, ...keys, ...marker];
  const reserved = [...head, 0, 0, 0, ...repeatable.flatMap((command) => [0, ...command])];
  const parts = appends.length > 0 ? runsOf(server, reserved, appends, (command) => command, 1) : [[]];
  if (parts.length > 1) writer.command('MULTI');
  for (const [i, own] of parts.entries()) {
    const commands = i < parts.length - 1 ? own : [...own, ...repeatable];
    writer.begin(commands.reduce((sum, { length }) => sum + length + 1, head.length + 3));
    for (const argument of [...head, i + 1, parts.length, own.length]) writer.argument(argument);
    for (const command of commands) {
      writer.argument(command.length);
      for (const argument of command) writer.argument(argument);
    }
  }
  return parts.length > 1 ? writer.command('EXEC') : writer;
}

/** Warns of the first append of each kind, among these replies, whose rows differ from those of its first attempt. */
export function reportDifferences(replies: ReplyReader | undefined, { batchId, warn }: WriteIdentity): void {
  if (!replies?.buffer.includes(DIFFERS)) return;
  const values: Reply[] = [];
  while (replies.position < replies.buffer.length) values.push(replies.value());
  for (const outcome of ['repeated', 'kept', 'unmarked'] as const) {
    const found = values
      .flat()
      .filter((value) => typeof value === 'string' && value.startsWith(`${DIFFERS} ${outcome} `));
    const [, , before = '', now = '', ...key] = String(found[0] ?? '').split(' ');
    if (found.length === 0) continue;
    const where = `Batch ${batchId} ran again, and gave ${show(key.join(' '))}${found.length > 1 ? ` (and ${found.length - 1} more keys)` : ''}`;
    const what =
      outcome === 'unmarked'
        ? 'its rows, but found no append marker beside that key. All is well if the query had not written to the key before. If the server evicted the marker, rows may be doubled: set maxmemory-policy to noeviction.'
        : describeVerdict(outcome, before, now, 'append');
    warn?.(DIFFERS, `${where} ${what}`);
  }
}
