import { randomUUID } from 'node:crypto';
import type { Connection } from '../../redis/connection.js';
import { BEAT_AND_LIST } from '../../redis/fencing/heartbeats.js';
import { internalKey } from '../../redis/own-keys.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { serverTime } from '../../redis/server-clock.js';

/** The live workers of a partitioned query. It only guides how they divide the tasks: leases decide who has one. */
export class WorkerGroup {
  readonly #connection: Connection;
  readonly #heartbeats: string;
  readonly #self = randomUUID();

  constructor(connection: Connection, name: string) {
    this.#connection = connection;
    this.#heartbeats = internalKey(connection.address, 'crew', name);
  }

  /** Shows that this worker is alive, and resolves to its fair share of so many tasks and to its place among the workers, from 0 to below 1. */
  async heartbeat(tasks: number, termMs: number): Promise<{ quota: number; rank: number }> {
    const beat = [
      'EVAL',
      BEAT_AND_LIST,
      1,
      this.#heartbeats,
      this.#self,
      termMs,
      await serverTime(this.#connection),
    ];
    const reply = await this.#connection.send(new CommandWriter().list(beat), { isUrgent: true });
    const workers = (reply.value() as string[]).sort();
    const rank = workers.indexOf(this.#self);
    return {
      quota: Math.floor(tasks / workers.length) + Number(rank < tasks % workers.length),
      rank: rank / workers.length,
    };
  }

  /** For each of these checkpoints, whether somebody holds its lease. */
  async owned(names: readonly string[]): Promise<boolean[]> {
    const commands = new CommandWriter();
    for (const name of names)
      commands.command('EXISTS', internalKey(this.#connection.address, 'owner', name));
    const replies = await this.#connection.send(commands);
    return names.map(() => replies.number() > 0);
  }

  async leave(): Promise<void> {
    await this.#connection.call('ZREM', this.#heartbeats, this.#self);
  }
}
