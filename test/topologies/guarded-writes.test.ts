// A steady batch leaves its checks to the guard, and its own transactions advance the target progress.
import { foreachBatch, MillraceError, redisCheckpoint, Trigger, toList, toMemory, toTable } from 'millrace';
import { map } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { anotherRedis, failureOf, millAt, range, runOnce, scratch, useRedis } from '../support/harness.js';
import { startProxy } from '../support/proxy.js';
import { restore } from '../support/snapshots.js';

const t = useRedis();

describe.each([
  ['on disk', scratch],
  ['in Redis', () => redisCheckpoint('c')],
  ['in another database', () => redisCheckpoint('c', { redis: { db: 3 } })],
  ['that is absent', () => undefined],
])('after some batches, with a checkpoint %s', (_, checkpoint) => {
  /** Runs three batches, after which the writer goes by what it knows of the table. */
  async function steady(options = {}, toRow = ({ n }) => ({ id: `k${n}`, n })) {
    const query = await t
      .stream()
      .pipe(map(toRow))
      .writeStream(toTable({ table: 'out', keyColumn: 'id', ...options }), { checkpoint: checkpoint() })
      .start();
    const feed = (values) => t.add('s', values).then(() => query.processAllAvailable());
    for (const n of [1, 2, 3]) await feed([n]);
    return feed;
  }

  it.each([
    [1, {}],
    [1200, {}],
    [300, { redis: { maxArguments: 100, maxCommandBytes: 16_384 } }],
  ])('destroys no key of another type among %i rows, with %j', async (rows, options) => {
    const feed = await steady(options);
    const key = `out:k${3 + rows}`;
    await t.client.rpush(key, 'mine');
    expect(await failureOf(feed(range(rows, 4)))).toMatchObject({
      code: 'WRITE_FAILED',
      message: expect.stringContaining(key),
    });
    expect(await t.client.lrange(key, 0, -1)).toEqual(['mine']);
  });

  it('writes no row into a table that has since been made under a longer name', async () => {
    const feed = await steady({}, ({ n }) => ({ id: `${n}:row`, n }));
    await t.mill.frame([{ id: 'row', n: 0 }]).write({ table: 'out:4', keyColumn: 'id' });
    expect((await failureOf(feed([4]))).message).toContain('would belong to table "out:4"');
    expect(await t.client.hgetall('out:4:row')).toEqual({ n: '0' });
  });

  it('refuses a row once the schema has changed so that it conflicts', async () => {
    const feed = await steady();
    await t.mill.frame([{ id: 'a', n: 'text' }]).write({ table: 'out', keyColumn: 'id', mode: 'overwrite' });
    expect(await failureOf(feed([4]))).toMatchObject({
      code: expect.stringMatching(/SCHEMA_MISMATCH|BAD_ROW/),
    });
    expect(await t.hashes('out')).toEqual({ 'out:a': { n: 'text' } });
  });

  it('goes on when the schema is extended or deleted, and the last row of a key still wins', async () => {
    const feed = await steady({}, ({ n }) => ({ id: `k${n % 700}`, n }));
    await t.mill
      .frame([{ id: 'a', n: 0, more: true }])
      .write({ table: 'out', keyColumn: 'id', mode: 'append' });
    await feed(range(1397, 4));
    await t.client.del('_spark:out:schema', 'out:a');
    await feed([1401]);
    const rows = await t.mill.readTable({ table: 'out', keyColumn: 'id' }).collect();
    expect([rows.map(({ n }) => n).sort((a, b) => a - b), t.warnings]).toEqual([range(700, 702), []]);
  });
});

it('sees a change that a callback makes to its options in place', async () => {
  const options = { table: 'odd', keyColumn: ['n'] };
  await t.add('s', range(6, 1));
  const sink = foreachBatch((batch) =>
    batch.write(Object.assign(options, { table: batch.id % 2 ? 'even' : 'odd' })),
  );
  await runOnce(t.stream(), sink, { checkpoint: scratch(), maxRowsPerBatch: 1 });
  expect([Object.keys(await t.hashes('odd')), Object.keys(await t.hashes('even'))]).toEqual([
    ['odd:1', 'odd:3', 'odd:5'],
    ['even:2', 'even:4', 'even:6'],
  ]);
});

it('checks the keys for a user who may only write them', async ({ skip }) => {
  const rights = ['on', '>w', '~s', '~millrace:*', '~_spark:*', '%W~out:*', '+@all'];
  skip(
    (await t.client.acl('SETUSER', 'blind', ...rights).catch(() => 'no')) === 'no',
    'this server has no such rights',
  );
  await t.add('s', range(5, 1));
  await t.client.rpush('out:5', 'mine');
  const sink = toTable({ table: 'out', keyColumn: 'n', redis: { user: 'blind', password: 'w' } });
  const error = await failureOf(runOnce(t.stream(), sink, { checkpoint: scratch(), maxRowsPerBatch: 1 }));
  expect([error.message, await t.client.exists('out:4'), await t.client.llen('out:5')]).toEqual([
    expect.stringContaining('is a list'),
    1,
    1,
  ]);
});

it('does not go on without its guard when the server answers the guard with a passing error', async () => {
  const proxy = await startProxy(t.server.port);
  const [writes, refusals] = [[], []];
  proxy.rewrite = (request) => {
    if (request.includes('out:')) writes.push(request);
    const isTrial = /WATCH.*:trip:/s.test(request) && refusals.length === 0;
    if (isTrial) refusals.push(request);
    // An EXEC without its MULTI is answered with a plain ERR.
    return isTrial ? request.replaceAll('$5\r\nMULTI', '$4\r\nPING') : request;
  };
  await t.add('s', [1]);
  const sink = toTable({ table: 'out', keyColumn: 'n', redis: proxy.url });
  await runOnce(t.stream(), sink, { checkpoint: scratch(), retry: { initialDelay: 1 } });
  expect(refusals).toHaveLength(1);
  expect(
    writes.filter((request) => request.includes('DEL')).map((request) => request.includes('WATCH')),
  ).toEqual([true]);
});

describe('a target that has lost only the end of a batch', () => {
  /** Each batch appends to two lists on `target`, and to one list on a server that loses nothing. */
  function twoWrites(target, between, options = {}) {
    const checkpoint = scratch();
    const sink = foreachBatch(async (batch) => {
      await batch.writeTo(toList({ key: 'first', value: 'n', redis: target.url }));
      await between(batch);
      await batch.writeTo(toList({ key: 'second', value: 'n', redis: target.url }));
      await batch.writeTo(toList({ key: 'healthy', value: 'n' }));
    });
    const lists = () =>
      Promise.all([
        target.client.lrange('first', 0, -1),
        target.client.lrange('second', 0, -1),
        t.client.lrange('healthy', 0, -1),
      ]);
    return {
      lists,
      run: () => runOnce(t.stream(), sink, { checkpoint, maxRowsPerBatch: 1, retry: false, ...options }),
    };
  }
  const thrice = (count) => range(3).map(() => range(count, 1).map(String));

  it.each([
    [2, 'batch 2'],
    [1, 'batches 1 to 2'],
  ])('gets it again after a snapshot inside batch %i', async (id, lost) => {
    const target = await anotherRedis();
    const { run, lists } = twoWrites(
      target,
      (batch) => batch.id === id && !batch.replayed && target.client.save(),
    );
    await t.add('s', [1, 2, 3]);
    await run();
    await target.restart();
    await t.add('s', [4]);
    await run();
    expect([await lists(), t.warnings]).toEqual([thrice(4), [expect.stringContaining(`has lost ${lost}.`)]]);
  });

  it('gets all of a batch whose repair was cut short', async () => {
    const target = await anotherRedis();
    let cuts = 1;
    const { run, lists } = twoWrites(target, (batch) => {
      if (batch.id === 1 && batch.replayed && cuts-- > 0)
        throw new MillraceError('WRITE_FAILED', 'Cut short.');
    });
    await t.add('s', [1]);
    await run();
    await target.client.save();
    await t.add('s', [2, 3]);
    await run();
    await target.restart();
    await t.add('s', [4]);
    expect((await failureOf(run())).message).toBe('Cut short.');
    await run();
    expect(await lists()).toEqual(thrice(4));
  });

  it('gets the reads again that a commit of the continuous trigger had covered', async () => {
    const target = await anotherRedis();
    const sink = foreachBatch(async (batch) => {
      if (batch.id === 2 && t.warnings.length === 0) await target.client.save();
      await batch.write({ table: 'out', keyColumn: 'n', redis: target.url });
    });
    const options = { checkpoint: scratch(), trigger: Trigger.continuous('1 hour'), maxRowsPerBatch: 1 };
    await t.add('s', range(4, 1));
    const query = await t.stream().writeStream(sink, options).start();
    await query.processAllAvailable();
    await target.restart();
    await expect.poll(async () => (await target.client.keys('out:*')).length).toBe(4);
    expect(t.warnings).toEqual([expect.stringContaining('has lost batches 0 to 3')]);
  });
});

it('lets a batch write to one server on two connections at once', async () => {
  await t.add('s', range(6000, 1));
  const sink = foreachBatch((batch) =>
    Promise.all([
      batch.write({ table: 'out', keyColumn: 'n' }),
      batch.writeTo(toList({ key: 'list', value: 'n', redis: { timeout: 20_000 } })),
    ]),
  );
  const options = { checkpoint: scratch(), maxRowsPerBatch: 1000, retry: false };
  await runOnce(t.stream(), sink, options);
  await runOnce(t.stream(), sink, options);
  expect([await t.client.llen('list'), (await t.client.keys('out:*')).length, t.warnings]).toEqual([
    6000,
    6000,
    [],
  ]);
});

it('opens a progress of version 2 and a document of version 4, and tells by them that half a batch is lost', async () => {
  const run = (checkpoint, written = () => {}) =>
    runOnce(
      t.stream(),
      foreachBatch(async (batch) => {
        for (const key of ['first', 'second']) await batch.writeTo(toList({ key, value: 'n' }));
        await written(batch);
      }),
      { checkpoint, maxRowsPerBatch: 1 },
    );
  const checkpoint = await restore(t, 'document-v4', async (directory, snap) => {
    await t.add('s', [1, 2]);
    await run(directory);
    await snap();
  });
  await run(checkpoint);
  expect(t.warnings).toEqual([]);

  const [key] = await t.client.keys('*:progress:*}');
  const words = (await t.client.get(key)).split(' ');
  await t.client.set(key, words.with(4, Number(words[4]) - 1).join(' '));
  await t.client.multi().rpop('second').del('millrace:v1:written:{second}').exec();
  await run(checkpoint);
  expect([await t.client.lrange('first', 0, -1), await t.client.lrange('second', 0, -1)]).toEqual([
    ['1', '2'],
    ['1', '2'],
  ]);
  expect(t.warnings[0]).toContain('has lost batch 1.');
});

it('renews its leases while its output is held up on the way', async () => {
  const proxy = await startProxy(t.server.port);
  const checkpoint = redisCheckpoint('slow', { takeoverAfter: 2000 });
  const start = (mill, sink) =>
    mill
      .readStream({ keys: 's', startAt: 'earliest', schema: 'n int' })
      .pipe(map(({ n }) => ({ n, text: 'x'.repeat(1000) })))
      .writeStream(sink, { checkpoint })
      .start();
  const owner = await start(
    millAt({ url: proxy.url, timeout: 60_000 }),
    toTable({ table: 'out', keyColumn: 'n' }),
  );
  const standby = await start(t.mill, toMemory());
  const fence = await t.client.get('millrace:v1:fence:{slow}');
  proxy.interceptRequest = (request) => request.includes('x'.repeat(1000)) && 'hold';
  await t.add('s', range(100, 1));
  await expect.poll(() => proxy.intercepted).toBe(1);

  // Each renewal of the group's lease moves this time on. More than a whole term must pass.
  const until = async () => Number(await t.client.hget('millrace:v1:holder:{s}:spark-source', 'until'));
  const heldAt = await until();
  await expect.poll(until).toBeGreaterThan(heldAt + 3000);
  await proxy.release();
  await owner.processAllAvailable();
  expect([await t.client.get('millrace:v1:fence:{slow}'), standby.status.state]).toEqual([fence, 'standby']);
  expect(await t.client.keys('out:*')).toHaveLength(100);
});
