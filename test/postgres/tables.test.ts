// Tables with constraints, views and generated columns.
import fc from 'fast-check';
import { Format, foreachBatch } from 'millrace';
import { toPostgres } from 'millrace/postgres';
import { testDriver, testInput } from 'millrace/testing';
import { filter } from 'rxjs';
import { expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { runOnce, useRedis } from '../support/harness.js';
import { seeded } from '../support/seeded.js';
import { usePostgres } from './harness.js';

const t = useRedis();
const db = usePostgres();

const sink = (options = {}) => toPostgres({ connection: db.pool, table: 'x', ...options });
const CHANGES = { keyColumn: 'id', deleteWhen: ({ gone }) => gone === true, omit: 'gone' };
const write = (rows, options = CHANGES) => t.mill.frame(rows).writeTo(sink(options));
const id = fc.integer({ min: 1, max: 4 });
const gone = fc.constantFrom(false, false, false, true);
const some = (...values) => fc.constantFrom(...values);

it.each([
  ['id int PRIMARY KEY, parent int REFERENCES x ON DELETE CASCADE', { id, gone, parent: fc.option(id) }],
  ['id int PRIMARY KEY, parent int REFERENCES x', { id, gone, parent: fc.option(id) }],
  ['id int PRIMARY KEY, email text UNIQUE', { id, gone, email: some('a', 'b', 'c', null) }],
  ['id numeric PRIMARY KEY, note text', { id: some(1, '1', '01', 2, '2'), gone, note: some('a', 'b') }],
  [
    'id int PRIMARY KEY, name text NOT NULL, paid int, refund int CHECK (refund <= paid)',
    { id: some(1, '1', 2), gone, name: some('a', 'b'), paid: id, refund: id },
  ],
])('makes rows together as it makes them one by one: %s', async (columns, shape) => {
  await db.sql(`CREATE TABLE x (${columns})`);
  const rows = fc.array(fc.record(shape, { requiredKeys: ['id'] }), { maxLength: 16, size: 'max' });
  const drain = () => db.sql('WITH old AS (DELETE FROM x RETURNING *) SELECT * FROM old ORDER BY id');
  await fc.assert(
    fc.asyncProperty(rows, async (given) => {
      const taken = [];
      for (const row of given)
        await write([row]).then(
          () => taken.push(row),
          () => {},
        );
      const expected = await drain();
      await write(taken);
      expect(await drain()).toEqual(expected);
    }),
    seeded(15),
  );
});

it('takes two spellings of a key in one batch of a query', async () => {
  await db.sql('CREATE TABLE x (id int PRIMARY KEY, v text)');
  for (const [id, v] of [
    ['7', 'a'],
    ['07', 'b'],
  ])
    await t.client.xadd('s', '*', 'id', id, 'v', v);
  await runOnce(t.stream({ schema: undefined }), sink({ keyColumn: 'id' }));
  expect(await db.sql('SELECT * FROM x')).toEqual([{ id: 7, v: 'b' }]);
});

it('updates a part of a row whose other columns are required', async () => {
  await db.sql(
    'CREATE TABLE x (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL, status text)',
  );
  await write([{ id: 5, name: 'Ann' }]);
  await write([{ id: 5, status: 'paid' }]);
  expect(await db.sql('SELECT * FROM x')).toEqual([{ id: 5, name: 'Ann', status: 'paid' }]);
});

it('gives serial ids in the order of the rows, and defaults through a view', async () => {
  await db.sql(
    "CREATE TABLE base (serial serial, v text, kind text DEFAULT 'new'); CREATE VIEW x AS TABLE base",
  );
  for (const table of ['base', 'x'])
    await write([{ v: 'a' }, { v: 'b', kind: 'old' }, { v: 'c' }], { table });
  const expected = ['a new', 'b old', 'c new'];
  expect(await db.column("SELECT v || ' ' || kind FROM base ORDER BY serial")).toEqual([
    ...expected,
    ...expected,
  ]);
});

it("mirrors Debezium's changes in a table with no column for their kind", async () => {
  await db.sql('CREATE TABLE x (id int PRIMARY KEY)');
  for (const change of [
    { op: 'c', after: { id: 1 } },
    { op: 'c', after: { id: 2 } },
    { op: 'd', before: { id: 1 } },
  ])
    await t.client.xadd(
      's',
      '*',
      'key',
      '{}',
      'value',
      JSON.stringify({ before: null, after: null, ...change }),
    );
  const changes = t.stream({ format: Format.debezium(), schema: '_op string, id int' });
  await runOnce(changes, sink({ keyColumn: 'id', deleteWhen: ({ _op }) => _op === 'd' }));
  expect(await db.sql('SELECT * FROM x')).toEqual([{ id: 2 }]);
});

it('keeps the types of the values of a union', async () => {
  const schema = z.object({ v: z.union([z.string(), z.number()]) });
  await write([{ v: 5 }, { v: '5' }], { schema, createTable: true });
  expect(await db.column('SELECT v FROM x')).toEqual([5, '5']);
});

it('knows a replayed batch although the table is respelled, altered, or written after its namesake', async () => {
  await db.sql('CREATE TABLE x (n int)');
  await db.sql('CREATE DATABASE other');
  onTestFinished(() => db.sql('DROP DATABASE other WITH (FORCE)'));
  const other = sink({ connection: db.url.replace(/postgres$/, 'other'), createTable: true });
  let sinks = [other, sink()];
  const input = testInput({ schema: 'n int' });
  const driver = testDriver(() => input.stream, {
    sink: () => foreachBatch((batch) => Promise.all(sinks.map((one) => batch.writeTo(one)))),
  });
  input.add({ n: 1 });
  await driver.crash({ after: 'written' });
  await db.sql('ALTER TABLE x ADD COLUMN note text');
  sinks = [sink({ table: 'public.x' }), other];
  await driver.run();
  expect([await db.column('SELECT n FROM x'), t.warnings]).toEqual([[1], []]);
});

it('numbers the writes of a batch alike before and after their table is created', async () => {
  const input = testInput({ schema: 'n int' });
  const twice = foreachBatch(async (batch) => {
    await batch.pipe(filter(() => false)).writeTo(sink({ createTable: true }));
    await batch.writeTo(sink({ createTable: true }));
  });
  const driver = testDriver(() => input.stream, { sink: () => twice });
  input.add({ n: 1 });
  await driver.crash({ after: 'written' });
  await driver.run();
  expect([await db.column('SELECT n FROM x'), t.warnings]).toEqual([[1], []]);
});

it('loses no part of a row that two writers insert at once', async () => {
  await db.sql('CREATE TABLE x (id int PRIMARY KEY, a int CHECK (a > 0), b int CHECK (b > 0))');
  for (let id = 0; id < 100; id++) await Promise.all([write([{ id, a: 1 }]), write([{ id, b: 1 }])]);
  expect(await db.column('SELECT count(*)::int FROM x WHERE a = b')).toEqual([100]);
});

it('keeps a serial id when it updates through a view', async () => {
  await db.sql('CREATE TABLE base (id serial, email text UNIQUE, v int); CREATE VIEW x AS TABLE base');
  for (const v of [1, 2]) await write([{ id: undefined, email: 'a', v }], { keyColumn: 'email' });
  expect(await db.sql('SELECT * FROM x')).toEqual([{ id: 1, email: 'a', v: 2 }]);
});
