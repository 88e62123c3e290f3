import { isNumeric, isWhole, type SqlType } from '../../duckdb/sql-type.js';
import { asNumber, castTo } from './casts.js';
import { entry, named, sharing } from './entries.js';
import type { Argument, FunctionTable, SparkFunction, Translating } from './spark-function.js';
import {
  bitsOf,
  DATE,
  DOUBLE,
  INT,
  intervalOfMicros,
  isFloating,
  isTime,
  microsOf,
  monthsOf,
  orNull,
  shared,
  TEXT,
  TIMESTAMP,
} from './sql-pieces.js';

const isText = ({ type }: Argument) => type.kind === 'string';
const isInterval = ({ type }: Argument) => type.kind === 'interval';

const readsAsNumber = (value: Argument) =>
  isNumeric(value.type) || isText(value) || value.type.kind === 'null';

/** The type in which Spark computes, where DuckDB would choose a narrower one. */
function widened(symbol: string, a: SqlType, b: SqlType): SqlType | undefined {
  const kinds = [a.kind, b.kind];
  if (kinds.includes('string')) return DOUBLE;
  if (kinds.includes('float') && (symbol === '/' || kinds.includes('decimal'))) return DOUBLE;
  const [narrow, wide] = bitsOf(a) < bitsOf(b) ? [a, b] : [b, a];
  return isWhole(a) && isWhole(b) && bitsOf(narrow) < 32 ? wide : undefined;
}

function onNumbers(symbol: string, a: Argument, b: Argument, call: Translating): string | undefined {
  if (!readsAsNumber(a) || !readsAsNumber(b)) return undefined;
  const type = widened(symbol, a.type, b.type);
  if (!type) return undefined;
  // A column of text was refused, and a literal took the type of the other side.
  if (type === DOUBLE && [a, b].every((side) => !isText(side) || side.constant !== undefined))
    call.corrected();
  const side = (value: Argument) => `CAST(${castTo(value, type)} AS ${type.sql})`;
  return `(${side(a)} ${symbol} ${side(b)})`;
}

/** Spark rounds to whole months, where DuckDB would turn the rest of a month into days. */
function scaled(interval: Argument, symbol: string, factor: Argument, call: Translating): string {
  call.corrected();
  return sharing([interval.sql, asNumber(factor).sql], (i, n) => {
    const times = (amount: string) =>
      symbol === '*' && isWhole(factor.type)
        ? `${amount} * ${n}`
        : `round(${amount} ${symbol} CAST(${n} AS DOUBLE))`;
    return `(to_months(CAST(${times(monthsOf(i))} AS INTEGER)) + ${intervalOfMicros(times(microsOf(i)))})`;
  });
}

function shifted(symbol: string, time: Argument, by: Argument, call: Translating): string | undefined {
  if (isText(time) && isInterval(by))
    return castTo({ sql: `(${castTo(time, TIMESTAMP)} ${symbol} ${by.sql})`, type: TIMESTAMP }, TEXT, call);
  if (time.type.kind === 'date' && isWhole(by.type)) return `(${time.sql} ${symbol} ${castTo(by, INT)})`;
  return undefined;
}

function difference(a: Argument, b: Argument, call: Translating): string | undefined {
  if (![a, b].some(({ type }) => isTime(type)) || ![a, b].every((side) => isTime(side.type) || isText(side)))
    return undefined;
  const type = [a, b].some((side) => side.type.kind === 'timestamp') ? TIMESTAMP : DATE;
  if (type === DATE)
    call.differs(
      'it gives the days between two dates as a number, where Spark gives an interval. datediff gives a number in both',
    );
  return `(${castTo(a, type, call)} - ${castTo(b, type, call)})`;
}

const unary = (symbol: string, value: Argument) =>
  isText(value) ? `(${symbol} ${asNumber(value).sql})` : undefined;

const plus = entry([1, 2], ([a, b], call) => {
  if (!b) return isInterval(a) ? a.sql : unary('+', a);
  return onNumbers('+', a, b, call) ?? shifted('+', a, b, call) ?? shifted('+', b, a, call);
});

const minus = entry([1, 2], ([a, b], call) =>
  b ? (onNumbers('-', a, b, call) ?? shifted('-', a, b, call) ?? difference(a, b, call)) : unary('-', a),
);

const times = entry([2, 2], ([a, b], call) => {
  if (isInterval(a) && readsAsNumber(b)) return scaled(a, '*', b, call);
  return isInterval(b) && readsAsNumber(a) ? scaled(b, '*', a, call) : onNumbers('*', a, b, call);
});

const monthsOrMicros = (interval: Argument) =>
  shared(interval.sql, (i) => `coalesce(nullif(${monthsOf(i)}, 0), epoch_us(${i}))`);

const divide = entry([2, 2], ([a, b], call) => {
  if (!isInterval(a)) return onNumbers('/', a, b, call);
  if (isInterval(b)) return `(${monthsOrMicros(a)} / ${monthsOrMicros(b)})`;
  return readsAsNumber(b) ? scaled(a, '/', b, call) : undefined;
});

const wholeDivide = entry([2, 2], ([a, b], call) => {
  if (isInterval(a) && isInterval(b)) return `(${monthsOrMicros(a)} // ${monthsOrMicros(b)})`;
  if (!readsAsNumber(a) || !readsAsNumber(b)) return undefined;
  if ([a, b].some(({ type }) => isFloating(type))) {
    call.differs('it divides floating numbers and keeps the fraction, where Spark refuses them');
    return `(${asNumber(a).sql} // ${asNumber(b).sql})`;
  }
  if (![a, b].some(({ type }) => type.kind === 'long') || ![a, b].every(({ type }) => isWhole(type)))
    call.corrected();
  const scale = Math.max(...[a, b].map(({ type }) => (type.kind === 'decimal' ? type.scale : 0)));
  if (scale === 0)
    return `TRY_CAST(TRY_CAST(${a.sql} AS HUGEINT) // TRY_CAST(${b.sql} AS HUGEINT) AS BIGINT)`;
  const digits = ({ sql }: Argument) =>
    `CAST(replace(CAST(TRY_CAST(${sql} AS DECIMAL(38,${scale})) AS VARCHAR), '.', '') AS HUGEINT)`;
  return `TRY_CAST(${digits(a)} // ${digits(b)} AS BIGINT)`;
});

const remainder = entry([2, 2], ([a, b], call) => onNumbers('%', a, b, call));

/** An operator under a function's name, which has to give an expression for every type. */
const applied = (symbol: string, operator: SparkFunction, a: Argument, b: Argument, call: Translating) =>
  operator.translate([a, b], call) ?? `(${a.sql} ${symbol} ${b.sql})`;

const tried = (symbol: string, operator: SparkFunction) =>
  entry([2, 2], ([a, b], call) =>
    orNull([a.sql, b.sql], (x, y) => applied(symbol, operator, { ...a, sql: x }, { ...b, sql: y }, call)),
  );

export const OPERATORS: FunctionTable = {
  '+': plus,
  '-': minus,
  '*': times,
  '/': divide,
  ...named('// div', wholeDivide),
  '%': remainder,
  mod: entry([2, 2], ([a, b], call) => applied('%', remainder, a, b, call)),
  pmod: entry([2, 2], ([a, b], call) => {
    if (!(Number(b.constant) > 0)) call.corrected();
    return shared(asNumber(b).sql, (n) =>
      shared(
        onNumbers('%', a, { ...b, ...asNumber(b), sql: n }, call) ?? `${a.sql} % ${n}`,
        (rest) => `CASE WHEN ${rest} < 0 THEN (${rest} + ${n}) % ${n} ELSE ${rest} END`,
      ),
    );
  }),
  negative: entry([1, 1], ([value]) => `(- ${asNumber(value).sql})`),
  positive: entry([1, 1], ([value]) => asNumber(value).sql),
  try_add: tried('+', plus),
  try_subtract: tried('-', minus),
  try_multiply: tried('*', times),
  try_divide: tried('/', divide),
};
