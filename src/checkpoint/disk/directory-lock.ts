import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type FileHandle, open, readdir, readFile, rm, stat } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { InUse, MillraceError, systemCode } from '../../errors.js';
import {
  type Claim,
  type ClaimState,
  claimExists,
  Heartbeat,
  readClaim,
  watchClaim,
  writeClaim,
} from './claim-file.js';
import { exists } from './durable-file.js';

/*
 * A lock that dies with its process. A contender listens on a socket, files a claim, and wins if no other claim is alive.
 * The kernel closes the sockets of a killed process and keeps those of a paused one, so no process id or clock has to be
 * trusted.
 *
 * A socket reaches only as far as its kernel. Say that machine A holds the lock on a network disk, and machine B gets no
 * answer from A's socket. If B removed the claim, A would fail at its next save, and B would fail at the group's lease,
 * which A still renews. So the holder also changes its claim every second, and B watches it. If it changes, B is refused
 * and has written nothing. If it is silent for 4 seconds, B takes the lock, and then the lease once it has
 * lapsed. A renews no lease without its claim.
 *
 * Invariant: a claim is removed only when its holder is dead, or has been silent for 4 seconds.
 */

const CLAIM = /^lock-([0-9a-f]{16})\.json$/;
const ATTEMPTS = 5;
const UNKNOWN_HOLDER: Claim = { pid: 0, host: 'an unknown host', since: 'an unknown time', inside: true };

const isOutOfReach = ({ lockId }: Claim, own: Claim) => lockId !== undefined && lockId !== own.lockId;

async function answers(address: string): Promise<boolean> {
  const socket = connect(address);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(systemCode(error) ?? '');
  } finally {
    socket.destroy();
  }
}

export class DirectoryLock {
  readonly #directory: string;
  readonly #token = randomBytes(8).toString('hex');
  #handle: FileHandle | undefined;
  #server: Server | undefined;
  #heartbeat: Heartbeat | undefined;

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Resolves to a name for the directory on this running kernel, which is as far as sockets reach. */
  async acquire(): Promise<string> {
    try {
      if (await exists('/proc/self/fd')) this.#handle = await open(this.#directory, 'r');
      const inside = await this.#listen(true).catch(() => this.#listen(false));
      const { dev, ino } = await stat(this.#directory, { bigint: true });
      const boot = await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(() => hostname());
      const lockId = `${boot.trim()}:${inside ? '' : hostname()}:${dev}:${ino}`;
      const claim = { pid: process.pid, host: hostname(), since: new Date().toISOString(), inside, lockId };
      await this.#contend(claim);
      this.#heartbeat = new Heartbeat(this.#claimFile(this.#token), claim);
      return lockId;
    } catch (error) {
      await this.release();
      throw error;
    }
  }

  /** Like `check`, but it asks the disk only if the heartbeat has paused or failed. */
  assertHeld(): Promise<void> | undefined {
    return this.#heartbeat?.isRecent ? undefined : this.check();
  }

  /** Another machine removes our claim if this process has been paused or blocked for too long. */
  async check(): Promise<void> {
    if (await claimExists(this.#claimFile(this.#token))) return;
    const message = `The lock on checkpoint ${this.#directory} is gone: the directory was removed, or another machine took it over.`;
    throw new MillraceError('CHECKPOINT_LOCKED', `${message} Give each query a directory of its own.`);
  }

  async release(): Promise<void> {
    this.#heartbeat?.stop();
    await rm(this.#claimFile(this.#token), { force: true }).catch(() => {});
    if (this.#server) await once(this.#server.close(), 'close');
    await this.#handle?.close();
  }

  async #contend(claim: Claim): Promise<void> {
    const file = this.#claimFile(this.#token);
    for (let attempt = 1; ; attempt++) {
      // A contender files its claim only after any wait, so that no other machine takes it for a silent holder.
      let holder = await this.#liveRival(claim, watchClaim);
      const isFinal = attempt === ATTEMPTS || (holder !== undefined && isOutOfReach(holder, claim));
      if (!holder) {
        await writeClaim(file, claim);
        holder = await this.#liveRival(claim, async () => 'alive');
        if (!holder) return;
        await rm(file, { force: true });
      }
      if (isFinal) {
        const who = `process ${holder.pid} on ${holder.host} since ${holder.since}`;
        throw new InUse(
          'CHECKPOINT_LOCKED',
          `The checkpoint ${this.#directory} is held by ${who}.`,
          'Stop that query, or use another directory.',
        );
      }
      // Two that start together see each other and both step back.
      await sleep(10 + Math.random() * 60);
    }
  }

  /** Removes dead claims on its way. `judge` decides on those whose sockets are out of reach. */
  async #liveRival(own: Claim, judge: (file: string) => Promise<ClaimState>): Promise<Claim | undefined> {
    for (const name of await readdir(this.#directory)) {
      const token = CLAIM.exec(name)?.[1];
      if (token === undefined || token === this.#token) continue;
      const file = this.#claimFile(token);
      const claim = await readClaim(file);
      if (!claim && !(await claimExists(file))) continue;
      const address = this.#socketOf(token, claim?.inside ?? true);
      if (await answers(address)) return claim ?? UNKNOWN_HOLDER;
      if (claim && isOutOfReach(claim, own)) {
        const state = await judge(file);
        if (state === 'alive') return claim;
        if (state === 'gone') continue;
      }
      await rm(address, { force: true }).catch(() => {});
      await rm(file, { force: true });
    }
    return undefined;
  }

  /** Some file systems hold no sockets, and a socket's path may have only about 100 bytes. */
  async #listen(inside: boolean): Promise<boolean> {
    const path = this.#socketOf(this.#token, inside);
    if (inside && Buffer.byteLength(path) > 100) throw new Error('the path is too long for a socket');
    const server = createServer((socket) => socket.destroy()).unref();
    await once(server.listen({ path, exclusive: true, writableAll: true }), 'listening');
    this.#server = server;
    return inside;
  }

  #socketOf(token: string, inside: boolean): string {
    if (process.platform === 'win32') return `\\\\.\\pipe\\millrace-${token}`;
    if (!inside) return join(tmpdir(), `millrace-${token}.sock`);
    return join(this.#handle ? `/proc/self/fd/${this.#handle.fd}` : this.#directory, `lock-${token}.sock`);
  }

  #claimFile(token: string): string {
    return join(this.#directory, `lock-${token}.json`);
  }
}
