// How much to read of each key, so that the buffers hold about one batch and no reply grows too large.
import { UNMEASURED_BYTES } from '../../size-limits.js';
import type { KeyBuffer } from './key-buffer.js';

/** Redis serves nobody else during a round, so a round reads about this many entries at most. */
const ROUND_ROWS = 5000;
const ROUND_READS = 500;
/** More keys than this take turns, since a few entries from each would cost many commands and a large plan. */
export const MAX_SHARERS = 50;

export interface ReadLimits {
  /** The most entries and bytes in a batch, and so in all the buffers together. */
  readonly maxRows: number;
  readonly bufferBytes: number;
  readonly maxReplyBytes: number;
  readonly readBatchSize: number;
  readonly parallelism: number;
  /** The most entries that one key may hold, so that its pending entries stay within `maxPending`. */
  readonly keyRows: number;
  /** The most entries in one reply. It is low after a reply was lost. */
  readonly replyRows: number;
  /** Whether the query reads in time order, for which every key that is behind must have entries at hand. */
  readonly inOrder: boolean;
  /** How many keys have unread entries. */
  readonly keysBehind: number;
}

export interface Budget {
  /** How many entries the key may hold. */
  readonly share: number;
  /** How many more it may take. An empty key always has room. */
  readonly room: number;
  /** One round makes `reads` reads of `count` entries each. */
  readonly reads: number;
  readonly count: number;
}

type Load = Pick<KeyBuffer, 'rows' | 'bytes' | 'entryBytes' | 'demand' | 'behind' | 'backlog' | 'isMeasured'>;

/** The budget of one key, while so many keys share the buffer. */
export function budgetOf(key: Load, sharers: number, limits: ReadLimits): Budget {
  const { maxRows, bufferBytes, keyRows, inOrder, keysBehind } = limits;
  // In time order a dense key gives most of each batch, so a key may hold twice what the last batch took of it.
  const evenShare = Math.ceil(maxRows / (inOrder ? Math.max(keysBehind, 1) : sharers));
  const share = Math.max(evenShare, Math.min(2 * key.demand, maxRows));
  const shareBytes = bufferBytes * Math.min(Math.max(1 / sharers, key.demand / maxRows), 1);
  const roomByBytes = Math.floor((shareBytes - key.bytes) / key.entryBytes);
  const room = Math.min(
    Math.min(share, keyRows) - key.rows,
    key.rows === 0 ? Math.max(roomByBytes, 1) : roomByBytes,
  );

  const replyBytes = Math.min(bufferBytes / sharers, limits.maxReplyBytes);
  const inReply = Math.max(
    Math.min(Math.floor(replyBytes / key.entryBytes), limits.replyRows, keyRows - key.rows),
    1,
  );
  const count = Math.min(
    limits.readBatchSize,
    inReply,
    inOrder && keysBehind > MAX_SHARERS ? share : Infinity,
  );
  const wanted = key.behind
    ? Math.min(room, key.backlog ?? Infinity, Math.max(ROUND_ROWS / sharers, 200))
    : 0;
  const reads = Math.max(Math.min(Math.ceil(wanted / count), ROUND_READS), limits.parallelism);
  return { share, room, count, reads: Math.min(reads, Math.floor(inReply / count)) };
}

/** The COUNT of a read that waits on all the keys at once, any of which may then give that many entries. */
export function countOfWait(keys: readonly Load[], limits: ReadLimits): number {
  let count = Math.min(limits.readBatchSize, limits.keyRows, limits.replyRows);
  if (keys.length > MAX_SHARERS) count = Math.min(count, Math.ceil(limits.maxRows / keys.length));
  // Keys that have never had an entry are unlikely to get large entries all at once, so they count as one key.
  let bytes = keys.every(({ isMeasured }) => isMeasured) ? 0 : UNMEASURED_BYTES;
  for (const key of keys) {
    if (!key.isMeasured) continue;
    bytes += key.entryBytes;
    count = Math.min(count, budgetOf(key, keys.length, limits).count);
  }
  return Math.min(count, Math.max(Math.floor(limits.maxReplyBytes / bytes), 1));
}
