import { type BatchScope, describeRow } from '../calls/batch-scope.js';
import { MillraceError } from '../errors.js';
import { fromMixedCode } from '../faults.js';
import type { Servers } from '../redis/pool.js';
import type { KeyLedger, Output, WriteScope } from '../rows/output.js';
import type { RowSource } from '../rows/row-source.js';

/** Gives each write of a batch its identity, and holds the commit back until all have ended. */
export class BatchWrites implements WriteScope {
  /** Whether one of the writes went to a partitioned stream. */
  hasShuffled = false;
  readonly #servers: Servers;
  readonly #scope: BatchScope;
  readonly #ledger: KeyLedger | undefined;
  readonly #counts = new Map<string, number>();
  readonly #lastOfKind = new Map<string, Promise<void>>();
  readonly #started: Promise<void>[] = [];
  #finished = false;

  constructor(servers: Servers, scope: BatchScope, ledger: KeyLedger | undefined) {
    this.#ledger = ledger;
    this.#servers = servers;
    this.#scope = scope;
  }

  write(source: RowSource<unknown>, output: () => Output): Promise<void> {
    if (this.#finished) {
      const message = `Batch ${this.#scope.identity.batchId} has ended, so it cannot be written. Start writes before the callback resolves.`;
      return Promise.reject(new MillraceError('WRITE_FAILED', message));
    }
    const write = this.#start(source, output);
    write.catch(() => {}); // `finish` reports it, whether or not the callback awaits it.
    this.#started.push(write);
    return write;
  }

  /** Waits for every write, those started meanwhile too, and throws the first failure. */
  async finish(): Promise<void> {
    for (let settled = 0; settled < this.#started.length; ) {
      settled = this.#started.length;
      await Promise.allSettled(this.#started);
    }
    this.#finished = true;
    await Promise.all(this.#started);
  }

  async #start(source: RowSource<unknown>, makeOutput: () => Output): Promise<void> {
    const output = makeOutput();
    const { destination, streams = [] } = output;
    this.hasShuffled ||= streams.length > 1;
    const [kind = destination] = destination.split(':');
    // Counted per destination, so that identities do not depend on the order of writes to different ones.
    const identity = {
      ...this.#scope.identity,
      warn: this.#scope.warn,
      signal: this.#scope.watcher.signal,
      describeRow: (origin: number, row: unknown) => describeRow(this.#scope, origin, row),
      write: `${this.#count(destination)}:${destination}`,
      nthAppend: (key: string) => this.#count(`key:${key}`),
    };
    const write = (this.#lastOfKind.get(kind) ?? Promise.resolve()).then(() => {
      this.#scope.watcher.progressed();
      return output.write(this.#servers, source, identity, this.#ledger);
    });
    this.#lastOfKind.set(kind, write);
    await write.catch((error) => {
      throw fromMixedCode(error, `Batch ${identity.batchId}: the sink`);
    });
  }

  #count(name: string): number {
    const count = this.#counts.get(name) ?? 0;
    this.#counts.set(name, count + 1);
    return count;
  }
}
