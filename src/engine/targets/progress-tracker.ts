import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { NO_PROGRESS, type Progress, reaches } from '../../checkpoint/progress.js';
import { MillraceError } from '../../errors.js';
import { describeAddress } from '../../redis/address.js';
import type { Connection } from '../../redis/connection.js';
import type { BatchKind } from '../../redis/fencing/write-identity.js';
import type { CommandWriter } from '../../redis/protocol/command-writer.js';
import { isReply, wrapReplyError } from '../../redis/protocol/reply-error.js';
import type { SendOptions } from '../../redis/transport/node-connection.js';
import type { Warn } from '../../warnings.js';
import { ProgressRecord } from './progress-record.js';

/** A server has less than the checkpoint counts as written to it. */
export class TargetBehind extends MillraceError {
  constructor(
    readonly server: string,
    readonly progress: Progress,
  ) {
    super('DATA_LOSS', `Redis at ${server} has lost batches that were committed.`, { retriable: true });
  }
}

/** The batch that is being written. Batches that share a commit all go by the id of the first. */
export interface WritingBatch {
  readonly id: number;
  readonly kind: BatchKind;
}

/** What one attempt knows of the progress of all its targets. Two connections to one server share their figures. */
export class ProgressTracker {
  batch: WritingBatch = { id: -1, kind: 'fresh' };
  readonly #denied = new Set<Connection>();
  /** By target, the highest serial that the server has confirmed to this attempt. */
  readonly #confirmed = new Map<string, number>();
  #uncommitted = new Map<string, Progress>();

  constructor(
    readonly checkpoint: Checkpoint,
    readonly fencingToken: string,
    readonly warn: Warn,
  ) {}

  /** Whether the query would find out if this server lost writes. */
  tracks(connection: Connection): boolean {
    return this.checkpoint.durable && !this.#denied.has(connection);
  }

  recordOn(connection: Connection, slot?: number): ProgressRecord {
    return new ProgressRecord(connection, slot, this.checkpoint.document.queryId, this.fencingToken);
  }

  /** Rejects with TargetBehind if the server has gone back. Resolves to undefined if the server is not tracked. */
  async claim(
    connection: Connection,
    record: ProgressRecord,
    options?: SendOptions,
  ): Promise<Progress | undefined> {
    if (!this.tracks(connection)) return undefined;
    const { document } = this.checkpoint;
    const progress = await record.claim(document, options).catch((error) => {
      if (!isReply(error, 'denied')) throw this.explain(error, record);
      this.#goWithout(connection);
    });
    if (!progress) return undefined;
    if (!reaches(progress, record.committedIn(document))) throw new TargetBehind(record.name, progress);
    if (!this.#confirmed.has(record.name)) this.#confirmed.set(record.name, progress.serial ?? 0);
    return progress;
  }

  /** A server whose serial is below this has lost a write since it was claimed. */
  leastSerial({ name }: ProgressRecord): number {
    return this.#confirmed.get(name) ?? 0;
  }

  /** Adds the command that counts a transaction of the running batch. */
  addAdvance(commands: CommandWriter, record: ProgressRecord): CommandWriter {
    return record.addAdvance(
      commands,
      this.checkpoint.document.epoch,
      this.batch.id,
      this.leastSerial(record),
    );
  }

  /** Notes the serial that an advance has given. */
  advanced(record: ProgressRecord, serial: number): void {
    const highest = Math.max(serial, this.leastSerial(record));
    this.#confirmed.set(record.name, highest);
    this.hasBatch(record, highest);
  }

  /** Notes that a target has the running batch up to this serial. */
  hasBatch({ name }: ProgressRecord, serial: number | undefined): void {
    this.#uncommitted.set(name, { batch: this.batch.id, serial });
  }

  /** The progress of each target that was written to since the last call, for the commit to store. */
  takeProgress(): ReadonlyMap<string, Progress> {
    const progress = this.#uncommitted;
    this.#uncommitted = new Map();
    return progress;
  }

  /** The error to throw for a claim or an advance that has failed. */
  explain(error: unknown, { name }: ProgressRecord): unknown {
    const { fence } = this.checkpoint;
    if (fence && isReply(error, 'fenced')) return fence.takenOver();
    // The next attempt finds out how far the server has gone back.
    if (isReply(error, 'stale')) return new TargetBehind(name, NO_PROGRESS);
    return wrapReplyError(error, 'WRITE_FAILED', `Cannot record progress at ${name}`);
  }

  #goWithout(connection: Connection): void {
    if (this.#denied.has(connection)) return;
    this.#denied.add(connection);
    this.warn(
      'WRITE_FAILED',
      `If Redis at ${describeAddress(connection.address)} loses writes, that will go unnoticed: the user may not use Millrace's own keys there.`,
    );
  }
}
