import { storeWithin } from '../checkpoint/checkpoint-store.js';
import { describeAddress } from '../redis/address.js';
import { evictionOf, mayAskQuietly } from '../redis/check/eviction.js';
import { NEEDS, type Use } from '../redis/check/needs.js';
import { type Demand, requireCommands } from '../redis/check/require-commands.js';
import type { Connection } from '../redis/connection.js';
import type { Pool } from '../redis/pool.js';
import type { Output } from '../rows/output.js';
import type { SourceConnector } from '../source/source-connector.js';
import { Once, type Warn } from '../warnings.js';
import type { BoundPlan } from './plan/bind-plan.js';

/** A query starts without the answer of a server that is slower than this, since it may be a target that is down. */
const PATIENCE_MS = 2000;

const demandsOf = (uses: readonly Use[], purpose: string, code: Demand['code']): Demand[] =>
  uses.map((use) => ({ always: NEEDS[use].always, mostly: NEEDS[use].mostly, purpose, code }));

function sourceDemands({ record, shared, beforeAppend }: SourceConnector<unknown>): Demand[] {
  if (record?.().kind === 'list') return demandsOf(['everything', 'lists'], 'to read lists', 'READ_FAILED');
  const [purpose, code] = ['to read streams', 'READ_FAILED'] as const;
  const uses: Use[] = ['everything', 'reading streams'];
  if (beforeAppend) uses.push('keysPattern, for streams');
  if (shared) return demandsOf([...uses, 'shared and partitioned'], purpose, code);
  return [...demandsOf(uses, purpose, code), { always: ['MULTI', 'EXEC'], purpose, code }];
}

/** A target's privileges are left to the first write, since they may cover only the user's own keys. */
function targetDemand({ destination }: Output, { store, waitForReplicas }: BoundPlan['settings']): Demand {
  const uses: Use[] = [];
  if (destination === 'stream') uses.push('writing streams, dead letters, trimming');
  if (waitForReplicas?.replicas) uses.push('waitForReplicas');
  return {
    mostly: [...(store ? ['EVAL' as const] : []), ...uses.flatMap((use) => NEEDS[use].mostly ?? [])],
    guarded: store !== undefined,
    purpose: 'for the output',
    code: 'WRITE_FAILED',
  };
}

async function warnOfEviction(connection: Connection, once: Once, warn: Warn): Promise<void> {
  const eviction = (await mayAskQuietly(connection)) ? await evictionOf(connection) : undefined;
  const server = describeAddress({ ...connection.address, db: 0 });
  if (eviction?.risk && once.isDue(server))
    warn('INVALID_OPTION', `Redis at ${server} has the eviction policy ${eviction.policy}. ${eviction.risk}`);
}

/** Refuses a query if a server that its plan names lacks something that it needs, and warns of servers that evict keys. */
export async function checkServers({ sources, sink, settings }: BoundPlan, pool: Pool, warn: Warn) {
  const demands = new Map<Connection, Demand[]>();
  const add = (connection: Connection, more: Demand[]) =>
    demands.set(connection, [...(demands.get(connection) ?? []), ...more]);
  for (const source of sources) if (source.redis) add(pool.get(source.redis.locate), sourceDemands(source));
  const home = settings.store && storeWithin(settings.store, { pool }).tasks?.connection();
  // No start gets past a failure to reach these. A standby does not need its sources yet.
  const vital = home ? [home] : [...demands.keys()];
  if (home)
    add(home, demandsOf(['everything', 'a checkpoint in Redis'], 'for a checkpoint', 'CHECKPOINT_FAILED'));
  if (sink.output?.locate) add(pool.get(sink.output.locate), [targetDemand(sink.output, settings)]);
  await Promise.all(vital.map((connection) => connection.route()));

  const once = new Once();
  const checks = [...demands].flatMap(([connection, all]) => [
    requireCommands(connection, all),
    warnOfEviction(connection, once, warn),
  ]);
  let timer: NodeJS.Timeout | undefined;
  const patience = new Promise((resolve) => {
    timer = setTimeout(resolve, PATIENCE_MS);
  });
  await Promise.race([Promise.all(checks), patience]).finally(() => clearTimeout(timer));
}
