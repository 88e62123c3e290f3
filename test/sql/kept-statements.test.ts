// A step keeps its statement from batch to batch. That must not show in any result.
import { createRequire } from 'node:module';
import fc from 'fast-check';
import { foreachBatch, toTable } from 'millrace';
import { describe, expect, it, vi } from 'vitest';
import { columnChecker, rowMaker } from '../../src/duckdb/column-values.js';
import { Kept } from '../../src/duckdb/kept.js';
import { ParameterTable } from '../../src/duckdb/parameter-table.js';
import { Statement } from '../../src/duckdb/statement.js';
import { Workspace } from '../../src/duckdb/workspace.js';
import { collectOnce, failureOf, gate, range, runOnce, useRedis } from '../support/harness.js';
import { seeded } from '../support/seeded.js';

const { DuckDBConnection, DuckDBInstance } = createRequire(import.meta.url)('@duckdb/node-api');
const t = useRedis();

let groups = 0;
async function streamOf(schema: string, rows: object[], query: string) {
  await t.mill.producer({ key: 'v', schema }).sendAll(rows);
  t.mill.createView('v', t.mill.readStream({ keys: 'v', schema, startAt: 'earliest', group: `${groups++}` }));
  return t.mill.sql(query);
}
const numbered = (count: number) => range(count).map((n) => ({ n }));

describe('a table in a parameter', () => {
  const time = fc.date({ min: new Date('0000-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
  const decimal = (precision: number, scale: number) => {
    const most = 10n ** BigInt(precision) - 1n;
    return [
      { kind: 'decimal', precision, scale },
      fc.bigInt(-most, most).map((units) => `${units}e-${scale}`),
    ];
  };
  const text = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('\0', '\uFEFF', 'null', '"\\'));
  const FLAT = [
    [{ kind: 'string' }, text],
    [{ kind: 'binary' }, fc.uint8Array().map((bytes) => Buffer.from(bytes))],
    [{ kind: 'boolean' }, fc.boolean()],
    [{ kind: 'byte' }, fc.integer({ min: -128, max: 127 })],
    [{ kind: 'short' }, fc.integer({ min: -32_768, max: 32_767 })],
    [{ kind: 'integer' }, fc.integer()],
    [{ kind: 'safeint' }, fc.maxSafeInteger()],
    [{ kind: 'long' }, fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)],
    [{ kind: 'float' }, fc.oneof(fc.float(), fc.double({ min: -1e30, max: 1e30 }))],
    [
      { kind: 'double' },
      fc.oneof(fc.double(), fc.double({ min: 1e15, max: 1e22 }), fc.constantFrom(-0, NaN, -Infinity)),
    ],
    decimal(4, 4),
    decimal(18, 0),
    decimal(38, 18),
    decimal(38, 0),
    decimal(38, 38),
    [{ kind: 'date' }, time.map((at) => new Date(Math.floor(at / 86_400_000) * 86_400_000))],
    [{ kind: 'timestamp' }, time],
    [{ kind: 'variant' }, fc.jsonValue({ maxDepth: 2 })],
    [{ kind: 'void' }, fc.constant(null)],
  ];
  const { typed } = fc.letrec((tie) => ({
    typed: fc.oneof(
      { maxDepth: 3 },
      { arbitrary: fc.constantFrom(...FLAT), weight: 3 },
      tie('typed').map(([element, item]) => [
        { kind: 'array', element },
        fc.array(fc.option(item), { maxLength: 3 }),
      ]),
      tie('typed').map(([value, item]) => [
        { kind: 'map', key: { kind: 'string' }, value },
        fc.dictionary(text, fc.option(item), { maxKeys: 3, noNullPrototype: true }),
      ]),
      fc.tuple(tie('typed'), tie('typed')).map(([[a, first], [b, second]]) => [
        {
          kind: 'struct',
          fields: [a, b].map((type, i) => ({ name: ['f1', 'A "b'][i], type, nullable: true })),
        },
        fc.record(
          { f1: fc.option(first), 'A "b': fc.option(second) },
          { requiredKeys: [], noNullPrototype: true },
        ),
      ]),
    ),
  }));

  async function throughParameter(columns, rows, isLeading: boolean) {
    const table = new ParameterTable('v', columns, { parameter: 1, isLeading });
    const statement = await Statement.prepare(`WITH ${table.sql} SELECT *, typeof(x) FROM v`);
    try {
      const values = await statement.run([table.pack(columnChecker('v', columns)(rows))]);
      return rowMaker([...columns, { name: 'type' }])(values);
    } finally {
      statement.close();
    }
  }

  it('holds the values and types that a real table holds', async () => {
    const cases = typed.chain(([type, value]) =>
      fc.tuple(
        fc.constant(type),
        fc.array(fc.record({ x: fc.option(value) }), { minLength: 5 }),
        fc.boolean(),
      ),
    );
    await fc.assert(
      fc.asyncProperty(cases, async ([type, rows, isLeading]) => {
        const columns = [{ name: 'x', type, nullable: true }];
        const expected = await Workspace.use(async (workspace) => {
          await workspace.load('v', columns, [rows]);
          return (await (await workspace.query('SELECT *, typeof(x) AS type FROM v')).chunks().next()).value;
        });
        expect(await throughParameter(columns, rows, isLeading)).toEqual(expected);
      }),
      seeded(300),
    );
  });

  it.each([true, false])(
    'keeps the order of rows that fill several pieces, if leading is %s',
    async (isLeading) => {
      const rows = range(5000).map((n) => ({ x: `${n}` }));
      const { stringify } = JSON;
      // This stands for V8's limit on the length of a string, which is half a gigabyte.
      vi.spyOn(JSON, 'stringify').mockImplementation((value, ...rest) => {
        if (Array.isArray(value) && value.length > 1000) throw new RangeError('Invalid string length');
        return stringify(value, ...rest);
      });
      const result = await throughParameter([{ name: 'x', type: { kind: 'string' } }], rows, isLeading);
      expect(result.map(({ x }) => Number(x))).toEqual(range(5000));
    },
  );
});

describe('planning', () => {
  const ORDER = 'id INT, at TIMESTAMP, items ARRAY<STRUCT<sku: STRING, price: DECIMAL(10,2)>>';

  /**
   * DuckDB may plan a prepared statement again and not say so. But it puts the value of current_localtimestamp() into each
   * plan, so a statement that also selects that value shows how many plans it has had.
   */
  function watchPlans() {
    const plans = new Set();
    const { prepare } = DuckDBConnection.prototype;
    const { run } = Statement.prototype;
    vi.spyOn(DuckDBConnection.prototype, 'prepare').mockImplementation(function (sql) {
      return prepare.call(this, `SELECT *, epoch_us(current_localtimestamp()) FROM (${sql})`);
    });
    vi.spyOn(Statement.prototype, 'run').mockImplementation(async function (parameters) {
      const values = await run.call(this, parameters);
      plans.add(values.pop()[0]);
      return values;
    });
    return plans;
  }

  it.each([
    [`SELECT from_json(s, '${ORDER}') FROM v`, 1],
    ['SELECT CAST(s AS TIMESTAMP), now(), current_date(), rand() FROM v WHERE sqrt(n) >= 0', 1],
    ['SELECT n FROM v JOIN names ON n % 2 = code LATERAL VIEW explode(array(now())) AS one', 1],
    ['SELECT sqrt(n), word FROM v JOIN names ON n % 2 = code', 1],
    ['SELECT n FROM v WHERE EXISTS (SELECT * FROM names WHERE code <= n)', 1],
    ['SELECT sqrt(n) AS k, round(avg(n), 1) FROM v GROUP BY k', 2],
    ["SELECT n * 2 + 1, upper(s) FROM v WHERE n >= 0 AND s <> ''", 0],
    ['SELECT n % 2 AS k, count(*), sum(n), max(s) FROM v GROUP BY k HAVING count(*) > 0', 0],
    ['SELECT n, word FROM v LEFT JOIN names ON n % 2 = code', 0],
  ])('plans %s for six batches in %d statements, and closes them', async (query, count) => {
    await t.mill.sql("CREATE VIEW names AS SELECT * FROM VALUES (0, 'even'), (1, 'odd') AS t(code, word)");
    t.mill.createView(
      'names',
      t.mill.frame(await (await t.mill.sql('SELECT * FROM names')).collect(), 'code int, word string'),
    );
    const rows = range(6).map((n) => ({ n, s: `{"id":${n},"items":[{"sku":"a"}]}` }));
    const stream = await streamOf('n int, s string', rows, query);
    const plans = watchPlans();
    const opened = vi.spyOn(DuckDBInstance.prototype, 'connect');
    const closed = vi.spyOn(DuckDBConnection.prototype, 'closeSync');
    expect(await collectOnce(stream, { maxRowsPerBatch: 1, outputMode: 'update' })).toHaveLength(6);
    expect(plans.size).toBe(count);
    expect([opened, closed].map(({ mock }) => mock.calls.length)).toEqual([count, count]);
  });
});

describe('from batch to batch', () => {
  it.each(['unix_micros(now())', 'epoch_us(current_localtimestamp())', 'rand()', 'uuid()'])(
    'gives %s a new value',
    async (call) => {
      const values = [];
      const sink = foreachBatch(async ({ rows }) => {
        values.push(rows[0].value);
        const time = Date.now();
        await expect.poll(() => Date.now()).toBeGreaterThan(time);
      });
      await runOnce(await streamOf('n int', numbered(3), `SELECT ${call} AS value FROM v`), sink, {
        maxRowsPerBatch: 1,
      });
      expect(new Set(values).size).toBe(3);
    },
  );

  it('gives now() the present time, and one value in a batch', async () => {
    const before = Date.now();
    const rows = await collectOnce(
      await streamOf('n int', numbered(3), 'SELECT now() AS a, now() AS b FROM v'),
    );
    expect(new Set(rows.flatMap(({ a, b }) => [+a, +b])).size).toBe(1);
    expect(+rows[0].a).toBeGreaterThanOrEqual(before);
    expect(+rows[0].a).toBeLessThanOrEqual(Date.now());
  });

  it('passes rows that a filter passed none of in the first batch', async () => {
    const stream = await streamOf('n int', numbered(6), 'SELECT sqrt(n) AS root FROM v WHERE n = 4');
    expect(await collectOnce(stream, { maxRowsPerBatch: 2 })).toEqual([{ root: 2 }]);
  });

  it("fails with DuckDB's error for an overflow in a step that otherwise does without DuckDB", async () => {
    const stream = await streamOf('n int', numbered(3), 'SELECT n + 2147483646 FROM v');
    expect(await failureOf(collectOnce(stream, { maxRowsPerBatch: 1 }))).toMatchObject({
      code: 'INVALID_SQL',
      message: expect.stringContaining('Overflow in addition'),
    });
  });

  it('serves a second query on a stream after the first has ended', async () => {
    const stream = await streamOf('n int', numbered(3), 'SELECT sqrt(n * n) AS n FROM v');
    expect(await collectOnce(stream)).toEqual(numbered(3));
    await t.mill.producer({ key: 'v', schema: 'n int' }).send({ n: 7 });
    expect(await collectOnce(stream)).toEqual([{ n: 7 }]);
  });

  it.each([
    'SELECT n FROM v JOIN names ON n % 5 = code',
    'SELECT n FROM v JOIN names ON n % 5 = code AND sqrt(n) >= 0',
    'SELECT n FROM names RIGHT JOIN v ON n = code + 30 AND sqrt(n) >= 0',
    'SELECT n FROM v, names WHERE n % 5 >= code AND n % 5 < code + 1',
    'SELECT n FROM v WHERE EXISTS (SELECT * FROM names WHERE code = n % 5)',
    'SELECT n FROM v JOIN names ON n % 5 = code LATERAL VIEW explode(array(word)) AS one',
    'SELECT n FROM names JOIN v ON n % 5 = code LATERAL VIEW explode(array(word || code)) AS one WHERE one IS NOT NULL',
    'SELECT n FROM v LATERAL VIEW explode(array(n % 5)) AS one JOIN names ON one = code AND length(word) > one - 9',
  ])("keeps the stream's order in %s", async (query) => {
    const names = range(500).map((i) => ({ code: 499 - i, word: 'a' }));
    t.mill.createView('names', t.mill.frame(names, 'code int, word string'));
    expect(await collectOnce(await streamOf('n int', numbered(40), query), { maxRowsPerBatch: 16 })).toEqual(
      numbered(40),
    );
  });
});

describe('a plan that runs many times', () => {
  const NAMES = range(30).map((i) => ({ code: i % 12, word: `word ${i}` }));
  const TOTALS = '(SELECT n % 7 AS k, sum(n) AS total FROM v GROUP BY k)';
  const sorted = (rows) => rows.map((row) => Object.values(row).join()).sort();

  it.each([
    ...[
      ...['', 'LEFT', 'LEFT SEMI', 'LEFT ANTI'].flatMap((how) =>
        ['sqrt(n) = code', 'n < code', 'n BETWEEN code AND code + 2', 'n = code OR n = 2 * code'].map(
          (condition) => `SELECT * FROM v ${how} JOIN names ON ${condition}`,
        ),
      ),
      'SELECT * FROM v CROSS JOIN names',
      'SELECT * FROM v JOIN names ON NOT (n < code OR n > code + 2)',
      'SELECT * FROM v JOIN names a ON n = a.code JOIN names b ON a.word < b.word AND b.code = n % 3',
      'SELECT n, n IN (SELECT code FROM names) a, (SELECT max(word) FROM names WHERE code > n) b FROM v',
      'SELECT n FROM v WHERE EXISTS (SELECT * FROM names WHERE code > n - 3 AND code < n)',
      'SELECT n, (SELECT word FROM names WHERE code <= n ORDER BY word DESC LIMIT 1) a FROM v',
      'SELECT n, (SELECT count(*) FROM range(10) WHERE id < n) a FROM v',
      'SELECT n, sqrt(n) IN (1, 2, 3, 4, 5, 6, 7, 8) a, explode(sequence(0, n % 3)) b FROM v',
    ].map((query) => [query, 'append']),
    ...[
      `SELECT * FROM ${TOTALS} ORDER BY total LIMIT 3`,
      `SELECT k, rank() OVER (ORDER BY total) a, sum(total) OVER (PARTITION BY k % 2) b FROM ${TOTALS}`,
      `SELECT count(DISTINCT total % 3) a, median(total) b FROM ${TOTALS} GROUP BY ROLLUP (k % 2) ORDER BY 1`,
      `SELECT * FROM ${TOTALS} a FULL JOIN ${TOTALS} b ON a.total % 9 = b.k`,
      `SELECT k FROM ${TOTALS} EXCEPT SELECT total % 7 FROM ${TOTALS} WHERE k < 3`,
      `SELECT k FROM ${TOTALS} UNION SELECT total FROM ${TOTALS} ORDER BY 1`,
      `SELECT * FROM ${TOTALS} WHERE total > (SELECT avg(total) FROM ${TOTALS})`,
    ].map((query) => [query, 'complete']),
  ])('gives for %s in %s mode what a table gives', async (query, outputMode) => {
    t.mill.createView('names', t.mill.frame(NAMES, 'code int, word string'));
    t.mill.createView('v', t.mill.frame(numbered(20), 'n int'));
    const expected = sorted(await (await t.mill.sql(query)).collect());
    let rows = [];
    const sink = foreachBatch((batch) => {
      rows = outputMode === 'complete' ? batch.rows : [...rows, ...batch.rows];
    });
    await runOnce(await streamOf('n int', numbered(20), query), sink, { outputMode, maxRowsPerBatch: 5 });
    expect(expected).not.toHaveLength(0);
    expect(sorted(rows)).toEqual(expected);
  });
});

describe('a joined table', () => {
  const view = (key: string) =>
    `CREATE OR REPLACE VIEW names (code ${key}, word STRING) USING redis OPTIONS (table 'names', key.column 'code');`;
  const scans = async () =>
    Number(/cmdstat_scan:calls=(\d+)/.exec(await t.client.info('commandstats'))?.[1] ?? 0);

  it.each([
    ['INT', 'n % 2 = code', false],
    ['STRING', 'code = CAST(n % 2 AS STRING)', false],
    ['INT', 'n % 2 = code + 0', true],
    ['INT', 'n % 2 = code AND sqrt(n) >= 0', true],
  ])('with a key of %s is read again for each batch, on %s', async (key, condition, isScanned) => {
    await t.client.multi().hset('names:0', 'word', 'first').hset('names:1', 'word', 'first').exec();
    const stream = await streamOf(
      'n int',
      numbered(3),
      `${view(key)} SELECT word FROM v JOIN names ON ${condition}`,
    );
    const words = [];
    let before: number;
    const sink = foreachBatch(async ({ rows }) => {
      before ??= await scans();
      words.push(rows[0].word);
      for (const code of [0, 1]) await t.client.hset(`names:${code}`, 'word', `after ${words.length}`);
    });
    await runOnce(stream, sink, { maxRowsPerBatch: 1 });
    expect(words).toEqual(['first', 'after 1', 'after 2']);
    expect((await scans()) > before).toBe(isScanned);
  });

  it('finds a number that its key spells in another way, and no partner for a null', async () => {
    await t.client.hset('names:007', 'word', 'Bond');
    const query = `${view('INT')} SELECT word FROM v LEFT JOIN names ON n = code`;
    const stream = await streamOf('n int, s string', [{ n: 7 }, { s: '' }, { n: 8 }], query);
    expect((await collectOnce(stream, { maxRowsPerBatch: 1 })).map(({ word }) => word)).toEqual([
      'Bond',
      null,
      null,
    ]);
  });

  it('finds both rows whose keys spell the same number', async () => {
    await t.client.multi().hset('names:007', 'word', 'Bond').hset('names:7', 'word', 'seven').exec();
    const stream = await streamOf(
      'n int',
      [{ n: 7 }],
      `${view('INT')} SELECT word FROM v JOIN names ON n = code`,
    );
    expect((await collectOnce(stream)).map(({ word }) => word).sort()).toEqual(['Bond', 'seven']);
  });

  it.each(['n = code', 'sqrt(n * n) = code'])('may change its columns, on %s', async (condition) => {
    const write = (schema, word) =>
      t.mill
        .frame(
          range(3).map((code) => ({ code, word })),
          schema,
        )
        .writeTo(toTable({ table: 'names', keyColumn: 'code', mode: 'overwrite' }));
    await write('code int, word int', 1);
    t.mill.createView('names', t.mill.readTable({ table: 'names', keyColumn: 'code' }));
    const stream = await streamOf('n int', numbered(2), `SELECT word FROM v JOIN names ON ${condition}`);
    const words = [];
    const sink = foreachBatch(async ({ rows }) => {
      words.push(rows[0].word);
      await write('code int, word string', 'one');
    });
    await runOnce(stream, sink, { maxRowsPerBatch: 1 });
    expect(words).toEqual([1, 'one']);
  });
});

describe('a kept resource', () => {
  function keeper() {
    const opened = [];
    const kept = new Kept(async (key) => opened[opened.push({ key, close: vi.fn() }) - 1]);
    return { kept, closings: () => opened.map(({ close }) => close.mock.calls.length) };
  }
  const nothing = async () => {};

  it('is replaced after a failure, and for another key', async () => {
    const { kept, closings } = keeper();
    await kept.use('a', nothing);
    await failureOf(kept.use('a', () => Promise.reject(new Error('failed'))));
    await kept.use('a', nothing);
    await kept.use('b', nothing);
    expect(closings()).toEqual([1, 1, 0]);
  });

  it('is neither shared nor closed while an earlier use still runs', async () => {
    const [{ kept, closings }, { pass, open }] = [keeper(), gate()];
    await kept.use('a', nothing);
    const slow = kept.use('a', pass);
    await kept.use('a', nothing);
    kept.close();
    expect(closings()).toEqual([0, 1]);
    open();
    await slow;
    expect(closings()).toEqual([1, 1]);
  });
});
