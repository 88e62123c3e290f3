import fc from 'fast-check';
import { count } from 'millrace';
import { toPostgres } from 'millrace/postgres';
import { filter, map } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { followGuide } from '../support/guides.js';
import { failureOf, range, runOnce, scratch, useRedis } from '../support/harness.js';
import { PASSWORD } from '../support/postgres.js';
import { seeded } from '../support/seeded.js';
import { usePostgres } from './harness.js';

const t = useRedis();
const db = usePostgres();

const sink = (options = {}) => toPostgres({ connection: db.url, table: 'x', ...options });
const write = (rows, options = {}) => t.mill.frame(rows).writeTo(sink(options));

it('creates a column for each type, and stores its values exactly', async () => {
  const columns = {
    s: ['string', `é'"\\{,}\n😀`, 'text'],
    bytes: ['binary', Buffer.from([0, 92, 255]), 'bytea'],
    flag: ['boolean', false, 'boolean'],
    tiny: ['byte', -128, 'smallint'],
    small: ['short', 32_767, 'smallint'],
    n: ['int', -(2 ** 31), 'integer'],
    big: ['long', 2n ** 63n - 1n, 'bigint', '9223372036854775807'],
    f: ['float', 1.5, 'real'],
    d: ['double', -0, 'double precision'],
    money: ['decimal(30,2)', '1234567890123456789012345678.90', 'numeric(30,2)'],
    day: ['date', new Date('1815-12-10'), 'date', new Date(1815, 11, 10)],
    at: ['timestamp', new Date('2024-03-05T08:09:10.123Z'), 'timestamp with time zone'],
    tags: ['array<string>', ['a,b', null, 'NULL', '"'], 'text[]'],
    doubles: ['array<double>', [Number.NaN, -Infinity, 5e-324], 'double precision[]'],
    blobs: ['array<binary>', [Buffer.from('\\')], 'bytea[]'],
    scores: ['map<string,int>', { a: 1 }, 'jsonb'],
    item: [
      'struct<on:date,list:array<int>>',
      { on: new Date(0), list: [] },
      'jsonb',
      { on: '1970-01-01', list: [] },
    ],
    grid: ['array<array<int>>', [[1], [2, 3]], 'jsonb'],
  };
  const each = (pick) =>
    Object.fromEntries(Object.entries(columns).map(([name, facts]) => [name, pick(facts)]));
  const schema = Object.entries(columns)
    .map(([name, [type]]) => `${name} ${type}`)
    .join(', ');
  await write([each(([, value]) => value), each(() => null)], { schema, createTable: true });

  expect(await db.sql('SELECT * FROM x')).toEqual([
    each(([, value, , read = value]) => read),
    each(() => null),
  ]);
  expect(
    await db.column(
      "SELECT format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = 'x'::regclass AND attnum > 0 ORDER BY attnum",
    ),
  ).toEqual(Object.values(columns).map(([, , type]) => type));
  expect(t.warnings).toEqual([]);
});

it("fills a table's own types, defaults and generated columns", async () => {
  await db.sql(`CREATE TYPE mood AS ENUM ('glad'); CREATE DOMAIN doc AS jsonb;
    CREATE TABLE x (serial int GENERATED ALWAYS AS IDENTITY, id uuid, mood mood, doc doc, word jsonb, docs jsonb[], big jsonb,
      local timestamp, note text DEFAULT 'none', twice int GENERATED ALWAYS AS (serial * 2) STORED)`);
  const id = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
  const row = {
    id,
    mood: 'glad',
    doc: '{"a":1}',
    word: '123',
    docs: [{ a: 1 }, 'b'],
    big: { n: 2n ** 60n },
    local: new Date(0),
  };
  await write([row, { note: null }]);
  expect(
    await db.sql('SELECT serial, twice, id, mood, doc, word, docs, big::text, local::text, note FROM x'),
  ).toMatchObject([
    {
      ...row,
      serial: 1,
      twice: 2,
      doc: { a: 1 },
      big: '{"n": 1152921504606846976}',
      local: '1970-01-01 00:00:00',
      note: 'none',
    },
    { serial: 2, note: null },
  ]);
});

it('takes any text as a name', async () => {
  const [table, key, other] = ['Or"der; DROP TABLE y --', 'select', "it's $1"];
  const options = { table, keyColumn: key, createTable: true, deleteWhen: (row) => row[key] === 2 };
  await write([{ [key]: 1, [other]: 'a' }, { [key]: 2 }], options);
  await write([{ [key]: 1, [other]: 'b' }], options);
  expect(await db.sql('SELECT * FROM "Or""der; DROP TABLE y --"')).toEqual([{ [key]: 1, [other]: 'b' }]);

  await db.sql('CREATE SCHEMA "Shop"');
  for (const table of ['Shop.orders', 'no.schema']) await write([{ n: 1 }], { table, createTable: true });
  expect(await db.column('SELECT n FROM "Shop".orders UNION ALL SELECT n FROM public."no.schema"')).toEqual([
    1, 1,
  ]);
  expect(t.warnings).toEqual([expect.stringContaining('There is no schema "no"')]);
  expect((await failureOf(write([{ ['n'.repeat(64)]: 1 }], { createTable: true }))).message).toContain(
    '63 bytes',
  );
});

it('adds the columns that later rows bring, under createTable', async () => {
  await write([{ n: 1, later: null }], { createTable: true });
  await write([{ n: 2, later: 'a', list: [1] }], { createTable: true });
  expect(await db.sql('SELECT * FROM x')).toEqual([
    { n: 1, later: null, list: null },
    { n: 2, later: 'a', list: [1] },
  ]);
});

it('leaves one table for one input, wherever its batches are cut', async () => {
  const optional = fc.constantFrom('a', 'b', null, undefined);
  const row = fc.record(
    {
      id: fc.nat(2),
      part: fc.constantFrom('p', 'q'),
      gone: fc.constantFrom(false, false, true),
      note: optional,
      tag: optional,
    },
    { requiredKeys: ['id', 'part', 'gone'] },
  );
  await db.sql(
    "CREATE TABLE x (id int, part text, gone boolean, note text, tag text DEFAULT 'new', PRIMARY KEY (part, id))",
  );
  await fc.assert(
    fc.asyncProperty(
      fc.array(row, { maxLength: 30, size: 'max' }),
      fc.integer({ min: 1, max: 30 }),
      async (rows, size) => {
        const model = new Map();
        for (const next of rows) {
          const key = `${next.id}${next.part}`;
          const merged = { ...model.get(key), ...next };
          if (next.gone) model.delete(key);
          else
            model.set(key, {
              ...merged,
              note: merged.note ?? null,
              tag: merged.tag === undefined ? 'new' : merged.tag,
            });
        }
        await db.sql('DELETE FROM x');
        for (let at = 0; at < rows.length; at += size)
          await write(rows.slice(at, at + size), {
            keyColumn: ['id', 'part'],
            deleteWhen: ({ gone }) => gone,
          });
        expect(await db.sql('SELECT * FROM x ORDER BY id, part')).toEqual(
          [...model.keys()].sort().map((key) => model.get(key)),
        );
      },
    ),
    seeded(60),
  );
  expect(t.warnings).toContainEqual(expect.stringContaining('lack the property "note"'));
});

it('clears an optional column of the schema that a later row lacks, and leaves other columns alone', async () => {
  await db.sql(
    "CREATE TABLE x (id int PRIMARY KEY, note text, theirs text); INSERT INTO x VALUES (1, 'old', 'kept')",
  );
  await t.client.xadd('s', '*', 'id', 1);
  await runOnce(
    t.stream({ schema: z.object({ id: z.int(), note: z.string().optional() }) }),
    sink({ keyColumn: 'id' }),
  );
  expect([await db.sql('SELECT * FROM x'), t.warnings]).toEqual([
    [{ id: 1, note: null, theirs: 'kept' }],
    [],
  ]);
});

it('removes the rows that leave a complete result', async () => {
  const checkpoint = scratch();
  const singles = t
    .stream()
    .aggregate({ by: 'n', values: { rows: count() } })
    .pipe(filter(({ rows }) => rows === 1));
  for (const values of [
    [1, 2],
    [1, 3],
  ]) {
    for (const n of values) await t.client.xadd('s', '*', 'n', n);
    await runOnce(singles, sink({ keyColumn: 'n', createTable: true }), {
      checkpoint,
      outputMode: 'complete',
    });
  }
  expect(await db.column('SELECT n FROM x ORDER BY n')).toEqual([2, 3]);
});

it.each([
  ['numeric(5,2)', ['1.230', 1.5, 100], 1e-7],
  ['date', [new Date(0)], new Date(1)],
  ['timestamptz(0)', [new Date(1000)], new Date(1500)],
  ['real', [0.1, Number.NaN], 16_777_217],
  ['float8', [0.1, '0.10', 100n, '-1e21'], '9007199254740993'],
  ['money', [1.25, '3'], 1.239],
  ['date', ['2024-01-05', '2024-01-05T00:00:00.000Z'], '2024-01-05 10:00'],
  ['time(0)', ['10:00:01.0'], '10:00:00.7'],
  ['interval(0)', [2], 1.7],
  ['timestamp', [new Date(1), '2024-01-01 12:00:00.123456+00:00'], '2024-01-01T12:00:00+02:00'],
])('warns once that %s rounds', async (type, exact, rounded) => {
  await db.sql(`CREATE TABLE x (v ${type})`);
  await write(exact.map((v) => ({ v })));
  expect(t.warnings).toEqual([]);
  await write([{ v: rounded }, { v: rounded }]);
  expect(t.warnings).toEqual([expect.stringContaining('rounds values for the column "v"')]);
});

describe('a refused row', () => {
  it.each([
    ['v varchar(3)', 'toolong', 'too long'],
    ['v int', 1.5, 'invalid input syntax'],
    ['v int NOT NULL', null, 'not-null'],
    ['v int CHECK (v > 0)', -1, 'check constraint'],
    ['v int UNIQUE', 3, 'duplicate key'],
    ['v int UNIQUE DEFERRABLE INITIALLY DEFERRED', 3, 'duplicate key'],
    ['v text', 'a\0b', 'Unicode escape'],
    ['v text', Buffer.from('a'), 'bytea'],
  ])('is named with its entry, and nothing is lost: %s', async (column, bad, reason) => {
    await db.sql(`CREATE TABLE x (n int, ${column})`);
    await t.add('s', range(50, 1));
    const options = { checkpoint: scratch() };
    const run = (fix) =>
      runOnce(t.stream().pipe(map(({ n }) => ({ n, v: n === 37 && !fix ? bad : n }))), sink(), options);
    const { message } = await failureOf(run(false));
    for (const part of [reason, 'n: 37', 'stream "s", entry 37-0']) expect(message).toContain(part);
    expect([await db.sql('SELECT * FROM x'), await t.pending()]).toEqual([[], 50]);
    await run(true);
    expect(await db.column('SELECT n FROM x')).toEqual(range(50, 1));
  });

  it('is named in a frame, of which nothing is written', async () => {
    await db.sql('CREATE TABLE x (n int CHECK (n <> 7000))');
    expect((await failureOf(write(range(8000).map((n) => ({ n }))))).message).toContain('{ n: 7000 }');
    expect(await db.sql('SELECT * FROM x')).toEqual([]);
  });
});

it('says what is wrong with a setup, and never shows the password', async () => {
  await db.sql('CREATE TABLE x (name text, id int)');
  const failures = [
    [{ table: 'X' }, 'SCHEMA_MISMATCH', 'has no table "public"."X"'],
    [{ keyColumn: 'nmae' }, 'SCHEMA_MISMATCH', 'Did you mean "name"?'],
    [{ keyColumn: 'name' }, 'WRITE_FAILED', 'a primary key or a unique constraint'],
    [{ keyColumn: 'id' }, 'BAD_ROW', 'part of the key'],
    [{ connection: db.url.replace(PASSWORD, `${PASSWORD}x`) }, 'AUTH_FAILED', 'Check the user'],
    [{ connection: `${db.url}x` }, 'WRITE_FAILED', 'Create the database'],
    [{ connection: `${db.url}?sslmode=verify-full` }, 'CONNECTION_FAILED', 'SSL'],
    [{ connection: `host=x password=${PASSWORD}` }, 'INVALID_OPTION', 'must be a URL'],
    [{ connection: db.url.replace(PASSWORD, `${PASSWORD}#`) }, 'CONNECTION_FAILED', 'percent-encoded'],
    [{ connection: undefined }, 'INVALID_OPTION', 'is missing'],
    [{ deleteWhen: () => true }, 'INVALID_OPTION', 'Set keyColumn'],
  ];
  for (const [options, code, text] of failures) {
    const error = await failureOf((async () => write([{ name: 'a' }], options))());
    expect(error).toMatchObject({ code, retriable: false, message: expect.stringContaining(text) });
    expect(error.message).not.toContain(PASSWORD);
  }
});

it('runs the recipe', async () => {
  const { run } = followGuide('docs/recipes/write-to-postgresql.md', {
    REDIS_URL: t.server.url,
    DATABASE_URL: db.url,
  });
  expect(await run('store.ts').ended).toMatchObject({ code: 0, stderr: '' });
  expect(await db.sql('SELECT * FROM orders')).toEqual([
    { id: 'o1', status: 'paid', cents: '950', at: expect.any(Date) },
  ]);
});
