import fc from 'fast-check';
import {
  approxCountDistinct,
  approxPercentile,
  collectList,
  collectSet,
  maxBy,
  minBy,
  sessionWindow,
  variance,
} from 'millrace';
import { testDriver, testInput } from 'millrace/testing';
import { expect, it } from 'vitest';
import { packValue, unpackValue } from '../../src/schema/values/binary-value.js';
import { cutsOf, runCuts } from '../support/cut-runs.js';
import { failureOf, range } from '../support/harness.js';
import { seeded } from '../support/seeded.js';

const foldOf = (spec, kind = 'double') => spec.fold(() => ({ kind }));
const stateOf = (fold, values) => values.reduce((state, v) => fold.add(state, { v }), fold.initial());
const stored = (state) => unpackValue(packValue(state));
const ascending = (a, b) => Number(a) - Number(b);
const exactPercentile = (values, p) =>
  Number(values.toSorted(ascending)[Math.max(1, Math.ceil(p * values.length)) - 1]);

function expectWithin(found, exact, share) {
  expect(Math.abs(found - exact)).toBeLessThanOrEqual(share * Math.abs(exact));
}

const SCHEMA = 'at int, v long, price decimal(10,2)';
const row = fc.record({
  at: fc.integer({ min: 0, max: 30 }),
  v: fc.option(fc.bigInt({ min: -4n, max: 4n })),
  price: fc.option(fc.constantFrom('9.50', '100.00', '-20.25', '0.00')),
});
const VALUES = {
  median: approxPercentile('price', 0.5),
  distinct: approxCountDistinct('v'),
  spread: variance('v'),
  list: collectList('v'),
  set: collectSet('price'),
  dearest: maxBy('v', 'price'),
  cheapest: minBy('v', 'price'),
};

function expectFolded(found, rows, inOrder) {
  const present = (column, among = rows) => among.map((r) => r[column]).filter((value) => value !== null);
  const [vs, prices] = [present('v'), present('price').sort(ascending)];
  const valuesAt = (price) =>
    present(
      'v',
      rows.filter((r) => r.price === price),
    ).sort(ascending);
  const mean = vs.reduce((sum, v) => sum + Number(v), 0) / vs.length;
  const squares = vs.reduce((sum, v) => sum + (Number(v) - mean) ** 2, 0);
  expect({ ...found, list: inOrder ? found.list : found.list.toSorted(ascending) }).toMatchObject({
    distinct: new Set(vs).size,
    spread: vs.length < 2 ? null : expect.closeTo(squares / (vs.length - 1), 9),
    list: inOrder ? vs : vs.toSorted(ascending),
    set: [...new Set(prices)],
    dearest: valuesAt(prices.at(-1)).at(-1) ?? null,
    cheapest: valuesAt(prices[0])[0] ?? null,
  });
  if (prices.length === 0) expect(found.median).toBeNull();
  else expectWithin(found.median, exactPercentile(prices, 0.5), 0.01);
}

it.each([
  ['one group', undefined],
  ['sessions that merge', sessionWindow('at', 3)],
])('agrees with a model in %s, under any cuts and restarts', (_, window) =>
  fc.assert(
    fc.asyncProperty(cutsOf(row), async (cuts) => {
      await runCuts({
        schema: SCHEMA,
        build: (stream) => stream.aggregate({ window, values: VALUES }),
        outputMode: 'complete',
        cuts,
        async check(seen, driver) {
          const { rows } = driver.batches.at(-1);
          expect(await driver.state()).toEqual({ 'aggregate-1': rows });
          for (const found of rows) {
            const own = seen.filter(
              ({ at }) => !window || (at >= found.window_start && at < found.window_end),
            );
            expectFolded(found, own, !window);
          }
        },
      });
    }),
    seeded(30),
  ),
);

it('has a percentile within 1% for values of any size and sign, in any order and however it is merged', () => {
  const value = fc.oneof(
    fc.double({ min: 1e-300, max: 1e300, noNaN: true }),
    fc.double({ min: -1e300, max: -1e-300, noNaN: true }),
    fc.integer({ min: -3, max: 3 }),
    fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
    fc.integer().map((cents) => (cents / 100).toFixed(2)),
  );
  const values = fc.array(value, { minLength: 1, maxLength: 60, size: 'max' });
  fc.assert(
    fc.property(values, values, fc.integer({ min: 0, max: 100 }), (a, b, percent) => {
      const fold = foldOf(approxPercentile('v', percent / 100));
      const merged = fold.merge(stored(stateOf(fold, a)), stored(stateOf(fold, b)));
      expect(merged).toEqual(stateOf(fold, [...a, ...b].reverse()));
      expectWithin(fold.result(merged), exactPercentile([...a, ...b], percent / 100), 0.01);
    }),
    seeded(300),
  );
});

it('puts infinities at the ends of a percentile, and NaN above them', () => {
  const values = [Number.NaN, Infinity, -0, -Infinity, -Infinity, Infinity];
  const at = (p) => foldOf(approxPercentile('v', p));
  expect([0, 0.3, 0.5, 0.6, 1].map((p) => at(p).result(stored(stateOf(at(p), values))))).toEqual([
    -Infinity,
    -Infinity,
    0,
    Infinity,
    Number.NaN,
  ]);
});

it('keeps a percentile of many values small', () => {
  const fold = foldOf(approxPercentile('v', 0.99));
  const state = stateOf(fold, range(100_000, 1));
  expect(packValue(state).length).toBeLessThan(3000);
  expectWithin(fold.result(state), 99_000, 0.01);
});

it.each([3, 1024, 1025, 5000, 40_000, 150_000])('counts about %i different values, merged or not', (size) => {
  const fold = foldOf(approxCountDistinct('v'), 'string');
  const values = range(size).map((i) => `user-${i}`);
  const whole = stateOf(fold, values);
  expectWithin(fold.result(whole), size, size <= 1024 ? 0 : 0.02);
  expect(packValue(whole).length).toBeLessThan(size <= 1024 ? 10 + 9 * size : 16_400);
  if (size > 5000) return;
  for (const cut of [2, size >> 1, size - 2]) {
    const parts = [values.slice(0, cut + 1), values.slice(cut)].map((part) => stored(stateOf(fold, part)));
    expect(packValue(fold.merge(...parts)).equals(packValue(whole))).toBe(true);
  }
});

it('takes two spellings of a decimal for one value, and picks the same one in any order', () => {
  const values = ['9.50', '100', '9.5', '95e-1', '1e2', '0.0', '-0'];
  const [set, distinct] = [collectSet('v'), approxCountDistinct('v')].map((spec) => foldOf(spec, 'decimal'));
  expect(distinct.result(stateOf(distinct, values))).toBe(3);
  expect(stateOf(set, values)).toEqual(['-0', '9.5', '100']);
  expect(stateOf(set, values.toReversed())).toEqual(['-0', '9.5', '100']);
});

it('collects nested values, and sorts text by code point', () => {
  const set = foldOf(collectSet('v'), 'void');
  expect(stateOf(set, [{ a: [2] }, { a: [1, 5] }, { a: [2] }])).toEqual([{ a: [1, 5] }, { a: [2] }]);
  expect(stateOf(set, ['😀', '\ufffd', 'b', 'B', ''])).toEqual(['', 'B', 'b', '\ufffd', '😀']);
});

it('refuses a wrong argument, a value of the wrong type and a sketch of a later version', async () => {
  expect(() => approxPercentile('v', 99)).toThrow('"p" must be a number from 0 to 1 but is 99');
  expect(() => maxBy('v', undefined)).toThrow('"by" must be non-empty text but is missing');
  for (const spec of [approxPercentile('v', 0.5), approxCountDistinct('v')])
    expect(() => foldOf(spec).result([2, [], []])).toThrow('must have version 1 but has version 2');
  const input = testInput({ schema: 'v string' });
  input.add({ v: 'many' });
  const driver = testDriver(() => input.stream.aggregate({ values: { p: approxPercentile('v', 1) } }), {
    outputMode: 'update',
  });
  expect((await failureOf(driver.run())).message).toContain('"v" must be a number but is "many"');
});

it('widens the values that lists and maxBy hold with their column', async () => {
  const inputs = ['int', 'long'].map((type) => testInput({ schema: `v ${type}` }));
  const values = { list: collectList('v'), set: collectSet('v'), top: maxBy('v', 'v') };
  const [ints, longs] = inputs.map((input) => () => input.stream.aggregate({ values }));
  inputs[0].add({ v: 2 });
  inputs[1].add({ v: 2n }, { v: 1n });
  const driver = testDriver(ints, { outputMode: 'update' });
  await driver.run();
  expect(await driver.restart({ pipeline: longs })).toEqual([{ list: [2n, 1n], set: [1n, 2n], top: 2n }]);
});
