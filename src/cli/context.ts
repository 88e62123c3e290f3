import { InvalidArgumentError } from 'commander';
import { printable } from '../frame/grid.js';
import { connect, Millrace } from '../millrace.js';
import { MAX_TIMER_MS, toMilliseconds } from '../options/duration.js';
import type { ConnectOptions } from '../redis/address.js';
import { withoutPasswords } from '../show.js';
import { startRedis } from '../testing/start-redis.js';

export interface ServerFlags {
  redis?: string;
  embedded?: boolean;
}

/** For commands that work on Millrace's own keys, with no job to say where those are. */
export interface InternalKeyFlags {
  redis?: string;
  prefix?: string;
}

export function redisOf({ redis: url, prefix }: InternalKeyFlags): { redis?: ConnectOptions } {
  return url === undefined && prefix === undefined ? {} : { redis: { url, prefix } };
}

/** Messages go to stderr, and never hold a URL's password or a control character. */
export function say(message: string): void {
  process.stderr.write(`${withoutPasswords(message).split('\n').map(printable).join('\n')}\n`);
}

export function collectVariable(pair: string, earlier: Map<string, string> = new Map()): Map<string, string> {
  const at = pair.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('Write it as NAME=VALUE.');
  return earlier.set(pair.slice(0, at), pair.slice(at + 1));
}

export const wholeNumber = (min: number, max: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
};

export function durationFlag(text: string): number {
  const ms = toMilliseconds(text);
  if (ms <= MAX_TIMER_MS) return ms;
  throw new InvalidArgumentError('It must be a duration under 24 days, such as 500ms, 20s or "2 minutes".');
}

/** A server named by a flag takes the place of every server that the job names. */
export async function withMillrace(
  flags: ServerFlags,
  settings: Record<string, string>,
  work: (mill: Millrace) => Promise<void>,
): Promise<void> {
  const server = flags.embedded ? await startRedis() : undefined;
  try {
    if (server) say(`A private Redis runs at ${server.url} until this command ends.`);
    const url = server?.url ?? flags.redis;
    const mill = url === undefined ? connect({ options: settings }) : Millrace.pinnedTo(url, settings);
    await work(mill).finally(() => mill.close());
  } finally {
    await server?.stop();
  }
}

/** The first SIGINT or SIGTERM aborts the signal that this returns. The second ends the process, with nothing more committed. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) {
    process.on(name, () => {
      if (stop.signal.aborted) process.exit(1);
      say('Finishing the batch. Signal again to abort without committing it.');
      stop.abort();
    });
  }
  return stop.signal;
}
