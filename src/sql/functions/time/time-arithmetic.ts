import { castTo, coerced } from '../casts.js';
import { constantOf, corrected, entry, named, sharing, typed, unsupported } from '../entries.js';
import type { Argument, FunctionTable, SparkFunction } from '../spark-function.js';
import {
  BOOLEAN,
  DATE,
  DOUBLE,
  INT,
  intervalOfMicros,
  LONG,
  MICROS_PER_DAY,
  orNull,
  TEXT,
  TIMESTAMP,
} from '../sql-pieces.js';
import { instantOf } from './time-zones.js';

const MICROS: Readonly<Record<string, number>> = {
  microsecond: 1,
  millisecond: 1000,
  second: 1e6,
  minute: 6e7,
  hour: 36e8,
  day: MICROS_PER_DAY,
  dayofyear: MICROS_PER_DAY,
  week: 7 * MICROS_PER_DAY,
};
const MONTHS: Readonly<Record<string, number>> = { month: 1, quarter: 3, year: 12 };

function unitOf(unit: Argument): { micros: number } | { months: number } {
  const name = constantOf(unit, 'A unit of time')?.toLowerCase() ?? '';
  if (Object.hasOwn(MICROS, name)) return { micros: MICROS[name] ?? 1 };
  if (Object.hasOwn(MONTHS, name)) return { months: MONTHS[name] ?? 1 };
  throw unsupported('The unit', name, Object.keys({ ...MICROS, ...MONTHS }).join(', '));
}

const monthsApart = (end: string, start: string) => `date_diff('month', ${start}, ${end})`;
const intoMonth = (time: string) => `(epoch_us(${time}) - epoch_us(date_trunc('month', ${time})))`;

const timestampAdd = entry(
  [3, 3],
  ([name, amount, time], call) => {
    const unit = unitOf(name);
    const step =
      'micros' in unit
        ? `to_microseconds(${castTo(amount, LONG)} * ${unit.micros})`
        : `to_months(${castTo(amount, INT)} * ${unit.months})`;
    return `(${coerced(time, TIMESTAMP, call)} + ${step})`;
  },
  [0],
);

const timestampDiff = entry(
  [3, 3],
  ([name, from, to], call) => {
    const unit = unitOf(name);
    return sharing([coerced(from, TIMESTAMP, call), coerced(to, TIMESTAMP, call)], (start, end) => {
      if ('micros' in unit) return `((epoch_us(${end}) - epoch_us(${start})) // ${unit.micros})`;
      const unfinished = `CASE WHEN ${end} > ${start} AND ${intoMonth(end)} < ${intoMonth(start)} THEN 1 WHEN ${end} < ${start} AND ${intoMonth(end)} > ${intoMonth(start)} THEN -1 ELSE 0 END`;
      return `((${monthsApart(end, start)} - ${unfinished}) // ${unit.months})`;
    });
  },
  [0],
);

const addDays = typed([DATE, INT], (date, days) => `(${date} + ${days})`);
const daysApart = typed([DATE, DATE], (end, start) => `CAST(${end} - ${start} AS INTEGER)`);

/** With three arguments, the first is a unit of time. */
const orWithUnit = (two: SparkFunction, three: SparkFunction) =>
  entry([2, 3], (args, call) => (args.length === 2 ? two : three).translate(args, call));

function monthsBetween(end: string, start: string, rounds = 'true'): string {
  const isLast = (time: string) => `CAST(${time} AS DATE) = last_day(${time})`;
  const exact = `${monthsApart(end, start)} + CASE WHEN day(${end}) = day(${start}) OR (${isLast(end)} AND ${isLast(start)}) THEN 0 ELSE (${intoMonth(end)} // 1000000 - ${intoMonth(start)} // 1000000) / ${31 * 86400} END`;
  return sharing(
    [exact],
    (months) => `CASE ${rounds} WHEN true THEN round(${months}, 8) WHEN false THEN ${months} END`,
  );
}

function nextDay(date: string, name: string): string {
  const names = 'monday tuesday wednesday thursday friday saturday sunday'
    .split(' ')
    .flatMap((day) => [day.slice(0, 2), day.slice(0, 3), day].map((spelling) => `'${spelling}'`));
  const wanted = `(list_position([${names.join(', ')}], lower(${name})) + 2) // 3`;
  return `(${date} + CAST((${wanted} - isodow(${date}) + 6) % 7 + 1 AS INTEGER))`;
}

const microsIn = (hours: string, minutes: string, seconds: string) =>
  `(CAST(${hours} AS BIGINT) * 60 + ${minutes}) * 60000000 + CAST(round(${seconds} * 1000000) AS BIGINT)`;

const makeDate = (...parts: string[]) => orNull(parts, (...known) => `make_date(${known.join(', ')})`);

function makeTimestamp(
  year: string,
  month: string,
  day: string,
  hour: string,
  minute: string,
  second: string,
  zone?: string,
): string {
  const valid = `${hour} BETWEEN 0 AND 23 AND ${minute} BETWEEN 0 AND 59 AND ${second} BETWEEN 0 AND 60`;
  const local = `CASE WHEN ${valid} THEN CAST(${makeDate(year, month, day)} AS TIMESTAMP) + to_microseconds(${microsIn(hour, minute, second)}) END`;
  return zone ? instantOf(local, { sql: zone }) : local;
}

const TIME_PARTS = [INT, INT, INT, INT, INT, DOUBLE];

export const TIME_ARITHMETIC: FunctionTable = {
  ...named(
    'now current_timestamp localtimestamp',
    typed([], () => 'CAST(now() AS TIMESTAMP)'),
  ),
  ...named(
    'current_date curdate',
    typed([], () => 'CAST(now() AS DATE)'),
  ),

  ...named('date_add dateadd', orWithUnit(addDays, timestampAdd)),
  date_sub: typed([DATE, INT], (date, days) => `(${date} - ${days})`),
  datediff: orWithUnit(daysApart, timestampDiff),
  // With a unit in quotes, this is DuckDB's function, which counts the boundaries between the two times.
  date_diff: entry([2, 3], (args, call) => (args.length === 2 ? daysApart.translate(args, call) : undefined)),
  timestampadd: timestampAdd,
  timestampdiff: timestampDiff,
  add_months: typed([DATE, INT], (date, months) => `CAST(${date} + to_months(${months}) AS DATE)`),
  months_between: typed([TIMESTAMP, TIMESTAMP, BOOLEAN], monthsBetween, 2),
  last_day: typed([DATE], (date) => `last_day(${date})`),
  next_day: typed([DATE, TEXT], nextDay),

  make_date: typed([INT, INT, INT], makeDate),
  make_timestamp: corrected(typed([...TIME_PARTS, TEXT], makeTimestamp, 6)),
  make_timestamp_ltz: typed([...TIME_PARTS, TEXT], makeTimestamp, 6),
  make_timestamp_ntz: typed(TIME_PARTS, makeTimestamp),
  make_ym_interval: typed(
    [INT, INT],
    (years = '0', months = '0') => `to_months(${years} * 12 + ${months})`,
    0,
  ),
  make_dt_interval: typed(
    [INT, INT, INT, DOUBLE],
    (days = '0', hours = '0', minutes = '0', seconds = '0') =>
      intervalOfMicros(microsIn(`${days} * 24 + ${hours}`, minutes, seconds)),
    0,
  ),
  make_interval: typed(
    [INT, ...TIME_PARTS],
    (years = '0', months = '0', weeks = '0', days = '0', hours = '0', minutes = '0', seconds = '0') =>
      `(to_months(${years} * 12 + ${months}) + to_days(${weeks} * 7 + ${days}) + to_microseconds(${microsIn(hours, minutes, seconds)}))`,
    0,
  ),
};
