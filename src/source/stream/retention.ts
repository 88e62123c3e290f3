import type { Offsets } from '../../checkpoint/offsets.js';
import type { Connection } from '../../redis/connection.js';
import type { IdlePace } from '../../redis/idle-pace.js';
import { internalKey } from '../../redis/own-keys.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import { ENTRY_FUNCTIONS } from './entry-scripts.js';
import type { Position } from './position.js';
import type { StreamOptions } from './stream-options.js';

// Keeps all from the lowest of: each group's last delivered id, its first pending one, and its hold.
const TRIM = `${ENTRY_FUNCTIONS}
local stream, holds = KEYS[1], KEYS[2]
local lowest
local function keep(id)
  if id and (not lowest or rankOf(id) < rankOf(lowest)) then lowest = id end
end
if redis.call('EXISTS', stream) == 0 then return 0 end
for _, facts in ipairs(redis.call('XINFO', 'GROUPS', stream)) do
  local group = {}
  for i = 1, #facts, 2 do group[facts[i]] = facts[i + 1] end
  keep(group['last-delivered-id'])
  keep(redis.call('HGET', holds, group.name))
  if group.pending > 0 then keep(redis.call('XPENDING', stream, group.name, '-', '+', 1)[1][1]) end
end
return lowest and redis.call('XTRIM', stream, 'MINID', lowest) or 0`;

/**
 * A group does not show what its query may yet read again: a retained batch, or anything uncommitted under NOACK.
 * So each query with a checkpoint leaves a hold beside the stream, which any query that trims respects.
 */
export class Retention {
  readonly #connection: Connection;
  readonly #options: StreamOptions;
  readonly #checkpointed: boolean;
  readonly #pace: IdlePace;
  #turn = 0;
  readonly #held = new Map<string, string>();

  constructor(connection: Connection, options: StreamOptions, checkpointed: boolean, pace: IdlePace) {
    this.#pace = pace;
    this.#connection = connection;
    this.#options = options;
    this.#checkpointed = checkpointed;
  }

  async update(offsets: Offsets): Promise<void> {
    const { keys, group, trim } = this.#options;
    const holdsOf = (key: string) => internalKey(this.#connection.address, 'holds', key);
    const changes = keys.flatMap((key) => {
      const position = this.#checkpointed ? (offsets.get(key) as Position) : undefined;
      const id = position?.pendingAfter ?? position?.id ?? '';
      return this.#held.get(key) === id ? [] : [{ key, id }];
    });
    const [holds, trims] = [new CommandWriter(), new CommandWriter()];
    for (const { key, id } of changes)
      holds.list(id === '' ? ['HDEL', holdsOf(key), group] : ['HSET', holdsOf(key), group, id]);
    // An idle query trims only what other groups have let go of, so its keys can take turns.
    const turn = this.#pace.isQuiet && changes.length === 0 ? this.#turn++ % keys.length : undefined;
    for (const key of trim ? keys.filter((_, i) => i === (turn ?? i)) : [])
      trims.command('EVAL', TRIM, 2, key, holdsOf(key));
    try {
      // A hold that stays as it was only keeps more.
      const replies = await this.#connection.send(holds, { tolerate: ['out of memory', 'denied'] });
      for (const { key, id } of changes) if (typeof replies.value() === 'number') this.#held.set(key, id);
      await this.#connection.send(trims);
    } catch (error) {
      throw wrapReplyError(error, 'WRITE_FAILED', 'Cannot trim');
    }
  }
}
