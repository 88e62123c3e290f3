import { MillraceError } from '../../errors.js';
import { invariant } from '../../faults.js';
import type { Address } from '../../redis/address.js';
import type { Connection, MarkedAppend } from '../../redis/connection.js';
import type { Expectation } from '../../redis/expectation.js';
import type { KeyName } from '../../redis/key-name.js';
import type { Argument, Commands } from '../../redis/protocol/command-writer.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import type { SendOptions } from '../../redis/transport/node-connection.js';
import type { SourceConnector } from '../../source/source-connector.js';
import type { BatchAppends } from './batch-appends.js';
import { openTarget } from './open-target.js';
import type { ProgressTracker } from './progress-tracker.js';
import type { Target } from './target.js';

/** What all the output connections of one attempt share. */
export interface OutputContext {
  readonly tracker: ProgressTracker;
  readonly appends: BatchAppends;
  readonly sources: readonly SourceConnector<unknown>[];
  readonly sendOptions: SendOptions;
  /** Is told before each write. It returns false once the attempt has ended. */
  admit(target: Target): boolean;
}

/** A connection as an attempt's writers see it. Reads go straight to the server, and writes go through its target. */
export class OutputConnection implements Connection {
  readonly #connection: Connection;
  readonly #context: OutputContext;
  #target: Target | undefined;
  /** Set while a write waits to be sent. Later writes wait behind it, so that all keep their order. */
  #queue: Promise<void> | undefined;

  constructor(connection: Connection, context: OutputContext) {
    this.#connection = connection;
    this.#context = context;
  }

  get address(): Address {
    return this.#connection.address;
  }

  send(commands: Commands, options?: SendOptions): Promise<ReplyReader> {
    return this.#connection.send(commands, options);
  }

  call(...command: readonly Argument[]): ReturnType<Connection['call']> {
    return this.#connection.call(...command);
  }

  route(): ReturnType<Connection['route']> {
    return this.#connection.route();
  }

  checksExpectations(): boolean {
    return this.#target?.checksExpectations ?? false;
  }

  noticesLoss(): boolean {
    return this.#context.tracker.tracks(this.#connection);
  }

  appending(append: MarkedAppend): void {
    this.#context.appends.add(this.#connection, append);
  }

  async beforeAppend(keys: readonly KeyName[]): Promise<void> {
    for (const source of this.#context.sources) await source.beforeAppend?.(this.#connection, keys);
  }

  write(commands: Commands, expectations?: readonly Expectation[]): Promise<ReplyReader | undefined> {
    invariant(
      !expectations || this.checksExpectations(),
      'a write has expectations only where a guard checks them',
    );
    if (commands.count === 0) return Promise.resolve(undefined);
    const ready = this.#queue ? this.#queue.then(() => this.#prepare(commands)) : this.#prepare(commands);
    if (!ready) return this.#write(commands, expectations);
    this.#queue = ready;
    return ready.then(() => {
      if (this.#queue === ready) this.#queue = undefined;
      return this.#write(commands, expectations);
    });
  }

  #prepare(commands: Commands): Promise<void> | undefined {
    if (this.#target) return this.#target.prepare(commands);
    return openTarget(this.#connection, this.#context.tracker, this.#context.sendOptions).then((target) => {
      this.#target = target;
      return target.prepare(commands);
    });
  }

  #write(commands: Commands, expectations?: readonly Expectation[]): Promise<ReplyReader | undefined> {
    const target = this.#target as Target;
    if (this.#context.admit(target)) return target.write(commands, expectations);
    return Promise.reject(
      new MillraceError('CLOSED', 'The batch has been aborted, so it cannot be written.'),
    );
  }
}
