import { HEARTBEATS } from '../../../redis/fencing/heartbeats.js';
import { limitsOf } from '../../../redis/limits.js';
import { CommandWriter } from '../../../redis/protocol/command-writer.js';
import type { ReplyReader } from '../../../redis/protocol/reply-reader.js';
import { serverTime } from '../../../redis/server-clock.js';
import type { SendOptions } from '../../../redis/transport/node-connection.js';
import type { ConsumerGroup } from '../consumer-group.js';
import type { KeySlice } from '../entries.js';
import { Entries } from '../entries.js';
import { ENTRY_FUNCTIONS } from '../entry-scripts.js';
import type { LossCheck } from '../position.js';
import type { StreamOptions } from '../stream-options.js';
import { LEFT, type Membership } from './membership.js';

// A consumer that has no heartbeat is a stranger's, and its entries are taken once they have been idle for long enough.
// From its third delivery, and at its last, an entry is run alone, so that one that kills workers takes no others with it.
// XRANGE finds deleted entries, of which XCLAIM tells in another way in each version of Redis.
// An entry that a client has released with XNACK has no consumer, and is taken at once.
// With a `room` of 0 the script claims nothing, and only tells whether it would.
const CLAIM = `${HEARTBEATS}${ENTRY_FUNCTIONS}
local stream, heartbeats, group, me = KEYS[1], KEYS[2], ARGV[1], ARGV[2]
local claimAfter, most, room, bytes = ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])
local gone, taken, spent, known = {}, {}, {}, {}
local surveys = room == 0
room = math.max(room, 1)
local function claim(list, counted)
  if surveys then return #list > 0 end
  for _, pending in ipairs(list) do
    local id, delivery = pending[1], pending[4] + counted
    local entry = redis.call('XRANGE', stream, id, id)[1]
    local alone = entry and delivery >= math.min(3, most) and delivery <= most
    if entry and #taken + #spent > 0 and (alone or sizeOf(entry) > bytes) then return true end
    if entry then
      redis.call('XCLAIM', stream, group, me, 0, id, 'RETRYCOUNT', delivery, 'JUSTID')
      table.insert(delivery > most and spent or taken, entry)
      bytes = bytes - sizeOf(entry)
    else
      table.insert(gone, id)
    end
    room = room - 1
    if alone or room == 0 or bytes <= 0 then return true end
  end
end
local full, owned = false, 0
for _, facts in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
  local consumer, pending = facts[2], facts[4]
  local deadline = tonumber(redis.call('ZSCORE', heartbeats, consumer))
  local dead = consumer ~= me and (deadline or 0) < now
  owned = owned + pending
  if dead and pending > 0 and not full then
    local list = redis.call('XPENDING', stream, group, 'IDLE', deadline and 0 or claimAfter, '-', '+', room, consumer)
    full = claim(list, deadline == ${LEFT.blameless} and 0 or 1)
  end
  if dead and pending == 0 and deadline then redis.call('XGROUP', 'DELCONSUMER', stream, group, consumer) else known[consumer] = true end
end
if not full and #taken + #spent == 0 and redis.call('XPENDING', stream, group)[1] > owned then
  local released, start = {}, '-'
  repeat
    local page = redis.call('XPENDING', stream, group, start, '+', 1000)
    for _, pending in ipairs(page) do
      start = '(' .. pending[1]
      if (pending[2] or '') == '' then table.insert(released, {pending[1], '', 0, math.min(pending[4], most)}) end
    end
  until #page < 1000 or #released >= room
  full = claim(released, 1)
end
for _, worker in ipairs(redis.call('ZRANGE', heartbeats, '-inf', string.format('(%.0f', now), 'BYSCORE')) do
  if not known[worker] then redis.call('ZREM', heartbeats, worker) end
end
if surveys then return full and 1 or 0 end
return {gone, taken, spent}`;

const MAX_CLAIMED = 1000;

const idsOf = (entries: Entries) => Array.from({ length: entries.length }, (_, i) => entries.idAt(i));

async function runClaim(
  { connection, key, name }: ConsumerGroup,
  membership: Membership,
  { claimAfter, maxDeliveries }: StreamOptions,
  room: number,
  sendOptions: SendOptions,
): Promise<ReplyReader> {
  const keys = [key, membership.heartbeatsOf(key)];
  const limits = [claimAfter, maxDeliveries, room, limitsOf(connection.address).maxReplyBytes];
  const now = await serverTime(connection);
  return connection.send(
    new CommandWriter(4096).list(['EVAL', CLAIM, 2, ...keys, name, membership.consumer, ...limits, now]),
    sendOptions,
  );
}

/** Resolves to whether dead workers have left entries in a group. It also removes the consumers of those that have none left. */
export async function hasAbandoned(
  group: ConsumerGroup,
  membership: Membership,
  options: StreamOptions,
): Promise<boolean> {
  // A group that is gone is left to the refresh that runs beside this.
  const reply = await runClaim(group, membership, options, 0, { tolerate: ['no group', 'no stream'] });
  return !reply.atError && reply.number() > 0;
}

/** Takes over entries of dead workers. Resolves to undefined if there are none. */
export async function claim(
  group: ConsumerGroup,
  loss: LossCheck,
  membership: Membership,
  options: StreamOptions,
  limit: number,
): Promise<KeySlice | undefined> {
  const { connection, key } = group;
  const expectedBytes = limitsOf(connection.address).maxReplyBytes;
  for (;;) {
    const reply = await runClaim(group, membership, options, Math.min(Math.max(limit, 1), MAX_CLAIMED), {
      expectedBytes,
    });
    reply.number();
    const gone = reply.value() as string[];
    const [taken, spent] = [Entries.read(key, reply), Entries.read(key, reply)];
    if (gone.length > 0) {
      loss.report(
        `${gone.length} of the entries that a dead worker held, from ${gone[0]} to ${gone.at(-1)}, went before they were processed`,
      );
      await group.acknowledge(gone);
    }
    const pending = [...idsOf(taken), ...idsOf(spent)];
    const [from, to] = [pending[0], pending.at(-1)].map((id) => ({ id, passed: null }));
    if (from && to && pending.length > 0)
      return { range: { partition: key, from, to, count: pending.length }, entries: [taken], spent, pending };
    if (gone.length === 0) return undefined;
  }
}
