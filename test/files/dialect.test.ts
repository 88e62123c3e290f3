import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { toFiles } from 'millrace';
import { describe, expect, it } from 'vitest';
import { fileOf } from '../support/files.js';
import { failureOf, scratch, useRedis } from '../support/harness.js';
import { seeded, soup } from '../support/seeded.js';

const t = useRedis();
const read = (content, options = {}) =>
  t.mill.readFiles({ path: fileOf('a.csv', content), ...options }).collect();
const cellOf = async (cell, options = {}) => (await read(`id,v\n1,${cell}\n`, options))[0].v;
const written = (path) => readFileSync(join(path, readdirSync(path)[0]), 'utf8');
const SPARK = { escape: '\\' };

describe('quotes', () => {
  it.each([
    ['"say \\"hi\\""', SPARK, 'say "hi"'],
    ['"a\\",b\\\\"', SPARK, 'a",b\\'],
    ['"C:\\temp, \uFFFFe"', SPARK, 'C:\\temp, \uFFFFe'],
    ['\\\\host\\a\\', SPARK, '\\\\host\\a\\'],
    ['"C:\\"', {}, 'C:\\'],
    ['"{""a"":""\\""""}"', {}, '{"a":"\\""}'],
    ['5" pipe', {}, '5" pipe'],
    ['"Big" Jim', {}, '"Big" Jim'],
    [' "Ann, B"', { ignoreLeadingWhiteSpace: true }, 'Ann, B'],
    [' " Ann " ', { ignoreLeadingWhiteSpace: true, ignoreTrailingWhiteSpace: true }, ' Ann '],
    [' "Ann"', { ignoreLeadingWhiteSpace: false }, ' "Ann"'],
    ["'it''s, \"so\"'", { quote: "'" }, 'it\'s, "so"'],
    ['"open', { quote: '' }, '"open'],
    ['"a"', { quote: '\0' }, '"a"'],
    ['NA', { nullValue: 'NA', schema: 'v int' }, null],
    ['"NA"', { nullValue: 'NA' }, null],
    ['', { nullValue: 'NA' }, null],
    ['""', { nullValue: 'NA' }, ''],
  ])('reads %j under %j', async (cell, options, value) => expect(await cellOf(cell, options)).toBe(value));

  it.each([
    ['"say \\"hi\\""', {}, /line 2: .*Set escape to a backslash/],
    ['"5\\""\n2,"6\\""', {}, /line 2: .*Set escape to a backslash/],
    ['"5\\""', {}, /set escape to a backslash/],
    ['"a\\",b"', {}, /line 2: .*set escape to a backslash/],
    [' "Ann"', {}, /line 2: .*Set ignoreLeadingWhiteSpace/],
    [' "Ann, B"', {}, /line 2: .*Set ignoreLeadingWhiteSpace/],
    ['"Ann" ', {}, /line 2: .*Set ignoreTrailingWhiteSpace/],
    ['"say "hi""', {}, /line 2: .*not written as ""/],
    ['"a""b"', SPARK, /line 2: .*not written as \\"/],
    ['"cut\n2,"whole"', { schema: 'id int' }, /line 2: .*not written as ""/],
    ['"a\r\nb"\r\n2', {}, /line 4: expected 2 cells/],
    ['n/a', { schema: 'v int' }, /line 2: .*set nullValue/],
    ['a b', { schema: 'v binary' }, /line 2: "v" must be bytes in base64/],
  ])('refuses %j under %j', async (cell, options, message) =>
    expect((await failureOf(cellOf(cell, options))).message).toMatch(message),
  );

  it('reads an escape at the end of a piece of the file', async () => {
    const filler = 'a,b\n'.repeat(16_380);
    for (const width of [6, 7, 8, 9, 10, 11, 12]) {
      const start = 'x'.repeat(width);
      const rows = await read(`k,v\n${filler}a,"${start}\\\\\\"\\t"\n`, SPARK);
      expect(rows.at(-1).v).toBe(`${start}\\"\\t`);
    }
  });
});

describe('time patterns', () => {
  it.each([
    ['dd/MM/yyyy HH:mm', '05/03/2024 08:09', '2024-03-05T07:09:00Z'],
    ['M/d/yy h:mm a', '3/5/24 12:09 AM', '2024-03-04T23:09:00Z'],
    ['EEE dd-MMM-yyyy hh:mm:ss a z', 'Tue 05-MAR-2024 08:09:10 pm UTC', '2024-03-05T20:09:10Z'],
    ["yyyy-MM-dd'T'HH:mm:ss[.SSS][XXX]", '2024-03-05T08:09:10.5+02:00', '2024-03-05T06:09:10.500Z'],
    ["yyyy-MM-dd'T'HH:mm:ss[.SSS][XXX]", '2024-07-05T08:09:10', '2024-07-05T06:09:10Z'],
    ['yyyyMMddHHmmssSSSSSSZ', '20240305080910123456-0130', '2024-03-05T09:39:10.123Z'],
  ])('reads %s', async (timestampFormat, text, iso) => {
    const options = { schema: 'v timestamp', timestampFormat, timeZone: 'Europe/Oslo' };
    expect(await cellOf(text, options)).toEqual(new Date(iso));
  });

  it.each(['30/02/2024', '03/13/2024', '05/03/24', '2024-03-05'])(
    'refuses %s as dd/MM/yyyy',
    async (text) => {
      const { message } = await failureOf(cellOf(text, { schema: 'v date', dateFormat: 'dd/MM/yyyy' }));
      expect(message).toContain(`line 2: "v" must be a date in the dateFormat "dd/MM/yyyy" but is "${text}"`);
    },
  );

  it.each([
    [{ timestampFormat: 'YYYY-MM-DD' }, 'without the unsupported "YYYY"'],
    [{ timestampFormat: 'yyyy-MM-dd hh:mm' }, 'with HH for the hour'],
    [{ dateFormat: 'yyyy-mm-dd' }, 'with a month (MM)'],
    [{ dateFormat: 'yyyy]' }, 'brackets are paired'],
    [{ quote: '<<' }, 'one ASCII character'],
    [{ quote: ';', delimiter: ';' }, 'another character than the delimiter'],
  ])('refuses the option %j', (options, message) =>
    expect(() => t.mill.readFiles({ path: 'a.csv', ...options })).toThrow(message),
  );

  it.each(['csv', 'json'])('gives back the times that it wrote as %s', async (format) => {
    const schema = 'at timestamp, day date, part date';
    const day = new Date('2024-03-05');
    const times = fc.array(fc.date({ min: new Date('1980'), max: new Date('2090'), noInvalidDate: true }), {
      minLength: 1,
    });
    const pattern = fc.constantFrom(
      "d MMMM yyyy 'at' h:mm:ss.SSS a XXX",
      'yyyyMMddHHmmssSSSSSSZ',
      'E, M/d/y H:m:s.SSS X',
    );
    const zone = fc.constantFrom('UTC', 'America/St_Johns', 'Asia/Tokyo');
    await fc.assert(
      fc.asyncProperty(times, pattern, zone, async (instants, timestampFormat, timeZone) => {
        const options = { path: scratch(), format, timestampFormat, dateFormat: 'dd.MM.yyyy', timeZone };
        const rows = instants.map((at) => ({ at, day, part: day }));
        await t.mill.frame(rows, schema).writeTo(toFiles({ ...options, partitionBy: 'part' }));
        expect(written(join(options.path, 'part=2024-03-05'))).toContain('05.03.2024');
        expect(await t.mill.readFiles({ ...options, schema }).collect()).toEqual(rows);
      }),
      seeded(20),
    );
  });
});

describe('writing', () => {
  it('reads back what it wrote under any dialect, or refuses to write it', async () => {
    const text = soup(
      ['a', 'NA', '1', ' ', '"', "'", '\\', ',', ';', '|', '\t', '\n', '\r\n', '§', 'sep=;'],
      4,
    );
    const dialect = fc.record(
      {
        delimiter: fc.constantFrom(',', ';', '\t', ' ', '§'),
        quote: fc.constantFrom('"', "'", ''),
        escape: fc.constantFrom('\\', '"'),
        nullValue: fc.constantFrom('NA', '\\N', '', 'n,a'),
        ignoreLeadingWhiteSpace: fc.boolean(),
        ignoreTrailingWhiteSpace: fc.boolean(),
      },
      { requiredKeys: [] },
    );
    const table = fc.array(fc.tuple(fc.option(text), fc.option(text)), { minLength: 1, maxLength: 4 });
    const runs = seeded(300);
    let refusals = 0;
    await fc.assert(
      fc.asyncProperty(table, dialect, fc.boolean(), fc.boolean(), async (cells, given, header, isWide) => {
        const options = { ...given, header, path: scratch(), format: 'csv' };
        const schema = isWide ? 'x string, y string' : 'x string';
        const rowsOf = (value) =>
          cells.map(([x, y]) => (isWide ? { x: value(x), y: value(y) } : { x: value(x) }));
        try {
          await t.mill
            .frame(
              rowsOf((cell) => cell),
              schema,
            )
            .writeTo(toFiles({ ...options, escapeFormulas: false }));
        } catch (error) {
          refusals++;
          // With quotes at hand, the only text that cannot be written is the text that stands for null.
          if (given.quote !== '')
            expect(rowsOf((cell) => cell).flatMap(Object.values)).toContain(given.nullValue || undefined);
          return void expect(error.message).toMatch(
            given.quote === '' ? /quote is ""|nullValue/ : /is the nullValue/,
          );
        }
        const keepsEmptyText = given.nullValue && given.quote !== '';
        expect(await t.mill.readFiles({ ...options, schema }).collect()).toEqual(
          rowsOf((cell) => (keepsEmptyText ? cell : cell || null)),
        );
      }),
      runs,
    );
    // A writer that refused everything would otherwise pass.
    expect(refusals).toBeGreaterThan(0);
    expect(refusals).toBeLessThan(runs.numRuns * 0.4);
  });

  it('serves a SQL view, which gives its options to the reader and the writer', async () => {
    const path = scratch();
    const frame = await t.mill.sql(String.raw`
      CREATE VIEW v (s STRING, n DOUBLE, at TIMESTAMP) USING csv OPTIONS (path '${path}', sep ';', quote "'", escape '\\',
        NULLVALUE 'NA', ignoreLeadingWhiteSpace 'true', timestampFormat 'dd/MM/yyyy HH:mm', decimal ',', encoding 'latin1');
      INSERT INTO v VALUES (" it's é", 1.234, TIMESTAMP '2024-03-05 08:09:00'), (NULL, NULL, NULL);
      SELECT * FROM v`);
    expect(written(path)).toBe("s;n;at\n' it\\'s \uFFFD';'1,234';05/03/2024 08:09\nNA;NA;NA\n");
    expect(await frame.collect()).toEqual([
      { s: " it's é", n: 1.234, at: new Date('2024-03-05T08:09Z') },
      { s: null, n: null, at: null },
    ]);
  });

  it.each([
    [
      new Date(1500),
      { timestampFormat: 'yyyy-MM-dd HH:mm:ss' },
      '"v" must be a timestamp that the timestampFormat',
    ],
    [-1, { nullValue: '-1' }, '"v" is "-1", which is the nullValue'],
    ['a,b', { quote: '' }, '"v" must be text that needs no quotes'],
    ['€', { encoding: 'latin1' }, 'holds "€", which the encoding "latin1" lacks'],
  ])('refuses %j under %j', async (v, options, message) => {
    const sink = toFiles({ path: scratch(), format: 'csv', ...options });
    expect((await failureOf(t.mill.frame([{ v }]).writeTo(sink))).message).toContain(message);
  });
});
