// A query that is far behind reads with XRANGE, and moves its group after each commit.
import { foreachBatch, Trigger, toList, toMemory } from 'millrace';
import { expect, it } from 'vitest';
import { seededRandom } from '../chaos/random.js';
import {
  anotherRedis,
  collectOnce,
  failureOf,
  numbers,
  range,
  runOnce,
  scratch,
  useRedis,
} from '../support/harness.js';

const t = useRedis();
const BATCHES = { maxRowsPerBatch: 500, retry: { initialDelay: 1 } };

const millisOf = (id) => Number.parseInt(id, 10);

it('makes nothing pending on a backlog, keeps the group behind the checkpoint, and then reads through the group', async () => {
  await t.add('s', range(5000, 1));
  const [seen, groups] = [[], []];
  const sink = foreachBatch(async ({ rows }) => {
    groups.push({ ...(await t.group()), committed: seen.length });
    seen.push(...numbers(rows));
  });
  const query = await t
    .stream()
    .writeStream(sink, { checkpoint: scratch(), ...BATCHES })
    .start();
  await expect
    .poll(() => t.group())
    .toMatchObject({ 'last-delivered-id': '5000-0', 'entries-read': 5000, lag: 0 });

  for (const group of groups) {
    const stands = millisOf(group['last-delivered-id']);
    expect(stands).toBeLessThanOrEqual(group.committed);
    expect([group.pending, group.lag]).toEqual([0, 5000 - stands]);
  }
  expect([await t.calls('xack'), query.lastProgress.sources[0].pending]).toEqual([0, 0]);
  await t.add('s', [5001]);
  await query.processAllAvailable();
  expect([seen, await t.calls('xack'), await t.pending(), t.warnings]).toEqual([range(5001, 1), 1, 0, []]);
});

it.each([
  ['has no checkpoint', () => ({}), {}],
  ['shares its group', () => ({}), { sharing: 'shared' }],
  ['is only a batch behind', () => ({ checkpoint: scratch(), maxRowsPerBatch: 4000 }), {}],
])('reads through the group if the query %s', async (_, options, source) => {
  await t.add('s', range(5000, 1));
  const pending = [];
  await runOnce(
    t.stream(source),
    foreachBatch(async () => pending.push(await t.pending())),
    { ...BATCHES, ...options() },
  );
  expect(Math.min(...pending)).toBeGreaterThan(0);
});

it('goes on to live entries under a continuous trigger whose interval is far off', async () => {
  await t.add('s', range(3000, 1));
  const sink = toMemory();
  await t
    .stream()
    .writeStream(sink, { checkpoint: scratch(), ...BATCHES, trigger: Trigger.continuous('1 hour') })
    .start();
  await expect.poll(() => sink.rows.length).toBe(3000);
  await t.add('s', [3001]);
  await expect.poll(() => numbers(sink.rows)).toEqual(range(3001, 1));
});

it('clears the entries that a failed run had made pending, although they are now read by range', async () => {
  const checkpoint = scratch();
  await t.add('s', range(900, 1));
  const failing = foreachBatch(async () => {
    await expect.poll(() => t.pending()).toBe(900);
    throw new Error('down');
  });
  await failureOf(runOnce(t.stream(), failing, { checkpoint, ...BATCHES }));
  await t.add('s', range(4000, 901));
  expect([numbers(await collectOnce(t.stream(), { checkpoint, ...BATCHES })), await t.pending()]).toEqual([
    range(4900, 1),
    0,
  ]);
});

it('keeps the group behind a batch whose replays fail, so that a new checkpoint still gets every entry', async () => {
  await t.add('s', range(5000, 1));
  const failing = foreachBatch(({ id }) => id < 2 || Promise.reject(new Error('down')));
  const options = { checkpoint: scratch(), ...BATCHES };
  for (const _ of range(3)) await failureOf(runOnce(t.stream(), failing, options));
  expect(await t.group()).toMatchObject({ 'last-delivered-id': '1000-0', pending: 0, lag: 4000 });
  const rows = await collectOnce(t.stream({ startAt: undefined }), { ...options, checkpoint: scratch() });
  expect(numbers(rows)).toEqual(range(4000, 1001));
});

/** Runs over 5,000 entries, and has something happen while batch 2 runs. */
async function disturbed(disturb, source = {}) {
  await t.add('s', range(5000, 1));
  const sink = toMemory();
  const disturbing = foreachBatch(async (batch) => {
    if (batch.id === 2 && !batch.replayed) await disturb();
    return sink.write(batch);
  });
  await runOnce(t.stream(source), disturbing, { checkpoint: scratch(), ...BATCHES });
  return numbers(sink.rows);
}

it('notices entries that are trimmed before they are read', async () => {
  const trim = () => t.client.xtrim('s', 'MINID', 4001);
  expect(await failureOf(disturbed(trim))).toMatchObject({
    code: 'DATA_LOSS',
    message: expect.stringContaining('were trimmed or deleted before being read'),
  });
  await t.client.flushall();
  const seen = await disturbed(trim, { onDataLoss: 'warn' });
  expect(seen.slice(-1000)).toEqual(range(1000, 4001));
  expect(t.warnings).toEqual([expect.stringContaining(`${5000 - seen.length} entries`)]);
  expect(await t.group()).toMatchObject({ 'last-delivered-id': '5000-0', pending: 0, lag: 0 });
});

it('leaves no lag if the stream is emptied during the backlog', async () => {
  await t.add('s', range(5000, 1));
  const sink = foreachBatch(({ id }) => id === 2 && t.client.xtrim('s', 'MAXLEN', 0));
  const options = { checkpoint: scratch(), ...BATCHES };
  const query = await t.stream({ onDataLoss: 'warn' }).writeStream(sink, options).start();
  await query.processAllAvailable();
  await t.add('s', [5001]);
  await query.processAllAvailable();
  expect(await t.group()).toMatchObject({ 'entries-read': 5001, lag: 0 });
});

it.each([
  [
    'reads from',
    () => t.client.xreadgroup('GROUP', 'spark-source', 'stranger', 'COUNT', 3000, 'STREAMS', 's', '>'),
  ],
  ['moves', () => t.client.xgroup('SETID', 's', 'spark-source', '$')],
])('warns if someone else %s the group, and loses nothing', async (_, disturb) => {
  expect(await disturbed(disturb)).toEqual(range(5000, 1));
  expect([t.warnings, await t.pending()]).toEqual([
    [expect.stringContaining('someone else has read from or moved')],
    0,
  ]);
});

it('does not move a group whose lease another query has taken', async () => {
  await t.add('s', range(5000, 1));
  const sink = foreachBatch(async ({ id }) => {
    if (id !== 2) return;
    await expect.poll(async () => (await t.group())['last-delivered-id']).toBe('1000-0');
    await t.client.hset('millrace:v1:lease:{s}:spark-source', 'fence', 9e15, 'owner', 'another');
  });
  await failureOf(runOnce(t.stream(), sink, { checkpoint: scratch(), ...BATCHES, retry: false }));
  expect((await t.group())['last-delivered-id']).toBe('1000-0');
});

it('notices a source that has gone back and was filled again during the backlog', async () => {
  const source = await anotherRedis();
  const add = (values) => source.client.pipeline(values.map((n) => ['xadd', 's', `${n}-0`, 'n', n])).exec();
  const checkpoint = scratch();
  const run = (sink) => runOnce(t.stream({ redis: source.url }), sink, { checkpoint, ...BATCHES });
  await add([1]);
  await run(toMemory());
  await source.client.save();
  await add(range(5000, 2));
  await failureOf(run(foreachBatch(({ id }) => id < 3 || Promise.reject(new Error('down')))));
  await source.restart();
  await add(range(9000, 2));
  expect(await failureOf(run(toMemory()))).toMatchObject({
    code: 'DATA_LOSS',
    message: expect.stringContaining('gone back'),
  });
});

it.each([1, 2, 3])(
  'gives each entry once through bursts, live entries and failures, with the seed %i',
  async (seed) => {
    const random = seededRandom(seed + Number(process.env.SEED ?? 0));
    const keys = ['a', 'b', 'c'];
    const added = { a: 0, b: 0, c: 0 };
    const checkpoint = scratch();
    const out = toList({ key: ({ _stream }) => `out:${_stream}`, value: 'n' });
    const sink = foreachBatch(async (batch) => {
      await out.write(batch);
      if (!batch.replayed && random.below(12) === 0)
        await t.client.client('KILL', 'TYPE', 'normal', 'SKIPME', 'yes');
    });
    const stream = t.stream({ keys, schema: 'n int, _stream string' });
    const query = await (seed === 2 ? stream.withWatermark('n', 1e6) : stream)
      .writeStream(sink, {
        checkpoint,
        ...BATCHES,
        trigger: seed === 3 ? Trigger.processingTime(10) : undefined,
      })
      .start();
    for (const _ of range(20)) {
      const [key, count] = [random.pick(keys), random.pick([1, 30, 1500, 2500])];
      await t.add(key, range(count, added[key] + 1));
      added[key] += count;
      if (random.below(3) === 0) await expect.poll(() => t.client.llen(`out:${key}`)).toBe(added[key]);
    }
    await query.processAllAvailable();

    for (const key of keys) {
      expect((await t.client.lrange(`out:${key}`, 0, -1)).map(Number)).toEqual(range(added[key], 1));
      expect(await t.group(key)).toMatchObject({ 'last-delivered-id': `${added[key]}-0`, pending: 0 });
    }
    expect(t.warnings).toEqual([]);
  },
);
