import { setTimeout as sleep } from 'node:timers/promises';
import { settleAll } from '../../async/settle-all.js';
import { InUse, MillraceError } from '../../errors.js';
import { show } from '../../show.js';
import type { Connection } from '../connection.js';
import { groupsBySlot } from '../connection.js';
import type { IdlePace } from '../idle-pace.js';
import { runsOf } from '../protocol/bounded.js';
import { type Argument, CommandWriter } from '../protocol/command-writer.js';
import { serverTime } from '../server-clock.js';
import { KINDS, keysOf, type LeaseKeys, type LeaseKind, ROLES } from './lease-kinds.js';
import { holderOf, type LeaseOwner } from './lease-owner.js';
import { ACQUIRE, RENEW } from './lease-scripts.js';
import { Renewal } from './renewal.js';

/*
 * Two queries that read in one consumer group would each get a part of the entries, and neither would know. A plain lock
 * would prevent that, but a killed process would hold it for good. A lease is a lock that expires unless it is renewed.
 *
 * Query A takes a lease of 3 seconds with the fencing token 100, and is then paused for 10 seconds. Query B waits for the
 * lease to lapse, and takes it with the token 101. When A wakes, its own clock says that the term may be over. It asks
 * the server before it reads again, finds 101, and gives way.
 *
 * Invariant: a lease has one owner at a time, and each new owner has a higher token. A lease alone cannot stop a write
 * that is already on its way, so writes carry the token, and the server checks it.
 */

export const TERM_MS = 3000;

/** How long to wait before asking again for a lease that has so much time left. */
export const pollMs = (leftMs: number) => Math.min(Math.max(leftMs / 10, 100), 5000);

interface Lease {
  readonly kind: LeaseKind;
  readonly keys: LeaseKeys;
  readonly subject: string;
  readonly token: string;
}

export interface Terms {
  readonly usualMs: number;
  /** Applies until `restoreTerm` is called. */
  readonly firstMs?: number;
  /** The term while the query is quiet, if that is longer. */
  quietMs?(pace: IdlePace): number;
}

const GROUP_TERMS: Terms = { usualMs: TERM_MS, quietMs: (pace) => pace.periodMs };

/** The right to be the only one to read in a group, replace a table, use a checkpoint or retry dead letters, for as long as it is renewed. */
export class Leases {
  readonly #connection: Connection;
  readonly #leaseOwner: LeaseOwner;
  readonly #usualTermMs: number;
  readonly #renewal: Renewal;
  readonly #held: Lease[] = [];
  #termMs: number;

  constructor(
    connection: Connection,
    leaseOwner: LeaseOwner,
    { usualMs, firstMs = usualMs, quietMs } = GROUP_TERMS,
  ) {
    const { pace } = leaseOwner;
    this.#connection = connection;
    this.#leaseOwner = leaseOwner;
    this.#usualTermMs = usualMs;
    this.#termMs = firstMs;
    this.#renewal = new Renewal(
      pace,
      (isQuiet) => Math.max(this.#termMs, (isQuiet && pace && quietMs?.(pace)) || 0),
      (termMs) => this.#renew(termMs),
    );
    this.#renewal.safeUntil = performance.now() + usualMs;
  }

  /**
   * Waits for another's lease to lapse, and refuses as soon as that one is seen to be renewed.
   * Resolves to the fencing token of the first.
   */
  async acquire(kind: LeaseKind, names: readonly string[], group = ''): Promise<string> {
    // Of two that start together, the one that gets the first key gets them all.
    const [first, ...others] = names.toSorted();
    const token = await this.#acquireOne(kind, first as string, group);
    await settleAll(others.map((name) => this.#acquireOne(kind, name, group)));
    return token;
  }

  /** The longest time for which this process has been unable to renew, because it was blocked or paused. */
  get longestGapMs(): number {
    return this.#renewal.longestGapMs;
  }

  /** The fencing token of the lease that has this key. */
  tokenOf(leaseKey: string): string {
    return this.#held.find(({ keys }) => keys[0] === leaseKey)?.token ?? '';
  }

  restoreTerm(): void {
    if (this.#termMs === this.#usualTermMs) return;
    this.#termMs = this.#usualTermMs;
    this.#renewal.safeUntil = 0;
  }

  /** Resolves if the leases are still ours. It asks the server only if the term may be over, as after a pause. */
  confirm(): Promise<void> | undefined {
    return this.#renewal.confirm();
  }

  /** Stops renewing. Leases that are not released, or cannot be, lapse by themselves. */
  async end(release: boolean): Promise<void> {
    this.#renewal.stop();
    const held = this.#held.splice(0);
    if (release) await this.#send(held, 0).catch(() => {});
  }

  async #acquireOne(kind: LeaseKind, name: string, group: string): Promise<string> {
    const keys = keysOf(this.#connection.address, kind, name, group);
    const subject = `${group && `The group ${show(group)} of `}${KINDS[kind].noun} ${show(name)}`;
    const { above = 0, signal, pace } = this.#leaseOwner;
    for (let lastLeft = Infinity; ; ) {
      const shared = await this.#arguments(kind, this.#termMs);
      const reply = await this.#connection.call('EVAL', ACQUIRE, keys.length, ...keys, ...shared, above);
      const [won, token, holder, left] = reply as [number, string, string, number];
      if (won) {
        pace?.wake();
        if (this.#held.push({ kind, keys, subject, token }) === 1) this.#renewal.start(this.#usualTermMs);
        return token;
      }
      if (left > lastLeft || left < 0) {
        const { refused, remedy } = KINDS[kind];
        throw new InUse(refused, `${subject} is in use by ${holder}.`, remedy, kind === 'table');
      }
      lastLeft = left;
      await sleep(pollMs(kind === 'table' ? 0 : left), undefined, { signal });
    }
  }

  async #arguments(kind: LeaseKind, termMs: number): Promise<Argument[]> {
    const microseconds = Math.floor((await serverTime(this.#connection)) * 1000);
    return [this.#leaseOwner.owner, holderOf(this.#leaseOwner), termMs, microseconds, ROLES[kind]];
  }

  /** Renews as many leases with one script as the server allows. Resolves to one that is lost. */
  async #send(leases: readonly Lease[], termMs: number): Promise<Lease | undefined> {
    const connection = this.#connection;
    if (!leases[0]) return undefined;
    const groups = await groupsBySlot(connection, leases, ({ keys }) => keys[0]);
    const shared = await this.#arguments(leases[0].kind, termMs);
    const runs = groups.flatMap((group) =>
      runsOf(connection.address, ['EVAL', RENEW, 0, ...shared], group, ({ keys, token }) => [...keys, token]),
    );
    const commands = new CommandWriter(4096);
    for (const run of runs) {
      const keys = run.flatMap((lease) => lease.keys);
      commands.list(
        ['EVAL', RENEW, keys.length, ...keys, ...shared],
        run.map(({ token }) => token),
      );
    }
    const replies = await connection.send(commands, { isUrgent: true });
    return runs.map((run) => run[replies.number() - 1]).find(Boolean);
  }

  async #renew(termMs: number): Promise<void> {
    await this.#leaseOwner.assertHeld?.();
    const lost = await this.#send([...this.#held], termMs);
    if (!lost) return;
    this.#renewal.safeUntil = 0;
    throw new MillraceError(KINDS[lost.kind].lost, `${lost.subject} has been taken over by another.`, {
      retriable: true,
    });
  }
}
