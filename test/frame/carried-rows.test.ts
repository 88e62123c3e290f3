import fc from 'fast-check';
import * as rx from 'rxjs';
import { expect, it } from 'vitest';
import { BatchPipe } from '../../src/frame/batch-pipe.js';
import { originsThrough } from '../../src/rows/origins.js';
import { range } from '../support/harness.js';
import { seeded } from '../support/seeded.js';

const rowsOf = (count) => range(count).map((n) => ({ n, name: `row ${n}`, shop: 'Oslo' }));
const SHARED = { currency: 'NOK' };
const present = () => rx.filter((value) => value !== undefined);
const pairs = (keep) => rx.scan(({ now }, row) => ({ before: now, now: keep(row) }), {});

/** How a row is handed on. The last two leave only one of its values. */
const FORMS = {
  same: (row) => row,
  copy: (row) => ({ ...row }),
  extended: (row) => ({ ...row, seen: true }),
  picked: ({ n }) => ({ n }),
  renamed: ({ name }) => ({ label: name }),
};

/** Each gives the pipes that emit an earlier row in some form. */
const CARRIERS = {
  scan: (form) => [[pairs(FORMS.same), rx.map(({ before }) => before && form(before)), present()]],
  scanOfCopies: (form) => [[pairs(form), rx.map(({ before }) => before), present()]],
  scanInTwoPipes: (form) => [
    [pairs(FORMS.copy)],
    [rx.map(({ before }) => before && form(before)), present()],
  ],
  scanWithSeed: (form) => [
    [
      rx.scan(([, now], row) => [now, row], [undefined, { n: -1, name: 'row -1' }]),
      rx.map(([before]) => form(before)),
    ],
  ],
  pairwise: (form) => [[rx.pairwise(), rx.map(([before]) => form(before))]],
  overlap: (form) => [[rx.bufferCount(3, 1), rx.map(([first]) => form(first))]],
  overlapFlattened: (form) => [[rx.bufferCount(2, 1), rx.mergeMap((rows) => rows.map(form))]],
  skipLast: (form) => [[rx.map(FORMS.copy), rx.skipLast(2), rx.map(form)]],
  zip: (form) => [
    [rx.connect((rows) => rx.zip(rows, rows.pipe(rx.skip(1)))), rx.map(([before]) => form(before))],
  ],
  withLatestFrom: (form) => [
    [
      rx.connect((rows) => rows.pipe(rx.withLatestFrom(rows.pipe(rx.filter(({ n }) => n % 3 === 0))))),
      rx.map(([, latest]) => form(latest)),
    ],
  ],
  byKey: (form) => {
    const latest = new Map();
    const swap = (row) => {
      const before = latest.get(row.n % 3);
      latest.set(row.n % 3, row);
      return before && form(before);
    };
    return [[rx.map(swap), present()]];
  },
};

async function through(count, pipes) {
  let [rows, origins] = [rowsOf(count), () => range(count)];
  for (const operators of pipes) {
    const piped = await new BatchPipe(rows).run(operators);
    [rows, origins] = [piped.rows, originsThrough(origins, piped.inputIndexes)];
  }
  return { rows, origins };
}

const entryOf = ({ n, label }) => n ?? Number(label.slice(4));

it.each(Object.keys(CARRIERS))('never names the entry of another row after %s', (carrier) =>
  fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...Object.keys(FORMS)),
      fc.integer({ min: 2, max: 12 }),
      async (form, count) => {
        const { rows, origins } = await through(count, CARRIERS[carrier](FORMS[form]));
        const named = origins('strict').map((origin, i) => (origin < 0 ? entryOf(rows[i]) : origin));
        expect(named).toEqual(rows.map(entryOf));
      },
    ),
    seeded(60),
  ),
);

it.each([
  ...Object.entries(FORMS).map(([name, form]) => [name, rx.map(form)]),
  ['a computed value', rx.map(({ n }) => ({ twice: 2 * n }))],
  ['a value that earlier rows have', rx.map((row) => ({ ...row, half: row.n >> 1, options: SHARED }))],
  ['a running total', rx.scan(({ total }, row) => ({ ...row, total: total + row.n }), { total: 0 })],
])('still names the entry of a row that is its own: %s', async (_, operator) => {
  expect((await through(9, [[operator]])).origins('strict')).toEqual(range(9));
});

it('leaves the origins that keys rest on as the first release had them', async () => {
  const { origins } = await through(4, CARRIERS.scan(FORMS.copy));
  expect([origins('strict'), origins()]).toEqual([
    [-1, -1, -1],
    [1, 2, 3],
  ]);
});

it('names no wrong entry when an operator throws on the previous row', async () => {
  const pipe = new BatchPipe(rowsOf(4));
  const failing = rx.tap(({ n }) => {
    if (n === 1) throw new Error('refused');
  });
  await expect(pipe.run([...CARRIERS.scan(FORMS.copy)[0], failing])).rejects.toThrow('refused');
  expect(pipe.failedRow).toBe(-1);
});
