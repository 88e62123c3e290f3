import type { Connection } from '../../redis/connection.js';
import { type Expectation, ExpectationUnmet } from '../../redis/expectation.js';
import type { Fence } from '../../redis/fencing/fence.js';
import type { WriteGuard } from '../../redis/fencing/write-guard.js';
import { TransactionAborted } from '../../redis/protocol/check-replies.js';
import type { Commands } from '../../redis/protocol/command-writer.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import type { SendOptions } from '../../redis/transport/node-connection.js';
import type { Target } from './target.js';

/** A server that keeps no target progress. Its guard, if it has one, checks only expectations and a checkpoint's fence. */
export class UntrackedTarget implements Target {
  readonly #connection: Connection;
  readonly #options: SendOptions;
  readonly #guard: WriteGuard | undefined;
  readonly #fence: Fence | undefined;

  constructor(
    connection: Connection,
    options: SendOptions,
    guard: WriteGuard | undefined,
    fence: Fence | undefined,
  ) {
    this.#connection = connection;
    this.#options = options;
    this.#guard = guard;
    this.#fence = fence;
  }

  get checksExpectations(): boolean {
    return this.#guard !== undefined;
  }

  prepare(): Promise<void> | undefined {
    return this.#guard?.checksFence ? undefined : this.#fence?.confirm();
  }

  write(commands: Commands, expectations?: readonly Expectation[]): Promise<ReplyReader> {
    const guard = this.#guard;
    if (!guard || !(expectations || guard.checksFence)) return this.#connection.send(commands, this.#options);
    return this.#connection
      .send(guard.begin(commands, 0, expectations).command('EXEC'), this.#options)
      .catch((error) => {
        if (!(error instanceof TransactionAborted)) throw error;
        throw expectations ? new ExpectationUnmet() : (this.#fence?.takenOver() ?? error);
      });
  }

  advance(): void {}

  async keepAlive(): Promise<void> {}
}
