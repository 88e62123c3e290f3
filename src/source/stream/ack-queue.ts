import type { Connection } from '../../redis/connection.js';
import { limitsOf } from '../../redis/limits.js';
import { bytesOf } from '../../redis/protocol/bounded.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import type { KeySlice } from './entries.js';

/** The most that an entry id takes in a command. */
const ID_BYTES = 48;
const USUAL_ID_BYTES = 26;

/** Entry ids of one key, encoded as arguments. They fit in one XACK. */
interface IdRun {
  readonly key: string;
  readonly count: number;
  readonly bytes: Buffer;
}

/** Acknowledges the entries of batches. Those that are handed in together share a round trip, and an XACK for each key. */
export class AckQueue {
  readonly #connection: Connection;
  readonly #group: string;
  readonly #mostIds = new Map<string, number>();
  #runs: IdRun[] = [];
  #sending: Promise<void> | undefined;

  constructor(connection: Connection, group: string) {
    this.#connection = connection;
    this.#group = group;
  }

  /** Gives the function that acknowledges these slices. It holds their ids and not their entries. */
  prepare(parts: readonly KeySlice[], ack: boolean): () => Promise<void> {
    const runs: IdRun[] = [];
    for (const { range, entries, pending } of parts) {
      const key = range.partition;
      if (pending?.length)
        this.#encode(runs, key, pending.length, (ids, i) => ids.argument(pending[i] as string));
      else if (ack)
        for (const chunk of entries) this.#encode(runs, key, chunk.length, (ids, i) => chunk.writeId(ids, i));
    }
    return this.#acknowledger(runs);
  }

  #acknowledger(runs: readonly IdRun[]): () => Promise<void> {
    return () => {
      for (const run of runs) this.#runs.push(run);
      this.#sending ??= Promise.resolve().then(() => this.#send());
      return this.#sending;
    };
  }

  #encode(
    runs: IdRun[],
    key: string,
    total: number,
    write: (ids: CommandWriter, index: number) => void,
  ): void {
    const most = this.#most(key);
    for (let start = 0; start < total; start += most) {
      const count = Math.min(most, total - start);
      const ids = new CommandWriter(count * USUAL_ID_BYTES + ID_BYTES);
      for (let i = start; i < start + count; i++) write(ids, i);
      runs.push({ key, count, bytes: ids.bytes() });
    }
  }

  /** How many ids one XACK of a key may have. */
  #most(key: string): number {
    let most = this.#mostIds.get(key);
    if (most === undefined) {
      const { maxArguments, maxCommandBytes } = limitsOf(this.#connection.address);
      const head = ['XACK', key, this.#group];
      most = Math.max(
        Math.min(maxArguments - head.length, Math.floor((maxCommandBytes - bytesOf(head)) / ID_BYTES)),
        1,
      );
      this.#mostIds.set(key, most);
    }
    return most;
  }

  async #send(): Promise<void> {
    const runs = this.#runs;
    [this.#runs, this.#sending] = [[], undefined];
    const acks: { key: string; count: number; runs: IdRun[] }[] = [];
    const lastOfKey = new Map<string, (typeof acks)[number]>();
    for (const run of runs) {
      let last = lastOfKey.get(run.key);
      if (!last || last.count + run.count > this.#most(run.key)) {
        last = { key: run.key, count: 0, runs: [] };
        lastOfKey.set(run.key, last);
        acks.push(last);
      }
      last.count += run.count;
      last.runs.push(run);
    }
    const commands = new CommandWriter(runs.reduce((sum, { bytes }) => sum + bytes.length, 256));
    for (const { key, count, runs } of acks) {
      commands
        .begin(3 + count)
        .argument('XACK')
        .argument(key)
        .argument(this.#group);
      for (const { bytes } of runs) commands.encoded(bytes);
    }
    await this.#connection.send(commands).catch((error) => {
      throw wrapReplyError(error, 'READ_FAILED', 'Cannot acknowledge entries');
    });
  }
}
