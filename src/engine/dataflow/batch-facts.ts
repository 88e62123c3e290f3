import type { BatchIdentity } from '../../redis/fencing/write-identity.js';

/** The times that a batch runs under. Its plan stores them, so that a replay has them too. */
export interface BatchTimes {
  /** The processing time. */
  readonly time: number;
  readonly watermark: number;
  /** The processing time up to which timeouts are due. */
  readonly timeoutsUpTo: number;
  /** No entry that is still unread arrived before this time. */
  readonly readUpTo: number;
  /** Set for a batch that version 1 planned. Its rows came key after key, and its replay must have the same order. */
  readonly keepsKeyOrder: boolean;
}

/** All that a batch's result depends on, beside its rows and the state. */
export interface BatchFacts extends BatchTimes {
  readonly identity: BatchIdentity;
}

export function factsOf(identity: BatchIdentity, times: BatchTimes): BatchFacts {
  const { time, watermark, timeoutsUpTo, readUpTo, keepsKeyOrder } = times;
  return { identity, time, watermark, timeoutsUpTo, readUpTo, keepsKeyOrder };
}
