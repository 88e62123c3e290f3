import type { Connection } from '../../redis/connection.js';
import { limitsOf } from '../../redis/limits.js';
import { bytesOf } from '../../redis/protocol/bounded.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import type { KeySlice } from './entries.js';
import type { StreamOptions } from './stream-options.js';

/** The most that an entry id takes in a command. */
const ID_BYTES = 48;
const USUAL_ID_BYTES = 26;

/** Entry ids of one key, encoded as arguments. They fit in one XACK. */
export interface IdRun {
  readonly key: string;
  readonly count: number;
  readonly bytes: Buffer;
}

/** Makes the XACKs of a source, within its server's bounds. */
export class AckCommands {
  readonly #options: StreamOptions;
  /** How many ids one XACK may have. */
  readonly #most: number;

  constructor({ address }: Connection, options: StreamOptions) {
    const { maxArguments, maxCommandBytes } = limitsOf(address);
    const longestKey = options.keys.reduce((most, key) => Math.max(most, bytesOf([key])), 0);
    const headBytes = bytesOf(['XACK', options.group]) + longestKey;
    this.#options = options;
    this.#most = Math.max(
      Math.min(maxArguments - 3, Math.floor((maxCommandBytes - headBytes) / ID_BYTES)),
      1,
    );
  }

  /** The ids of a batch's pending entries. They are copied, so that the entries need not be kept until the commit. */
  idsOf(parts: readonly KeySlice[]): IdRun[] {
    const runs: IdRun[] = [];
    const add = (key: string, total: number, write: (ids: CommandWriter, index: number) => void) => {
      for (let start = 0; start < total; start += this.#most) {
        const count = Math.min(this.#most, total - start);
        const ids = new CommandWriter(count * USUAL_ID_BYTES + ID_BYTES);
        for (let i = start; i < start + count; i++) write(ids, i);
        runs.push({ key, count, bytes: ids.bytes() });
      }
    };
    for (const { range, entries, delivered = entries, pending } of parts) {
      if (pending?.length)
        add(range.partition, pending.length, (ids, i) => ids.argument(pending[i] as string));
      else if (this.#options.ack)
        for (const chunk of delivered) add(range.partition, chunk.length, (ids, i) => chunk.writeId(ids, i));
    }
    return runs;
  }

  /** Acknowledges ids with as few XACKs as the bounds allow. They share a packet with a request that follows at once. */
  send(connection: Connection, runs: readonly IdRun[]): Promise<unknown> {
    const acks: { key: string; count: number; runs: IdRun[] }[] = [];
    const lastOfKey = new Map<string, (typeof acks)[number]>();
    for (const run of runs) {
      let last = lastOfKey.get(run.key);
      if (!last || last.count + run.count > this.#most) {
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
        .argument(this.#options.group);
      for (const { bytes } of runs) commands.encoded(bytes);
    }
    return connection.send(commands, { awaitsNext: true }).catch((error) => {
      throw wrapReplyError(error, 'READ_FAILED', 'Cannot acknowledge entries');
    });
  }
}
