import { type BatchScope, describeRow } from '../calls/batch-scope.js';
import { MillraceError } from '../errors.js';
import { fromMixedCode } from '../faults.js';
import type { WriteIdentity } from '../redis/fencing/write-identity.js';
import type { Servers } from '../redis/pool.js';
import type { KeyLedger, Output, WriteScope } from '../rows/output.js';
import type { OutputCache } from '../rows/output-cache.js';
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
  #succeeded = 0;
  #finished = false;

  constructor(
    servers: Servers,
    scope: BatchScope,
    ledger: KeyLedger | undefined,
    readonly outputs: OutputCache,
  ) {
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
    this.#started.push(write);
    return write;
  }

  /** Waits for every write, those started meanwhile too, and rejects with the first failure. Further writes are refused. */
  finish(): Promise<void> | undefined {
    if (this.#succeeded < this.#started.length) return this.#waitForAll();
    this.#finished = true;
    return undefined;
  }

  async #waitForAll(): Promise<void> {
    for (let settled = 0; settled < this.#started.length; ) {
      settled = this.#started.length;
      await Promise.allSettled(this.#started);
    }
    this.#finished = true;
    await Promise.all(this.#started);
  }

  /** Writes of one kind run in the order in which they were started. */
  #start(source: RowSource<unknown>, makeOutput: () => Output): Promise<void> {
    let kind = '';
    let writing: Promise<void>;
    try {
      const output = makeOutput();
      const identity = this.#identityFor(output.destination);
      const write = () => {
        this.#scope.watcher.progressed();
        return output.write(this.#servers, source, identity, this.#ledger);
      };
      this.hasShuffled ||= (output.streams?.length ?? 0) > 1;
      const colon = output.destination.indexOf(':');
      kind = colon < 0 ? output.destination : output.destination.slice(0, colon);
      writing = this.#lastOfKind.get(kind)?.then(write) ?? write();
    } catch (error) {
      writing = Promise.reject(error);
    }
    const ended: Promise<void> = writing.then(
      () => void this.#succeeded++,
      (error) => {
        ended.catch(() => {}); // `finish` reports the failure, whether or not the callback awaits the write.
        throw fromMixedCode(error, `Batch ${this.#scope.identity.batchId}: the sink`);
      },
    );
    this.#lastOfKind.set(kind, ended);
    return ended;
  }

  /** Writes are counted by their destination, so that an identity does not depend on the order of writes to others. */
  #identityFor(destination: string): WriteIdentity {
    const scope = this.#scope;
    const { kind, writer, epoch, batchId, digest, fencingToken, checkpointedQuery, repeatable } =
      scope.identity;
    return {
      kind,
      writer,
      epoch,
      batchId,
      digest,
      fencingToken,
      checkpointedQuery,
      repeatable,
      warn: scope.warn,
      abortSignal: () => scope.watcher.signal,
      describeRow: (origin, row) => describeRow(scope, origin, row),
      write: `${this.#count(destination)}:${destination}`,
      nthAppend: (key) => this.#count(`key:${key}`),
    };
  }

  #count(name: string): number {
    const count = this.#counts.get(name) ?? 0;
    this.#counts.set(name, count + 1);
    return count;
  }
}
