import { count, redisCheckpoint, toMemory, toTable } from 'millrace';
import { map } from 'rxjs';
import { expect, it } from 'vitest';
import { Checkpoint } from '../../src/checkpoint/checkpoint.js';
import { ProgressTracker } from '../../src/engine/targets/progress-tracker.js';
import { TargetServers } from '../../src/engine/targets/target-servers.js';
import { parseAddress } from '../../src/redis/address.js';
import { Pool } from '../../src/redis/pool.js';
import { CommandWriter } from '../../src/redis/protocol/command-writer.js';
import { worker } from '../support/child.js';
import {
  anotherRedis,
  collectOnce,
  failureOf,
  millAt,
  numbers,
  range,
  useRedis,
} from '../support/harness.js';

const t = useRedis();
const add = (n) => t.client.xadd('s', `${n}-0`, 'n', n, 'user', 'ada');

it('keeps offsets and state in Redis, and hands them to a standby when the owner stops', async () => {
  const sinks = [toMemory(), toMemory()];
  const start = (sink, options?) =>
    millAt(t.server.url)
      .readStream({ keys: 's' })
      .aggregate({ values: { n: count() } })
      .writeStream(sink, { checkpoint: redisCheckpoint('c', options), outputMode: 'update' })
      .start();
  const owner = await start(sinks[0]);
  const [standby, refused] = await Promise.all([
    start(sinks[1]),
    failureOf(start(toMemory(), { standby: false })),
  ]);
  expect([standby.id, standby.status.state, refused.code]).toEqual([
    owner.id,
    'standby',
    'CHECKPOINT_LOCKED',
  ]);
  expect(refused.message).toContain(`process ${process.pid}`);
  await add(1);
  await owner.processAllAvailable();
  await owner.stop();
  await add(2);
  await standby.processAllAvailable();
  expect([...sinks.map(({ rows }) => numbers(rows)), standby.lastProgress.batchId]).toEqual([[1], [2], 1]);
});

it.each(['its own server', 'another database', 'another server'])(
  'keeps a paused owner that wakes from committing, or spoiling %s',
  async (place) => {
    const other = place === 'another server' ? await anotherRedis() : undefined;
    const target = other?.url ?? (place === 'another database' ? `${t.server.url}/3` : t.server.url);
    const settings = { url: t.server.url, checkpoint: 'c', target };
    const first = worker({ ...settings, haltAt: 1 });
    await first.prints('running');
    const second = worker(settings);
    await second.prints('standby');
    await add(1);
    await second.prints('batch 1.');
    await add(2);
    const mill = millAt(target);
    const output = async () => [
      numbers(await mill.readTable({ table: 'latest' }).collect()),
      (await mill.scanLists({ keys: ['list'] }).collect()).map(({ value }) => value),
    ];
    await expect.poll(output).toEqual([[2], ['1', '2']]);
    first.kill('SIGCONT');
    await first.prints('standby');
    expect(await output()).toEqual([[2], ['1', '2']]);
    second.kill('SIGKILL');
    await add(3);
    await expect.poll(output).toEqual([[3], ['1', '2', '3']]);
  },
);

it('has the server refuse the saves and writes of a former owner that believes in its lease', async () => {
  const pool = new Pool(parseAddress(t.server.url));
  const store = redisCheckpoint('c', { redis: t.server.url, takeoverAfter: '1 hour' });
  async function open() {
    const opened = await store.open();
    const checkpoint = await Checkpoint.open({ open: async () => opened });
    const tracker = new ProgressTracker(checkpoint, await checkpoint.nextFencingToken(), () => {});
    // The fence alone must keep the writes out, with no help from the target progress.
    tracker.tracks = () => false;
    return Object.assign(opened, {
      targets: new TargetServers({ sources: [], settings: {} }, pool, tracker, new Set()),
    });
  }
  const write = (owner, value, db = 0) =>
    owner.targets
      .get((shared) => ({ ...shared, db }))
      .write(new CommandWriter().command('MULTI').command('SET', 'k', value).command('EXEC'));
  const former = await open();
  await write(former, 'old');
  await t.client.del('millrace:v1:owner:{c}');
  const owner = await open();
  await write(owner, 'new');
  owner.targets.close();
  await owner.close();
  for (const attempt of [
    write(former, 'stale'),
    write(former, 'stale', 3),
    former.save({}),
    former.stateFiles.write('f', 0, Buffer.from('x')),
  ].map(failureOf))
    expect(await attempt).toMatchObject({ code: 'CHECKPOINT_LOCKED' });
  expect([await t.client.get('k'), await t.client.info('keyspace')]).toEqual([
    'new',
    expect.not.stringContaining('db3'),
  ]);
  former.targets.close();
  await former.close();
  pool.close();
});

it('keeps its lease through a batch that computes for longer than the term', async () => {
  await t.add('s', range(100, 1));
  const busy = map((row) => {
    for (const end = performance.now() + 12; performance.now() < end; );
    return row;
  });
  const options = { checkpoint: redisCheckpoint('c', { takeoverAfter: 800 }) };
  const owner = await t
    .stream()
    .pipe(busy)
    .writeStream(toTable({ table: 'out' }), options)
    .start();
  const leases = [];
  const watcher = setInterval(async () => leases.push(await t.client.exists('millrace:v1:owner:{c}')), 20);
  await owner.processAllAvailable();
  clearInterval(watcher);
  expect([leases.length > 5, leases.includes(0)]).toEqual([true, false]);
});

it.each([
  ['altered', (key) => t.client.hset(key, 'document', '{"version":1,"checksum":"0","data":{}}')],
  ['missing', (key) => t.client.del(key)],
])('never starts afresh when the document is %s', async (_, damage) => {
  await collectOnce(t.stream(), { checkpoint: 'redis://#c' });
  await damage('millrace:v1:checkpoint:{c}');
  expect(await failureOf(collectOnce(t.stream(), { checkpoint: `${t.server.url}#c` }))).toMatchObject({
    code: 'CHECKPOINT_CORRUPT',
  });
});

it('fails rather than become a new query when its server returns empty', async () => {
  const home = await anotherRedis();
  const query = await t
    .stream()
    .writeStream(toMemory(), { checkpoint: redisCheckpoint('c', { redis: home.url }) })
    .start();
  await home.restart();
  await add(1);
  expect(await failureOf(query.awaitTermination())).toMatchObject({ code: 'CHECKPOINT_CORRUPT' });
});

it('takes a lapsed lease again on a server that is full', async () => {
  const { url, client } = await anotherRedis();
  const query = await t.stream({ redis: url }).writeStream(toMemory()).start();
  await query.processAllAvailable();
  await client.config('SET', 'maxmemory', 1);
  const lease = 'millrace:v1:lease:{s}:spark-source';
  expect(await client.del(lease)).toBe(1);
  await expect.poll(() => client.pttl(lease), { timeout: 10_000 }).toBeGreaterThan(0);
});
