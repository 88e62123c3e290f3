import { count, max, toTable } from 'millrace';
import { filter, map } from 'rxjs';
import { expect, it } from 'vitest';
import { range, scratch, useRedis } from '../support/harness.js';
import { randomInts } from '../support/seeded.js';

const t = useRedis();

const start = (stream, options = {}, checkpoint = scratch()) =>
  stream
    .writeStream(toTable({ table: 'x', keyColumn: 'n', ...options }), { checkpoint, outputMode: 'complete' })
    .start();
const counts = () => t.stream().aggregate({ by: 'n', values: { rows: count() } });

it('writes only the row that changed, and all rows after a restart', async () => {
  const checkpoint = scratch();
  await t.add('s', range(500, 1));
  async function writesFor(query, n) {
    await query.processAllAvailable();
    await t.client.config('RESETSTAT');
    await t.client.xadd('s', '*', 'n', n);
    await query.processAllAvailable();
    const writes = await t.calls('hset');
    await query.stop();
    return writes;
  }
  expect(await writesFor(await start(counts(), {}, checkpoint), 7)).toBeLessThan(10);
  await t.client.del('x:9');
  expect(await writesFor(await start(counts(), {}, checkpoint), 7)).toBeGreaterThanOrEqual(500);
  expect(await t.hashes('x')).toMatchObject({ 'x:7': { rows: '3' }, 'x:9': { rows: '1' } });
});

it('renews the ttl of rows that did not change', async () => {
  await t.add('s', [1, 2]);
  const query = await start(counts(), { ttl: 1000 });
  await query.processAllAvailable();
  await t.client.expire('x:1', 100);
  await t.client.xadd('s', '*', 'n', 2);
  await query.processAllAvailable();
  expect(await t.client.ttl('x:1')).toBeGreaterThan(900);
});

it.each(['hash', 'binary'])(
  'keeps a %s table equal to the result as rows change, leave and come back',
  async (model) => {
    const random = randomInts(model);
    const stream = t
      .stream({ schema: 'n int, v string' })
      .aggregate({ by: 'n', values: { rows: count(), top: max('v') } })
      .pipe(filter(({ rows }) => rows % 3 !== 2));
    const query = await start(stream.pipe(map(({ n, top }) => ({ n, top }))), { model });
    const groups = new Map();
    for (const _ of range(40)) {
      for (const _ of range(1 + random(3))) {
        const [n, v] = [random(5), 'abc'[random(3)].repeat(1 + 60 * random(2))];
        const { rows = 0, top = '' } = groups.get(n) ?? {};
        groups.set(n, { rows: rows + 1, top: [v, top].sort()[1] });
        await t.client.xadd('s', '*', 'n', n, 'v', v);
      }
      await query.processAllAvailable();
      const stored = await t.mill.readTable({ table: 'x', model }).collect();
      expect(new Map(stored.map(({ n, top }) => [n, top]))).toEqual(
        new Map([...groups].filter(([, { rows }]) => rows % 3 !== 2).map(([n, { top }]) => [n, top])),
      );
    }
  },
);

it('writes all rows each time without a checkpoint, since a loss would then go unnoticed', async () => {
  await t.add('s', [1, 2]);
  const query = await counts()
    .writeStream(toTable({ table: 'x', keyColumn: 'n' }), { outputMode: 'complete' })
    .start();
  await query.processAllAvailable();
  await t.client.del('x:1');
  await t.client.xadd('s', '*', 'n', 2);
  await query.processAllAvailable();
  expect(await t.hashes('x')).toEqual({ 'x:1': { rows: '1' }, 'x:2': { rows: '2' } });
});
