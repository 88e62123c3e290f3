import { createHash } from 'node:crypto';
import type { SqlType } from '../../duckdb/sql-type.js';
import { letIn } from './spark-function.js';

export const BOOLEAN: SqlType = { kind: 'boolean', sql: 'BOOLEAN' };
export const INT: SqlType = { kind: 'integer', sql: 'INTEGER' };
export const LONG: SqlType = { kind: 'long', sql: 'BIGINT' };
export const DOUBLE: SqlType = { kind: 'double', sql: 'DOUBLE' };
export const TEXT: SqlType = { kind: 'string', sql: 'VARCHAR' };
export const BINARY: SqlType = { kind: 'binary', sql: 'BLOB' };
export const DATE: SqlType = { kind: 'date', sql: 'DATE' };
export const TIMESTAMP: SqlType = { kind: 'timestamp', sql: 'TIMESTAMP' };
export const INTERVAL: SqlType = { kind: 'interval', sql: 'INTERVAL' };

export const NAN = "CAST('NaN' AS DOUBLE)";
export const INFINITY = "CAST('Infinity' AS DOUBLE)";

/** A long literal goes as text, because the tree of a query passes through JSON, which would round it. */
export const exactly = (value: bigint) =>
  Number.isSafeInteger(Number(value))
    ? `${value}`
    : `CAST('${value}' AS ${BigInt.asIntN(64, value) === value ? 'BIGINT' : 'HUGEINT'})`;

/** Gives null where `body` raises an error. DuckDB's TRY takes no aggregate and no `random()`, so the values are evaluated first. */
export const orNull = (values: readonly string[], body: (...values: string[]) => string) =>
  letIn(
    '_tried',
    `{${values.map((value, i) => `'v${i}': ${value}`).join(', ')}}`,
    `TRY(${body(...values.map((_, i) => `_tried.v${i}`))})`,
  );

export const isTime = ({ kind }: SqlType) => kind === 'date' || kind === 'timestamp';
export const isFloating = ({ kind }: SqlType) => kind === 'float' || kind === 'double';

/** The width of a whole number's type in Spark. */
export const bitsOf = ({ kind }: SqlType) =>
  kind === 'byte' ? 8 : kind === 'short' ? 16 : kind === 'long' ? 64 : 32;

const LONGEST_REPEATED = 60;

/**
 * Lets `body` use `value` many times. A long value is evaluated once, as a lambda's parameter. The parameter is named
 * after the value, so that nested uses cannot hide each other and one query always gives one text.
 */
export function shared(value: string, body: (value: string) => string): string {
  if (value.length <= LONGEST_REPEATED) return body(`(${value})`);
  const name = `_v${createHash('sha256').update(value).digest('hex').slice(0, 8)}`;
  const named = body(name);
  return named.split(name).length > 2 ? letIn(name, value, named) : body(`(${value})`);
}

/** Divides whole numbers toward negative infinity. The divisor is positive. */
export const floorDivided = (value: string, divisor: number) =>
  shared(value, (n) => `(${n} // ${divisor} - CAST(${n} % ${divisor} < 0 AS INTEGER))`);

/** Keeps the low bits of a whole number, as Java does when a number overflows. */
export function wrapped(value: string, type: SqlType): string {
  const half = 1n << BigInt(bitsOf(type) - 1);
  return `CAST(xor(CAST(${value} AS HUGEINT) & ${exactly(2n * half - 1n)}, ${exactly(half)}) - ${exactly(half)} AS ${type.sql})`;
}

/** Joins a list of texts with a literal. An empty list gives empty text, and a null list gives null. */
export const joined = (list: string, separator = "''") =>
  shared(
    list,
    (items) =>
      `CASE WHEN len(${items}) = 0 THEN '' ELSE list_aggregate(${items}, 'string_agg', ${separator}) END`,
  );

export const unlessNull = (values: readonly string[], result: string) =>
  `CASE WHEN ${values.map((value) => `${value} IS NOT NULL`).join(' AND ')} THEN ${result} END`;

/**
 * Rounds the text of a number half up. DuckDB alone would round 5e-07 up to 0.01, and would need room for the digits
 * before the exponent.
 */
export const decimalFrom = (text: string, scale: number) =>
  shared(
    text,
    (t) =>
      `TRY_CAST(CASE WHEN abs(TRY_CAST(${t} AS DOUBLE)) < 1e-${scale + 1} THEN '0' ELSE ${t} END AS DECIMAL(38,${scale}))`,
  );

export const MICROS_PER_DAY = 86_400_000_000;

export const monthsOf = (interval: string) =>
  shared(interval, (i) => `(date_part('year', ${i}) * 12 + date_part('month', ${i}))`);

/** The days and the time of an interval, without its months. */
export const microsOf = (interval: string) =>
  shared(interval, (i) => `epoch_us(${i} - to_months(CAST(${monthsOf(i)} AS INTEGER)))`);

export const intervalOfMicros = (micros: string) =>
  shared(
    `CAST(${micros} AS BIGINT)`,
    (n) =>
      `(to_days(CAST(${n} // ${MICROS_PER_DAY} AS INTEGER)) + to_microseconds(${n} % ${MICROS_PER_DAY}))`,
  );
