import type { NamedCaller } from '../async/awaited-by.js';
import type { Timers } from '../async/timers.js';
import type { StoredResults } from '../checkpoint/stored-results.js';
import type { BatchIdentity } from '../redis/fencing/write-identity.js';
import type { TracedRows } from '../rows/origins.js';
import { safeText } from '../safe-text.js';
import { show } from '../show.js';
import type { DeadLetterWriter } from '../source/dead-letter-writer.js';
import type { SourceEntry } from '../source/source-connector.js';
import type { Warn } from '../warnings.js';

/** What some calls have come to. */
export interface CallCounts {
  /** Attempts that have ended, retries included. */
  readonly numCalls: number;
  /** Failed attempts after which the row was tried again. */
  readonly numRetries: number;
  /** Rows whose last attempt failed. */
  readonly numFailures: number;
  /** The time of all those attempts, added up. */
  readonly callTimeMs: number;
}

/** The calls of one step in one batch, as they stand. */
export interface CallsUnderWay {
  /** Set while nothing but time may move them on: the wait before a retry, or the timeout of a call that hangs. */
  readonly waitingFor: 'retry' | 'timeout' | undefined;
  /** Describes the latest failure of a row that is being retried. */
  describeFailure?(): string | undefined;
  /** Rises whenever a call begins or ends. */
  readonly changes: number;
}

/** How long one step's calls took in one batch. */
export interface CallTiming {
  readonly elapsedMs: number;
  /** The time of the slowest row, with its retries. */
  readonly slowestMs: number;
}

/** What watches over a running batch. */
export interface BatchWatcher {
  /** Aborts when the batch has failed, has timed out, or is given up by a stop. */
  readonly signal: AbortSignal;
  readonly timers: Timers;
  /** Calls a user's function in such a way that it may await `query.stop()`. */
  readonly callUser: NamedCaller;
  /** Says that some row has got further, so that the batch is not stalled. Throws if the batch has been aborted. */
  progressed(): void;
  /** The same, but it never throws. */
  noteProgress(): void;
  /** Has an abort wait for this work, which must itself end soon after the abort. */
  seeThrough(work: Promise<void>): Promise<void>;
  callsBegan(calls: CallsUnderWay): void;
  countCalls(step: string, counts: CallCounts): void;
  callsEnded(timing: CallTiming): void;
}

/** What a running batch lends to the steps and sinks that call a user's function for each row. */
export interface BatchScope {
  readonly watcher: BatchWatcher;
  readonly identity: BatchIdentity;
  /** Stands for the query, and stays the same across restarts. */
  readonly queryKey: string;
  /** Stands for the batch, and stays the same in a replay or a rewind. */
  readonly batchKey: string;
  readonly warn: Warn;
  /** The entry with this number, and its partition's name among those of all the sources. */
  entryAt(origin: number): { readonly entry: SourceEntry; readonly partition: string } | undefined;
  /** The partition of each entry, by its number. */
  partitionAt(origin: number): string;
  /** The partitions that the batch has entries of. */
  readonly partitions: readonly string[];
  /** Rows in the order in which their entries are merged. They stay as they are if the query merges none. */
  inOrder<Row>(rows: TracedRows<Row>): TracedRows<Row>;
  /** The writer for the dead letters of rows with this origin. */
  lettersFor(origin: number): DeadLetterWriter;
  /** Undefined where the batch is not planned in a checkpoint. */
  storedResults(): StoredResults | undefined;
  /** The name itself, or with a number if this batch has given it out before. */
  uniqueName(name: string): string;
}

/** A sentence that names the entry of a row, or else quotes the row. */
export function describeRow(
  scope: Pick<BatchScope, 'entryAt'> | undefined,
  origin: number,
  row: unknown,
): string {
  const where = scope?.entryAt(origin)?.entry.where;
  return where
    ? `The row is from ${where.replace(/^./, (first) => first.toLowerCase())}.`
    : `The row is ${safeText(show(row))}.`;
}

export function addCounts(a: CallCounts | undefined, b: CallCounts): CallCounts {
  return {
    numCalls: (a?.numCalls ?? 0) + b.numCalls,
    numRetries: (a?.numRetries ?? 0) + b.numRetries,
    numFailures: (a?.numFailures ?? 0) + b.numFailures,
    callTimeMs: (a?.callTimeMs ?? 0) + b.callTimeMs,
  };
}
