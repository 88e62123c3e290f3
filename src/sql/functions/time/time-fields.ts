import { quoteText } from '../../../duckdb/sql-text.js';
import { castTo, coerced } from '../casts.js';
import { corrected, entry, named, typed } from '../entries.js';
import type { Argument, FunctionTable, Translating } from '../spark-function.js';
import { DATE, MICROS_PER_DAY, microsOf, monthsOf, shared, TEXT, TIMESTAMP } from '../sql-pieces.js';

const int = (value: string) => `CAST(${value} AS INTEGER)`;
const part = (name: string) => (time: string) => int(`date_part('${name}', ${time})`);
const dayOfWeek = (time: string) => int(`dayofweek(${time}) + 1`);
const exactSeconds = (micros: string) => `CAST(CAST(${micros} AS DECIMAL(8,0)) * 0.000001 AS DECIMAL(8,6))`;

interface Field {
  readonly names: RegExp;
  ofTime(time: string): string;
  ofInterval?(interval: string): string;
}

const FIELDS: readonly Field[] = [
  { names: /^(y|years?|yrs?)$/, ofTime: part('year'), ofInterval: part('year') },
  { names: /^yearofweek$/, ofTime: part('isoyear') },
  { names: /^(quarter|qtr)$/, ofTime: part('quarter') },
  { names: /^(months?|mons?)$/, ofTime: part('month'), ofInterval: (i) => int(`${monthsOf(i)} % 12`) },
  { names: /^(w|weeks?)$/, ofTime: part('week') },
  {
    names: /^(d|days?)$/,
    ofTime: part('day'),
    ofInterval: (i) => int(`${microsOf(i)} // ${MICROS_PER_DAY}`),
  },
  { names: /^(dayofweek|dow)$/, ofTime: dayOfWeek },
  { names: /^(dayofweek|dow)_iso$/, ofTime: part('isodow') },
  { names: /^doy$/, ofTime: part('doy') },
  {
    names: /^(h|hours?|hrs?)$/,
    ofTime: part('hour'),
    ofInterval: (i) => int(`${microsOf(i)} // 3600000000 % 24`),
  },
  {
    names: /^(m|mins?|minutes?)$/,
    ofTime: part('minute'),
    ofInterval: (i) => int(`${microsOf(i)} // 60000000 % 60`),
  },
  {
    names: /^(s|secs?|seconds?)$/,
    ofTime: (time) => exactSeconds(`date_part('microsecond', ${time})`),
    ofInterval: (i) => exactSeconds(`${microsOf(i)} % 60000000`),
  },
];

function datePart(name: Argument, source: Argument, call: Translating): string | undefined {
  if (name.constant === null) return 'CAST(NULL AS DOUBLE)';
  const field = FIELDS.find(({ names }) => names.test(name.constant?.toLowerCase() ?? ''));
  if (source.type.kind === 'other') return undefined;
  return source.type.kind === 'interval'
    ? field?.ofInterval?.(source.sql)
    : field?.ofTime(coerced(source, TIMESTAMP, call));
}

const DATE_UNITS = {
  year: 'year',
  yyyy: 'year',
  yy: 'year',
  quarter: 'quarter',
  month: 'month',
  mon: 'month',
  mm: 'month',
  week: 'week',
};
const TIME_UNITS = {
  ...DATE_UNITS,
  day: 'day',
  dd: 'day',
  hour: 'hour',
  minute: 'minute',
  second: 'second',
  millisecond: 'millisecond',
  microsecond: 'microsecond',
};

/** The units that DuckDB also truncates to. Spark gives null for them, which would silently empty a working query. */
const DUCKDB_UNITS =
  /^((year|yr|quarter|month|mon|week|day|hour|hr|minute|min|second|sec|millisecond|msec|microsecond|usec|decade|dec|millennium)s?|[ywdhms]|ms|us|century|centuries|millennia|isoyear|yearweek|epoch)$/;

function truncated(
  time: string,
  unit: Argument,
  units: Readonly<Record<string, string>>,
  call: Translating,
): string {
  const to = (name: string, t = time) => `date_trunc(${quoteText(name)}, ${t})`;
  if (unit.constant === undefined)
    return shared(time, (t) => {
      const cases = Object.entries(units).map(([name, meant]) => `WHEN '${name}' THEN ${to(meant, t)}`);
      return `CASE lower(${castTo(unit, TEXT)}) ${cases.join(' ')} END`;
    });
  const name = unit.constant?.toLowerCase() ?? '';
  if (Object.hasOwn(units, name)) return to(units[name] ?? name);
  if (!DUCKDB_UNITS.test(name)) return 'NULL';
  call.differs(`it truncates to ${name}, where Spark does not know that unit and gives null`);
  return to(name);
}

export const TIME_FIELDS: FunctionTable = {
  year: typed([DATE], part('year')),
  quarter: typed([DATE], part('quarter')),
  month: typed([DATE], part('month')),
  ...named('day dayofmonth', typed([DATE], part('day'))),
  dayofyear: typed([DATE], part('doy')),
  weekofyear: typed([DATE], part('week')),
  dayofweek: typed([DATE], dayOfWeek),
  weekday: typed([DATE], (date) => int(`isodow(${date}) - 1`)),
  hour: typed([TIMESTAMP], part('hour')),
  minute: typed([TIMESTAMP], part('minute')),
  second: typed([TIMESTAMP], part('second')),
  ...named(
    'date_part datepart extract',
    corrected(entry([2, 2], ([name, source], call) => datePart(name, source, call), [0])),
  ),
  date_trunc: entry(
    [2, 2],
    ([unit, time], call) =>
      `CAST(${truncated(coerced(time, TIMESTAMP, call), unit, TIME_UNITS, call)} AS TIMESTAMP)`,
    [0],
  ),
  trunc: entry(
    [2, 2],
    ([date, unit], call) => `CAST(${truncated(coerced(date, DATE, call), unit, DATE_UNITS, call)} AS DATE)`,
    [1],
  ),
};
