import type { z } from 'zod/v4';
import { MillraceError } from '../errors.js';
import { delay } from '../options/duration.js';
import { optionsObject, positiveInteger, prepared } from '../options/parse-options.js';
import { CommandWriter } from './protocol/command-writer.js';
import type { NodeConnection } from './transport/node-connection.js';

export const replicasOption = prepared(
  (value) =>
    value === 0 || value === undefined ? undefined : typeof value === 'object' ? value : { replicas: value },
  optionsObject({ replicas: positiveInteger, timeout: delay(1).default(5000) }).optional(),
);

export type Replicas = NonNullable<z.output<typeof replicasOption>>;

/** WAIT holds up all that shares its connection, such as the renewal of leases. */
const SLICE_MS = 200;

/** Notes the connections that have taken writes, and waits until replicas have those too. */
export class ReplicaWait {
  readonly #sessions = new Map<NodeConnection, number>();

  constructor(readonly wanted: Replicas | undefined) {}

  /** For `SendOptions`. WAIT speaks only for the writes of its own socket. */
  readonly answered = (node: NodeConnection): void => {
    if (this.wanted && !this.#sessions.has(node)) this.#sessions.set(node, node.session);
  };

  async wait(): Promise<void> {
    const sessions = [...this.#sessions];
    this.#sessions.clear();
    await Promise.all(sessions.map(([node, session]) => this.#waitOn(node, session)));
  }

  async #waitOn(node: NodeConnection, session: number): Promise<void> {
    const { replicas, timeout } = this.wanted as Replicas;
    const blockMs = Math.ceil(Math.min(SLICE_MS, timeout));
    for (const deadline = performance.now() + timeout; ; ) {
      const found = (
        await node.send(new CommandWriter().command('WAIT', replicas, blockMs), { session, blockMs })
      ).number();
      if (found >= replicas) return;
      if (performance.now() < deadline) continue;
      throw new MillraceError(
        'WRITE_FAILED',
        `Redis at ${node.description}: ${replicas} of its replicas must confirm a write within ${timeout} ms, but ${found} did. Check the replicas, or lower waitForReplicas.`,
        { retriable: true },
      );
    }
  }
}
