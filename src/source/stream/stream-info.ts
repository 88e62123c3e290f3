import type { Connection } from '../../redis/connection.js';
import { BEGINNING } from '../../redis/entry-id.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { isReply, wrapReplyError } from '../../redis/protocol/reply-error.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import { show } from '../../show.js';
import { ENTRY_FUNCTIONS } from './entry-scripts.js';

type Entry = readonly [id: string, fields: readonly string[]];

/** What XINFO STREAM tells. */
export interface StreamInfo {
  length: number;
  /** The highest id ever added. */
  lastId: string;
  /** Undefined when the stream is empty. */
  firstId?: string | undefined;
  /** How many entries were ever added. Redis 6.2 does not know. */
  added?: number | undefined;
  /** The highest id removed by XDEL. Trimming leaves it alone. */
  maxDeletedId: string;
  /** The size of the first entry or the last, whichever is larger. */
  entryBytes: number;
}

/**
 * Defines `info` as the figures of StreamInfo, which `readStreamInfo` reads. XINFO STREAM itself would download two whole
 * entries. It also defines `lastId`, `added`, and `last`, which is the id and the size of the last entry.
 */
export const STREAM_INFO = `${ENTRY_FUNCTIONS}
local stream, figures = KEYS[1], {}
local info = redis.pcall('XINFO', 'STREAM', stream)
if info.err then return info end
for i = 2, #info, 2 do figures[info[i - 1]] = info[i] end
local lastId, added, first, last = figures['last-generated-id'], figures['entries-added'], figures['first-entry'], figures['last-entry']
last = last and {last[1], sizeOf(last)}
info = {
  figures.length or 0, lastId or '${BEGINNING}', first and first[1] or '', added or -1,
  figures['max-deleted-entry-id'] or '${BEGINNING}', math.max(first and sizeOf(first) or 0, last and last[2] or 0)
}`;

const INFO = `${STREAM_INFO}
return info`;

export function readStreamInfo(reply: ReplyReader): StreamInfo {
  reply.number();
  const [length, lastId, firstId] = [reply.number(), reply.value() as string, reply.value() as string];
  const added = reply.number();
  return {
    length,
    lastId,
    firstId: firstId || undefined,
    added: added < 0 ? undefined : added,
    maxDeletedId: reply.value() as string,
    entryBytes: reply.number(),
  };
}

/** For a user who only looks at streams, and may have no right to scripts. */
async function infoWithoutScript(connection: Connection, key: string): Promise<StreamInfo> {
  const reply = (await connection.call('XINFO', 'STREAM', key)) as unknown[];
  const figure = <T>(name: string) =>
    reply.find((_, i) => i % 2 === 1 && reply[i - 1] === name) as T | undefined;
  const [first, last] = [figure<Entry>('first-entry'), figure<Entry>('last-entry')];
  const sizeOf = (entry?: Entry) => entry?.[1].reduce((bytes, field) => bytes + field.length + 8, 40) ?? 0;
  return {
    length: figure<number>('length') ?? 0,
    lastId: figure<string>('last-generated-id') ?? BEGINNING,
    firstId: first?.[0],
    added: figure<number>('entries-added') ?? undefined,
    maxDeletedId: figure<string>('max-deleted-entry-id') ?? BEGINNING,
    entryBytes: Math.max(sizeOf(first), sizeOf(last)),
  };
}

/** Resolves to undefined if the key does not exist. */
export async function fetchStreamInfo(connection: Connection, key: string): Promise<StreamInfo | undefined> {
  try {
    return await connection
      .send(new CommandWriter(1024).command('EVAL', INFO, 1, key))
      .then(readStreamInfo, (error) =>
        isReply(error, 'denied') ? infoWithoutScript(connection, key) : Promise.reject(error),
      );
  } catch (error) {
    if (isReply(error, 'no stream')) return undefined;
    throw wrapReplyError(error, 'READ_FAILED', `Cannot read stream ${show(key)}`);
  }
}
