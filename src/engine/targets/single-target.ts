import type { Progress } from '../../checkpoint/progress.js';
import { MillraceError } from '../../errors.js';
import type { Connection } from '../../redis/connection.js';
import { type Expectation, ExpectationUnmet } from '../../redis/expectation.js';
import type { WriteGuard } from '../../redis/fencing/write-guard.js';
import { TransactionAborted } from '../../redis/protocol/check-replies.js';
import { type Commands, CommandWriter } from '../../redis/protocol/command-writer.js';
import { isReply } from '../../redis/protocol/reply-error.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import type { SendOptions } from '../../redis/transport/node-connection.js';
import { type ProgressRecord, serialIn } from './progress-record.js';
import type { ProgressTracker } from './progress-tracker.js';
import type { Target } from './target.js';

/**
 * One server with a target progress. Each write takes one round trip: the guard checks the fencing token, the serial and the
 * write's expectations, and one transaction then makes the write and advances the progress.
 *
 * Without a guard, the advance simply follows the write in its request. Each batch then claims the progress first, which
 * stops a former owner and shows a server that has gone back before anything is written to it.
 */
export class SingleTarget implements Target {
  readonly #connection: Connection;
  readonly #options: SendOptions;
  readonly #guard: WriteGuard | undefined;
  readonly #tracker: ProgressTracker;
  readonly #record: ProgressRecord;
  /** What the server had when this attempt claimed it. */
  readonly #found: Progress;
  /** Without a guard: the socket on which the running batch has claimed the progress. */
  #session: number | undefined;

  constructor(
    connection: Connection,
    options: SendOptions,
    guard: WriteGuard | undefined,
    tracker: ProgressTracker,
    found: Progress,
  ) {
    this.#connection = connection;
    this.#options = options;
    this.#guard = guard;
    this.#tracker = tracker;
    this.#record = tracker.recordOn(connection);
    this.#found = found;
  }

  get checksExpectations(): boolean {
    return this.#guard !== undefined;
  }

  prepare(): Promise<void> | undefined {
    if (!this.#guard && this.#session === undefined) return this.#claimForBatch();
    return this.#guard?.checksFence ? undefined : this.#tracker.checkpoint.fence?.confirm();
  }

  write(commands: Commands, expectations?: readonly Expectation[]): Promise<ReplyReader | undefined> {
    const [guard, tracker, record] = [this.#guard, this.#tracker, this.#record];
    if (tracker.batch.kind === 'repair' && this.#keepsRepairedBatch()) return Promise.resolve(undefined);
    const request = guard
      ? tracker
          .addAdvance(guard.begin(commands, tracker.leastSerial(record), expectations), record)
          .command('EXEC')
      : tracker.addAdvance(new CommandWriter(commands.length + 1024).append(commands), record);
    return this.#connection
      .send(request, guard ? this.#options : { ...this.#options, session: this.#session })
      .then(
        (replies) => {
          tracker.advanced(record, serialIn(replies));
          return replies;
        },
        (error) => this.#refused(error, expectations),
      );
  }

  advance(): void {
    this.#session = undefined;
  }

  keepAlive(): Promise<unknown> {
    return this.#tracker.claim(this.#connection, this.#record);
  }

  /** A batch that runs again for the sake of another server must not add to this server twice. */
  #keepsRepairedBatch(): boolean {
    const { batch, checkpoint } = this.#tracker;
    const serial = checkpoint.document.planned?.serials?.[this.#record.name];
    // With any other serial the server has a part of the batch, perhaps from a repair that was cut short.
    const isKept =
      this.#found.batch > batch.id || (this.#found.batch === batch.id && this.#found.serial === serial);
    if (isKept) this.#tracker.hasBatch(this.#record, serial);
    return isKept;
  }

  async #claimForBatch(): Promise<void> {
    await this.#tracker.checkpoint.fence?.confirm();
    await this.#tracker.claim(this.#connection, this.#record, {
      answered: (node) => {
        this.#session = node.session;
      },
    });
  }

  async #refused(error: unknown, expectations: readonly Expectation[] | undefined): Promise<never> {
    const [tracker, record] = [this.#tracker, this.#record];
    if (!(error instanceof TransactionAborted))
      throw isReply(error, 'stale', 'fenced') ? tracker.explain(error, record) : error;
    if (expectations) throw new ExpectationUnmet();
    // The claim rejects with the reason, if that is a later attempt or a server that has gone back.
    await tracker.claim(this.#connection, record);
    const { fence } = tracker.checkpoint;
    if (fence && this.#guard?.checksFence) throw fence.takenOver();
    const message = `Redis at ${record.name} refused a write: a later run of this query has written there, or its mark is gone.`;
    throw new MillraceError('WRITE_FAILED', message, { retriable: true });
  }
}
