import { type MillraceError, messageOf } from '../../errors.js';
import { show } from '../../show.js';
import type { Address } from '../address.js';
import type { Reply } from '../protocol/reply-reader.js';
import { announcedNode } from './announced-node.js';
import { DialError, type Dialer } from './dial.js';
import { NodeConnection } from './node-connection.js';

/** A demoted primary takes writes, and loses them, until the sentinels reach it. So connections do not wait to be told by it. */
const POLL_MS = 500;

/** Asks the sentinels where the primary is, and moves its connections when that changes. */
export class SentinelWatch {
  readonly #address: Address;
  readonly #sentinels: NodeConnection[];
  /** The connections to the primary, each with the server that it last dialled. */
  readonly #dialled = new Map<NodeConnection, string>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(address: Address) {
    this.#address = address;
    this.#sentinels = (address.sentinels ?? []).map((sentinel) => new NodeConnection(sentinel));
  }

  connectionTo(replica: boolean): NodeConnection {
    const toPrimary: Dialer = async (signal) => {
      const [host, port] = await this.#primary();
      signal.throwIfAborted();
      const dialled = await announcedNode(this.#address, host, Number(port)).dialer(signal);
      if (dialled.isReplica) {
        dialled.socket.destroy();
        const message = `The sentinels name ${host}:${port} as the primary of ${show(this.#address.masterName)}, but it is a replica. A failover may be under way.`;
        throw new DialError('CONNECTION_FAILED', message, { retriable: true });
      }
      this.#dialled.set(node, `${host}:${port}`);
      this.#timer ??= this.#schedulePoll();
      return dialled;
    };
    const node = new NodeConnection(
      this.#address,
      replica ? (signal) => this.#toReplica(signal).catch(() => toPrimary(signal)) : toPrimary,
    );
    return node;
  }

  forget(node: NodeConnection): void {
    this.#dialled.delete(node);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const sentinel of this.#sentinels) sentinel.close();
  }

  async #toReplica(signal: AbortSignal): ReturnType<Dialer> {
    const replicas = (await this.#ask('REPLICAS')) as string[][];
    const fact = (facts: string[], name: string) => facts[facts.indexOf(name) + 1] as string;
    const healthy = replicas.filter(
      (facts) => fact(facts, 'flags') === 'slave' && fact(facts, 'master-link-status') === 'ok',
    );
    const chosen = healthy[Math.floor(Math.random() * healthy.length)];
    if (!chosen) throw new Error('there is no healthy replica');
    signal.throwIfAborted();
    return announcedNode(this.#address, fact(chosen, 'ip'), Number(fact(chosen, 'port'))).dialer(signal);
  }

  #primary(): Promise<[host: string, port: string]> {
    return this.#ask('GET-MASTER-ADDR-BY-NAME') as Promise<[string, string]>;
  }

  /** The sentinel that answers is asked first the next time. */
  async #ask(question: string): Promise<Reply> {
    const name = this.#address.masterName as string;
    const failures: unknown[] = [];
    for (const sentinel of [...this.#sentinels]) {
      const reply = await sentinel
        .call('SENTINEL', question, name)
        .catch((error) => void failures.push(error));
      if (!reply) continue;
      this.#sentinels.unshift(...this.#sentinels.splice(this.#sentinels.indexOf(sentinel), 1));
      return reply;
    }
    const decisive =
      failures.find((error) => !(error as MillraceError).retriable) ??
      failures.find((error) => (error as MillraceError).code === 'AUTH_FAILED');
    if (decisive) throw decisive;
    const [cause] = failures;
    const problem = cause ? messageOf(cause) : 'They know no primary of that name. Check "masterName".';
    throw new DialError('CONNECTION_FAILED', `No sentinel says where ${show(name)} is. ${problem}`, {
      cause,
      retriable: cause !== undefined,
    });
  }

  #schedulePoll(): NodeJS.Timeout | undefined {
    const poll = async () => {
      const nodes = [...this.#dialled];
      const primary = (await this.#primary().catch(() => undefined))?.join(':');
      for (const [node, dialled] of nodes)
        if (primary && dialled !== primary && this.#dialled.get(node) === dialled)
          node.reset(`the primary is now ${primary}`);
      this.#timer = this.#schedulePoll();
    };
    return this.#closed ? undefined : setTimeout(poll, POLL_MS).unref();
  }
}
