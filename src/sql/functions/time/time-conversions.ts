import { isNumeric } from '../../../duckdb/sql-type.js';
import { asNumber, castTo, coerced } from '../casts.js';
import { constantOf, entry, named, typed } from '../entries.js';
import type { Argument, FunctionTable, Translating } from '../spark-function.js';
import { DATE, floorDivided, INT, isTime, LONG, shared, TEXT, TIMESTAMP } from '../sql-pieces.js';
import { parseTime } from './date-parsing.js';
import { formatTime } from './date-patterns.js';
import { instantOf, localTime, type Zone } from './time-zones.js';

const USUAL_PATTERN = 'yyyy-MM-dd HH:mm:ss';

const patternOf = (pattern: Argument) => constantOf(pattern, 'A date pattern');
const zoneOf = (zone: Argument): Zone => ({ sql: castTo(zone, TEXT), constant: zone.constant });

const seconds = (timestamp: string) => floorDivided(`epoch_us(${timestamp})`, 1e6);

function formatted(timestamp: string, pattern: string | null, call: Translating): string {
  if (pattern === null) return 'CAST(NULL AS VARCHAR)';
  if (/[[\]]|''/.test(pattern)) call.corrected();
  return formatTime(timestamp, pattern);
}

/** A date or a timestamp is taken as it is, whatever the pattern. */
function parsed(
  value: Argument,
  pattern: Argument | undefined,
  call: Translating,
  ignoresZone = false,
): string {
  if (value.type.kind === 'boolean') return 'CAST(NULL AS TIMESTAMP)';
  if (!pattern || isTime(value.type)) return castTo(value, TIMESTAMP, call);
  const known = patternOf(pattern);
  if (known === null) return 'CAST(NULL AS TIMESTAMP)';
  // Version 1 took 1900 for a missing year, and read fractions and brackets otherwise.
  if (!known.includes('y') || /[S[\]]/.test(known)) call.corrected();
  return parseTime(castTo(value, TEXT), known, ignoresZone);
}

function unixTimestamp([value, pattern]: readonly Argument[], call: Translating): string {
  if (!value) return seconds('now()');
  if (pattern) return seconds(parsed(value, pattern, call));
  if (value.type.kind !== 'string') return seconds(coerced(value, TIMESTAMP, call));
  call.corrected();
  return shared(
    value.sql,
    (sql) =>
      `CASE WHEN regexp_matches(${sql}, '^\\s*\\d+-\\d+-\\d+ +\\d+:\\d+:\\d+') THEN ${seconds(castTo({ sql, type: TEXT }, TIMESTAMP))} END`,
  );
}

const TRAILING_ZONE = String.raw`(:\d\d?(?:\.\d*)?) *[A-Za-z+-]\S*\s*$`;

export const TIME_CONVERSIONS: FunctionTable = {
  date_format: entry(
    [2, 2],
    ([time, pattern], call) => formatted(coerced(time, TIMESTAMP, call), patternOf(pattern), call),
    [1],
  ),
  from_unixtime: entry(
    [1, 2],
    ([time, pattern], call) =>
      formatted(
        castTo({ sql: coerced(time, LONG, call), type: LONG }, TIMESTAMP),
        pattern ? patternOf(pattern) : USUAL_PATTERN,
        call,
      ),
    [1],
  ),
  to_date: entry(
    [1, 2],
    ([value, pattern], call) =>
      pattern ? `CAST(${parsed(value, pattern, call)} AS DATE)` : castTo(value, DATE, call),
    [1],
  ),
  ...named(
    'to_timestamp to_timestamp_ltz try_to_timestamp',
    entry([1, 2], ([value, pattern], call) => parsed(value, pattern, call), [1]),
  ),
  to_timestamp_ntz: entry(
    [1, 2],
    ([value, pattern], call) =>
      pattern || value.type.kind !== 'string'
        ? parsed(value, pattern, call, true)
        : castTo({ sql: `regexp_replace(${value.sql}, '${TRAILING_ZONE}', '\\1')`, type: TEXT }, TIMESTAMP),
    [1],
  ),
  unix_timestamp: entry([0, 2], unixTimestamp, [1]),
  to_unix_timestamp: entry([1, 2], unixTimestamp, [1]),

  from_utc_timestamp: entry([2, 2], ([time, zone], call) =>
    localTime(coerced(time, TIMESTAMP, call), zoneOf(zone)),
  ),
  to_utc_timestamp: entry([2, 2], ([time, zone], call) =>
    instantOf(coerced(time, TIMESTAMP, call), zoneOf(zone)),
  ),
  convert_timezone: entry([2, 3], ([first, second, third], call) =>
    third
      ? localTime(instantOf(coerced(third, TIMESTAMP, call), zoneOf(first)), zoneOf(second))
      : localTime(coerced(second, TIMESTAMP, call), zoneOf(first)),
  ),
  current_timezone: typed([], () => "'UTC'"),

  unix_date: typed([DATE], (date) => `CAST(${date} - DATE '1970-01-01' AS INTEGER)`),
  unix_seconds: typed([TIMESTAMP], seconds),
  unix_millis: entry([1, 1], ([time], call) => {
    if (!isNumeric(time.type) && time.type.kind !== 'interval')
      return floorDivided(`epoch_us(${coerced(time, TIMESTAMP, call)})`, 1000);
    call.differs(`it runs as DuckDB's epoch_ms for ${time.type.sql}, where Spark refuses that type`);
    return `epoch_ms(${time.sql})`;
  }),
  unix_micros: typed([TIMESTAMP], (t) => `epoch_us(${t})`),
  date_from_unix_date: typed([INT], (days) => `(DATE '1970-01-01' + ${days})`),
  timestamp_seconds: entry([1, 1], ([value], call) => {
    if (value.type.kind === 'string') call.corrected();
    return castTo(asNumber(value), TIMESTAMP, call);
  }),
  timestamp_millis: typed([LONG], (millis) => `epoch_ms(${millis})`),
  timestamp_micros: typed([LONG], (micros) => `make_timestamp(${micros})`),
};
