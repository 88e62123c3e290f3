import fc from 'fast-check';
import { expect, it } from 'vitest';
import { packPlainly, packValue } from '../../src/schema/values/binary-value.js';
import { seeded } from '../support/seeded.js';

const EDGES = [0, 5, 7, 8, 15, 16, 31, 32, 53, 63, 64].flatMap((bits) =>
  [-1, 0, 1].flatMap((off) => [2n ** BigInt(bits) + BigInt(off), -(2n ** BigInt(bits)) + BigInt(off)]),
);
const lengths = fc.constantFrom(
  0,
  15,
  16,
  29,
  30,
  31,
  32,
  63,
  64,
  253,
  254,
  255,
  256,
  65_534,
  65_535,
  65_536,
);

const scalars = fc.oneof(
  fc.constantFrom(...EDGES, ...EDGES.map(Number), -0, Number.NaN),
  fc
    .tuple(lengths, fc.constantFrom('', 'é', '😀', '\ud800'))
    .map(([length, end]) => 'x'.repeat(length) + end),
  fc
    .constantFrom(0, 1, 1000, -1, 2 ** 32 * 1000 - 1, 2 ** 32 * 1000, Number.NaN)
    .map((time) => new Date(time)),
  fc.noBias(fc.date({ min: new Date(0), max: new Date('2110-01-01') })),
  fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withNullPrototype: true,
    withSparseArray: true,
    stringUnit: 'binary',
  }),
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
);

const values = fc.oneof(
  { arbitrary: fc.array(scalars, { maxLength: 20 }), weight: 8 },
  {
    arbitrary: fc.dictionary(fc.oneof(fc.string(), fc.constantFrom('__proto__', 'é', '\ud800')), scalars, {
      maxKeys: 20,
    }),
    weight: 8,
  },
  lengths.map((length) => new Array(length).fill(1)),
);

it('packs the bytes that msgpackr packs', () =>
  fc.assert(
    fc.property(values, (value) => {
      expect(packValue(value).equals(packPlainly(value))).toBe(true);
    }),
    seeded(1000),
  ));

const refusal = (text) => expect.objectContaining({ problem: expect.stringContaining(text) });

it('refuses what would not come back the same, and goes on afterwards', () => {
  const circular = { rows: [] };
  circular.rows.push(circular);
  expect(() => packValue(circular)).toThrow(refusal('contains itself'));
  expect(() => packValue([1, { at: new URL('redis://h') }])).toThrow(refusal('plain objects'));
  const nested = {
    get inner() {
      return packValue('other');
    },
  };
  expect(packValue(nested)).toEqual(packPlainly({ inner: packPlainly('other') }));
});
