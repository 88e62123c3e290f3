import type { Connection } from '../../redis/connection.js';
import { limitsOf } from '../../redis/limits.js';
import { internalKey } from '../../redis/own-keys.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import { ReplyReader } from '../../redis/protocol/reply-reader.js';
import { show } from '../../show.js';

// Elements are numbered as they leave the list. The counter holds the number of the first element in flight.
const FIGURES = `
local list, inFlight, counter = KEYS[1], KEYS[2], KEYS[3]
local first, held = tonumber(redis.call('GET', counter) or '-1'), redis.call('LLEN', inFlight)`;

const STATUS = `${FIGURES}
return {first, held, redis.call('LLEN', list)}`;

// Gives what is in flight from a number on before it takes more, so asking twice moves nothing twice.
const TAKE = `${FIGURES}
local from, limit, bytes = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local skip = from - first
if first < 0 or skip < 0 or skip > held then return {-1, {}} end
local elements = {}
while #elements < limit and bytes > 0 do
  local element
  if skip + #elements < held then
    element = redis.call('LINDEX', inFlight, skip + #elements)
  else
    element = redis.call('LMOVE', list, inFlight, 'LEFT', 'RIGHT')
  end
  if not element or (#element + 16 > bytes and #elements > 0) then break end
  elements[#elements + 1] = element
  bytes = bytes - #element - 16
end
return {redis.call('LLEN', list) + redis.call('LLEN', inFlight) - skip - #elements, elements}`;

// The LTRIM that keeps all proves the permission, before the number is changed.
const RELEASE = `${FIGURES}
local upTo = ARGV[1]
local done = tonumber(upTo) - first
if first < 0 or done <= 0 or done > held then return 0 end
redis.call('LTRIM', inFlight, 0, -1)
redis.call('SET', counter, upTo)
redis.call('LTRIM', inFlight, done, -1)
return done`;

const RENUMBER = `${FIGURES}
local old, new = ARGV[1], ARGV[2]
if first == tonumber(old) then redis.call('SET', counter, new) end
return 1`;

export interface ListStatus {
  /** The number of the first element in flight, or -1 if nothing has been numbered yet. */
  readonly first: number;
  readonly held: number;
  readonly waiting: number;
}

/** A list, and the place where its elements stay from being read until their batch commits. */
export class InFlightList {
  readonly #keys: readonly [list: string, inFlight: string, counter: string];

  constructor(
    readonly connection: Connection,
    readonly key: string,
    group: string,
  ) {
    this.#keys = [
      key,
      internalKey(connection.address, 'in-flight', key, group),
      internalKey(connection.address, 'released', key, group),
    ];
  }

  async status(): Promise<ListStatus> {
    const [first, held, waiting] = (await this.#run(STATUS)).value() as [number, number, number];
    return { first, held, waiting };
  }

  /** Gives the first element in flight a new number, if it still has the old one: the request may be delayed. */
  async renumber(old: number, first: number): Promise<void> {
    await this.#run(RENUMBER, [old, first]);
  }

  /** Gives the elements in one reply. `remaining` is how many follow them, or -1 if `from` is not in flight or next. */
  async take(from: number, limit: number, maxBytes: number) {
    const { maxReplyBytes } = limitsOf(this.connection.address);
    const pages: Buffer[] = [];
    let [count, bytes, remaining] = [0, 0, 0];
    do {
      const room = Math.min(maxBytes - bytes, maxReplyBytes);
      const reply = await this.#run(TAKE, [from + count, limit - count, room], room);
      reply.number();
      remaining = reply.number();
      const taken = reply.number();
      const page = reply.buffer.subarray(reply.position);
      // An element that is too large for what is left stays in flight, and begins the next batch.
      if (count > 0 && bytes + page.length > maxBytes)
        return { remaining: remaining + taken, count, reply: new ReplyReader(Buffer.concat(pages)) };
      pages.push(page);
      count += taken;
      bytes += page.length;
    } while (remaining > 0 && count < limit && bytes < maxBytes);
    return { remaining, count, reply: new ReplyReader(Buffer.concat(pages)) };
  }

  /** Lets go of the elements before a number. */
  async release(upTo: number): Promise<void> {
    await this.#run(RELEASE, [upTo]);
  }

  #run(script: string, args: readonly number[] = [], expectedBytes?: number): Promise<ReplyReader> {
    return this.connection
      .send(new CommandWriter().command('EVAL', script, 3, ...this.#keys, ...args), { expectedBytes })
      .catch((error) => {
        throw wrapReplyError(error, 'READ_FAILED', `Cannot read list ${show(this.key)}`);
      });
  }
}
