import type { MaybePromise } from '../async/maybe-promise.js';
import type { SourceRecord } from '../checkpoint/document.js';
import type { OffsetRange, Offsets } from '../checkpoint/offsets.js';
import { MillraceError } from '../errors.js';
import type { Json } from '../json.js';
import type { AddressResolver } from '../redis/address.js';
import type { Connection } from '../redis/connection.js';
import type { LeaseOwner } from '../redis/fencing/lease-owner.js';
import type { BatchIdentity } from '../redis/fencing/write-identity.js';
import type { IdlePace } from '../redis/idle-pace.js';
import type { KeyName } from '../redis/key-name.js';
import type { Servers } from '../redis/pool.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { show } from '../show.js';
import type { Warn } from '../warnings.js';
import type { DeadLetter } from './dead-letter.js';
import type { Turn } from './read-order.js';

/** Something that a query can read from, and read from again after a crash. Users implement custom/source.ts. */
export interface SourceConnector<Row = AnyRow> {
  /** Names the source in progress reports. */
  readonly description: string;
  /** Those of a source that discovers its partitions change whenever it is opened. */
  readonly partitions: readonly string[];
  readonly columns?: readonly Column[];
  /** Whether rows may have more than `columns`. */
  readonly hasOtherColumns?: boolean;
  /** Names what no other source of the query may read. */
  claims?(): readonly string[];
  /** Its consumer group, and the server on which its dead letters are kept. */
  readonly redis?: { readonly group: string; readonly locate: AddressResolver };
  /** Where it reads, for the checkpoint. */
  record?(): SourceRecord;
  /** Whether the query is to go on after data has been lost. */
  readonly toleratesLoss?: boolean;
  /** Whether other processes compete for its rows, so that it keeps no offsets and repeats no batch. */
  readonly shared?: boolean;
  /** Set if each partition is to be a task of its own. */
  readonly tasks?: SourceTasks<Row>;
  /** Says what keeps committed ranges, oldest first, from being read again. Without it, none can be. */
  checkReplay?(ranges: readonly OffsetRange[]): Promise<string[]>;
  /** Asks what waits in a partition now, for those who observe the query. `committed` is given where it is known. */
  lag?(partition: string, committed: Json | undefined): Promise<Lag>;
  /** Awaited before the query adds entries to streams, which a source that discovers streams must then leave alone. */
  beforeAppend?(connection: Connection, keys: readonly KeyName[]): Promise<void>;
  /** Called at the start, after each retriable error, and after `reopen`. */
  open(context: SourceContext): Promise<SourceReader<Row>>;
}

/** Rows that are not done with. Null is unknown. */
export interface Lag {
  /** Not yet given to any consumer. */
  readonly backlog: number | null;
  /** Delivered and not acknowledged, the running batch included. */
  readonly pending: number | null;
}

export const UNKNOWN_LAG: Lag = { backlog: null, pending: null };

/** Dead letters that a batch has written to one stream. */
export interface DeadLetters {
  readonly key: string;
  readonly count: number;
  /** The last few. */
  readonly latest: readonly DeadLetter[];
}

/** A partition of a source that discovers them has been deleted. That is no failure: the source is opened again without it. */
export class PartitionGone extends MillraceError {
  constructor(partition: string) {
    super('GROUP_MOVED', `Stream ${show(partition)} has been deleted.`, { retriable: true });
  }
}

export interface SourceTasks<Row> {
  /** The columns that decide a row's partition. */
  readonly partitionBy: readonly string[];
  readonly readBlock: number | undefined;
  sourceOf(partition: string): SourceConnector<Row>;
  /** Finds where a partition ends now. The result tells whether an offset has reached that end offset. */
  endOffset(partition: string): Promise<(offset: Json) => Promise<boolean>>;
}

export interface SourceContext {
  /** Where the last committed batch ended. A partition that is not here is new. */
  readonly offsets: Offsets;
  /** The partitions of the batches that are planned. */
  readonly planned: ReadonlySet<string>;
  /** Has the source closed and opened again between two batches, as when its partitions have changed. */
  readonly reopen: () => void;
  /** Ends the read that is under way, and has all that was handed out committed and acknowledged before the next read. */
  readonly flush: () => void;
  /** The streams on a server that the query is known to add to. */
  outputStreams(locate: AddressResolver): readonly string[];
  /** Whether the query has state, and no batch has added to that yet. */
  readonly startsEmpty: boolean;
  /** Whether offsets outlive the process. */
  readonly checkpointed: boolean;
  readonly queryId: string;
  /** Whether the streams that have offsets must also have this query's notes of their last ids, which version 1 did not keep. */
  readonly hasNotes: boolean;
  /** No read will ask for more rows than this. */
  readonly maxRowsPerBatch: number;
  readonly leaseOwner: LeaseOwner;
  readonly pace: IdlePace;
  /** For dead letters, which are part of a batch's output. */
  readonly outputs: Servers;
  readonly warn: Warn;
  readonly onDeadLetters?: (letters: DeadLetters) => void;
  /** Aborts when a stop has timed out, and the query waits for nothing any more. */
  readonly abortSignal: AbortSignal;
  /** Waits between polls, by the query's clock. */
  readonly idle: (ms: number, signal: AbortSignal) => Promise<void>;
}

export interface ReadRequest {
  readonly limit: number;
  /** From `latest()`: give nothing that came later, and do not wait for more. */
  readonly upTo?: Offsets;
  /** Whether `limit` already follows how long batches take. */
  readonly paced?: boolean;
  /** Set if the query reads in time order. A reader that cannot make offers ignores it. */
  readonly turn?: Turn | undefined;
  /** Ends a wait for rows. */
  readonly signal: AbortSignal;
}

export interface SourceReader<Row = AnyRow> {
  /** The position after all that has been handed out, for every partition. */
  offsets(): Offsets;
  /** Called before any read: once, or for each batch that is planned. Gives that batch again, and moves past it. */
  recover(planned: readonly OffsetRange[] | undefined): Promise<SourceBatch<Row> | undefined>;
  /** Partitions that are gone, and whose offsets the checkpoint is to forget. */
  readonly gone?: readonly string[];
  /** Looks for new partitions now, and calls `reopen` if there are any. */
  discover?(): Promise<void>;
  /** Finds where the source ends now. With `mayLag`, entries that have only just come may be left for the next call. */
  latest(mayLag?: boolean): Promise<Offsets>;
  /** The next rows; or undefined, when all up to the end offset are handed out or the signal has aborted. */
  read(request: ReadRequest): Promise<SourceBatch<Row> | undefined>;
  /** Is given the receipts of committed batches, oldest first. A source whose batches have receipts must have it. */
  acknowledge?(receipts: readonly unknown[]): Promise<unknown>;
  /** Tells how far back the checkpoint can still go. Nothing up to these offsets will be read again. */
  retain?(offsets: Offsets): Promise<void>;
  close(outcome: ReaderOutcome): Promise<void>;
}

/** After `'stopped'`, all that was handed out is committed. After `'retrying'`, the source is opened again. */
export type ReaderOutcome = 'stopped' | 'failed' | 'retrying';

/** An entry, an element or a record, as its source gave it. */
export interface SourceEntry {
  /** How a message names it. */
  readonly where: string;
  readonly key: string;
  readonly id: string;
  /** Names and values in turn, as they were read. A record of a user's own source has none. */
  fields?(): Buffer[];
}

export const isListElement = ({ id, fields }: SourceEntry) => fields !== undefined && !id.includes('-');

export interface DecodedRange<Row = AnyRow> {
  readonly rows: readonly Row[];
  /** The indexes of the entries that gave no row, in rising order. */
  readonly skipped: readonly number[];
  /** How many of those are no bad rows, as tombstones are not. */
  readonly rowless?: number;
  entryAt(index: number): SourceEntry;
}

export interface SourceBatch<Row = AnyRow> {
  readonly ranges: readonly OffsetRange[];
  /** Rows that remain after this batch, if that is known. */
  readonly lag?: number | null;
  /** How many of those have been delivered, and are not yet acknowledged. */
  readonly pending?: number;
  /** Set if it must be acknowledged before much more is read, so that it cannot wait for the continuous trigger. */
  readonly commitsAtOnce?: boolean;
  /** Called once the batch is planned. It gives the rows of each range; any that it leaves out are counted as bad. */
  rows(identity: BatchIdentity): MaybePromise<readonly DecodedRange<Row>[]>;
  /** What the reader needs in order to acknowledge the batch. It is kept until then, so it should not hold the rows. */
  readonly receipt?: unknown;
  /** Shortens an offset for progress reports. */
  readonly label?: (offset: Json) => Json;
}

/** The sum of several lags, or null if any of them is unknown. */
export function totalLag(lags: readonly (number | null)[]): number | null {
  return lags.includes(null) ? null : lags.reduce((sum: number, lag) => sum + (lag ?? 0), 0);
}
