import slotOf from 'cluster-key-slot';
import type { MaybePromise } from '../../async/maybe-promise.js';
import type { Appends } from '../../checkpoint/document.js';
import { describeAddress } from '../../redis/address.js';
import type { Connection, MarkedAppend } from '../../redis/connection.js';
import { nodeFinder } from '../../redis/connection.js';
import { unpinCommand } from '../../redis/fencing/append-once.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';

/** The checkpoint names this many append markers for each server, or for each primary of a cluster. */
const KEPT = 2;
const CANDIDATES = 100;

interface TakenAppends {
  /** The markers for the checkpoint to name. */
  readonly latest: Appends | undefined;
  /** To be called after the commit, so that the markers of expiring keys can expire. A failure costs only memory. */
  readonly unpin: (() => Promise<void>) | undefined;
}

/** The appends that the uncommitted batch has made with a marker. */
export class BatchAppends {
  #byServer = new Map<Connection, MarkedAppend[]>();

  add(connection: Connection, append: MarkedAppend): void {
    const appends = this.#byServer.get(connection) ?? [];
    if (appends.length < CANDIDATES || append.expires) appends.push(append);
    this.#byServer.set(connection, appends);
  }

  /** Ends the batch. `earlier` are the markers that the checkpoint names so far. */
  take(earlier: Appends | undefined): MaybePromise<TakenAppends> {
    return this.#byServer.size === 0 ? { latest: earlier, unpin: undefined } : this.#take(earlier);
  }

  async #take(earlier: Appends | undefined): Promise<TakenAppends> {
    const byServer = [...this.#byServer];
    this.#byServer = new Map();
    let latest = earlier;
    for (const [connection, appends] of byServer) {
      const server = describeAddress(connection.address);
      const nodeOf = await nodeFinder(connection);
      const own = appends
        .slice(0, CANDIDATES)
        .flatMap(({ key, field }) => (typeof key === 'string' ? [[key, field] as const] : []));
      const written = new Set(own.map(([key]) => nodeOf(slotOf(key))));
      const counts = new Map<unknown, number>();
      const kept = [
        ...own,
        ...(earlier?.[server] ?? []).filter(([key]) => !written.has(nodeOf(slotOf(key)))),
      ].filter(([key]) => {
        const node = nodeOf(slotOf(key));
        return (counts.set(node, (counts.get(node) ?? 0) + 1).get(node) as number) <= KEPT;
      });
      latest = { ...latest, [server]: kept };
    }
    const unpin = async () => {
      const sends = byServer.map(async ([connection, appends]) => {
        const commands = new CommandWriter();
        for (const append of appends) if (append.expires) unpinCommand(commands, connection.address, append);
        await connection.send(commands);
      });
      await Promise.allSettled(sends);
    };
    const pins = byServer.some(([, appends]) => appends.some(({ expires }) => expires));
    return { latest, unpin: pins ? unpin : undefined };
  }
}
