const PROCESS = { kill: 2, 'kill at a step': 4, 'short pause': 2, 'long pause': 1 };
const TAKEOVER = { ...PROCESS, 'long pause': 2, 'long pause at a step': 4 };
const NETWORK = {
  'cut connections': 2,
  'cut reply': 4,
  'torn request': 4,
  'silent reply': 2,
  'late request': 3,
  'late request of a killed worker': 2,
  blackout: 1,
};
const SERVER = { 'restart with AOF': 2, 'script flush': 1, 'full target': 1 };
const DISK = { 'full disk': 1, 'read-only disk': 1 };
const ROLLBACK = { 'restart from a snapshot': 6 };
const DIRECT = { 'client kill': 4, 'script flush': 1 };
const SENTINEL = { ...DIRECT, 'sentinel failover': 3, 'sentinel crash': 2 };
const CLUSTER = { ...DIRECT, reshard: 8, 'cluster failover': 3, 'full target': 1 };

/**
 * - `source`: `server`, `sentinel`, `cluster`, `sharded` for shards behind one address, or `limited` for a proxy that
 *   allows a command few arguments. A Redis checkpoint and the dead letters are there too.
 * - `target`: where the output goes, if elsewhere. A `snapshots` server has no AOF.
 * - `shuffle`: a first query partitions the input for the others.
 * - `service`: a further query routes each row by the answer of a service that is random, fails and hangs.
 * - `eventTime`: further queries write closed windows to files, and join the input with itself.
 * - `bursts`: the input comes in bursts, so that the queries keep changing between reads by range and by group.
 * - `faults`: how likely each kind is.
 */
const SCENARIOS = {
  disk: { checkpoint: 'disk', faults: { ...PROCESS, ...NETWORK, ...SERVER, ...DISK } },
  'disk-two-servers': {
    checkpoint: 'disk',
    target: 'snapshots',
    trim: true,
    faults: { ...PROCESS, ...NETWORK, ...SERVER, ...DISK, ...ROLLBACK },
  },
  bursts: {
    checkpoint: 'disk',
    target: 'snapshots',
    trim: true,
    bursts: true,
    faults: { ...PROCESS, ...NETWORK, ...SERVER, ...DISK, ...ROLLBACK },
  },
  'bursts-standby': {
    checkpoint: 'redis',
    workers: 2,
    bursts: true,
    faults: { ...TAKEOVER, ...NETWORK, ...SERVER },
  },
  continuous: {
    checkpoint: 'disk',
    target: 'snapshots',
    continuous: true,
    faults: { ...PROCESS, ...NETWORK, ...SERVER, ...DISK, ...ROLLBACK },
  },
  list: { checkpoint: 'disk', list: true, faults: { ...PROCESS, ...NETWORK, ...SERVER, ...DISK } },
  'list-standby': {
    checkpoint: 'redis',
    list: true,
    workers: 2,
    faults: { ...TAKEOVER, ...NETWORK, ...SERVER },
  },
  standby: { checkpoint: 'redis', workers: 2, trim: true, faults: { ...TAKEOVER, ...NETWORK, ...SERVER } },
  'standby-two-servers': {
    checkpoint: 'redis',
    target: 'snapshots',
    workers: 2,
    faults: { ...TAKEOVER, ...NETWORK, ...SERVER, ...ROLLBACK },
  },
  shared: { sharing: 'shared', workers: 3, trim: true, faults: { ...TAKEOVER, ...NETWORK, ...SERVER } },
  partitioned: {
    sharing: 'partitioned',
    checkpoint: 'redis',
    shuffle: true,
    workers: 2,
    faults: { ...TAKEOVER, ...NETWORK, ...SERVER },
  },
  'partitioned-two-servers': {
    sharing: 'partitioned',
    checkpoint: 'redis',
    target: 'snapshots',
    workers: 2,
    trim: true,
    faults: { ...TAKEOVER, ...NETWORK, ...SERVER, ...ROLLBACK },
  },
  service: {
    checkpoint: 'disk',
    target: 'snapshots',
    service: true,
    faults: { ...PROCESS, ...NETWORK, ...SERVER, ...DISK, ...ROLLBACK },
  },
  'service-standby': {
    checkpoint: 'redis',
    workers: 2,
    service: true,
    faults: { ...TAKEOVER, ...NETWORK, ...SERVER },
  },
  'event-time': {
    checkpoint: 'disk',
    target: 'snapshots',
    eventTime: true,
    faults: { ...PROCESS, ...NETWORK, ...SERVER, ...DISK, ...ROLLBACK },
  },
  'event-time-standby': {
    checkpoint: 'redis',
    workers: 2,
    eventTime: true,
    faults: { ...TAKEOVER, ...NETWORK, ...SERVER },
  },
  'sentinel-target': { checkpoint: 'disk', target: 'sentinel', faults: { ...PROCESS, ...SENTINEL } },
  'sentinel-standby': {
    source: 'sentinel',
    checkpoint: 'redis',
    workers: 2,
    faults: { ...TAKEOVER, ...SENTINEL },
  },
  cluster: {
    source: 'cluster',
    checkpoint: 'disk',
    waitForReplicas: 1,
    faults: { ...PROCESS, ...CLUSTER, 'cluster crash': 2 },
  },
  'cluster-partitioned': {
    source: 'cluster',
    sharing: 'partitioned',
    checkpoint: 'redis',
    workers: 2,
    waitForReplicas: 1,
    faults: { ...TAKEOVER, ...CLUSTER, 'cluster crash': 2 },
  },
  'cluster-shared': { source: 'cluster', sharing: 'shared', workers: 2, faults: { ...TAKEOVER, ...CLUSTER } },
  sharded: { source: 'sharded', checkpoint: 'disk', faults: { ...PROCESS, ...NETWORK, 'script flush': 1 } },
  'sharded-partitioned': {
    source: 'sharded',
    sharing: 'partitioned',
    checkpoint: 'redis',
    workers: 2,
    faults: { ...TAKEOVER, ...NETWORK, 'script flush': 1 },
  },
  limited: { source: 'limited', checkpoint: 'disk', faults: { ...PROCESS, ...NETWORK, ...SERVER } },
  'limited-standby': {
    source: 'limited',
    checkpoint: 'redis',
    workers: 2,
    trim: true,
    faults: { ...TAKEOVER, ...NETWORK, ...SERVER },
  },
};

function complete(name, given) {
  const scenario = { name, source: 'server', sharing: 'exclusive', workers: 1, ...given };
  const { source, sharing, checkpoint, continuous, list, shuffle, service, eventTime } = scenario;
  const stateful = sharing !== 'shared' && !list;
  return {
    ...scenario,
    keys: ['in:0', 'in:1'],
    queries: [
      ...(shuffle ? ['shuffle'] : []),
      'rows',
      ...(stateful ? ['totals'] : []),
      ...(service ? ['route'] : []),
      ...(eventTime ? ['windows', 'pairs'] : []),
    ],
    /** How long a worker may be silent before its work is free to take. */
    leaseMs: checkpoint === 'disk' ? 3000 : 600,
    exactlyOnce: sharing !== 'shared' && !continuous,
    /** The faults after which an earlier attempt's rows can still land, since no fence can be checked across slots. */
    unfenced: ['cluster', 'sharded'].includes(source)
      ? ['late request', ...(checkpoint === 'redis' ? ['long pause'] : [])]
      : [],
  };
}

export const scenarios = Object.fromEntries(
  Object.entries(SCENARIOS).map(([name, given]) => [name, complete(name, given)]),
);
