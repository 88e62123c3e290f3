import {
  aggregator,
  count,
  foreachBatch,
  max,
  sessionWindow,
  sum,
  Trigger,
  toMemory,
  toTable,
  tumbling,
} from 'millrace';
import { testDriver, testInput } from 'millrace/testing';
import { concatMap, filter, map, mergeMap } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { collectOnce, failureOf, numbers, range, runOnce, scratch, useRedis } from '../support/harness.js';

const t = useRedis();
const NOW = 1_000_000;

/** The column `n` doubles as the event time, in milliseconds. */
const push = (key, ...values) => t.client.multi(values.map((n) => ['xadd', key, '*', 'n', n])).exec();
const perTen = (stream, options?) =>
  stream.withWatermark('n', 0, options).aggregate({ window: tumbling('n', 10), values: { rows: count() } });
const windows = (rows) => rows.map((row) => [row.window_start.getTime(), row.rows]);

/** Drives a pipeline on the column `n`. */
function driven(build, options = {}) {
  const input = testInput({ schema: 'n double' });
  const driver = testDriver(() => build(input.stream), { now: NOW, ...options });
  const feed = (...values) => {
    input.add(...values.map((n) => ({ n })));
    return driver.run();
  };
  return { driver, feed };
}

async function running(stream, options = {}) {
  const sink = toMemory();
  return { sink, query: await stream.writeStream(sink, options).start() };
}

describe('the watermark', () => {
  it('ends a once run with an empty batch if it moved', async () => {
    await push('s', 1, 2, 15);
    const batches = [];
    const query = await runOnce(
      perTen(t.stream()),
      foreachBatch(({ rows }) => batches.push(windows(rows))),
    );
    expect(batches).toEqual([[], [[0, 2]]]);
    expect(query.lastProgress).toMatchObject({
      numInputRows: 0,
      eventTime: { watermark: '1970-01-01T00:00:00.015Z' },
      stateOperators: [
        { operatorName: 'aggregate-1', numRowsTotal: 1, numRowsUpdated: 0, numRowsRemoved: 1 },
      ],
    });
  });

  it('counts late rows and routes each once', async () => {
    const checkpoint = scratch();
    const stream = perTen(t.stream(), { lateTo: 'late' });
    await push('s', 25);
    await collectOnce(stream, { checkpoint });
    await push('s', 19, 20);
    await failureOf(
      runOnce(
        stream,
        foreachBatch(() => Promise.reject(new Error('no'))),
        { checkpoint },
      ),
    );
    const query = await runOnce(stream, toMemory(), { checkpoint });
    expect(query.lastProgress.stateOperators).toMatchObject([
      { numRowsDroppedByWatermark: 1, numRowsUpdated: 1 },
    ]);
    expect((await t.client.xrange('late', '-', '+')).map(([, fields]) => fields)).toEqual([['n', '19']]);
  });

  it('is not moved by an event dated tomorrow, under maxAhead', async () => {
    const { driver, feed } = driven((s) => perTen(s, { maxAhead: '1 hour' }));
    await feed(1, NOW + 86_400_000);
    await driver.stop();
    expect(windows(await feed(2, 10))).toEqual([[0, 2]]);
  });

  it('never goes back, even under a longer delay', async () => {
    const checkpoint = scratch();
    const run = (delay) =>
      runOnce(t.stream().withWatermark('n', delay).dropDuplicates(), toMemory(), { checkpoint });
    await push('s', 50);
    await run(0);
    await push('s', 51);
    expect((await run(40)).lastProgress.eventTime.watermark).toBe('1970-01-01T00:00:00.050Z');
  });

  const twoStreams = {
    'two keys': () => t.stream({ keys: ['a', 'b'] }),
    'two keys through operators': () => t.stream({ keys: ['a', 'b'] }).pipe(map((row) => ({ ...row }))),
    'two keys through an operator that waits': () =>
      t.stream({ keys: ['a', 'b'] }).pipe(concatMap(async (row) => row)),
    'a union': () => t.stream({ keys: ['a'] }).union(t.stream({ keys: ['b'] })),
  };

  it.each(Object.keys(twoStreams))('follows the slower of %s', async (name) => {
    const { sink, query } = await running(perTen(twoStreams[name]()));
    for (const [key, n] of [
      ['a', 1],
      ['b', 2],
      ['a', 50],
      ['b', 3],
    ])
      await push(key, n).then(() => query.processAllAvailable());
    expect(sink.rows).toEqual([]);
    await push('b', 10);
    await expect.poll(() => windows(sink.rows)).toEqual([[0, 3]]);
  });

  it.each([
    ['a lookup', (s) => s.lookup({ table: 'none', on: 'n', how: 'left' })],
    ['an operator that waits', (s) => s.pipe(concatMap(async (row) => row))],
  ])('follows the slower key through %s when both are in one batch', async (_, before) => {
    await push('a', 100);
    await push('b', 1);
    const query = await runOnce(perTen(before(t.stream({ keys: ['a', 'b'] }))), toMemory());
    expect(query.lastProgress.eventTime.watermark).toBe('1970-01-01T00:00:00.001Z');
  });

  it('is not moved past the present by quiet, and closes a live window when its time has come', async () => {
    const { driver, feed } = driven((s) =>
      s.withWatermark('n', 0, { idleTimeout: 10 }).aggregate({ window: sessionWindow('n', 300), values: {} }),
    );
    await feed(NOW);
    expect(await driver.advance(299)).toEqual([]);
    expect(await driver.advance(1)).toHaveLength(1);
    await driver.advance('1 hour');
    expect(Date.parse(driver.progress.at(-1).eventTime.watermark)).toBe(NOW + 300);
  });

  it.each([undefined, Trigger.processingTime('1 minute')])(
    'does not chase a timeout that sets itself anew through a quiet spell (%j)',
    async (trigger) => {
      const beating = (s) =>
        s
          .withWatermark('n', 0, { idleTimeout: 10 })
          .mapWithState({ initial: () => 0 }, (_key, _rows, state) => {
            state.setTimeoutAt((state.watermark?.getTime() ?? 0) + 60_000);
            return state.timedOut ? { beat: true } : [];
          });
      const { driver, feed } = driven(beating, { trigger });
      await feed(1);
      expect(await driver.advance('1 hour')).toHaveLength(1);
    },
  );

  it('drops no row of a dense key because a sparse one runs ahead in a backlog', async () => {
    await push('a', ...range(200));
    await push('b', ...range(20).map((i) => i * 10), 500);
    await push('a', 500);
    expect(
      windows(await collectOnce(perTen(t.stream({ keys: ['a', 'b'] })), { maxRowsPerBatch: 10 })),
    ).toEqual(range(20).map((i) => [i * 10, 11]));
  });

  // On the real clock, since its alarm must cut a blocking read short.
  it.each([undefined, Trigger.processingTime(10), Trigger.continuous('1 hour')])(
    'closes an open window when the input goes quiet (%j)',
    async (trigger) => {
      const { sink } = await running(perTen(t.stream({ readBlock: '1 hour' }), { idleTimeout: 50 }), {
        trigger,
      });
      await push('s', 1, 2);
      await expect.poll(() => windows(sink.rows)).toEqual([[0, 2]]);
      await push('s', 10);
      await expect
        .poll(() => windows(sink.rows))
        .toEqual([
          [0, 2],
          [10, 1],
        ]);
    },
  );

  it('leaves out one of two streams that has gone quiet', async () => {
    const quiet = testInput({ schema: 'n double' });
    const { driver, feed } = driven((s) =>
      quiet.stream
        .withWatermark('n', 0, { idleTimeout: 50 })
        .union(s.withWatermark('n', 0))
        .aggregate({ window: tumbling('n', 10), values: { rows: count() } }),
    );
    quiet.add({ n: 1 });
    expect([await feed(2), await feed(15), await driver.advance(49)]).toEqual([[], [], []]);
    expect(windows(await driver.advance(1))).toEqual([[0, 2]]);
  });

  it('does not take a backlog behind a slow sink for quiet', async () => {
    await push('s', 1, 2, 3, 4, 10);
    const rows = [];
    const slow = foreachBatch((batch) => {
      rows.push(...batch.rows);
      return new Promise((resolve) => setTimeout(resolve, 20));
    });
    await runOnce(perTen(t.stream(), { idleTimeout: 5 }), slow, { maxRowsPerBatch: 1 });
    expect(windows(rows)[0]).toEqual([0, 4]);
  });

  it('lets a window feed a longer one, and a join feed a window', async () => {
    await push('s', ...range(45), 500);
    const chained = perTen(t.stream()).aggregate({
      window: tumbling('window_start', 20),
      values: { rows: sum('rows') },
    });
    expect(windows(await collectOnce(chained, { maxRowsPerBatch: 7 }))).toEqual([
      [0, 20],
      [20, 20],
      [40, 5],
    ]);
    const left = t.stream({ group: 'g' }).withWatermark('n', 0);
    const joined = left
      .join(left.pipe(filter(() => false)), { on: 'n', within: 30, how: 'left' })
      .aggregate({ window: tumbling('n', 20), values: { rows: count() } });
    expect(windows(await collectOnce(joined, { maxRowsPerBatch: 7 }))).toEqual([
      [0, 20],
      [20, 20],
      [40, 5],
    ]);
  });
});

describe('aggregate', () => {
  it('sums and compares longs and decimals exactly', async () => {
    for (const [big, price] of [
      ['9223372036854775807', '9.10'],
      ['9223372036854775807', '10.205'],
    ])
      await t.client.xadd('s', '*', 'big', big, 'price', price);
    const stream = t
      .stream({ schema: 'big long, price decimal' })
      .aggregate({ values: { big: sum('big'), price: sum('price'), top: max('price') } });
    expect(await collectOnce(stream, { outputMode: 'update' })).toEqual([
      { big: 2n ** 64n - 2n, price: '19.305', top: '10.205' },
    ]);
  });

  it('keeps types through a pipe in a batch without rows, and through a union with one', async () => {
    for (const [n, price] of [
      [1, '9.00'],
      [2, '10.00'],
      [50, '1'],
    ])
      await t.client.xadd('s', '*', 'n', n, 'price', price, 'day', '2025-01-01');
    const source = t.stream({ schema: 'n int, price decimal, day date' });
    const both = source.pipe(filter(() => true)).union(source.pipe(filter(() => false)));
    await runOnce(
      both
        .withWatermark('n', 0)
        .aggregate({ by: 'day', window: tumbling('n', 10), values: { top: max('price') } }),
      toTable({ table: 'x', keyColumn: 'day' }),
    );
    expect(await t.hashes('x')).toMatchObject({ 'x:2025-01-01': { top: '10.00' } });
  });

  it("keeps the state of a user's aggregator across restarts", async () => {
    const options = { checkpoint: scratch(), outputMode: 'complete' };
    const tally = aggregator({
      initial: () => new Map(),
      add: (seen, { n }) => seen.set(n, (seen.get(n) ?? 0) + 1),
      result: (seen) => [...seen].join(' '),
    });
    for (const expected of ['1,1 2,1', '1,2 2,2']) {
      await push('s', 1, 2);
      expect(await collectOnce(t.stream().aggregate({ values: { tally } }), options)).toEqual([
        { tally: expected },
      ]);
    }
  });

  it('names the step and the column of a value that it cannot add', async () => {
    await push('s', 'many');
    const error = await failureOf(
      collectOnce(
        t.stream({ schema: undefined }).aggregate({ name: 'totals', values: { total: sum('n') } }),
        { outputMode: 'update' },
      ),
    );
    expect(error).toMatchObject({
      code: 'BAD_ROW',
      message: expect.stringMatching(/step "totals": "n" must be a number but is "many"/),
    });
  });

  it.each([[{ keyColumn: 'n' }], [{}]])(
    'in complete mode removes from a table just the rows that it wrote and that have left (%j)',
    async (key) => {
      const options = { checkpoint: scratch(), outputMode: 'complete' };
      const once = t
        .stream()
        .aggregate({ by: 'n', values: { times: count() } })
        .pipe(filter(({ times }) => times === 1));
      await t.client.hset('x:99', 'times', 7, 'n', 99);
      for (const [added, expected] of [
        [
          [1, 2],
          [1, 2, 99],
        ],
        [
          [1, 3],
          [2, 3, 99],
        ],
        [[2, 3], [99]],
      ]) {
        await push('s', ...added);
        await runOnce(once, toTable({ table: 'x', ...key }), options);
        expect(
          numbers(await t.mill.readTable({ table: 'x', ...key }).collect()).sort((a, b) => a - b),
        ).toEqual(expected);
      }
    },
  );
});

describe('mapWithState', () => {
  it('calls back after a timeout in processing time, also across a restart', async () => {
    const { driver, feed } = driven((s) =>
      s.mapWithState({ by: 'n', initial: () => 0 }, async (key, _rows, state) =>
        state.timedOut ? key : state.setTimeoutAfter(100),
      ),
    );
    expect([await feed(7), await driver.restart({ downFor: 99 })]).toEqual([[], []]);
    expect(await driver.advance(1)).toEqual([{ n: 7 }]);
  });

  it('forgets a group after its ttl', async () => {
    const { driver, feed } = driven((s) =>
      s.mapWithState({ initial: () => 0, ttl: 30 }, (_key, _rows, state) => ({
        n: ++state.value,
        exists: state.exists,
      })),
    );
    await feed(1);
    await driver.advance(30);
    expect(driver.progress.at(-1).stateOperators).toMatchObject([{ numRowsTotal: 0, numRowsRemoved: 1 }]);
    await feed(1);
    expect(driver.output).toEqual(Array(2).fill({ n: 1, exists: false }));
  });

  it('refuses state that would not be the same after a restart', async () => {
    await push('s', 1);
    class Counter {}
    expect(
      (await failureOf(collectOnce(t.stream().mapWithState({ initial: () => new Counter() }, () => []))))
        .message,
    ).toMatch(/"mapWithState-1".*plain objects but is Counter/);
  });
});

describe('lookup', () => {
  const NAMES = [
    { id: 1, name: 'one' },
    { id: 3, name: null },
  ];

  it.each(['hash', 'binary'])('joins a %s table by key', async (model) => {
    await t.mill.frame(NAMES, 'id int, name string').write({ table: 'names', keyColumn: 'id', model });
    await t.client.config('RESETSTAT');
    await t.client.xadd('s', '*', 'other', 0);
    await push('s', 1, 2, 3, 1);
    const lookup = (how) =>
      collectOnce(t.stream({ group: how }).lookup({ table: 'names', on: 'n', how, model, prefix: 't_' }));
    expect(await lookup('inner')).toEqual([
      { n: 1, t_name: 'one' },
      { n: 3, t_name: null },
      { n: 1, t_name: 'one' },
    ]);
    expect((await lookup('left')).map(Object.values)).toEqual([
      [null, null],
      [1, 'one'],
      [2, null],
      [3, null],
      [1, 'one'],
    ]);
    // Two queries, three different keys, and a TYPE on either side of each fetch.
    expect(await t.calls('type')).toBe(12);
  });

  it('asks once for each key while it is cached, found or not', async () => {
    await t.client.hset('names:1', 'name', 'one');
    await push('s', 1, 2, 1, 2);
    expect(
      await collectOnce(t.stream().lookup({ table: 'names', on: 'n', cache: { ttl: '1 hour' } }), {
        maxRowsPerBatch: 1,
      }),
    ).toEqual(Array(2).fill({ n: 1, name: 'one' }));
    expect(await t.calls('hgetall')).toBe(2);
  });

  it('refuses to hide a column', async () => {
    await t.client.hset('names:1', 'other', 'theirs');
    await push('s', 1);
    expect(
      (
        await failureOf(
          collectOnce(t.stream({ schema: 'n int, other int' }).lookup({ table: 'names', on: 'n' })),
        )
      ).message,
    ).toContain('Set "prefix"');
  });
});

it('joins a stream to a list, each with its own progress and dead letters', async () => {
  await push('s', 1, 'bad');
  await t.client.rpush('l', 1, Buffer.from([0xff]));
  const onBadRow = { deadLetter: 'dead' };
  const list = t.mill
    .readList({ keys: 'l', onBadRow })
    .pipe(mergeMap(({ value }) => [{ n: Number(value), from: 'list' }]))
    .withWatermark('n', 5);
  const joined = t.stream({ onBadRow }).withWatermark('n', 5).join(list, { on: 'n', within: 0 });
  const [checkpoint, sink, reports] = [scratch(), toMemory(), []];
  await failureOf(
    runOnce(
      joined,
      foreachBatch(() => Promise.reject(new Error('no'))),
      { checkpoint },
    ),
  );
  const query = await joined.writeStream(sink, { checkpoint, trigger: Trigger.once() }).start();
  query.progress$.subscribe((report) => reports.push(report));
  await query.awaitTermination();
  expect([sink.rows, await t.client.xlen('dead')]).toEqual([[{ n: 1, from: 'list' }], 2]);
  expect(reports[0].sources).toMatchObject([
    { numInputRows: 2, numBadRows: 1 },
    { description: 'RedisList[l]', endOffset: { l: 2 }, numBadRows: 1 },
  ]);
});

it.each([
  ['append', (s) => s.aggregate({ by: 'n', values: {} }), 'without a watermark'],
  [
    'append',
    (s) => s.withWatermark('other', 0).aggregate({ window: tumbling('n', 1), values: {} }),
    'Add withWatermark("n"',
  ],
  ['update', (s) => s.aggregate({ window: sessionWindow('n', 1), values: {} }), 'sessions grow and merge'],
  [
    'complete',
    (s) =>
      s.aggregate({
        window: sessionWindow('n', 1),
        values: { a: aggregator({ initial: () => 0, add: () => 0 }) },
      }),
    'needs a merge',
  ],
  [
    'update',
    (s) => s.aggregate({ by: 'n', values: {} }).aggregate({ values: { c: count() } }),
    'again and again',
  ],
  ['update', (s) => s.aggregate({ by: 'nn', values: {} }), 'Did you mean "n"?'],
  ['complete', (s) => s.dropDuplicates(), 'only with toTable'],
  ['complete', (s) => s.aggregate({ by: 'n', values: {} }).union(s), 'Aggregate after the union'],
  ['append', (s) => s.dropDuplicatesWithinWatermark('n'), 'needs a watermark'],
  ['append', (s) => s.withWatermark('n', 0).withWatermark('n', 1), 'has a watermark already'],
  [
    'append',
    (s) => s.withWatermark('n', 0).join(s, { on: 'n', within: 1 }),
    'the right stream has no watermark',
  ],
  ['update', (s) => s.join(s, { on: 'n', within: 1 }), 'needs outputMode "append"'],
  [
    'append',
    (s) => s.withWatermark('n', 0).join(s.withWatermark('n', 0), { on: 'n', within: 1 }),
    'both sides have a column "other"',
  ],
  ['append', (s) => s.withWatermark('n', 0).union(s), 'or none'],
  ['append', (s) => s.withWatermark('n', 0, { lateTo: 's' }), 'read again without end'],
  [
    'append',
    (s) =>
      s
        .withWatermark('n', 0)
        .aggregate({ window: sessionWindow('n', 1), values: {} })
        .withWatermark('window_end', 0),
    'has a watermark already',
  ],
  ['append', (s) => s.union(t.stream()), 'two sources of this query read "s"'],
  [
    'append',
    (s) => s.dropDuplicates('n', { name: 'x' }).dropDuplicates('other', { name: 'x' }),
    'two steps are named "x"',
  ],
])('refuses at start() what cannot work in %s mode (%#)', async (outputMode, build, reason) => {
  const writer = build(t.stream({ schema: 'n int, other int' })).writeStream(toMemory(), { outputMode });
  expect(await failureOf(writer.start())).toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringContaining(reason),
  });
  expect(await t.client.dbsize()).toBe(0);
});
