import type { Connection } from '../../redis/connection.js';
import { BEGINNING } from '../../redis/entry-id.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { isReply, wrapReplyError } from '../../redis/protocol/reply-error.js';
import { INTEGER } from '../../redis/protocol/reply-framer.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import { show } from '../../show.js';
import { ENTRY_FUNCTIONS } from './entry-scripts.js';

/** What XINFO STREAM tells. */
export interface StreamInfo {
  length: number;
  /** The highest id ever added. */
  lastId: string;
  /** Undefined when the stream is empty. */
  firstId?: string;
  /** How many entries were ever added. Redis 6.2 does not know. */
  added?: number;
  /** The highest id removed by XDEL. Trimming leaves it alone. */
  maxDeletedId: string;
  /** The size of the first entry or the last, whichever is larger. */
  entryBytes: number;
}

/** Defines `info` as the reply to XINFO STREAM, with sizes in place of the two entries that it would download. */
export const STREAM_INFO = `${ENTRY_FUNCTIONS}
local stream, lastId, added, last = KEYS[1]
local info = redis.pcall('XINFO', 'STREAM', stream)
if info.err then return info end
for i = 2, #info, 2 do
  if info[i] and (info[i - 1] == 'first-entry' or info[i - 1] == 'last-entry') then info[i] = {info[i][1], sizeOf(info[i])} end
  if info[i - 1] == 'last-generated-id' then lastId = info[i] end
  if info[i - 1] == 'entries-added' then added = info[i] end
  if info[i - 1] == 'last-entry' then last = info[i] end
end`;

const INFO = `${STREAM_INFO}
return info`;

/** Every read is followed by this reply, so its names are matched as bytes and never decoded. */
const NAMES = (
  [
    'length',
    'entries-added',
    'last-generated-id',
    'max-deleted-entry-id',
    'first-entry',
    'last-entry',
  ] as const
).map((name) => ({ name, bytes: Buffer.from(name) }));

export function readStreamInfo(reply: ReplyReader): StreamInfo {
  const info: StreamInfo = { length: 0, lastId: BEGINNING, maxDeletedId: BEGINNING, entryBytes: 0 };
  for (let pairs = reply.number() / 2; pairs > 0; pairs--) {
    reply.bulk();
    const name = NAMES.find(({ bytes }) => reply.equals(bytes))?.name;
    const start = reply.position;
    if (name === 'length') info.length = reply.number();
    else if (name === 'entries-added') info.added = reply.number();
    else if (name === 'last-generated-id') info.lastId = reply.value() as string;
    else if (name === 'max-deleted-entry-id') info.maxDeletedId = reply.value() as string;
    else if (name === undefined) reply.skip();
    else if (reply.number() > 0) {
      reply.bulk();
      if (name === 'first-entry') info.firstId = reply.text();
      const size = reply.buffer[reply.position] === INTEGER ? reply.number() : void reply.skip();
      info.entryBytes = Math.max(info.entryBytes, size ?? reply.position - start);
    }
  }
  return info;
}

/** Resolves to undefined if the key does not exist. */
export async function fetchStreamInfo(connection: Connection, key: string): Promise<StreamInfo | undefined> {
  try {
    const reply = await connection
      .send(new CommandWriter(1024).command('EVAL', INFO, 1, key))
      .catch((error) => {
        // A user who only looks at streams may have no right to scripts.
        if (!isReply(error, 'denied')) throw error;
        return connection.send(new CommandWriter().command('XINFO', 'STREAM', key));
      });
    return readStreamInfo(reply);
  } catch (error) {
    if (isReply(error, 'no stream')) return undefined;
    throw wrapReplyError(error, 'READ_FAILED', `Cannot read stream ${show(key)}`);
  }
}
