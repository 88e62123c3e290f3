// Each test compares a quick way with the plain way to the same answer.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { coverage, widenColumns } from '../../src/schema/infer-columns.js';
import { formatWallClock, wallClock } from '../../src/schema/values/iso-time.js';
import { formatDouble } from '../../src/schema/values/number-codecs.js';
import { seeded } from '../support/seeded.js';

it('reads and writes times as Date does', () => {
  const times = fc.date({
    min: new Date('0000-01-01T00:00:00Z'),
    max: new Date('9999-12-31T23:59:59.999Z'),
    noInvalidDate: true,
  });
  fc.assert(
    fc.property(
      fc.noBias(times),
      fc.constantFrom(10, 16, 19, 21, 22, 23),
      fc.boolean(),
      (time, length, hasZone) => {
        const iso = time.toISOString();
        expect(formatWallClock(time.getTime())).toBe(iso.slice(0, 23).replace('T', ' '));
        const text = iso.slice(0, length);
        const zone = hasZone && length > 10 ? '+05:30' : '';
        expect(wallClock(text + zone)).toBe(Date.parse(length > 10 ? `${text}Z` : text));
      },
    ),
    seeded(3000),
  );
});

it('knows the days that a calendar has', () => {
  for (const year of ['0000', '1900', '2000', '2023', '2024'])
    for (let month = 0; month <= 13; month++)
      for (let day = 0; day <= 32; day++) {
        const text = [year, month, day].map((part) => String(part).padStart(2, '0')).join('-');
        const exists = new Date(text).toJSON()?.startsWith(text) ?? false;
        expect(Number.isNaN(wallClock(text)), text).toBe(!exists);
      }
});

it('skips type inference only for rows that would teach it nothing', () => {
  const { row } = fc.letrec((tie) => ({
    row: fc.dictionary(fc.constantFrom('a', 'b'), tie('value'), { noNullPrototype: true }),
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(1, 'x', true, null, undefined, 2n, new Date(0)),
      fc.array(tie('value'), { maxLength: 2 }),
      tie('row'),
    ),
  }));
  let skipped = 0;
  fc.assert(
    fc.property(fc.array(row, { maxLength: 6 }), (rows) => {
      let columns = [];
      for (const next of [...rows, ...rows]) {
        const widened = widenColumns(columns, next);
        if (coverage(columns)(next)) {
          skipped++;
          expect(widened).toBe(columns);
        }
        columns = widened;
      }
    }),
    seeded(1500),
  );
  expect(skipped).toBeGreaterThan(1000);
});

it('writes numbers as String does', () => {
  const thousandths = fc.integer().map((count) => count / 1000);
  const nearby = thousandths.map((value) => value * (1 + Number.EPSILON));
  fc.assert(
    fc.property(fc.oneof(fc.double(), fc.integer(), fc.noBias(thousandths), thousandths, nearby), (value) => {
      expect(formatDouble(value)).toBe(Object.is(value, -0) ? '-0' : String(value));
    }),
    seeded(5000),
  );
  expect([-0, 0, -0.001, 999_999.999].map(formatDouble)).toEqual(['-0', '0', '-0.001', '999999.999']);
});

it('writes times that share a second or a day as Date does', () => {
  for (const start of [-2000, Date.UTC(2024, 1, 29, 23, 59, 58)])
    for (let time = start; time < start + 4000; time += 333)
      expect(formatWallClock(time)).toBe(new Date(time).toISOString().slice(0, 23).replace('T', ' '));
});
