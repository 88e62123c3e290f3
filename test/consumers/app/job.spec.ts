import { connect, count, Trigger, toMemory } from 'millrace';
import { toPostgres } from 'millrace/postgres';
import { sinkContract, startRedis, testDriver, testInput } from 'millrace/testing';
import { runJob } from './job';

test('the job runs on a private server, and so does SQL', async () => {
  const redis = await startRedis();
  const mill = connect(redis.url);
  try {
    await runJob(redis.url);
    expect(await (await mill.sql('SELECT 1 + 1 AS n')).collect()).toEqual([{ n: 2 }]);
    const writer = mill
      .readStream({ keys: 's' })
      .writeStream(toMemory(), { checkpoint: 'job.ts/x', trigger: Trigger.once() });
    await expect(writer.start()).rejects.toThrow(/job.ts.x: ENOTDIR/);
  } finally {
    await mill.close();
    await redis.stop();
  }
}, 60_000);

test('the driver keeps state through a crash', async () => {
  const input = testInput({ schema: 'n int' });
  const seen = () =>
    input.stream
      .mapWithState({ by: 'n', initial: () => new Map<string, Set<number>>() }, ({ n }, _rows, state) => {
        state.value.set(`${state.value.size}`, new Set([1]));
        return { n, size: state.value.size };
      })
      .aggregate({ by: 'size', values: { rows: count() } });
  const driver = testDriver(seen, { outputMode: 'update' });
  input.add({ n: 1 });
  await driver.run();
  input.add({ n: 1 });
  await driver.crash({ after: 'written' });
  expect(await driver.run()).toStrictEqual([{ size: 2, rows: 1 }]);
});

test('the PostgreSQL sink loads without pg', () => {
  expect(toPostgres({ connection: 'postgres://localhost/shop', table: 'orders' }).description).toBe(
    'toPostgres',
  );
});

const cases = sinkContract(() => {
  const batches = new Map<string, readonly { id: number; text: string }[]>();
  return {
    sink: () => ({ write: ({ queryId, id, rows }) => batches.set(`${queryId}/${id}`, rows) }),
    read: () => [...batches.values()].flat(),
  };
});
for (const { name, run } of cases) test(name, run);
