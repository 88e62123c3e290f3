import slotOf from 'cluster-key-slot';
import { MillraceError } from '../errors.js';
import { type Address, describeAddress } from './address.js';
import type { Expectation } from './expectation.js';
import type { KeyName } from './key-name.js';
import { limitsOf } from './limits.js';
import { type Argument, type Commands, CommandWriter } from './protocol/command-writer.js';
import { isReply } from './protocol/reply-error.js';
import type { Reply, ReplyReader } from './protocol/reply-reader.js';
import { onlyCountsKeys } from './protocol/split-commands.js';
import { ReplyBudget } from './reply-budget.js';
import { ClusterRouter } from './transport/cluster-router.js';
import { hidesShards, oneAddress } from './transport/hidden-shards.js';
import { closedError, NodeConnection, type SendOptions } from './transport/node-connection.js';
import { SentinelWatch } from './transport/sentinel-watch.js';
import { SlotMap } from './transport/slot-map.js';

/** Where an append marker is, and what it will begin with. */
export interface MarkedAppend {
  readonly key: KeyName;
  readonly field: string;
  readonly batch: string;
  readonly expires: boolean;
}

/** What readers and writers need of Redis, whether that is one server, a primary under Sentinel or a cluster. */
export interface Connection {
  readonly address: Address;
  /** Sends commands, and resolves to their replies in order. On a cluster a transaction must keep to one slot. */
  send(commands: Commands, options?: SendOptions): Promise<ReplyReader>;
  call(...command: readonly Argument[]): Promise<Reply>;
  /**
   * Sends output, over which a query watches. The replies may be wrapped in a transaction, and are absent if nothing had to
   * be sent. Expectations may be given only while `checksExpectations` is true, and ExpectationUnmet may then be thrown.
   */
  write(commands: Commands, expectations?: readonly Expectation[]): Promise<ReplyReader | undefined>;
  /** Set for a query's output. It tells whether `write` can check expectations in the round trip of the write. */
  checksExpectations?(): boolean;
  /** Set for a query's output, and to be awaited before entries are added to these streams. */
  beforeAppend?(keys: readonly KeyName[]): Promise<void>;
  /** Set for a query's output. It tells whether the query would find out if the server lost writes. */
  noticesLoss?(): boolean;
  /** Set for a query's output, and told of each append that leaves a marker. */
  appending?(marker: MarkedAppend): void;
  /** Connects, and resolves to the connection to the one server, or to the router of a cluster or of hidden shards. */
  route(): Promise<NodeConnection | ClusterRouter>;
}

export const isSharded = async (connection: Connection) =>
  (await connection.route()) instanceof ClusterRouter;

/** Resolves to a function that gives the node which has a slot, as far as is known. */
export async function nodeFinder(connection: Connection): Promise<(slot: number) => NodeConnection> {
  const route = await connection.route();
  return route instanceof ClusterRouter ? (slot) => route.ownerOf(slot) : () => route;
}

/** The items that may share a command: all of them on one server, and those of one slot where there are shards. */
export async function groupsBySlot<Item>(
  connection: Connection,
  items: readonly Item[],
  keyOf: (item: Item) => string,
): Promise<(readonly Item[])[]> {
  if (items.length <= 1 || !(await isSharded(connection))) return [items];
  const groups = new Map<number, Item[]>();
  for (const item of items) {
    const slot = slotOf(keyOf(item));
    if (!groups.get(slot)?.push(item)) groups.set(slot, [item]);
  }
  return [...groups.values()];
}

/** An urgent request does not wait longer than this behind other work. */
const BUSY_MS = 500;

/** Finds out on first use what an address leads to. */
export class RoutedConnection implements Connection {
  readonly #address: Address;
  readonly #replica: boolean;
  readonly #first: NodeConnection;
  readonly #watch: SentinelWatch | undefined;
  readonly #ownsWatch: boolean;
  readonly #budget: ReplyBudget;
  /** Whether the address hides shards, once this connection or a sibling has found out. */
  readonly #hidden: { shards: boolean | undefined };
  #route: NodeConnection | ClusterRouter | undefined;
  #waiting: { proceed(): void; fail(error: unknown): void }[] = [];
  #closed = false;
  /** A second connection for urgent requests, once one of those has found this connection busy. */
  #express: RoutedConnection | undefined;

  /** With `replica`, it prefers replicas. `sibling` is a connection to the same address that outlives this one. */
  constructor(
    address: Address,
    { replica = false, sibling }: { replica?: boolean; sibling?: RoutedConnection } = {},
  ) {
    this.#address = address;
    this.#replica = replica;
    this.#ownsWatch = !sibling;
    this.#budget = new ReplyBudget(limitsOf(address).maxReplyBytes);
    this.#hidden = sibling
      ? sibling.#hidden
      : { shards: address.sharded || (address.sentinels ? false : undefined) };
    this.#watch = sibling ? sibling.#watch : address.sentinels && new SentinelWatch(address);
    this.#first = this.#watch?.connectionTo(replica) ?? new NodeConnection(address);
  }

  /** A getter, so that printing the connection shows no password. */
  get address(): Address {
    return this.#address;
  }

  send(commands: Commands, options?: SendOptions): Promise<ReplyReader> {
    if (options?.isUrgent && this.#needsExpress())
      return (this.#express as RoutedConnection).send(commands, { ...options, isUrgent: false });
    const bytes = options?.expectedBytes;
    if (bytes === undefined && this.#route) return this.#send(commands, options);
    const send = () =>
      this.#route ? this.#send(commands, options) : this.#whenKnown(() => this.#send(commands, options));
    return bytes === undefined ? send() : this.#budget.run(Math.ceil(bytes), send);
  }

  async call(...command: readonly Argument[]): Promise<Reply> {
    return (await this.send(new CommandWriter().list(command))).value();
  }

  write(commands: Commands): Promise<ReplyReader | undefined> {
    return this.send(commands);
  }

  async route(): Promise<NodeConnection | ClusterRouter> {
    return this.#route ? this.#currentRoute() : this.#whenKnown(async () => this.#currentRoute());
  }

  close(): void {
    void this.abandon(false);
  }

  /** Closes without waiting for replies. If `orderly`, resolves once the servers will run nothing more from it. */
  abandon(orderly: boolean): Promise<void> {
    this.#closed = true;
    this.#express?.close();
    this.#watch?.forget(this.#first);
    if (this.#ownsWatch) this.#watch?.close();
    return (this.#route ?? this.#first).abandon(orderly);
  }

  /** Once there is an express connection, all urgent requests take it, so that they keep their order among themselves. */
  #needsExpress(): boolean {
    if (!this.#express && !this.#closed && (this.#route?.queuedMs ?? 0) > BUSY_MS)
      this.#express = new RoutedConnection(this.#address, { sibling: this });
    return this.#express !== undefined;
  }

  #currentRoute(): NodeConnection | ClusterRouter {
    if (this.#route === this.#first && this.#hidden.shards && !this.#closed)
      this.#route = new ClusterRouter(this.#address, oneAddress(this.#first));
    return this.#route as NodeConnection | ClusterRouter;
  }

  /** A server may be given shards while it runs, or may not have let the probe show them. */
  #send(commands: Commands, options: SendOptions | undefined): Promise<ReplyReader> {
    const route = this.#currentRoute();
    const sent = route.send(commands, options);
    if (route !== this.#first) return sent;
    return sent.catch((error) => {
      if (!isReply(error, 'cross slot')) throw error;
      this.#hidden.shards = true;
      if (onlyCountsKeys(commands)) return this.#send(commands, options);
      const message = `Redis at ${describeAddress(this.#address)} has shards, and refused keys of several slots. Each command keeps to one slot from now on, so try again. Set "sharded: true" to have that from the start.`;
      throw new MillraceError('COMMAND_FAILED', message, { cause: error, retriable: true });
    });
  }

  async #findRoute(): Promise<NodeConnection | ClusterRouter> {
    const first = this.#first;
    const { isCluster } = await first.greet();
    if (isCluster && !this.#closed)
      return new ClusterRouter(this.#address, new SlotMap(this.#address, first, this.#replica));
    const hidden = this.#hidden.shards ?? (await hidesShards(first, this.#address));
    this.#hidden.shards ||= hidden;
    return first;
  }

  /** Those who wait go on all at once and in order, so that no later send gets ahead of them. */
  #whenKnown<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closed) return Promise.reject(closedError(describeAddress(this.#address)));
    return new Promise((resolve, fail) => {
      if (this.#waiting.push({ proceed: () => resolve(work()), fail }) > 1) return;
      this.#findRoute().then(
        (route) => {
          this.#route = route;
          for (const { proceed } of this.#waiting.splice(0)) proceed();
        },
        (error) => {
          for (const waiting of this.#waiting.splice(0)) waiting.fail(error);
        },
      );
    });
  }
}
