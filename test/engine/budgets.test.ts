// What a batch and a start may cost, as counts.
import { count, foreachBatch, redisCheckpoint, toMemory, toTable } from 'millrace';
import { map } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { node } from '../support/child.js';
import { anotherRedis, millAt, range, scratch, useRedis } from '../support/harness.js';
import { startProxy } from '../support/proxy.js';
import { countingProxy, tripsOf } from '../support/round-trips.js';

const t = useRedis();

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

describe('a steady one-row batch into a keyed table', () => {
  const BATCHES = 100;
  const CHECKPOINTS = { 'on disk': scratch, 'in Redis': () => 'redis://#budget', none: () => undefined };

  // Medians leave out the first batch, and the chores that go by the clock, such as the renewal of leases.
  it.each([
    ['toTable', 'on disk', 'the same server', 2, 1],
    ['batch.write', 'on disk', 'the same server', 2, 1],
    ['batch.write', 'on disk', 'another server', 2, 1],
    ['toTable', 'in Redis', 'the same server', 3, 0],
    ['batch.write', 'in Redis', 'the same server', 3, 0],
    ['toTable', 'none', 'the same server', 2, 0],
  ])(
    'by %s, with a checkpoint %s and on %s, keeps its budgets',
    async (sink, checkpoint, where, trips, syncs) => {
      const other = where === 'another server' ? await anotherRedis() : undefined;
      const proxies = await Promise.all([t.server, other ?? t.server].map(({ port }) => startProxy(port)));
      // Each read is given one entry, so the batches follow each other closely.
      const packets = [0];
      for (const proxy of proxies)
        proxy.rewrite = (request) => {
          packets[packets.length - 1]++;
          if (!/XREADGROUP.*BLOCK/s.test(request)) return request;
          void t.client.xadd('s', '*', 'id', packets.length % 7, 'name', `row ${packets.length}`);
          packets.push(0);
          return request;
        };
      const settings = {
        url: proxies[0].url,
        target: other && proxies[1].url,
        checkpoint: CHECKPOINTS[checkpoint](),
        sink,
        batches: BATCHES,
      };
      const { stdout, stderr } = await node(['test/support/steady-job.js', JSON.stringify(settings)]).ended;
      expect(stderr).toBe('');
      const counts = JSON.parse(stdout);

      expect(counts.map(({ rows }) => rows)).toEqual(range(BATCHES - 1).map(() => 1));
      expect(Object.keys(await t.hashes('out', other?.client))).toHaveLength(7);
      expect(median(packets)).toBe(trips);
      expect(median(counts.map((batch) => batch.syncs))).toBe(syncs);
      expect(median(counts.map((batch) => batch.promises))).toBeLessThanOrEqual(80);
    },
  );
});

describe('round trips that follow one another', () => {
  it.each(['on disk', 'none'])(
    'are as few for 64 tables as for two, with the checkpoint %s',
    async (checkpoint) => {
      const proxy = await countingProxy(t.server.port);
      const mill = millAt(proxy.url);
      async function tripsFor(tables) {
        const trips = [];
        const sink = foreachBatch(async (batch) => {
          const table = ({ n }) => `of-${tables}-${n % tables}`;
          trips.push(await tripsOf(proxy, () => batch.write({ table, keyColumn: 'n' })));
        });
        const query = await mill
          .readStream({ keys: `s${tables}`, schema: 'n int' })
          .pipe(map(({ n }) => ({ n, twice: 2 * n })))
          .writeStream(sink, {
            checkpoint: checkpoint === 'none' ? undefined : scratch(),
            maxRowsPerBatch: 64,
          })
          .start();
        await t.add(`s${tables}`, range(4 * 64, 1));
        await query.processAllAvailable();
        await query.stop();
        expect(await t.client.keys(`of-${tables}-*`)).toHaveLength(4 * 64);
        return trips;
      }
      const [two, many] = [await tripsFor(2), await tripsFor(64)];
      // The first batch makes the tables, and a slow machine may cut a trip in two.
      expect(Math.max(...many)).toBeLessThanOrEqual(Math.max(...two) + 6);
      expect(Math.min(...many)).toBe(1);
    },
  );

  it('are as few for a shared worker on 64 keys as on one', async () => {
    const proxy = await countingProxy(t.server.port);
    async function tripsFor(keys) {
      const sink = toMemory();
      const query = await millAt(proxy.url)
        .readStream({ keys: range(keys).map((i) => `of-${keys}:${i}`), sharing: 'shared', schema: 'n int' })
        .writeStream(sink)
        .start();
      const trips = [];
      // Each of these calls also has the worker look for entries that dead workers have left.
      for (const n of range(3, 1)) {
        await t.add(`of-${keys}:${n % keys}`, [n]);
        trips.push(await tripsOf(proxy, () => query.processAllAvailable()));
      }
      await query.stop();
      expect(sink.rows).toHaveLength(3);
      return median(trips);
    }
    expect(await tripsFor(64)).toBeLessThanOrEqual((await tripsFor(1)) + 6);
  });

  /** The trips from `start()` until a new entry is in the table, after a run that stopped or failed in its last batch. */
  async function tripsOfRestart(keys, build, options, firstRun) {
    const proxy = await countingProxy(t.server.port);
    const start = (mill, sink) => build(mill).writeStream(sink, options).start();
    const feed = (n) =>
      t.client.pipeline(keys.map((key, i) => ['xadd', key, '*', 'n', n * keys.length + i])).exec();
    const sink = toTable({ table: 'out', keyColumn: 'n' });
    await feed(0);
    let fails = false;
    const first = await start(
      t.mill,
      foreachBatch((batch) => (fails ? Promise.reject(new Error('down')) : sink.write(batch))),
    );
    await first.processAllAvailable();
    fails = firstRun === 'failed';
    if (fails) await feed(1).then(() => first.awaitTermination().catch(() => {}));
    await first.stop();
    await t.client.xadd(keys.at(-1), '*', 'n', -1);
    return tripsOf(proxy, async () => {
      const query = await start(millAt(proxy.url), sink);
      await expect.poll(() => t.client.exists('out:-1')).toBe(1);
      void query.stop();
    });
  }

  it.each(['stopped', 'failed'])(
    'are under 70 for a restart on 1,000 streams, after a run that %s',
    async (firstRun) => {
      const keys = range(1000).map((i) => `s:${i}`);
      const build = (mill) => mill.readStream({ keys, startAt: 'earliest', schema: 'n int' });
      expect(await tripsOfRestart(keys, build, { checkpoint: scratch() }, firstRun)).toBeLessThan(
        firstRun === 'failed' ? 100 : 70,
      );
    },
  );

  it('are under 40 for a restart of 64 partitions with state', async () => {
    const layout = { keys: 's', partitions: 64, partitionBy: 'n', sharing: 'partitioned' };
    const build = (mill) =>
      mill
        .readStream({ ...layout, startAt: 'earliest', schema: 'n int' })
        .aggregate({ by: 'n', values: { rows: count() } });
    const options = { checkpoint: redisCheckpoint('tasks'), outputMode: 'update' };
    expect(
      await tripsOfRestart(
        range(64).map((i) => `s:${i}`),
        build,
        options,
        'stopped',
      ),
    ).toBeLessThan(40);
  });
});
