import type { Connection } from './connection.js';
import type { Expectation } from './expectation.js';
import type { Commands } from './protocol/command-writer.js';
import type { ReplyReader } from './protocol/reply-reader.js';

const MAX_BYTES = 8 * 2 ** 20;

/** Keeps some sends in flight, so that the server works on them while the next are being encoded. */
export class SendWindow {
  /** Each gives its error, if it has one. None rejects. */
  readonly #inFlight: { outcome: Promise<{ error: unknown } | undefined>; bytes: number }[] = [];
  #bytes = 0;

  constructor(
    readonly connection: Connection,
    readonly maxSends = 1024,
    readonly answered?: (replies: ReplyReader | undefined) => void,
  ) {}

  /** Gives a promise if there is no room for another send. It rejects if an earlier send has failed. */
  send(commands: Commands, expectations?: readonly Expectation[]): Promise<void> | undefined {
    const written = this.connection.write(commands, expectations);
    const outcome = (this.answered ? written.then(this.answered) : written).then(
      () => undefined,
      (error) => ({ error }),
    );
    this.#inFlight.push({ outcome, bytes: commands.length });
    this.#bytes += commands.length;
    const isFull = () => this.#inFlight.length >= this.maxSends || this.#bytes > MAX_BYTES;
    return isFull() ? this.#waitWhile(isFull) : undefined;
  }

  /** Gives a promise if any send is in flight. It rejects with the first failure. */
  drain(): Promise<void> | undefined {
    return this.#inFlight.length > 0 ? this.#waitWhile(() => this.#inFlight.length > 0) : undefined;
  }

  /** Waits until nothing is in flight, and resolves to the errors that `send` and `drain` have not yet thrown. */
  async settle(): Promise<unknown[]> {
    this.#bytes = 0;
    const outcomes = await Promise.all(this.#inFlight.splice(0).map(({ outcome }) => outcome));
    return outcomes.flatMap((outcome) => (outcome ? [outcome.error] : []));
  }

  async #waitWhile(condition: () => boolean): Promise<void> {
    while (condition()) {
      const oldest = this.#inFlight.shift();
      this.#bytes -= oldest?.bytes ?? 0;
      const failure = await oldest?.outcome;
      if (failure) throw failure.error;
    }
  }
}
