// Whatever is evaluated without DuckDB must equal what DuckDB gives.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { columnChecker, rowMaker } from '../../src/duckdb/column-values.js';
import { collectRows, rowsSource } from '../../src/rows/row-source.js';
import { bind } from '../../src/sql/bind/bind.js';
import { boundedQuery, Evaluation } from '../../src/sql/bounded-query.js';
import { directSelect } from '../../src/sql/direct/direct-select.js';
import { withSparkOperators } from '../../src/sql/normalize.js';
import { parseQuery } from '../../src/sql/parser.js';
import { parseScript } from '../../src/sql/statements.js';
import { range } from '../support/harness.js';
import { randomInts, seeded } from '../support/seeded.js';

const INTEGERS = [0, -0, 1, -1, 2, 7, -7, 46_341, 2 ** 31 - 1, -(2 ** 31)];
const DOUBLES = [0, -0, 1, -1, 0.1, 1.5, -2.5, 7, 2 ** 53, 1e308, 5e-324, Number.NaN, Infinity];
const TEXTS = ['', 'a', 'A', 'ab', 'aab', '7', 'a\0', 'ß', 'İ', 'é', '\uFFFD', '😀'];
const TIMES = [new Date(-1), new Date(0), new Date(1_700_000_000_123)];
const VALUES = {
  i: ['integer', INTEGERS],
  j: ['integer', INTEGERS],
  l: ['long', [0n, 1n, -1n, 7n, -7n, 2n ** 31n, 2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n)]],
  z: ['safeint', [0, 3, -(2 ** 53) + 1]],
  d: ['double', DOUBLES],
  e: ['double', DOUBLES],
  s: ['string', TEXTS],
  t: ['string', TEXTS],
  b: ['boolean', [true, false]],
  since: ['timestamp', TIMES],
  until: ['timestamp', TIMES],
  day: ['date', [new Date(0), new Date(-86_400_000)]],
};
const COLUMNS = Object.entries(VALUES).map(([name, [kind]]) => ({ name, type: { kind }, nullable: true }));
const random = randomInts('direct');
const ROWS = range(150).map(() =>
  Object.fromEntries(
    Object.entries(VALUES).map(([name, [, values]]) => [name, values[random(values.length + 1)] ?? null]),
  ),
);

const words = (text: string) => fc.constantFrom(...text.split(' '));
const sql = (parts: TemplateStringsArray, ...holes) =>
  fc.tuple(...holes).map((values) => `(${String.raw(parts, ...values)})`);

const { number, text, test, time } = fc.letrec((tie) => {
  const [n, s, b, at] = ['number', 'text', 'test', 'time'].map(tie);
  const either = (leaves: string, ...branches) =>
    fc.oneof({ maxDepth: 3, depthIdentifier: 'sql' }, words(leaves), words(leaves), ...branches);
  const choices = (one) => [
    sql`CASE WHEN ${b} THEN ${one} ELSE ${one} END`,
    sql`CASE WHEN ${b} THEN ${one} WHEN ${b} THEN NULL END`,
    sql`coalesce(${one}, ${one})`,
  ];
  const tests = (one) =>
    fc.oneof(
      sql`${one} ${words('= <> < <= > >=')} ${one}`,
      sql`${one} ${fc.constantFrom('IN', 'NOT IN')} (${one}, ${one})`,
      sql`${one} BETWEEN ${one} AND ${one}`,
      sql`${one} ${fc.constantFrom('IS NULL', 'IS NOT NULL', '= NULL')}`,
    );
  const arithmetic = sql`${n} ${words('+ - * / %')} ${n}`;
  return {
    number: either(
      'i j l z d e i l d 0 1 2 -1 3000000000 2L 0.1 -1.50 0.908 1e3 2147483647',
      arithmetic,
      arithmetic,
      arithmetic,
      sql`${words('- abs')}(${n})`,
      sql`CAST(${n} AS ${words('INT LONG DOUBLE')})`,
      sql`length(${s})`,
      fc.oneof(...choices(n)),
    ),
    text: either(
      "s t s t '' 'a' 'é'",
      sql`${s} || ${s}`,
      sql`${words('upper lower')}(${s})`,
      sql`replace(${s}, ${s}, ${s})`,
      sql`CAST(${n} AS STRING)`,
      fc.oneof(...choices(s)),
    ),
    test: either(
      'b b true false',
      tests(n),
      tests(n),
      tests(s),
      fc.oneof(tests(at), tests(b)),
      sql`${b} ${words('AND OR')} ${b}`,
      sql`NOT ${b}`,
    ),
    time: either('since until since until day', fc.oneof(...choices(at))),
  };
});

const viewsOf = (rows) => new Map([['v', { kind: 'bounded', source: rowsSource(rows, COLUMNS) }]]);

/** Resolves to the count of input rows that the query answered directly. */
async function compare(query: string): Promise<number> {
  const tree = await bind(withSparkOperators(await parseQuery(parseScript(query)[0].query)), viewsOf([]));
  const { query: select, needed } = await Evaluation.of(tree, viewsOf([]));
  // DuckDB refuses some queries, such as a query with constants that overflow.
  const checked = await boundedQuery(tree, viewsOf([])).catch(() => undefined);
  if (!checked) return 0;
  const [columns, view] = [await checked.source.columns(), needed.get('v')];
  const direct = directSelect(select, columns, { view, ids: select.from_table.column_name_alias });
  if (!direct) return 0;
  const check = columnChecker('v', view.columns);
  const answered = ROWS.filter((row) => direct([check([row])]));
  const expected = await collectRows((await boundedQuery(tree, viewsOf(answered))).source);
  expect(rowMaker(columns)(direct([check(answered)]))).toEqual(expected);
  return answered.length;
}

it('gives what DuckDB gives for any expression that it takes', async () => {
  const counts = [];
  const runs = seeded(400);
  await fc.assert(
    fc.asyncProperty(
      fc.oneof(number, number, text, test, test, time),
      fc.option(test, { freq: 2 }),
      async (item, where) => {
        counts.push(await compare(`SELECT ${item} AS value FROM v WHERE ${where ?? 'true'}`));
      },
    ),
    runs,
  );
  expect(counts.filter((count) => count > ROWS.length / 4).length).toBeGreaterThan(runs.numRuns / 2);
});

it.each([
  'i + j, i - j, i * j, i / j, i % j, -i, abs(i)',
  'l + i, l - z, l * 2, l / i, l % i, -l, abs(l), CAST(l AS STRING)',
  'd + e, d - i, d * 0.908, d / e, d % e, -d, abs(d), i / 1.5',
  'd = e, d < l, l = z, s < t, s = t, since <= until, b > false',
  'i IN (1, 2, 3, 4, 5, 6, 7, NULL), d NOT IN (0, 1, 2, 3, 4, 5, 6, 7), l BETWEEN i AND d',
  "upper(s), lower(s), length(s), concat(s, '-', t), replace(s, 'a', t), if(b, since, until), nvl(i, d)",
])('answers %s directly for most rows', async (items) => {
  expect(await compare(`SELECT ${items} FROM v`)).toBeGreaterThan(ROWS.length / 3);
});
