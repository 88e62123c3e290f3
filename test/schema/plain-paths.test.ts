// Each test decodes the same entries with and without a quick path, and expects the same rows and the same errors.
import { inspect } from 'node:util';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { CommandWriter } from '../../src/redis/protocol/command-writer.js';
import { ExpectedBulk, ReplyReader } from '../../src/redis/protocol/reply-reader.js';
import { jsonFormat } from '../../src/schema/formats/json.js';
import { PayloadDecoder } from '../../src/schema/formats/payload-decoder.js';
import { plainField } from '../../src/schema/readers/plain-fields.js';
import { RowDecoder } from '../../src/schema/row-decoder.js';
import { ValueError } from '../../src/schema/value-error.js';
import { valueCodec } from '../../src/schema/values/value-codec.js';
import { fromZod } from '../../src/schema/zod/zod-schema.js';
import { seeded, soup } from '../support/seeded.js';

const replyOf = (texts) => new ReplyReader(new CommandWriter().list(texts).bytes());

/** Shows the order of properties, the sign of a zero, and an error's message. */
function outcomeOf(work) {
  try {
    return inspect(work(), { depth: null });
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
    return `refused: ${ValueError.badRow(error, 'Here', '').message}`;
  }
}

const times = fc.noBias(
  fc.date({
    min: new Date('0000-01-01T00:00:00Z'),
    max: new Date('9999-12-31T23:59:59Z'),
    noInvalidDate: true,
  }),
);
const timeTexts = fc
  .tuple(
    fc.oneof(
      times,
      fc.date({
        min: new Date('2024-10-27T00:00Z'),
        max: new Date('2024-10-27T04:00Z'),
        noInvalidDate: true,
      }),
    ),
    fc.constantFrom(19, 20, 21, 23),
    fc.constantFrom('', '', 'Z', '456Z', '4567891', '+02', ' '),
    fc.constantFrom(' ', 'T'),
  )
  .map(([time, length, end, between]) => time.toISOString().slice(0, length).replace('T', between) + end);
const damaged = fc
  .tuple(timeTexts, fc.nat(23), fc.constantFrom(...'0369-:./ x'))
  .map(([text, at, character]) => text.slice(0, at) + character + text.slice(at + 1));
const numberTexts = fc.oneof(
  soup(['-', '0', '1', '127', '128', '.', '5', '999999', 'e', ' ', '+'], 5),
  fc.integer().map(String),
  fc.double().map(String),
);

it('reads from bytes what the codec reads from text', () => {
  const kinds = ['byte', 'short', 'integer', 'safeint', 'long', 'float', 'double', 'timestamp'];
  const taken = new Set();
  fc.assert(
    fc.property(
      fc.oneof(numberTexts, timeTexts, damaged),
      fc.constantFrom(undefined, 'Europe/Oslo', '-11:00'),
      (text, timeZone) => {
        const reply = replyOf([text, '1']);
        reply.number();
        reply.bulk();
        for (const kind of kinds) {
          const value = plainField({ kind }, { timeZone })(reply);
          if (value === undefined) continue;
          taken.add(kind);
          expect(value).toEqual(valueCodec({ kind }, { timeZone }).parse(text));
        }
      },
    ),
    seeded(4000),
  );
  expect(taken).toEqual(new Set(kinds));
  expect(plainField({ kind: 'double' }, { nullValues: ['-999'] })).toBeUndefined();
});

it('reads a time that is a plain number as it reads the same number with a sign', () =>
  fc.assert(
    fc.property(
      fc.stringMatching(/^\d{1,16}$/),
      fc.constantFrom('ms', 's', 'us', undefined),
      (digits, epochUnit) => {
        const parse = (text, unit) =>
          outcomeOf(() => valueCodec({ kind: 'timestamp' }, { epochUnit: unit }).parse(text)).replace(
            /^refused.*/,
            '',
          );
        const expected =
          epochUnit || /^\d{12,13}$/.test(digits) ? parse(`+${digits}`, epochUnit ?? 'ms') : '';
        expect(parse(digits, epochUnit)).toBe(expected);
      },
    ),
    seeded(1000),
  ));

it('passes a name only if it is the one expected', () => {
  const names = soup(['a', 'b', 'é', '\r\n'], 11).filter((name) => name.isWellFormed());
  fc.assert(
    fc.property(names, names, (name, other) => {
      for (const expected of [name, other, `${name}a`, `${name.slice(0, -1)}c`].filter((text) =>
        text.isWellFormed(),
      )) {
        const reply = replyOf([name]);
        reply.number();
        const { position } = reply;
        expect([reply.passIf(new ExpectedBulk(expected)), reply.position]).toEqual(
          expected === name ? [true, reply.buffer.length] : [false, position],
        );
      }
    }),
    seeded(500),
  );
});

/** Each has a type, and values of which the first fits it. */
const LEAVES = [
  [z.string(), ['a', '', 7, '\ud800']],
  [z.string().min(2), ['ab', 'a']],
  [z.string().trim(), [' a ']],
  [z.email(), ['a@b.no', 'a']],
  [z.number(), [1.5, '2.5', 'NaN', 'Infinity', -0, 1e300, 'x']],
  [z.number().min(0).lt(10), [0, -1, 10, 9.5]],
  [z.number().positive().max(10), [10, 0, 11]],
  [z.number().multipleOf(2), [2, 3]],
  [z.number().refine((n) => n < 5), [2, 7]],
  [z.int(), [3, 3.5, '4', 2 ** 60, -0]],
  [z.int32(), [3, 2 ** 31]],
  [z.uint32(), [3, -1, 2 ** 32]],
  [z.float32(), [3, 1e39]],
  [z.coerce.number(), ['3', true]],
  [z.bigint(), [3, '9007199254740993', 1.5]],
  [z.boolean(), [true, 'false', 1, 2]],
  [z.date(), ['2024-03-05T08:09:10.123Z', 1709626150123, '2024-02-30', [2024, 3, 5]]],
  [z.enum(['a', 'b']), ['a', 'c']],
  [z.literal('a'), ['a', 'b']],
  [z.literal(1), [1, 2]],
];

const WRAPPERS = [
  ...new Array(4).fill((type) => type),
  (type) => type.optional(),
  (type) => type.nullable(),
  (type) => type.nullish(),
  (type) => type.optional().refine((value) => value !== undefined),
];

/** A type, with a generator of values that mostly fit it. */
const wrapped = (types) =>
  fc.tuple(types, fc.constantFrom(...WRAPPERS)).map(([{ type, values }, wrap]) => ({
    type: wrap(type),
    values: fc.oneof({ arbitrary: values, weight: 12 }, fc.constantFrom(null, undefined, 'None', {}, [])),
  }));

const leaves = fc.constantFrom(...LEAVES).map(([type, values]) => ({
  type,
  values: fc.oneof(fc.constant(values[0]), fc.constantFrom(...values)),
}));

const objects = (types) =>
  fc
    .tuple(
      fc.array(wrapped(types), { minLength: 1, maxLength: 3 }),
      fc.constantFrom('object', 'object', 'object', 'strictObject', 'looseObject'),
    )
    .map(([properties, kind]) => ({
      type: z[kind](Object.fromEntries(properties.map(({ type }, i) => [`c${i}`, type]))),
      values: fc
        .tuple(fc.tuple(...properties.map(({ values }) => values)), fc.nat(5))
        .map(([values, twist]) => {
          const entries = values.map((value, i) => [`c${i}`, value]);
          return Object.fromEntries(
            twist === 4 ? entries.reverse() : twist === 5 ? [...entries, ['extra', 1]] : entries,
          );
        }),
    }));

const arrays = (types) =>
  wrapped(types).map(({ type, values }) => ({
    type: z.array(type),
    values: fc.array(values, { maxLength: 2 }),
  }));

const withRows = (types) =>
  types.chain(({ type, values }) =>
    fc.tuple(fc.constant(type), fc.array(values, { minLength: 4, maxLength: 6 })),
  );

/** The schema as it is, and without its quick paths. `counts` says how often each of the two has had zod validate. */
function bothWays(schema, counts) {
  return [{}, { columnChecks: undefined, fromPlainJson: undefined }].map((changes, way) => ({
    ...schema,
    readers(place) {
      const readers = schema.readers(place);
      const validate = (row) => {
        counts[way]++;
        return readers.validate(row);
      };
      return { ...readers, ...changes, validate };
    },
  }));
}

const options = fc.constantFrom({}, { nullValues: ['None'] });

it('skips zod only for fields that zod would pass unchanged', () => {
  const counts = [0, 0];
  fc.assert(
    fc.property(withRows(objects(leaves)), options, ([type, rows], options) => {
      const [quick, plain] = bothWays(fromZod(type), counts).map((schema) => {
        const decoder = new RowDecoder(schema, options);
        return rows.map((row) =>
          outcomeOf(() => {
            const fields = Object.entries(row).filter(([, value]) => value !== undefined);
            decoder.begin();
            decoder.readPairs(replyOf(fields.flatMap(([name, value]) => [name, String(value ?? '')])));
            return decoder.finish();
          }),
        );
      });
      expect(quick).toEqual(plain);
    }),
    seeded(1000),
  );
  expect(counts[1] - counts[0]).toBeGreaterThan(400);
});

it('reads JSON in one pass as a reader and zod do in two', () => {
  const counts = [0, 0];
  const types = objects(
    fc.oneof({ arbitrary: leaves, weight: 3 }, arrays(leaves), objects(leaves), arrays(objects(leaves))),
  );
  fc.assert(
    fc.property(withRows(types), options, ([type, rows], options) => {
      const [quick, plain] = bothWays(fromZod(type, true), counts).map((schema) => {
        const decoder = new PayloadDecoder(schema, jsonFormat(), options, []);
        const textOf = (row) =>
          JSON.stringify(row, (_, value) => (Object.is(value, -0) ? '-0!' : value)).replaceAll('"-0!"', '-0');
        return rows.map((row) => outcomeOf(() => decoder.decode(['data', textOf(row)], [])));
      });
      expect(quick).toEqual(plain);
    }),
    seeded(1500),
  );
  expect(counts[1] - counts[0]).toBeGreaterThan(400);
});
