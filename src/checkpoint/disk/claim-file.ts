import { open, readFile, rename, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { systemCode } from '../../errors.js';

const BEAT_MS = 1000;
/** Longer than a group's lease, so that a holder which counts as dead has lost that lease too. */
const SILENCE_MS = 4000;
const POLL_MS = 100;

export interface Claim {
  readonly pid: number;
  readonly host: string;
  readonly since: string;
  /** Whether the socket is in the directory, where other containers that share it can reach it too. */
  readonly inside: boolean;
  /** Equal for all who can reach each other's sockets. A claim without one has no heartbeat either. */
  readonly lockId?: string;
}

export type ClaimState = 'alive' | 'gone' | 'silent';

/** The count has a fixed width, so that a heartbeat overwrites the file in place and no reader sees a part of it. */
const textOf = (claim: Claim, beats: number) =>
  JSON.stringify({ ...claim, beats: `${beats}`.padStart(12, '0') });

function readText(file: string): Promise<string | undefined> {
  return readFile(file, 'utf8').catch((error) => (systemCode(error) === 'ENOENT' ? undefined : ''));
}

export async function writeClaim(file: string, claim: Claim): Promise<void> {
  await writeFile(`${file}.tmp`, textOf(claim, 0));
  await rename(`${file}.tmp`, file);
}

/** Resolves to undefined if the file is gone or damaged. */
export function readClaim(file: string): Promise<Claim | undefined> {
  return readFile(file, 'utf8')
    .then(JSON.parse)
    .catch(() => undefined);
}

/** It opens the file, because NFS answers a mere `stat` from its cache. */
export function claimExists(file: string): Promise<boolean> {
  return open(file, 'r').then(
    (handle) => handle.close().then(() => true),
    (error) => !['ENOENT', 'ENOTDIR', 'ESTALE'].includes(systemCode(error) ?? ''),
  );
}

/** Changes a claim every second, until it is stopped. It never brings back a claim that another has removed. */
export class Heartbeat {
  readonly #timer: NodeJS.Timeout;
  #beats = 0;
  #hasResumed = false;
  /** When the last beat that worked began, by two clocks, since the monotonic one stands while a machine is suspended. */
  #last: { monotonic: number; wall: number } | undefined;

  constructor(file: string, claim: Claim) {
    const beat = async () => {
      const began = { monotonic: performance.now(), wall: Date.now() };
      const wasRecent = this.isRecent || this.#beats === 0;
      try {
        await writeFile(file, textOf(claim, ++this.#beats), { flag: 'r+' });
        // After a silence, another machine may be about to remove the claim. Only the next beat shows that it has not.
        this.#last = wasRecent || this.#hasResumed ? began : undefined;
        this.#hasResumed = !wasRecent;
      } catch {
        this.#last = undefined;
      }
    };
    void beat();
    this.#timer = setInterval(beat, BEAT_MS).unref();
  }

  /** While this is true, no other machine can have taken the claim for silent. */
  get isRecent(): boolean {
    const last = this.#last;
    return (
      last !== undefined &&
      Math.max(performance.now() - last.monotonic, Date.now() - last.wall) < SILENCE_MS / 2
    );
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}

/** Watches a claim until it changes, goes, or has been silent for too long. It compares no clocks of two machines. */
export async function watchClaim(file: string): Promise<ClaimState> {
  const first = await readText(file);
  for (const began = performance.now(); ; await sleep(POLL_MS)) {
    const isOverdue = performance.now() - began > SILENCE_MS;
    const text = await readText(file);
    if (text === undefined) return 'gone';
    if (text !== first) return first === undefined ? 'gone' : 'alive';
    if (isOverdue) return 'silent';
  }
}
