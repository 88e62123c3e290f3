import { randomUUID } from 'node:crypto';
import type { Connection } from '../connection.js';
import { internalKey, type Prefixed } from '../own-keys.js';
import { TransactionAborted } from '../protocol/check-replies.js';
import { CommandWriter } from '../protocol/command-writer.js';
import { deniesCommand, kindOfReply } from '../protocol/reply-error.js';

/*
 * A version number says little of a server. Kvrocks calls itself Redis 4.0, a proxy names the version behind it while it
 * refuses commands, and INFO and COMMAND may be denied. So each command is tried, in the form that Millrace sends.
 *
 * "XPENDING key group (0-1 + 1" on a key that does not exist gets NOGROUP from Redis 6.2, which proves that the server
 * has the command, allows it to this user and has understood the range. Redis 6.0 answers "Invalid stream ID".
 *
 * Invariant: a probe changes nothing, and only an answer that is known to mean a gap counts as a gap. A server that is
 * full or loading, or that denies the key, has shown no gap.
 */

/** The arguments of each probe. KEY stands for a key that does not exist, and STRING for one that holds a string. */
const PROBES = {
  ASKING: '',
  BLMOVE: 'KEY KEY LEFT RIGHT -1',
  'CLUSTER|NODES': '',
  'CLUSTER|SLOTS': '',
  DEL: 'KEY',
  EVAL: 'return(1) 1 KEY',
  EXEC: '',
  EXISTS: 'KEY',
  GET: 'KEY',
  HDEL: 'KEY field',
  HGET: 'KEY field',
  HGETALL: 'KEY',
  HLEN: 'KEY',
  HMGET: 'KEY field',
  HSET: 'KEY field value field-without-value',
  LINDEX: 'KEY 0',
  LLEN: 'KEY',
  LMOVE: 'KEY KEY LEFT RIGHT',
  LPUSH: 'STRING element',
  LRANGE: 'KEY 0 0',
  LTRIM: 'KEY 0 0',
  MULTI: '',
  PEXPIRE: 'KEY 1',
  PTTL: 'KEY',
  READONLY: '',
  RPUSH: 'STRING element',
  SADD: 'STRING member',
  SCAN: '0 MATCH KEY COUNT 1 TYPE stream',
  SCARD: 'KEY',
  SET: 'KEY value PX 0',
  SISMEMBER: 'KEY member',
  SMEMBERS: 'KEY',
  SMISMEMBER: 'KEY member',
  SREM: 'KEY member',
  STRLEN: 'KEY',
  TIME: '',
  TYPE: 'KEY',
  WAIT: '0 1',
  WATCH: 'KEY',
  XACK: 'KEY group 0-1',
  XADD: 'STRING * field value',
  XCLAIM: 'KEY group consumer 0 0-1',
  XDEL: 'KEY 0-1',
  XGROUP: 'CREATE KEY group 0',
  XINFO: 'STREAM KEY',
  XPENDING: 'KEY group (0-1 + 1',
  XRANGE: 'KEY (0-1 + COUNT 1',
  XREAD: 'COUNT 1 STREAMS KEY 0',
  XREADGROUP: 'GROUP group consumer COUNT 1 STREAMS KEY >',
  XTRIM: 'KEY MINID 0',
  ZADD: 'KEY XX 0 member',
  ZCARD: 'KEY',
  ZRANGE: 'KEY 0 0',
  ZREM: 'KEY member',
  ZREMRANGEBYSCORE: 'KEY 0 0',
  ZSCORE: 'KEY member',
};

export type Command = keyof typeof PROBES;

/** Why a command cannot be used. */
export interface Gap {
  readonly command: Command;
  /** A server is `different` if it has the command, but does not treat it as Redis 6.2 does. */
  readonly kind: 'absent' | 'denied' | 'different';
  /** A clause that names the command, such as "it has no XINFO". */
  readonly problem: string;
}

const OF_TRANSACTIONS: readonly Command[] = ['WATCH', 'MULTI', 'EXEC'];
const MISREAD = /^ERR (syntax error|Invalid stream ID)/i;

/** All probes share a hash tag, and so a slot. */
export const probeKey = (server: Prefixed) => internalKey(server, 'probe', 'probe', randomUUID());

function gapOf(command: Command, error: string): Gap | undefined {
  const name = command.replace('|', ' ');
  if (deniesCommand(error)) return { command, kind: 'denied', problem: `the user may not run ${name}` };
  if (kindOfReply(error) === 'no such command')
    return { command, kind: 'absent', problem: `it has no ${name}` };
  if (!MISREAD.test(error)) return undefined;
  const sent = `${name} ${PROBES[command].replaceAll('KEY', 'key')}`;
  return { command, kind: 'different', problem: `it answers "${sent}" with "${error}"` };
}

export interface ProbeOptions {
  /** Names a string. Commands that would create a key are tried on it, where they fail, and without it not at all. */
  readonly stringKey?: string | undefined;
  /** These are sent without arguments, which shows whether they exist, and neither runs them nor logs a denial. */
  readonly byName?: readonly Command[];
}

async function send(
  connection: Connection,
  tried: readonly Command[],
  { stringKey, byName = [] }: ProbeOptions,
): Promise<Gap[]> {
  const keys: Record<string, string | undefined> = { KEY: probeKey(connection.address), STRING: stringKey };
  const commands = new CommandWriter(4096);
  for (const command of tried) {
    const words = byName.includes(command) ? [] : PROBES[command].split(' ').filter(Boolean);
    commands.list([...command.split('|'), ...words.map((word) => keys[word] ?? word)]);
  }
  const replies = await connection.send(commands, { tolerate: 'any' });
  return tried.flatMap((command) => {
    const [failed, reply] = [replies.atError, replies.value()];
    return (failed && gapOf(command, String(reply))) || [];
  });
}

/** WATCH is tried as a guarded write sends it, with a script before the transaction. */
async function tryTransaction(connection: Connection, watches: boolean): Promise<Gap[]> {
  try {
    const gaps = await send(connection, watches ? ['WATCH', 'EVAL', 'MULTI', 'EXEC'] : ['MULTI', 'EXEC'], {});
    return gaps.filter(({ command }) => command !== 'EVAL');
  } catch (error) {
    if (!(error instanceof TransactionAborted)) throw error;
    const problem = watches
      ? 'it aborts a transaction after WATCH and EVAL, although no watched key has changed'
      : 'it aborts a transaction for no reason';
    return [{ command: 'EXEC', kind: 'different', problem }];
  }
}

/** Tries commands in one round trip. WATCH must not be among them where there are shards. */
export async function probe(
  connection: Connection,
  wanted: readonly Command[],
  options: ProbeOptions,
): Promise<Gap[]> {
  const single = (Object.keys(PROBES) as Command[]).filter(
    (command) =>
      wanted.includes(command) &&
      !OF_TRANSACTIONS.includes(command) &&
      (options.stringKey !== undefined ||
        options.byName?.includes(command) ||
        !PROBES[command].includes('STRING')),
  );
  const transacts = wanted.some((command) => OF_TRANSACTIONS.includes(command));
  const gaps = await Promise.all([
    send(connection, single, options),
    transacts ? tryTransaction(connection, wanted.includes('WATCH')) : [],
  ]);
  return gaps.flat();
}

/** What to do about some gaps. */
export function remedyFor(gaps: readonly Gap[]): string {
  const grants = gaps.flatMap(({ kind, command }) =>
    kind === 'denied' ? [`+${command.toLowerCase()}`] : [],
  );
  return [
    ...(grants.length > 0 ? [`Grant the user ${grants.join(' ')}.`] : []),
    ...(grants.length < gaps.length
      ? ['Use Redis 6.2 or later, or Valkey, with these commands enabled.']
      : []),
  ].join(' ');
}
