import { hash } from 'node:crypto';
import type { Warn } from '../../warnings.js';

/**
 * Why a batch runs.
 *
 * - `fresh`: its entries have just been read, and nothing of it has been written.
 * - `replay`: an earlier attempt planned it and did not commit it, so any part of its output may exist.
 * - `redo`: the user has rewound the checkpoint. The batch has its old entries, but gets a new watermark and appends again.
 * - `repair`: it was committed, and a server has lost its output. A key that has a later batch has this batch too.
 */
export type BatchKind = 'fresh' | 'replay' | 'redo' | 'repair';

/** Names one write of one batch, so that a replay of it can be told from a new write. */
export interface WriteIdentity {
  /** The query id and task; or a random name, where a replay may not cover the same rows. */
  readonly writer: string;
  /** Raised when batches are run again on purpose. */
  readonly epoch: number;
  readonly batchId: number;
  /** Stands for the batch's input. A checkpoint restored from a backup gives old ids to other rows. */
  readonly digest: string;
  /** The attempt's fencing token, which is higher after each start, retry and takeover. */
  readonly fencingToken: string;
  /** The query's id, if it has a checkpoint. Fencing tokens of one query id can be compared. */
  readonly checkpointedQuery?: string | undefined;
  /** Which of the batch's writes this is. */
  readonly write: string;
  /** Counts the batch's appends to one key, so that their identities do not depend on writes to others. */
  readonly nthAppend?: (key: string) => number;
  /** Told if a replay brings other rows than its first attempt. */
  readonly warn?: Warn;
  /** Gives a signal that aborts when the batch is given up. Making one is slow, and few writes need it. */
  readonly abortSignal?: () => AbortSignal;
  /** A sentence that names the entry with this number, or else quotes the row. */
  readonly describeRow?: (origin: number, row: unknown) => string;
  /** Whether a replay will come with the same identity. */
  readonly repeatable: boolean;
  readonly kind: BatchKind;
}

export type BatchIdentity = Omit<WriteIdentity, 'write'>;

/** Whether an earlier run of the batch may have left output. */
export const runsAgain = (identity: Pick<WriteIdentity, 'kind'> | undefined) =>
  identity !== undefined && identity.kind !== 'fresh';

/** 24 hex digits. */
export function digestOf(...parts: readonly unknown[]): string {
  return hash('sha256', JSON.stringify(parts)).slice(0, 24);
}
