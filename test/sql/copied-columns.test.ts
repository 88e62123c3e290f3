import { foreachBatch } from 'millrace';
import { expect, it } from 'vitest';
import { millAt, range, runOnce, useRedis } from '../support/harness.js';
import { randomInts } from '../support/seeded.js';

const t = useRedis();
const SCHEMA = `id int, text string, big long, real double, short float, price decimal(6,2), yes boolean, day date,
  at timestamp, tags array<string>, item struct<n:int,at:timestamp,inner:struct<k:string>>, rowid int, __proto__ int`;
const NAMES =
  "CREATE VIEW names AS SELECT * FROM VALUES (1, 'one'), (2, 'two'), (2, 'deux') AS t(rowid, word)";

function rowsOf(count: number) {
  const random = randomInts('copied columns');
  const pick = (...values: unknown[]) => [...values, null][random(values.length + 1)];
  const time = () => pick(new Date(-1), new Date(1_700_000_000_123));
  return range(count).map((id) => ({
    id,
    text: pick('', '\uFEFFa', 'é😀', 'a\0b', 'a text that is longer than twelve bytes'),
    big: pick(0n, -(2n ** 63n), 2n ** 63n - 1n),
    real: pick(-0, 0.1, Number.NaN, -Infinity),
    short: pick(0.1, 1 / 3),
    price: pick('9.5', '100'),
    yes: pick(true, false),
    day: pick(new Date(-86_400_000), new Date(0)),
    at: time(),
    tags: pick([], ['p'], ['q', null]),
    item: pick({ at: time(), n: 1, inner: pick({ k: 'z' }, {}) }, {}),
    rowid: pick(1, 2, 3),
    ['__proto__']: pick(7),
  }));
}

async function onStream(query: string, rows: object[]) {
  await t.mill.sql(NAMES);
  await t.mill.producer({ key: 'v', schema: SCHEMA }).sendAll(rows);
  t.mill.createView('v', t.mill.readStream({ keys: 'v', schema: SCHEMA, startAt: 'earliest' }));
  const result = [];
  const options = { maxRowsPerBatch: Math.ceil(rows.length / 2) };
  await runOnce(
    await t.mill.sql(query),
    foreachBatch((batch) => void result.push(...batch.rows)),
    options,
  );
  return result;
}

/** A query on a table sends every value through DuckDB. */
async function onTable(query: string, rows: object[]) {
  const tables = millAt(t.server.url);
  await tables.sql(NAMES);
  tables.createView('v', tables.frame(rows, SCHEMA));
  return (await tables.sql(query)).collect();
}

const sorted = (rows) =>
  rows.toSorted((a, b) => a.id - b.id || `${a.word}`.localeCompare(`${b.word}`)).map(Object.entries);

it.each([
  'SELECT * FROM v',
  'SELECT id, text, big, real, yes, day, at, item, __proto__, 1 AS one FROM v',
  'SELECT item.n, item.inner, item.inner.k, item.AT, id FROM v WHERE real > 0',
  'SELECT id + 1 AS next, text, id, length(text) AS size, rowid FROM v WHERE id % 3 = 1',
  'SELECT id, big AS b, b IS NULL AS missing FROM v',
  'SELECT id, at, word FROM v LATERAL VIEW OUTER explode(tags) AS word',
  'SELECT id, text, word, names.rowid FROM v JOIN names ON v.rowid = names.rowid',
  'SELECT id, item, word FROM names RIGHT JOIN v ON v.rowid = names.rowid',
  'SELECT id, day FROM v LEFT ANTI JOIN names ON v.rowid = names.rowid',
  'SELECT id, text FROM v WHERE EXISTS (SELECT * FROM names WHERE names.rowid = v.rowid)',
  'SELECT id, (SELECT max(word) FROM names WHERE names.rowid = v.rowid) AS word FROM v',
  'SELECT id, span, span + span AS twice FROM (SELECT id, at - timestamp_seconds(0) AS span FROM v)',
])('copies to a row of a stream what DuckDB gives for a table: %s', async (query) => {
  const rows = rowsOf(100);
  const expected = sorted(await onTable(query, rows));
  expect(expected).not.toHaveLength(0);
  expect(sorted(await onStream(query, rows))).toEqual(expected);
});

it('finds the input row of each result in a batch that fills several chunks of DuckDB', async () => {
  const ids = range(4400);
  const rows = await onStream(
    'SELECT id, -id AS negated FROM v WHERE id % 50 > 0',
    ids.map((id) => ({ id })),
  );
  expect(rows).toEqual(ids.filter((id) => id % 50 > 0).map((id) => ({ id, negated: -id })));
});

it('shares no date or struct between columns or rows', async () => {
  const at = new Date(0);
  const rows = await onStream('SELECT at, at AS again, item, explode(tags) AS word FROM v', [
    { at, item: { at }, tags: ['p', 'q'] },
  ]);
  expect(new Set(rows.flatMap((row) => [row.at, row.again, row.item, row.item.at])).size).toBe(8);
});
