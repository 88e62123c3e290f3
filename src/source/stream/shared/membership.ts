import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { MillraceError } from '../../../errors.js';
import type { Connection } from '../../../redis/connection.js';
import { BEAT_AND_SHARE_LEASE, LEAVE } from '../../../redis/fencing/heartbeats.js';
import { pollMs, TERM_MS } from '../../../redis/fencing/lease.js';
import { groupLeaseKeys } from '../../../redis/fencing/lease-kinds.js';
import { holderOf, type LeaseOwner } from '../../../redis/fencing/lease-owner.js';
import { Renewal } from '../../../redis/fencing/renewal.js';
import { internalKey } from '../../../redis/own-keys.js';
import { CommandWriter } from '../../../redis/protocol/command-writer.js';
import { serverTime } from '../../../redis/server-clock.js';
import { show } from '../../../show.js';
import type { StreamOptions } from '../stream-options.js';

/** The scores of workers that have left. After a failure their deliveries count, and after anything else they do not. */
export const LEFT = { failed: 0, blameless: -1 };

/** One worker's place among those that share a group. Its heartbeat keeps the others from claiming its entries. */
export class Membership {
  /** New for each reader: a read that was cut off may yet deliver to the last name, and that must be claimed. */
  readonly consumer: string;
  readonly #connection: Connection;
  readonly #options: StreamOptions;
  readonly #leaseOwner: LeaseOwner;
  readonly #renewal: Renewal;
  /** How long the lease of an exclusive query had left at the last heartbeat. */
  #otherLeftMs = Infinity;

  constructor(connection: Connection, options: StreamOptions, leaseOwner: LeaseOwner) {
    this.consumer = `${options.consumerPrefix}-${hostname()}-${process.pid}-${randomBytes(4).toString('hex')}`;
    this.#connection = connection;
    this.#options = options;
    this.#leaseOwner = leaseOwner;
    const { pace } = leaseOwner;
    this.#renewal = new Renewal(
      pace,
      (isQuiet) => (isQuiet ? Math.max(TERM_MS, pace?.periodMs ?? 0) : this.#termMs),
      (termMs) => this.#beat(termMs),
    );
  }

  get #termMs(): number {
    return Math.min(TERM_MS, this.#options.claimAfter);
  }

  heartbeatsOf(key: string): string {
    return internalKey(this.#connection.address, 'workers', key, this.#options.group);
  }

  /** Waits for the lease of an exclusive query that has died. */
  async join(): Promise<void> {
    for (let lastLeft = Infinity; ; lastLeft = this.#otherLeftMs) {
      try {
        await this.#renewal.renew();
        break;
      } catch (error) {
        const isRenewed = this.#otherLeftMs > lastLeft || this.#otherLeftMs < 0;
        if ((error as MillraceError).code !== 'GROUP_IN_USE' || isRenewed) throw error;
      }
      await sleep(pollMs(this.#otherLeftMs), undefined, { signal: this.#leaseOwner.signal });
    }
    this.#renewal.start(this.#termMs);
  }

  /** Resolves if the others still count this worker as alive. */
  confirm(): Promise<void> | undefined {
    return this.#renewal.confirm(this.#termMs / 3);
  }

  /** Has what is pending under these names claimed at once. */
  async resign(consumers: readonly string[], how: keyof typeof LEFT): Promise<void> {
    if (consumers.includes(this.consumer)) this.#renewal.stop();
    const { keys, group } = this.#options;
    const [commands, now] = [new CommandWriter(), await serverTime(this.#connection)];
    for (const key of keys) {
      const own = [this.heartbeatsOf(key), ...groupLeaseKeys(this.#connection.address, key, group)];
      for (const consumer of consumers) commands.command('EVAL', LEAVE, 3, ...own, consumer, LEFT[how], now);
    }
    await this.#connection.send(commands, { isUrgent: true });
  }

  /** A quiet worker holds no entries, so its longer term keeps nobody waiting. */
  async #beat(termMs: number): Promise<void> {
    const { keys, group, claimAfter } = this.#options;
    const holder = `the shared ${holderOf(this.#leaseOwner)}`;
    const rest = [
      Math.max(claimAfter, termMs),
      holder,
      Math.max(TERM_MS, termMs),
      await serverTime(this.#connection),
    ];
    const commands = new CommandWriter(4096);
    for (const key of keys) {
      const leaseKeys = groupLeaseKeys(this.#connection.address, key, group);
      commands.command(
        'EVAL',
        BEAT_AND_SHARE_LEASE,
        3,
        this.heartbeatsOf(key),
        ...leaseKeys,
        this.consumer,
        ...rest,
      );
    }
    const replies = await this.#connection.send(commands, { isUrgent: true });
    for (const key of keys) {
      const reply = replies.value();
      if (!Array.isArray(reply)) continue;
      this.#otherLeftMs = reply[1] as number;
      const message = `The group ${show(group)} of stream ${show(key)} is in use by ${reply[0]}, which does not share it. Give each query its own "group".`;
      throw new MillraceError('GROUP_IN_USE', message);
    }
  }
}
