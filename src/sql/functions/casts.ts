import { quoteName } from '../../duckdb/sql-text.js';
import { isNumeric, isWhole, type SqlType } from '../../duckdb/sql-type.js';
import { fromText, isPlainLiteral } from './from-text.js';
import type { Argument, FunctionTable, SparkFunction, Translating } from './spark-function.js';
import {
  bitsOf,
  DOUBLE,
  decimalFrom,
  exactly,
  floorDivided,
  INT,
  isFloating,
  isTime,
  LONG,
  microsOf,
  monthsOf,
  shared,
  TEXT,
  unlessNull,
  wrapped,
} from './sql-pieces.js';
import { toText } from './to-text.js';

type Value = Pick<Argument, 'sql' | 'type' | 'constant'>;

interface Casting {
  readonly call?: Translating | undefined;
  /** Set for `try_cast`, which gives null where a number overflows. */
  readonly strict?: boolean;
}

const SECONDS: SqlType = { kind: 'decimal', precision: 38, scale: 6, sql: 'DECIMAL(38,6)' };
const secondsOf = (micros: string) => `(CAST(${micros} AS DECIMAL(30,0)) * 0.000001)`;

/** Java stops a floating number at the limits of an int or a long, and then keeps the low bits for a narrower type. */
function saturated(value: string, type: SqlType): string {
  const wide = type.kind === 'long' ? LONG : INT;
  const limit = 1n << BigInt(bitsOf(wide) - 1);
  const [least, most] = [exactly(-limit), exactly(limit - 1n)];
  const whole = shared(
    `CAST(${value} AS DOUBLE)`,
    (x) =>
      `CAST(CASE WHEN isnan(${x}) THEN 0 WHEN ${x} >= ${most} THEN ${most} WHEN ${x} <= ${least} THEN ${least} ELSE TRY_CAST(trunc(${x}) AS BIGINT) END AS ${wide.sql})`,
  );
  return bitsOf(type) < 32 ? wrapped(whole, type) : whole;
}

function toWhole({ sql, type: from }: Value, type: SqlType, { call, strict }: Casting): string {
  if (isWhole(from) && bitsOf(from) <= bitsOf(type)) return `TRY_CAST(${sql} AS ${type.sql})`;
  const whole = isWhole(from) ? sql : `trunc(${sql})`;
  if (strict || (from.kind === 'decimal' && 10 ** (from.precision - from.scale) < 2 ** (bitsOf(type) - 1)))
    return `TRY_CAST(${whole} AS ${type.sql})`;
  call?.corrected();
  return isFloating(from) ? saturated(sql, type) : wrapped(whole, type);
}

function toNumber(value: Value, type: SqlType, casting: Casting): string | undefined {
  const { sql, type: from } = value;
  if (from.kind === 'timestamp') {
    if (isWhole(type)) return `TRY_CAST(${floorDivided(`epoch_us(${sql})`, 1e6)} AS ${type.sql})`;
    casting.call?.corrected();
    return `TRY_CAST(${secondsOf(`epoch_us(${sql})`)} AS ${type.sql})`;
  }
  if (from.kind === 'interval') {
    casting.call?.corrected();
    casting.call?.differs(
      'it counts the seconds or the months of an interval. Spark does too for the difference of two timestamps, but it counts INTERVAL 2 HOURS as 2',
    );
    const amount = shared(
      sql,
      (i) => `CASE WHEN ${monthsOf(i)} = 0 THEN ${secondsOf(microsOf(i))} ELSE ${monthsOf(i)} END`,
    );
    return toNumber({ sql: amount, type: SECONDS }, type, { strict: true });
  }
  if (!isNumeric(from)) return undefined;
  if (isWhole(type)) return toWhole(value, type, casting);
  if (type.kind === 'decimal' && isFloating(from)) {
    // Spark rounds the digits that it would print, so 1.005 becomes 1.01.
    casting.call?.corrected();
    return `TRY_CAST(${decimalFrom(`CAST(CAST(${sql} AS DOUBLE) AS VARCHAR)`, type.scale)} AS ${type.sql})`;
  }
  if (type.kind === 'float' && from.kind === 'double')
    return shared(
      sql,
      (x) => `coalesce(TRY_CAST(${x} AS FLOAT), CAST(${x} * CAST('inf' AS DOUBLE) AS FLOAT))`,
    );
  return `TRY_CAST(${sql} AS ${type.sql})`;
}

function toTimestamp({ sql, type: from }: Value, { call }: Casting): string | undefined {
  if (!isNumeric(from) && from.kind !== 'boolean') return undefined;
  if (isWhole(from)) return `make_timestamp(TRY_CAST(CAST(${sql} AS HUGEINT) * 1000000 AS BIGINT))`;
  call?.corrected();
  if (from.kind === 'boolean') return `make_timestamp(CAST(${sql} AS BIGINT))`;
  const seconds = isFloating(from) ? `CAST(${sql} AS DOUBLE)` : `TRY_CAST(${sql} AS DECIMAL(28,12))`;
  return `make_timestamp(TRY_CAST(trunc(${seconds} * 1000000) AS BIGINT))`;
}

function toNested({ sql, type: from }: Value, type: SqlType, casting: Casting): string | undefined {
  const inner = (part: string, a: SqlType, b: SqlType) => convert({ sql: part, type: a }, b, casting);
  if (from.kind === 'array' && type.kind === 'array')
    return `list_transform(${sql}, lambda _item: ${inner('_item', from.element, type.element)})`;
  if (from.kind === 'map' && type.kind === 'map')
    return `map_from_entries(list_transform(map_entries(${sql}), lambda _item: {'key': ${inner('(_item).key', from.key, type.key)}, 'value': ${inner('(_item).value', from.value, type.value)}}))`;
  if (from.kind !== 'struct' || type.kind !== 'struct') return undefined;
  if (from.fields.length !== type.fields.length) return undefined;
  // Spark matches the fields by position, and DuckDB by name.
  if (from.fields.some(({ name }, i) => name !== type.fields[i]?.name)) casting.call?.corrected();
  return shared(sql, (struct) => {
    const fields = type.fields.map(
      (field, i) =>
        `${quoteName(field.name)} := ${inner(`struct_extract_at(${struct}, ${i + 1})`, from.fields[i]?.type ?? field.type, field.type)}`,
    );
    return unlessNull([struct], `struct_pack(${fields.join(', ')})`);
  });
}

function convert(value: Value, type: SqlType, casting: Casting): string {
  const { sql, type: from } = value;
  if (from.kind === 'null') return `CAST(${sql} AS ${type.sql})`;
  if (from.sql === type.sql) return sql;
  if (type.kind === 'string') return toText(sql, from, casting.call);
  if (from.kind === 'string') {
    if (value.constant && isPlainLiteral(value.constant, type)) return `TRY_CAST(${sql} AS ${type.sql})`;
    if (!isWhole(type) || casting.strict) casting.call?.corrected();
    return fromText(sql, type, !casting.strict);
  }
  if (from.kind === 'other' && (isWhole(type) || type.kind === 'timestamp'))
    return convert({ sql: `CAST(${sql} AS VARCHAR)`, type: TEXT }, type, casting);
  if (type.kind === 'binary' && isWhole(from)) {
    casting.call?.corrected();
    return `unhex(right(lpad(hex(CAST(${sql} AS BIGINT)), 16, '0'), ${bitsOf(from) / 4}))`;
  }
  if (type.kind === 'boolean' && from.kind === 'timestamp') {
    casting.call?.corrected();
    return `(epoch_us(${sql}) <> 0)`;
  }
  const special = isNumeric(type)
    ? toNumber(value, type, casting)
    : type.kind === 'timestamp'
      ? toTimestamp(value, casting)
      : toNested(value, type, casting);
  return special ?? `TRY_CAST(${sql} AS ${type.sql})`;
}

/** Spark's cast, which gives null where it fails. With `call`, it reports its differences and corrections. */
export const castTo = (value: Value, type: SqlType, call?: Translating) => convert(value, type, { call });

/** Spark's `try_cast`, which also gives null where a number overflows. */
const tryCastTo = (value: Value, type: SqlType, call?: Translating) =>
  convert(value, type, { call, strict: true });

/** The cast that Spark puts around a function's argument. It is narrower than CAST, since a number is never a time. */
export function coerced(value: Value, type: SqlType, call: Translating): string {
  if (
    isTime(type) &&
    (isNumeric(value.type) || value.type.kind === 'boolean' || value.type.kind === 'interval')
  ) {
    call.differs(
      `it gives null for ${value.type.sql}, where Spark refuses that type. timestamp_seconds makes a time of a number`,
    );
    return `TRY_CAST(${value.sql} AS ${type.sql})`;
  }
  if (isWhole(type) && value.type.kind === 'decimal') call.corrected();
  return castTo(value, type, call);
}

/** Spark reads text as a double where it needs a number. */
export const asNumber = (value: Value): Value =>
  value.type.kind === 'string' ? { sql: castTo(value, DOUBLE), type: DOUBLE } : value;

const NAMED_TIMES = new Map([
  ['epoch', "DATE '1970-01-01'"],
  ['now', 'now()'],
  ['today', 'CAST(now() AS DATE)'],
  ['yesterday', 'CAST(now() AS DATE) - 1'],
  ['tomorrow', 'CAST(now() AS DATE) + 1'],
]);

const castEntry = (cast: typeof castTo): SparkFunction => ({
  arity: [1, 1],
  translate([value], call) {
    if (!value || !call.target) return undefined;
    // Spark knows these words only in a literal.
    const named = isTime(call.target) && NAMED_TIMES.get(value.constant?.trim().toLowerCase() ?? '');
    if (!named) return cast(value, call.target, call);
    call.corrected();
    return `CAST(${named} AS ${call.target.sql})`;
  },
});

export const CASTS: FunctionTable = { cast: castEntry(castTo), try_cast: castEntry(tryCastTo) };
