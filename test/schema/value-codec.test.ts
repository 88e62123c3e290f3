import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseDdl } from '../../src/schema/ddl.js';
import { ValueError } from '../../src/schema/value-error.js';
import { valueCodec } from '../../src/schema/values/value-codec.js';
import { seeded } from '../support/seeded.js';

const codec = (type, options?) => valueCodec(parseDdl(`c ${type}`)[0].type, options);

it.each([
  ['int', ' +42 ', 42],
  ['int', '42.0', 42],
  ['byte', '-128', -128],
  ['long', '9223372036854775807', 2n ** 63n - 1n],
  ['double', '1.0E10', 1e10],
  ['double', '-Infinity', -Infinity],
  ['float', 'NaN', Number.NaN],
  ['decimal(5,2)', '001.500', '001.500'],
  ['decimal', '0.1234567890123456789012', '0.1234567890123456789012'],
  ['boolean', 'TRUE', true],
  ['boolean', '0', false],
  ['date', '2024-02-29', new Date('2024-02-29Z')],
  ['timestamp', '2024-03-05 08:09:10.1', new Date('2024-03-05T08:09:10.100Z')],
  ['timestamp', '2024-03-05T08:09:10+02:00', new Date('2024-03-05T06:09:10Z')],
  ['timestamp', '1709626150123', new Date(1_709_626_150_123)],
  ['array<double>', '[-0]', [-0]],
  ['array<long>', '[9007199254740993, null]', [9_007_199_254_740_993n, null]],
  ['struct<a:long,b:string>', '{"a":1,"b":"x 12","extra":[1.5]}', { a: 1n, b: 'x 12', extra: [1.5] }],
  [
    'struct<a:int>',
    '{"a":1,"undeclared":[1234567890123456789]}',
    { a: 1, undeclared: ['1234567890123456789'] },
  ],
  ['map<string,date>', '{"k":"2024-03-05"}', { k: new Date('2024-03-05Z') }],
])('reads %s %j', (type, text, value) => expect(codec(type).parse(text)).toEqual(value));

it.each([
  ['int', ['', ' ', '4.5', '12abc', '0x10', '1e3', '2147483648', '1,000']],
  ['byte', ['128']],
  ['long', ['9223372036854775808', '1.5', '']],
  ['double', ['', '.', '0x10', '1e999', '1e-999', '1,5', 'null']],
  ['float', ['1e39']],
  ['decimal(5,2)', ['1000', '1.234', '1e3', 'abc']],
  ['boolean', ['yes', '', '2']],
  ['date', ['2023-02-29', '05/03/2024', '2024-03-05 10:00']],
  [
    'timestamp',
    ['2024-13-01 00:00:00', '2024-03-05 24:00:00', '1709626150', '2024-03-05T08:09:10+99', 'today'],
  ],
  ['array<int>', ['{', '{}', '[1.5]', '[[1]]']],
  ['array<string>', ['[1]', '[1234567890123456]']],
  ['variant', ['{"id":1234567890123456789}', '1e999']],
  ['struct<a:int not null>', ['{}']],
])('refuses text that is no %s', (type, texts) => {
  for (const text of texts) expect(() => codec(type).parse(text), text).toThrow(ValueError);
});

it.each([
  ['s', '1709626150.123'],
  ['us', '1709626150123999'],
  ['nanoseconds', '1709626150123999999'],
])('reads epochs in %s', (epochUnit, text) => {
  expect(codec('timestamp', { epochUnit }).parse(text)).toEqual(new Date(1_709_626_150_123));
});

it('reads and writes wall-clock time in a zone, keeping the repeated hour apart', () => {
  const oslo = codec('timestamp', { timeZone: 'Europe/Oslo' });
  expect(oslo.parse('2024-07-01 12:00')).toEqual(new Date('2024-07-01T10:00Z'));
  expect(oslo.parse('2024-03-31 02:30')).toEqual(new Date('2024-03-31T01:30Z'));
  expect(['00:30', '01:30'].map((time) => oslo.format(new Date(`2024-10-27T${time}Z`)))).toEqual([
    '2024-10-27 02:30:00.000',
    '2024-10-27 02:30:00.000+01:00',
  ]);
});

it('reads back every timestamp in any zone', () => {
  const zones = fc.constantFrom('UTC', 'America/St_Johns', 'Australia/Lord_Howe', 'Pacific/Apia', '-03:30');
  const dates = fc.date({ min: new Date('0000-01-01Z'), max: new Date('9999-12-31Z'), noInvalidDate: true });
  fc.assert(
    fc.property(zones, dates, (timeZone, date) => {
      const { parse, format } = codec('timestamp', { timeZone });
      expect(parse(format(date))).toEqual(date);
    }),
    seeded(500),
  );
});

it('parses DDL as Spark writes it', () => {
  expect(
    parseDdl("`a, ``b` VARCHAR(9) NOT NULL COMMENT 'x, y', sensor-id: Map<int, STRUCT<d: DECIMAL(9)>>"),
  ).toEqual([
    { name: 'a, `b', type: { kind: 'string' }, nullable: false },
    {
      name: 'sensor-id',
      nullable: true,
      type: {
        kind: 'map',
        key: { kind: 'integer' },
        value: {
          kind: 'struct',
          fields: [{ name: 'd', nullable: true, type: { kind: 'decimal', precision: 9, scale: 0 } }],
        },
      },
    },
  ]);
  for (const text of [
    '',
    'a',
    'a int,',
    'a int b int',
    'a int, a int',
    'a array<int',
    'a decimal(2,3)',
    `a ${'array<'.repeat(9999)}`,
  ]) {
    expect(() => parseDdl(text), text).toThrow(expect.objectContaining({ code: 'INVALID_OPTION' }));
  }
});

it('reads plain decimals as Number does', () => {
  const digits = fc.stringMatching(/^-?\d{1,10}(\.\d{1,8})?$/);
  fc.assert(
    fc.property(digits, (text) => Object.is(codec('double').parse(text), Number(text))),
    seeded(2000),
  );
});

it.each([
  '2024-03-05 08:09:10 +0000 UTC',
  '2024-03-05 09:09:10.000000001 +0100 CET m=+0.000123',
  '2024/03/05 08:09:10',
  '2024-03-05T09:09:10+01:00[Europe/Oslo]',
  'Tue Mar 05 08:09:10 UTC 2024',
  'Tue Mar 05 10:09:10 GMT+02:00 2024',
  'Tue Mar 05 09:09:10 CET 2024',
  'Mar 5, 2024, 8:09:10\u202fAM',
  '20240305T080910Z',
  'Tue Mar  5 08:09:10 2024',
  'Tue Mar 05 2024 09:09:10 GMT+0100 (Central European Standard Time)',
  'Tue, 05 Mar 2024 08:09:10 GMT',
  '2024-03-05T08:09:10.0000000Z',
  '/Date(1709626150000+0100)/',
  [2024, 3, 5, 8, 9, 10],
  { date: '2024-03-05 09:09:10.000000', timezone_type: 3, timezone: 'Europe/Oslo' },
])('reads the time %j', (time) => {
  expect(codec('array<timestamp>').parse(JSON.stringify([time]))).toEqual([new Date('2024-03-05T08:09:10Z')]);
});

it('refuses times that can be read in two ways, and reads what is not finite', () => {
  for (const text of ['03/05/2024 08:09:10', 'Tue Mar 05 08:09:10 CST 2024', '2024-03-05 08:09:10[No/Where]'])
    expect(() => codec('timestamp').parse(text), text).toThrow(ValueError);
  expect(['nan', 'NAN', '+Inf', 'inf', '-INF', '-∞'].map(codec('double').parse)).toEqual([
    NaN,
    NaN,
    Infinity,
    Infinity,
    -Infinity,
    -Infinity,
  ]);
});
