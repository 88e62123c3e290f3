// How Spark reads values from text. Text that does not fit gives null.
import { isNumeric, type SqlType } from '../../duckdb/sql-type.js';
import { decimalFrom, shared } from './sql-pieces.js';
import { instantOrNull } from './time/time-zones.js';

const BLANK = String.raw`[\x00-\x20]*`;

const matched = (text: string, pattern: string, groups = '1') =>
  `regexp_extract(${text}, '(?s)^${BLANK}${pattern}${BLANK}$', ${groups})`;

const orElse = (text: string, fallback: string) => `coalesce(nullif(${text}, ''), '${fallback}')`;

const dayOf = (parts: string) =>
  `${parts}.y || '-' || ${orElse(`${parts}.mo`, '1')} || '-' || ${orElse(`${parts}.d`, '1')}`;

function dateFrom(text: string): string {
  const parts = matched(
    text,
    String.raw`\+?(\d{4,7})(?:-(\d\d?)(?:-(\d\d?)(?:[ T].*)?)?)?`,
    "['y', 'mo', 'd']",
  );
  const general = shared(parts, (p) => `TRY_CAST(${dayOf(p)} AS DATE)`);
  return `CASE WHEN regexp_full_match(${text}, '\\d{4}-\\d\\d-\\d\\d') THEN TRY_CAST(${text} AS DATE) ELSE ${general} END`;
}

const HOUR = String.raw`[01]?\d|2[0-3]`;
const USUAL_TIMESTAMP = String.raw`\d{4}-\d\d-\d\d([ T](${HOUR}):\d\d:\d\d(\.\d{1,6})?Z?)?`;
const ANY_TIMESTAMP = String.raw`\+?(\d{4,6})(?:-(\d\d?)(?:-(\d\d?)(?:[ T](${HOUR})(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))? *([^\d\s.]\S*)?)?)?)?)?)?`;

function timestampFrom(text: string): string {
  // A time without a date is of today.
  const dated = `regexp_replace(${text}, '^\\s*(?:T|(\\d\\d?:))', strftime(now(), '%Y-%m-%d ') || '\\1')`;
  const parts = matched(dated, ANY_TIMESTAMP, "['y', 'mo', 'd', 'h', 'mi', 's', 'f', 'zone']");
  const general = shared(parts, (p) => {
    const time = ['h', 'mi', 's'].map((part) => `lpad(${p}.${part}, 2, '0')`).join(" || ':' || ");
    return instantOrNull(
      `TRY_CAST(${dayOf(p)} || ' ' || ${time} || '.' || rpad(${p}.f, 6, '0') AS TIMESTAMP)`,
      `${p}.zone`,
    );
  });
  return `CASE WHEN regexp_full_match(${text}, '${USUAL_TIMESTAMP}') THEN TRY_CAST(${text} AS TIMESTAMP) ELSE ${general} END`;
}

const NUMBER = String.raw`[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?`;

/** Plain digits are the usual case, and DuckDB reads them as Spark does. */
const unlessPlain = (value: string, plain: string, type: SqlType, cleaned: (text: string) => string) =>
  shared(
    value,
    (text) =>
      `TRY_CAST(CASE WHEN regexp_full_match(${text}, '${plain}') THEN ${text} ELSE ${cleaned(text)} END AS ${type.sql})`,
  );

const withoutFraction = (text: string) =>
  `regexp_replace(${matched(text, String.raw`([+-]?\d+(?:\.\d*)?|[+-]?\.\d*)`)}, '^([+-]?)(\\d*)\\..*', '\\10\\2')`;

const withoutSuffix = (text: string) =>
  `regexp_replace(${matched(text, `(${NUMBER}[dDfF]?|(?i:[+-]?inf(?:inity)?|nan))`)}, '([\\d.])[dDfF]$', '\\1')`;

/** Whether DuckDB's own cast reads this literal as Spark does. */
export function isPlainLiteral(text: string, type: SqlType): boolean {
  if (type.kind === 'timestamp') return new RegExp(`^${USUAL_TIMESTAMP}$`).test(text);
  return type.kind === 'date' ? /^\d{4}-\d\d-\d\d$/.test(text) : isNumeric(type) && /^-?\d+$/.test(text);
}

export function fromText(value: string, type: SqlType, cutsFraction: boolean): string {
  switch (type.kind) {
    case 'byte':
    case 'short':
    case 'integer':
    case 'long':
      return unlessPlain(
        value,
        '-?\\d+',
        type,
        cutsFraction ? withoutFraction : (text) => matched(text, '([+-]?\\d+)'),
      );
    case 'float':
    case 'double':
      return unlessPlain(value, '-?[\\d.]+', type, withoutSuffix);
    case 'decimal':
      return `TRY_CAST(${decimalFrom(matched(value, `(${NUMBER})`), type.scale)} AS ${type.sql})`;
    case 'boolean':
      return `TRY_CAST(${matched(value, '(?i)(t|true|y|yes|1|f|false|n|no|0)')} AS BOOLEAN)`;
    case 'binary':
      return `encode(${value})`;
    case 'date':
      return shared(value, dateFrom);
    case 'timestamp':
      return shared(value, timestampFrom);
    default:
      return `TRY_CAST(${value} AS ${type.sql})`;
  }
}
