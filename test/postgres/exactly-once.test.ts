import { cpSync } from 'node:fs';
import { foreachBatch, rewindCheckpoint, Trigger, toList } from 'millrace';
import { toPostgres } from 'millrace/postgres';
import { sinkContract, testDriver, testInput } from 'millrace/testing';
import { map } from 'rxjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { program } from '../support/child.js';
import { failureOf, gate, range, runOnce, scratch, useRedis } from '../support/harness.js';
import { randomInts } from '../support/seeded.js';
import { restore } from '../support/snapshots.js';
import { usePostgres } from './harness.js';

const t = useRedis();
const db = usePostgres();

const sink = (options = {}) => toPostgres({ connection: db.url, table: 'x', createTable: true, ...options });
const stored = () => db.column('SELECT n FROM x ORDER BY n');
const waiting = () => db.column("SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock'");

async function session() {
  const client = await db.pool.connect();
  onTestFinished(() => client.release(true));
  return client;
}

describe.each([
  ['inserts by a URL', () => ({})],
  ['upserts by a pool', () => ({ keyColumn: 'id', connection: db.pool })],
])('the sink contract, for %s', (_, options) => {
  const cases = sinkContract(() => ({
    sink: () => sink(options()),
    read: () => db.sql('SELECT * FROM x').catch(() => []),
  }));
  for (const { name, run } of cases) it(name, run);
});

it('loses and doubles no row when the job is killed, its connections are cut, and the server crashes', async () => {
  const [random, checkpoint, total] = [randomInts('postgres'), scratch(), 6000];
  await db.sql('CREATE TABLE x (n int); CREATE TABLE sums (k int PRIMARY KEY, total bigint)');
  await t.add('s', range(total, 1));
  const start = (dieAt = -1) =>
    program(`
      import { connect, foreachBatch, sum, Trigger } from 'millrace';
      import { toPostgres } from 'millrace/postgres';
      import { map } from 'rxjs';
      const [mill, connection] = [connect('${t.server.url}'), '${db.url}'];
      const read = (group) => mill.readStream({ keys: 's', group, schema: 'n int', startAt: 'earliest' });
      const options = (name) => ({ checkpoint: ${JSON.stringify(checkpoint)} + '/' + name, maxRowsPerBatch: 20, trigger: Trigger.once() });
      let batches = 0;
      const queries = await Promise.all([
        read('rows').writeStream(foreachBatch(async (batch) => {
          await batch.writeTo(toPostgres({ connection, table: 'x' }));
          if (batches++ === ${dieAt}) process.kill(process.pid, 'SIGKILL');
        }), options('rows')).start(),
        read('sums').pipe(map(({ n }) => ({ k: n % 3, n }))).aggregate({ by: 'k', values: { total: sum('n') } })
          .writeStream(toPostgres({ connection, table: 'sums', keyColumn: 'k' }), { ...options('sums'), outputMode: 'update' }).start(),
      ]);
      for (const query of queries) await query.awaitTermination();
      await mill.close();`);
  const size = () =>
    db.column('SELECT count(*)::int FROM x').then(
      ([rows]) => rows,
      () => 0,
    );
  const progress = async () => {
    const before = await size();
    await expect.poll(size).toBeGreaterThan(Math.min(before + random(100), total - 1));
  };

  for (const _ of range(4)) {
    expect((await start(random(5)).ended).signal).toBe('SIGKILL');
    const job = start();
    await progress();
    job.kill('SIGKILL');
    await job.ended;
  }
  const job = start();
  for (const _ of range(8)) {
    await progress();
    await db.sql(
      "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'millrace'",
    );
  }
  await progress();
  expect(await size()).toBeLessThan(total);
  await db.server.restart();
  expect(await job.ended).toMatchObject({ code: 0 });
  expect(await stored()).toEqual(range(total, 1));
  expect(await db.column('SELECT total::int FROM sums ORDER BY k')).toEqual(
    range(3).map((k) =>
      range(total, 1)
        .filter((n) => n % 3 === k)
        .reduce((a, b) => a + b),
    ),
  );
}, 180_000);

it('inserts nothing twice when the answer to COMMIT is lost', async () => {
  let commits = 0;
  const connection = {
    totalCount: 0,
    async connect() {
      const client = await db.pool.connect();
      return Object.assign(Object.create(client), {
        async query(text, values) {
          const result = await client.query(text, values);
          if (text === 'COMMIT' && commits++ === 0) throw new Error('Connection terminated unexpectedly');
          return result;
        },
      });
    },
  };
  await t.add('s', [1, 2]);
  await runOnce(t.stream(), sink({ connection }), { checkpoint: scratch(), retry: false });
  expect([await stored(), commits]).toEqual([[1, 2], 2]);
});

it('runs a batch again after a deadlock', async () => {
  await db.sql('CREATE TABLE x (n int PRIMARY KEY, v int); INSERT INTO x VALUES (1, 0), (2, 0)');
  await t.add('s', [1, 2]);
  const other = await session();
  await other.query("BEGIN; SET deadlock_timeout = '1 min'; UPDATE x SET v = 5 WHERE n = 2");
  const done = runOnce(t.stream().pipe(map(({ n }) => ({ n, v: 1 }))), sink({ keyColumn: 'n' }), {
    checkpoint: scratch(),
    retry: false,
  });
  await expect.poll(waiting).toHaveLength(1);
  await other.query('UPDATE x SET v = 5 WHERE n = 1; COMMIT');
  await done;
  expect(await db.column('SELECT v FROM x')).toEqual([1, 1]);
});

it('gives up a batch that waits for a lock when a stop times out', async () => {
  await db.sql('CREATE TABLE x (n int)');
  const [other, checkpoint] = [await session(), scratch()];
  await other.query('BEGIN; LOCK x');
  await t.add('s', [1]);
  const query = await t.stream().writeStream(sink(), { checkpoint }).start();
  await expect.poll(waiting).toHaveLength(1);
  await query.stop({ timeout: 10 });
  await other.query('COMMIT');
  await runOnce(t.stream(), sink(), { checkpoint });
  expect(await stored()).toEqual([1]);
});

it.each([undefined, Trigger.continuous(10)])(
  'refuses a former owner under the trigger %j',
  async (trigger) => {
    const [checkpoint, copy, pause] = [scratch(), scratch(), gate()];
    const input = testInput({ schema: 'n int, v string' });
    input.add({ n: 1, v: 'old' });
    const keyed = () => sink({ keyColumn: 'n' });
    const paused = foreachBatch((batch) => pause.pass().then(() => batch.writeTo(keyed())));
    const former = failureOf(
      testDriver(() => input.stream, { checkpoint, trigger, retry: false, sink: () => paused }).run(),
    );
    await pause.reached;
    cpSync(checkpoint, copy, { recursive: true, filter: (path) => !path.includes('lock-') });
    input.add({ n: 1, v: 'new' });
    const later = testDriver(() => input.stream, { checkpoint: copy, trigger, sink: keyed });
    await later.run();
    await later.stop();
    pause.open();
    expect(await former).toMatchObject({ code: 'CHECKPOINT_LOCKED' });
    expect(await db.column('SELECT v FROM x')).toEqual(['new']);
  },
);

describe('a rewind', () => {
  async function rewound(options) {
    const settings = { checkpoint: scratch(), maxRowsPerBatch: 1 };
    const run = (v) => runOnce(t.stream().pipe(map(({ n }) => ({ n, v }))), sink(options), settings);
    await t.add('s', [1, 2, 3]);
    await run('wrong');
    await rewindCheckpoint(settings.checkpoint, { toBatch: 1, redis: t.server.url });
    await run('fixed');
    return db.column("SELECT n || ' ' || v FROM x ORDER BY 1");
  }

  it('replaces keyed rows', async () => {
    expect([await rewound({ keyColumn: 'n' }), t.warnings]).toEqual([['1 wrong', '2 fixed', '3 fixed'], []]);
  });

  it('inserts keyless rows again, and says so', async () => {
    expect(await rewound({})).toEqual(['1 wrong', '2 fixed', '2 wrong', '3 fixed', '3 wrong']);
    expect(t.warnings).toEqual([expect.stringContaining('gone back to batch 1')]);
  });
});

it('inserts nothing twice when batches run again for a Redis server that has lost them', async () => {
  const both = foreachBatch((batch) =>
    Promise.all([batch.writeTo(sink()), batch.writeTo(toList({ key: 'out', value: 'n' }))]),
  );
  const options = { checkpoint: scratch(), maxRowsPerBatch: 1 };
  await t.add('s', [1, 2, 3]);
  await runOnce(t.stream(), both, options);
  await t.client.del('out', ...(await t.client.keys('*')).filter((key) => /:(progress|written):/.test(key)));
  await t.add('s', [4]);
  await runOnce(t.stream(), both, options);
  expect([await stored(), await t.client.llen('out')]).toEqual([[1, 2, 3, 4], 4]);
});

it('warns when the database has gone back, and a rewind fills the gap', async () => {
  const options = { checkpoint: scratch(), maxRowsPerBatch: 1 };
  const run = (values) =>
    t.add('s', values).then(() => runOnce(t.stream(), sink({ keyColumn: 'n' }), options));
  await run([1]);
  await db.sql('CREATE TABLE backup AS TABLE millrace_batches');
  await run([2, 3]);
  await db.sql(
    'DELETE FROM x WHERE n > 1; DELETE FROM millrace_batches; INSERT INTO millrace_batches TABLE backup',
  );
  await run([4]);
  expect(t.warnings).toEqual([expect.stringContaining('rewind its checkpoint to batch 1')]);
  await rewindCheckpoint(options.checkpoint, { toBatch: 1, redis: t.server.url });
  await run([5]);
  expect(await stored()).toEqual([1, 2, 3, 4, 5]);
});

it('warns of a replay that gives other rows', async () => {
  let runs = 0;
  const input = testInput({ schema: 'n int' });
  const driver = testDriver(() => input.stream.pipe(map(({ n }) => ({ n, run: runs++ }))), { sink });
  input.add({ n: 1 });
  await driver.crash({ after: 'written' });
  await driver.run();
  expect([await stored(), t.warnings]).toEqual([[1], [expect.stringContaining('The first insert stands')]]);
});

it('honours a stored marker of version 1, and refuses a later version', async () => {
  const run = (checkpoint, written = () => {}) =>
    runOnce(
      t.stream(),
      foreachBatch((batch) => batch.writeTo(sink()).then(() => written(batch))),
      { checkpoint, maxRowsPerBatch: 1 },
    );
  const checkpoint = await restore(t, 'postgres', async (directory, snap) => {
    await t.add('s', [1, 2, 3]);
    await run(directory, async ({ id }) => {
      if (id !== 1) return;
      // The snapshot holds Redis and a directory, so the marker goes into a key.
      await t.client.set('marker', (await db.column('SELECT to_json(m)::text FROM millrace_batches m'))[0]);
      await snap();
    });
    await db.sql('DROP TABLE x, millrace_batches');
  });
  await db.sql(`CREATE TABLE x AS SELECT generate_series(1, 2) AS n;
    CREATE TABLE millrace_batches (query_id text, target text, version integer, fencing_token bigint, epoch bigint DEFAULT 0,
      batch_id bigint DEFAULT -1, digest text DEFAULT '', summary text DEFAULT '', PRIMARY KEY (query_id, target))`);
  await db.sql(
    'INSERT INTO millrace_batches SELECT * FROM json_populate_record(NULL::millrace_batches, $1)',
    [await t.client.get('marker')],
  );
  await t.client.del((await t.client.keys('*')).filter((key) => /:(lease|holder):/.test(key)));
  await run(checkpoint);
  expect([await stored(), t.warnings]).toEqual([[1, 2, 3], []]);

  await db.sql('UPDATE millrace_batches SET version = 2');
  await t.add('s', [4]);
  expect(await failureOf(run(checkpoint))).toMatchObject({ code: 'CHECKPOINT_INCOMPATIBLE' });
});
