import { setTimeout as sleep } from 'node:timers/promises';
import slotOf from 'cluster-key-slot';
import { settleAll } from '../../async/settle-all.js';
import type { MillraceError } from '../../errors.js';
import { type Address, describeAddress } from '../address.js';
import { type Commands, CommandWriter } from '../protocol/command-writer.js';
import { isTolerated, ReplyError } from '../protocol/reply-error.js';
import { ReplyFramer } from '../protocol/reply-framer.js';
import { ReplyReader } from '../protocol/reply-reader.js';
import { splitCommands, type Unit } from '../protocol/split-commands.js';
import { DialError } from './dial.js';
import type { Nodes } from './hidden-shards.js';
import { closedError, lostError, type NodeConnection, type SendOptions } from './node-connection.js';
import { parseEndpoint, type Topology } from './slot-map.js';

/** Replies which say that a command has not run, and may later or elsewhere. */
const NOT_RUN = /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|LOADING|READONLY|MASTERDOWN) /;

interface RoutedCommand {
  readonly unit: Unit;
  readonly slot: number;
  /** Its place among all that were sent. */
  readonly number: number;
  reply?: Buffer;
  refusal?: () => MillraceError;
  /** The node that an ASK named, for the next try only. */
  ask?: NodeConnection | undefined;
}

interface Job {
  readonly routed: readonly RoutedCommand[];
  readonly options: SendOptions;
  /** When it was first refused. */
  since?: number;
  resolve(replies: ReplyReader): void;
  reject(error: unknown): void;
}

/**
 * Sends each command to the node that has its key, and puts the replies back in order.
 *
 * Commands on one key must run in the order sent. So the slot map never changes while any are in flight: after a
 * refusal, new jobs are held until those in flight are back, the map is renewed, and the refused have run.
 * Nothing that may have run is ever sent again.
 */
export class ClusterRouter {
  readonly #address: Address;
  readonly #map: Nodes;
  readonly #inFlight = new Set<Promise<void>>();
  readonly #held: Job[] = [];
  readonly #refused: Job[] = [];
  readonly #moves = new Map<number, NodeConnection>();
  /** While there are refusals: the last command that has run on each key. */
  #overtakers: Map<string, number> | undefined;
  #stale = true;
  #repairing = false;
  #closed = false;
  #sent = 0;

  constructor(address: Address, nodes: Nodes) {
    this.#address = address;
    this.#map = nodes;
  }

  send(commands: Commands, options: SendOptions = {}): Promise<ReplyReader> {
    return new Promise((resolve, reject) => {
      const routed = splitCommands(commands).map((unit) => ({
        unit,
        slot: unit.key ? slotOf(unit.key) : 0,
        number: this.#sent++,
      }));
      const job = { routed, options, resolve, reject };
      if (!this.#repairing && !this.#stale) return this.#launch(job);
      this.#held.push(job);
      void this.#repair();
    });
  }

  /** The most bytes that a further request could wait behind. */
  get queuedMs(): number {
    return Math.max(0, ...this.#map.nodes.map(({ queuedMs }) => queuedMs));
  }

  /** As far as is known since the last send. */
  ownerOf(slot: number): NodeConnection {
    return this.#map.ownerOf(slot);
  }

  topology(): Promise<Topology> {
    return this.#map.topology();
  }

  async abandon(orderly: boolean): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#map.nodes.map((node) => node.abandon(orderly)));
  }

  #launch(job: Job): void {
    const flight = this.#attempt(job).then((ended) => {
      this.#inFlight.delete(flight);
      if (ended) return;
      this.#refused.push(job);
      void this.#repair();
    });
    this.#inFlight.add(flight);
  }

  async #repair(): Promise<void> {
    if (this.#repairing) return;
    this.#repairing = true;
    await Promise.all(this.#inFlight);
    const refused = this.#refused
      .splice(0)
      .sort((a, b) => (a.routed[0]?.number ?? 0) - (b.routed[0]?.number ?? 0));
    for (const job of refused) {
      for (let tries = 0, ended = false; !ended; tries++) {
        if (tries > 1) await sleep(Math.min(2 ** tries, 200));
        await this.#renewMap().catch(() => {}); // The attempt meets the same trouble.
        ended = await this.#attempt(job);
      }
    }
    await this.#renewMap().catch((error) => {
      for (const job of this.#held.splice(0)) job.reject(error);
    });
    this.#overtakers = undefined;
    this.#repairing = false;
    for (const job of this.#held.splice(0)) this.#launch(job);
  }

  async #renewMap(): Promise<void> {
    if (this.#closed) throw closedError(describeAddress(this.#address));
    if (this.#stale) await this.#map.refresh();
    this.#stale = false;
    for (const [slot, node] of this.#moves) this.#map.moved(slot, node);
    this.#moves.clear();
  }

  /** Sends the commands that have not run. Resolves to whether the job has ended, well or badly. */
  async #attempt(job: Job): Promise<boolean> {
    try {
      if (this.#closed) throw closedError(describeAddress(this.#address));
      const byNode = new Map<NodeConnection, RoutedCommand[]>();
      for (const command of job.routed) {
        if (command.reply) continue;
        if (command.refusal && this.#wasOvertaken(command)) throw command.refusal();
        const node = command.ask ?? this.#map.ownerOf(command.slot);
        if (!byNode.get(node)?.push(command)) byNode.set(node, [command]);
      }
      await settleAll([...byNode].map(([node, routed]) => this.#trip(node, routed, job.options)));
      const refused = job.routed.find(({ reply }) => !reply);
      if (refused) {
        job.since ??= performance.now();
        if (performance.now() - job.since < this.#address.timeout) return false;
        throw refused.refusal?.();
      }
      job.resolve(this.#assemble(job));
    } catch (error) {
      job.reject(error);
    }
    return true;
  }

  #wasOvertaken({ unit, number }: RoutedCommand): boolean {
    return (this.#overtakers?.get(unit.key?.toString('latin1') ?? '') ?? -1) > number;
  }

  async #trip(node: NodeConnection, routed: readonly RoutedCommand[], options: SendOptions): Promise<void> {
    if (options.admits?.(node) === false)
      throw lostError(node.description, 'it broke, or the cluster changed, within a batch');
    const commands = new CommandWriter(4096);
    for (const { unit, ask } of routed)
      (ask ? commands.command('ASKING') : commands).append(unit.commands, unit.from, unit.from + unit.count);
    let replies: ReplyReader;
    try {
      replies = await node.send(commands, { ...options, tolerate: 'any' });
    } catch (error) {
      this.#stale = true;
      this.#map.failed(node);
      if (!(error instanceof DialError && error.retriable)) throw error;
      for (const command of routed) this.#refuse(command, () => error, undefined);
      return;
    }
    for (const command of routed) {
      // Without the permission for ASKING, the command after it would be sent back and forth.
      if (command.ask && replies.atError && !NOT_RUN.test(peek(replies)))
        throw new ReplyError(node.description, peek(replies));
      if (command.ask) replies.skip();
      const start = replies.position;
      let refusal: string | undefined;
      for (let i = 0; i < command.unit.count; i++) {
        if (replies.atError && NOT_RUN.test(peek(replies))) refusal ??= peek(replies);
        replies.skip();
      }
      if (refusal !== undefined) {
        this.#redirect(command, node, refusal);
      } else {
        command.reply = replies.buffer.subarray(start, replies.position);
        const key = this.#overtakers && command.unit.key?.toString('latin1');
        if (key) this.#overtakers?.set(key, Math.max(command.number, this.#overtakers.get(key) ?? 0));
      }
    }
  }

  #redirect(command: RoutedCommand, from: NodeConnection, reply: string): void {
    const [kind, , endpoint = ''] = reply.split(' ');
    const named = kind === 'MOVED' || kind === 'ASK' ? this.#map.nodeAt(parseEndpoint(endpoint)) : undefined;
    if (named && kind === 'MOVED') this.#moves.set(command.slot, named);
    if (!named && kind !== 'TRYAGAIN') this.#map.failed(from);
    if (kind !== 'ASK' && kind !== 'TRYAGAIN') this.#stale = true;
    this.#refuse(command, () => new ReplyError(from.description, reply), kind === 'ASK' ? named : undefined);
  }

  #refuse(command: RoutedCommand, refusal: () => MillraceError, ask: NodeConnection | undefined): void {
    this.#overtakers ??= new Map();
    command.refusal = refusal;
    command.ask = ask;
  }

  #assemble({ routed, options }: Job): ReplyReader {
    const pieces: Buffer[] = [];
    let count = 0;
    for (const { unit, reply } of routed) {
      const pair = unit.adds
        ? [pieces.pop() as Buffer, reply as Buffer].map((bytes) => new ReplyReader(bytes))
        : undefined;
      const failed = pair?.find(({ atError }) => atError)?.buffer;
      pieces.push(
        pair
          ? (failed ?? Buffer.from(`:${pair.reduce((sum, one) => sum + one.number(), 0)}\r\n`))
          : (reply as Buffer),
      );
      if (!pair) count += unit.count;
    }
    const replies = new ReplyReader(Buffer.concat(pieces));
    const framer = new ReplyFramer(count);
    framer.scan(replies.buffer, 0);
    const error = framer.errorAt < 0 ? undefined : peek(replies, framer.errorAt);
    if (error !== undefined && !isTolerated(error, options.tolerate))
      throw new ReplyError(describeAddress(this.#address), error);
    return replies;
  }
}

const peek = (replies: ReplyReader, at = replies.position) =>
  replies.buffer.toString('utf8', at + 1, replies.buffer.indexOf('\r\n', at));
