import { foreachBatch, toHash, toList, toSet, toSortedSet, toStream, toStrings } from 'millrace';
import { describe, expect, it } from 'vitest';
import { anotherRedis, failureOf, range, runOnce, scratch, useRedis } from '../support/harness.js';

const t = useRedis();
const BYTES = Buffer.from([0xff, 0xfe, 0, 0x80]);
const sorted = async (frame) => (await frame.collect()).map((row) => Object.values(row).join(' ')).sort();
const fill = () =>
  t.client
    .multi()
    .mset('k:s1', 'one', 'k:s2', '')
    .hset('k:h', 'f', 1, 'g', 2)
    .rpush('k:l', 'b', 'a', 'b')
    .sadd('k:t', 'x', 'y')
    .zadd('k:z1', '-inf', 'low', 1.5, 'mid', 3, 'high')
    .zadd('k:z2', 2, 'only')
    .set('other', 1)
    .exec();

describe.each([
  { keysPattern: 'k:*' },
  { keys: ['k:s1', 'k:s2', 'k:h', 'k:l', 'k:t', 'k:z1', 'k:z2', 'k:h', 'missing'] },
])('reading %j', (keys) => {
  it('gives each structure, and passes over the others', async () => {
    await fill();
    expect(await sorted(t.mill.scanKeys(keys))).toEqual([
      'k:h',
      'k:l',
      'k:s1',
      'k:s2',
      'k:t',
      'k:z1',
      'k:z2',
    ]);
    expect(await sorted(t.mill.scanStrings(keys))).toEqual(['k:s1 one', 'k:s2 ']);
    expect(await sorted(t.mill.scanHashes(keys))).toEqual(['k:h f 1', 'k:h g 2']);
    expect((await t.mill.scanLists(keys).collect()).map(({ value }) => value)).toEqual(['b', 'a', 'b']);
    expect(await sorted(t.mill.scanSets(keys))).toEqual(['k:t x', 'k:t y']);
    expect(await sorted(t.mill.scanSortedSets(keys))).toEqual([
      'k:z1 high 3',
      'k:z1 low -Infinity',
      'k:z1 mid 1.5',
      'k:z2 only 2',
    ]);
  });

  it('applies inclusive bounds to each sorted set', async () => {
    await fill();
    expect(await sorted(t.mill.scanSortedSets({ ...keys, rank: [0, 1], withScores: false }))).toEqual([
      'k:z1 low',
      'k:z1 mid',
      'k:z2 only',
    ]);
    expect(await sorted(t.mill.scanSortedSets({ ...keys, score: [2, Infinity] }))).toEqual([
      'k:z1 high 3',
      'k:z2 only 2',
    ]);
  });
});

it('copies every structure to another server, bytes and all, with a ttl', async () => {
  const other = await anotherRedis();
  const key = (name) => Buffer.concat([Buffer.from(name), BYTES]);
  await t.client
    .multi()
    .set(key('s'), BYTES)
    .hset(key('h'), BYTES, BYTES)
    .rpush(key('l'), BYTES, ...range(2500))
    .sadd(key('t'), BYTES)
    .zadd(key('z'), 'inf', BYTES)
    .exec();
  const from = { keysPattern: '*', binary: true };
  for (const [scan, sink] of [
    ['scanStrings', toStrings],
    ['scanHashes', toHash],
    ['scanLists', toList],
    ['scanSets', toSet],
    ['scanSortedSets', toSortedSet],
  ]) {
    await t.mill[scan](from).writeTo(sink({ redis: other.url, ttl: 100 }));
    const [original, copy] = [
      await t.mill[scan](from).collect(),
      await t.mill[scan]({ ...from, redis: other.url }).collect(),
    ];
    expect(JSON.stringify(copy)).toBe(JSON.stringify(original));
    expect(copy[0].value ?? copy[0].member).toEqual(BYTES);
    expect(await other.client.ttl(copy[0].key)).toBeGreaterThan(90);
  }
  expect((await failureOf(t.mill.scanStrings({ keysPattern: '*' }).collect())).message).toContain(
    'binary: true',
  );
});

it('writes values by their types, chosen by column or by function', async () => {
  const frame = t.mill.frame([
    { id: 'a', n: 1, at: new Date(0) },
    { id: 'b', n: 2, at: new Date(1) },
  ]);
  await frame.writeTo(toStrings({ key: ({ id }) => `s:${id}`, value: (row) => row }));
  await frame.writeTo(toHash({ key: 'h', field: 'id', value: 'at' }));
  await frame.writeTo(toSortedSet({ key: 'z', member: 'id', score: 'at' }));
  await t.mill.frame([1, 2n, true]).writeTo(toList({ key: 'l' }));
  expect(await t.client.get('s:a')).toBe('{"id":"a","n":1,"at":"1970-01-01 00:00:00.000"}');
  expect(await t.client.hget('h', 'b')).toBe('1970-01-01 00:00:00.001');
  expect(await t.client.zscore('z', 'b')).toBe('1');
  expect(await t.client.lrange('l', 0, -1)).toEqual(['1', '2', 'true']);
});

it('keeps the newest elements of a fixed list, newest first', async () => {
  for (const values of [[1, 2, 3, 4], [5]])
    await t.mill.frame(values).writeTo(toList({ key: 'l', maxLength: 3 }));
  expect(await t.client.lrange('l', 0, -1)).toEqual(['5', '4', '3']);
});

it('points to writeTo if a sink is given to write', async () => {
  const error = await failureOf(t.mill.frame([{ n: 1 }]).write(toStream({ key: 'out' })));
  expect(error).toMatchObject({ code: 'INVALID_OPTION', message: expect.stringContaining('writeTo(sink)') });
});

it.each([toStrings, toHash, toList, toSet, toSortedSet, toStream])(
  '%o writes nothing if a row is bad or a key of another type is in the way',
  async (sink) => {
    const row = { field: 'f', value: 1, member: 'm', score: 1 };
    await (sink === toList ? t.client.sadd('b', 1) : t.client.rpush('b', 1));
    const write = (rows) => failureOf(t.mill.frame(rows).writeTo(sink({ key: ({ key }) => key, ttl: 100 })));
    expect(
      await write([
        { ...row, key: 'a' },
        { ...row, key: 'b' },
      ]),
    ).toMatchObject({ code: 'WRITE_FAILED' });
    expect(
      await write([
        { ...row, key: 'a' },
        { ...row, key: null },
      ]),
    ).toMatchObject({ code: 'BAD_ROW', message: expect.stringContaining('row 2') });
    expect([await t.client.keys('*'), await t.client.ttl('b')]).toEqual([['b'], -1]);
  },
);

describe('toStream', () => {
  const entries = async () => (await t.client.xrange('out', '-', '+')).map(([, fields]) => fields.join(' '));

  it('adds a field per non-null column', async () => {
    await t.client.xadd('s', '*', 'n', 1, 'day', '2024-03-05');
    await runOnce(t.stream({ schema: 'n int, day date, none int' }), toStream({ key: 'out' }));
    expect(await entries()).toEqual(['n 1 day 2024-03-05']);
  });

  it('trims by length or by id', async () => {
    await t.add('out', [1, 2, 3]);
    await t.mill.frame([{ n: 4 }]).writeTo(toStream({ key: 'out', minId: () => new Date(2) }));
    expect(await entries()).toEqual(['n 2', 'n 3', 'n 4']);
    await t.mill.frame([{ n: 5 }]).writeTo(toStream({ key: 'out', maxLen: 2 }));
    expect(await entries()).toEqual(['n 4', 'n 5']);
  });
});

it('does not double stream or list output on a replay, even where only some keys were written', async () => {
  const checkpoint = scratch();
  await t.add('s', range(6, 1));
  const sink = foreachBatch(async (batch) => {
    await batch.writeTo(toStream({ key: 'out' }));
    await batch.writeTo(toList({ key: ({ n }) => `list:${n % 2}`, value: 'n' }));
    if (!batch.replayed) throw new Error(await t.client.del('list:1', 'millrace:v1:written:{list:1}'));
  });
  await failureOf(runOnce(t.stream(), sink, { checkpoint }));
  await runOnce(t.stream(), sink, { checkpoint });
  expect([
    await t.client.xlen('out'),
    await t.client.lrange('list:0', 0, -1),
    await t.client.lrange('list:1', 0, -1),
  ]).toEqual([6, ['2', '4', '6'], ['1', '3', '5']]);
});

it('does not double an append when the replay writes to another key first', async () => {
  const checkpoint = scratch();
  await t.add('s', [1]);
  const sink = foreachBatch(async (batch) => {
    if (batch.replayed) await batch.writeTo(toList({ key: 'audit', value: 'n' }));
    await batch.writeTo(toList({ key: 'out', value: 'n' }));
    if (!batch.replayed) throw new Error('no');
  });
  await failureOf(runOnce(t.stream(), sink, { checkpoint }));
  await runOnce(t.stream(), sink, { checkpoint });
  expect(await sorted(t.mill.scanLists({ keysPattern: '*' }))).toEqual(['audit 1', 'out 1']);
  expect(await sorted(t.mill.scanKeys({ keysPattern: '*' }))).toEqual(['audit', 'out', 's']);
});

it('does not scan its own output', async () => {
  await t.client.mset(range(8000).flatMap((i) => [`u:${i}`, i]));
  await t.mill.scanStrings({ keysPattern: 'u:*' }).writeTo(toStrings({ key: ({ key }) => `${key}:copy` }));
  expect(await t.client.dbsize()).toBe(16_000);
});

it('writes a date column as a date', async () => {
  await t.mill
    .frame([{ key: 'k', value: new Date('2024-03-05Z') }], 'key string, value date')
    .writeTo(toStrings({ timeZone: 'America/New_York' }));
  expect(await t.client.get('k')).toBe('2024-03-05');
});
