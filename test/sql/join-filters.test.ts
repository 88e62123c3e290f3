import { foreachBatch } from 'millrace';
import { expect, it } from 'vitest';
import { range, runOnce, useRedis } from '../support/harness.js';
import { bothWays } from '../support/sql-both-ways.js';

const t = useRedis();
const NEAR = 'ON v.k = w.k AND w.ts BETWEEN v.ts AND v.ts + INTERVAL 20 SECONDS';

it.each([
  'v JOIN w ON v.k = w.k WHERE v.x > 1 AND w.n IS NULL AND v.id < w.id',
  'v JOIN w ON v.k = w.k AND w.x = 2 WHERE v.n = 1 OR w.n = 1',
  `v JOIN w ${NEAR} WHERE exists(w.tags, tag -> tag = 'p')`,
  `v LEFT JOIN w ${NEAR} WHERE w.x IS NULL`,
  `v RIGHT JOIN w ${NEAR} WHERE v.x IS NULL AND w.n > 0`,
  'v JOIN w ON v.k = w.k LEFT JOIN names ON code = v.n AND w.x = 1 WHERE word IS NULL AND v.x > 1',
  'v JOIN w ON v.k = w.k WHERE v.n IN (SELECT code FROM names)',
])('filters a join of streams as it filters a join of tables: %s', async (from) => {
  const { table, stream } = await (await bothWays(t))(`SELECT v.id a, w.id b FROM ${from}`, 'append');
  expect(table).not.toHaveLength(0);
  expect(stream).toEqual(table);
});

it.each([
  ['a.id < 3', 13],
  ['a.id < 3 + rand()', 20],
  ['a.id < 3 + 0 * year(current_timestamp())', 20],
  ['a.id < 3 + 0 * year(current_date())', 20],
  ['a.id < 3 + 0 * unix_timestamp()', 20],
  ['a.id < (SELECT 3)', 20],
  // The product overflows from id 3 on. Those rows find no partner, so they do not fail the query.
  ['a.id * 1000000000 < a.id', 17],
])('drops a row before the join only if it can never pass: %s', async (condition, held) => {
  for (const key of ['a', 'b']) {
    await t.mill.producer({ key, schema: 'id int' }).sendAll(range(10).map((id) => ({ id })));
    t.mill.createView(key, t.mill.readStream({ keys: key, schema: 'id int', startAt: 'earliest' }));
  }
  // No two ids match, so each row that is held has a key of its own.
  const joined = await t.mill.sql(`SELECT a.id FROM a JOIN b ON a.id = b.id + 10 WHERE ${condition}`);
  const query = await runOnce(
    joined,
    foreachBatch(() => {}),
  );
  expect(query.lastProgress.stateOperators[0].numRowsTotal).toBe(held);
});
