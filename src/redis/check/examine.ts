import { describeAddress } from '../address.js';
import { type Connection, isSharded } from '../connection.js';
import { CommandWriter } from '../protocol/command-writer.js';
import { deniesCommand, kindOfReply, ReplyError } from '../protocol/reply-error.js';
import { evictionOf } from './eviction.js';
import { NEEDS, OPTIONAL, type Use } from './needs.js';
import { type Gap, probe, probeKey, remedyFor } from './probes.js';
import { infoOf } from './server-info.js';

/** One line of `millrace doctor`. A server with a `problem` will not do. */
export interface Finding {
  readonly grade: 'ok' | 'unknown' | 'warning' | 'problem';
  readonly subject: string;
  readonly text: string;
}

type Verdict = [grade: Finding['grade'], text: string];

const KEY_LIFE_MS = 60_000;
/** A server will not do without these. The other uses are a user's choice. */
const CORE: readonly Use[] = ['everything', 'reading streams'];
const PRODUCTS = { kvrocks: 'Kvrocks', dragonfly: 'Dragonfly', valkey: 'Valkey', redis: 'Redis' };

/** What HELLO tells, for which no privilege is needed. */
async function helloOf(connection: Connection): Promise<(name: string) => string | undefined> {
  const facts = await connection.call('HELLO', 2).catch(() => null);
  return (name) =>
    Array.isArray(facts) && facts.includes(name) ? String(facts[facts.indexOf(name) + 1]) : undefined;
}

async function version(
  connection: Connection,
  hello: (name: string) => string | undefined,
): Promise<Verdict> {
  const info = await infoOf(connection, 'server');
  for (const [field, product] of Object.entries(PRODUCTS))
    if (info.has(`${field}_version`)) return ['ok', `${product} ${info.get(`${field}_version`)}`];
  if (hello('version') === undefined) return ['unknown', 'The server does not say.'];
  return ['ok', `${hello('server') === 'valkey' ? 'Valkey' : 'Redis'} ${hello('version')}`];
}

async function topology(connection: Connection, mode: string | undefined, refusal = ''): Promise<Verdict> {
  const unfenced = 'Late writes to tables are not fenced there.';
  if (mode === 'cluster') return ['ok', `A cluster. ${unfenced}`];
  if (mode === 'sentinel')
    return ['problem', 'A sentinel. Check the primary, and give "sentinels" and "masterName" to connect.'];
  if (refusal.startsWith('READONLY'))
    return ['problem', 'A replica, which takes no writes. Use the address of the primary.'];
  return ['ok', (await isSharded(connection)) ? `Shards behind one address. ${unfenced}` : 'A single server'];
}

async function eviction(connection: Connection): Promise<Verdict> {
  const found = await evictionOf(connection);
  if (!found) return ['unknown', 'The server does not say. See that its maxmemory-policy is noeviction.'];
  return found.risk ? ['warning', `${found.policy}. ${found.risk}`] : ['ok', found.policy];
}

async function persistence(connection: Connection): Promise<Verdict> {
  const aof = (await infoOf(connection, 'persistence')).get('aof_enabled');
  if (aof === '1') return ['ok', 'An append-only file'];
  const setting = await connection.call('CONFIG', 'GET', 'save').catch(() => null);
  const save = Array.isArray(setting) ? setting[1] : undefined;
  if (aof === undefined || save === undefined) {
    const known = aof === undefined ? 'The server does not say.' : 'No append-only file; snapshots unknown.';
    return ['unknown', `${known} See that the server or the service keeps data over a restart.`];
  }
  const loss =
    save === ''
      ? 'None. A restart loses all streams, tables and checkpoints on this server.'
      : 'Snapshots only. A crash loses what was written since the last snapshot.';
  return ['warning', `${loss} Set appendonly to yes.`];
}

function ownKeys(pattern: string, refusal: string | undefined): Verdict[] {
  if (refusal === undefined) return [['ok', `The user may write ${pattern}`]];
  if (kindOfReply(refusal) === 'denied' && !deniesCommand(refusal))
    return [['problem', `The user may not write ${pattern}. Grant ~${pattern}, or choose another prefix.`]];
  if (kindOfReply(refusal) === 'out of memory')
    return [['problem', 'The server is full. Free memory or raise maxmemory.']];
  return [['problem', `A write to ${pattern} was answered with: ${refusal}`]];
}

/** One line for each use that has gaps. A gap is told once, under the first use that has it. */
function commands(gaps: readonly Gap[], uses: readonly Use[], complete: boolean): Verdict[] {
  const told = new Set<Gap>();
  const verdicts = uses.flatMap((use): Verdict[] => {
    const found = gaps.filter(
      (gap) => NEEDS[use].commands.includes(gap.command) && !OPTIONAL[gap.command] && !told.has(gap),
    );
    if (found.length === 0) return [];
    for (const gap of found) told.add(gap);
    const denied = found.flatMap(({ kind, command }) => (kind === 'denied' ? [command] : []));
    const absent = found.flatMap(({ kind, command }) => (kind === 'absent' ? [command] : []));
    const problems = [
      ...(absent.length > 0 ? [`it has no ${absent.join(', ')}`] : []),
      ...(denied.length > 0 ? [`the user may not run ${denied.join(', ')}`] : []),
      ...found.flatMap(({ kind, problem }) => (kind === 'different' ? [problem] : [])),
    ];
    return [
      [CORE.includes(use) ? 'problem' : 'warning', `For ${use}: ${problems.join('; ')}. ${remedyFor(found)}`],
    ];
  });
  for (const gap of gaps)
    if (OPTIONAL[gap.command]) {
      const remedy = gap.kind === 'denied' ? ` ${remedyFor([gap])}` : '';
      verdicts.push(['warning', `As ${gap.problem}, ${OPTIONAL[gap.command]}.${remedy}`]);
    }
  if (verdicts.length > 0) return verdicts;
  return [
    complete
      ? ['ok', 'The server has all that Millrace uses, and the user may run them']
      : ['unknown', 'No command was found missing, but some cannot be tried without a write.'],
  ];
}

/** Finds out all that a server will say about its fitness. It writes one key, which expires by itself. */
export async function examine(connection: Connection): Promise<Finding[]> {
  const sharded = await isSharded(connection);
  const hello = await helloOf(connection);
  const key = probeKey(connection.address);
  const written = await connection.send(new CommandWriter().command('SET', key, '', 'PX', KEY_LIFE_MS), {
    tolerate: 'any',
  });
  const refusal = written.atError ? String(written.value()) : undefined;
  if (refusal !== undefined && kindOfReply(refusal) === 'login needed')
    throw new ReplyError(describeAddress(connection.address), refusal);
  const uses = (Object.keys(NEEDS) as Use[]).filter(
    (use) => hello('mode') === 'cluster' || use !== 'a cluster',
  );
  const wanted = uses.flatMap((use) => NEEDS[use].commands).filter((name) => !sharded || name !== 'WATCH');
  const gaps = await probe(connection, wanted, { stringKey: refusal === undefined ? key : undefined });
  await connection.send(new CommandWriter().command('DEL', key), { tolerate: 'any' });

  const verdicts: Record<string, Verdict[]> = {
    version: [await version(connection, hello)],
    topology: [await topology(connection, hello('mode'), refusal)],
    eviction: [await eviction(connection)],
    persistence: [await persistence(connection)],
    'own keys': ownKeys(key.replace(/probe:\{probe\}.*$/, '*'), refusal),
    commands: commands(gaps, uses, refusal === undefined),
  };
  return Object.entries(verdicts).flatMap(([subject, all]) =>
    all.map(([grade, text]) => ({ grade, subject, text })),
  );
}
