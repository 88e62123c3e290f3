import type { OffsetRange } from '../../checkpoint/offsets.js';
import type { Connection } from '../../redis/connection.js';
import { compareIds } from '../../redis/entry-id.js';
import { show } from '../../show.js';
import { eachId, fetchPages } from './fetch-entries.js';
import { type Position, wasReplaced } from './position.js';
import { fetchStreamInfo } from './stream-info.js';

const COUNT = `
local stream, after, last = KEYS[1], ARGV[1], ARGV[2]
local count = 0
repeat
  local page = redis.call('XRANGE', stream, '(' .. after, last, 'COUNT', 100)
  count, after = count + #page, #page > 0 and page[#page][1] or last
until after == last
return count`;

async function problemWith(
  connection: Connection,
  key: string,
  ranges: readonly OffsetRange[],
): Promise<string | undefined> {
  const info = await fetchStreamInfo(connection, key);
  const last = (ranges.at(-1) as OffsetRange).to as Position;
  if (!info || wasReplaced(last, info))
    return `it was read up to ${last.id}, but has since been deleted or has lost data`;
  const reaches = (id: string | undefined, from: string) => id === undefined || compareIds(id, from) > 0;
  // Trimming takes from the front, so only the first range need be counted, unless entries were deleted.
  for (const [i, range] of ranges.entries()) {
    const [from, to] = [range.from as Position, range.to as Position];
    const ids = range.detail as string[] | undefined;
    const start = from.pendingAfter ?? from.id;
    if (!reaches(info.maxDeletedId, start) && (i > 0 || !reaches(info.firstId, start))) continue;
    let found = ids ? 0 : ((await connection.call('EVAL', COUNT, 1, key, from.id, to.id)) as number);
    for await (const page of fetchPages(connection, key, eachId(ids ?? []))) found += page.length;
    if (found >= range.count) continue;
    const rest = reaches(info.firstId, to.id)
      ? `, and so has all ${info.firstId === undefined ? 'that followed' : `before ${info.firstId}`}`
      : '';
    return `${range.count - found} of the ${range.count} entries after ${start} up to ${to.id} have been trimmed or deleted${rest}`;
  }
  return undefined;
}

/** Says, for each stream, what keeps its ranges from being read again. They come oldest first. */
export async function checkReplay(connection: Connection, ranges: readonly OffsetRange[]): Promise<string[]> {
  const byKey = new Map<string, OffsetRange[]>();
  for (const range of ranges)
    if (range.count > 0 && !byKey.get(range.partition)?.push(range)) byKey.set(range.partition, [range]);
  const problems = [...byKey].map(async ([key, own]) => {
    const problem = await problemWith(connection, key, own);
    return problem === undefined ? [] : [`Stream ${show(key)}: ${problem}.`];
  });
  return (await Promise.all(problems)).flat();
}
