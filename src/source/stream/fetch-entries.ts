import type { Connection } from '../../redis/connection.js';
import { compareIds } from '../../redis/entry-id.js';
import { limitsOf } from '../../redis/limits.js';
import { runsOf } from '../../redis/protocol/bounded.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { Entries } from './entries.js';
import { ENTRY_FUNCTIONS } from './entry-scripts.js';

// The arguments after the second are pairs of bounds, as for XRANGE. It gives how many of those ranges it has finished,
// and their entries for as long as they fit. Large entries are fetched singly, so that the script does not hold many.
const FITTING = `${ENTRY_FUNCTIONS}
local stream, bytes, most = KEYS[1], tonumber(ARGV[1]), tonumber(ARGV[2])
local entries, count = {}, 1
for i = 3, #ARGV, 2 do
  local start, last = ARGV[i], ARGV[i + 1]
  repeat
    local page = redis.call('XRANGE', stream, start, last, 'COUNT', count)
    for _, entry in ipairs(page) do
      local size = sizeOf(entry)
      bytes, count = bytes - size, size < 2000 and 50 or 1
      if #entries >= most or (bytes < 0 and #entries > 0) then return {(i - 3) / 2, entries} end
      entries[#entries + 1], start = entry, '(' .. entry[1]
    end
  until #page == 0 or start == '(' .. last
end
return {(#ARGV - 2) / 2, entries}`;

const MOST = 1000;

export type IdRange = readonly [start: string, end: string];

/** One reply's worth of the entries in these ranges, and how many of the ranges that covers. */
export async function fetchPage(
  connection: Connection,
  key: string,
  ranges: readonly IdRange[],
  most = MOST,
  bytes = Infinity,
): Promise<{ entries: Entries; done: number }> {
  const maxReplyBytes = Math.min(limitsOf(connection.address).maxReplyBytes, bytes);
  const head = ['EVAL', FITTING, 1, key, maxReplyBytes, most];
  const [run = []] = runsOf(connection.address, head, ranges.slice(0, most), (range) => range);
  const reply = await connection.send(new CommandWriter(4096).list(head, run.flat()), {
    expectedBytes: maxReplyBytes,
  });
  reply.number();
  return { done: reply.number(), entries: Entries.read(key, reply) };
}

/**
 * All the entries in these ranges, in pages that are not empty. `firstBytes` bounds the first page. A low bound lets the
 * fetches of many keys share a round trip.
 */
export async function* fetchPages(
  connection: Connection,
  key: string,
  ranges: readonly IdRange[],
  { most = MOST, firstBytes = Infinity } = {},
): AsyncGenerator<Entries> {
  for (let left = ranges, bytes = firstBytes; left.length > 0; bytes = Infinity) {
    const { entries, done } = await fetchPage(connection, key, left, most, bytes);
    const [[start, end] = ['', ''], ...others] = left.slice(done);
    const last = entries.length > 0 ? entries.idAt(entries.length - 1) : undefined;
    left = start === '' ? [] : [[start === end || last === undefined ? start : `(${last}`, end], ...others];
    if (entries.length > 0) yield entries;
  }
}

export const eachId = (ids: readonly string[]): IdRange[] => ids.map((id) => [id, id]);

/** The ids after `from` up to `to`. */
export const between = (from: string, to: string): IdRange[] =>
  compareIds(from, to) < 0 ? [[`(${from}`, to]] : [];
