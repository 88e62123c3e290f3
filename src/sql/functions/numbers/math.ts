import { asNumber, castTo } from '../casts.js';
import { corrected, entry, named, sharing, typed } from '../entries.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { DOUBLE, exactly, INFINITY, INT, LONG, NAN, shared, TEXT } from '../sql-pieces.js';

const ofDouble = (body: (x: string) => string) => typed([DOUBLE], body);
const asInDuckDb = (name: string) => ofDouble((x) => `${name}(${x})`);

// DuckDB raises an error outside the domain of a function. Spark gives NaN, or null for a logarithm.
const nanWhen = (outside: (x: string) => string, body: (x: string) => string) =>
  ofDouble((x) => `CASE WHEN ${outside(x)} THEN ${NAN} ELSE ${body(x)} END`);
const withinOne = (name: string) =>
  nanWhen(
    (x) => `abs(${x}) > 1`,
    (x) => `${name}(${x})`,
  );
const periodic = (body: (x: string) => string) => nanWhen((x) => `isinf(${x})`, body);
const logarithm = (name: string) => (x: string) => `CASE WHEN ${x} > 0 THEN ${name}(${x}) END`;
const inverse = (name: string) =>
  periodic((x) => `CASE WHEN ${name}(${x}) = 0 THEN ${INFINITY} ELSE 1 / ${name}(${x}) END`);
const ln = logarithm('ln');

/** An interval is measured by its length. */
const measure = (value: Argument) =>
  value.type.kind === 'interval' ? `CAST(epoch_us(${value.sql}) AS DOUBLE)` : castTo(value, DOUBLE);

function widthBucket(x: string, from: string, to: string, count: string): string {
  const valid = `${count} > 0 AND NOT isnan(${x}) AND isfinite(${from}) AND isfinite(${to}) AND ${from} <> ${to}`;
  const direction = `sign(${to} - ${from})`;
  return `CASE WHEN ${valid} THEN CASE WHEN (${x} - ${from}) * ${direction} < 0 THEN 0 WHEN (${x} - ${to}) * ${direction} >= 0 THEN ${count} + 1 ELSE CAST(trunc(${count} * (${x} - ${from}) / (${to} - ${from})) AS BIGINT) + 1 END END`;
}

const DIGITS = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ';
const LARGEST = exactly(2n ** 64n - 1n);

/** The number is read up to its first invalid digit, as 64 bits. A negative `to` writes those bits with a sign. */
function conv(number: string, from: string, to: string): string {
  const digits = `regexp_extract(upper(trim(${number}, ' ')), '^-?([' || left('${DIGITS}', greatest(${from}, 1)) || ']*)', 1)`;
  const values = `list_transform(regexp_extract_all(${digits}, '.'), lambda _digit: {'n': CAST(instr('${DIGITS}', _digit) - 1 AS HUGEINT), 'base': ${from}})`;
  // The base travels with each digit, because `list_reduce` reads a captured column from the wrong row.
  const read = `(list_reduce(${values}, lambda _sum, _digit: {'n': least(_sum.n * _digit.base + _digit.n, ${LARGEST}), 'base': 0}, {'n': CAST(0 AS HUGEINT), 'base': 0})).n`;
  const minus = `starts_with(trim(${number}, ' '), '-')`;
  const written = shared(read, (n) => {
    const high = `${n} > ${LARGEST} // 2`;
    const unsigned = `CASE WHEN NOT ${minus} THEN ${n} WHEN ${high} THEN ${LARGEST} ELSE (- ${n}) & ${LARGEST} END`;
    const magnitude = `CASE WHEN ${to} > 0 THEN ${unsigned} WHEN ${high} THEN ${LARGEST} + 1 - ${n} ELSE ${n} END`;
    const text = shared(
      magnitude,
      (m) =>
        `CASE WHEN ${m} >= abs(${to}) THEN to_base(CAST(${m} // abs(${to}) AS BIGINT), abs(${to})) ELSE '' END || to_base(CAST(${m} % abs(${to}) AS BIGINT), abs(${to}))`,
    );
    return `CASE WHEN ${to} < 0 AND (${minus} OR ${high}) THEN '-' ELSE '' END || ${text}`;
  });
  return `CASE WHEN ${from} BETWEEN 2 AND 36 AND abs(${to}) BETWEEN 2 AND 36 AND trim(${number}, ' ') <> '' THEN ${written} END`;
}

const seeded = (draw: string) =>
  entry([0, 1], ([seed], call) => {
    if (seed) call.differs('it ignores the seed, so each run draws other numbers');
    return draw;
  });

export const MATH: FunctionTable = {
  abs: entry([1, 1], ([value]) =>
    value.type.kind === 'interval'
      ? shared(value.sql, (i) => `CASE WHEN epoch_us(${i}) < 0 THEN - ${i} ELSE ${i} END`)
      : `abs(${asNumber(value).sql})`,
  ),
  ...named(
    'sign signum',
    corrected(
      entry([1, 1], ([value]) =>
        shared(measure(value), (x) => `CASE WHEN isnan(${x}) THEN ${x} ELSE sign(${x}) END`),
      ),
    ),
  ),
  e: typed([], () => 'exp(1)'),
  pi: typed([], () => 'pi()'),
  ...named(
    'pow power',
    typed([DOUBLE, DOUBLE], (x, y) => `pow(${x}, ${y})`),
  ),
  sqrt: nanWhen(
    (x) => `${x} < 0`,
    (x) => `sqrt(${x})`,
  ),
  cbrt: asInDuckDb('cbrt'),
  hypot: typed([DOUBLE, DOUBLE], (x, y) =>
    shared(
      `greatest(abs(${x}), abs(${y}))`,
      (most) =>
        `CASE WHEN isfinite(${most}) AND ${most} > 0 AND ${most} NOT BETWEEN 1e-150 AND 1e150 THEN ${most} * sqrt(pow(${x} / ${most}, 2) + pow(${y} / ${most}, 2)) ELSE sqrt(${x} * ${x} + ${y} * ${y}) END`,
    ),
  ),
  exp: asInDuckDb('exp'),
  expm1: ofDouble(
    (x) => `CASE WHEN abs(${x}) < 1 THEN 2 * exp(${x} / 2) * sinh(${x} / 2) ELSE exp(${x}) - 1 END`,
  ),
  ln: ofDouble(ln),
  log: corrected(
    typed(
      [DOUBLE, DOUBLE],
      (first, second) =>
        second
          ? `CASE WHEN ${first} = 1 THEN ${ln(second)} * ${INFINITY} ELSE ${ln(second)} / ${ln(first)} END`
          : ln(first),
      1,
    ),
  ),
  log10: ofDouble(logarithm('log10')),
  log2: ofDouble(logarithm('log2')),
  log1p: ofDouble(
    (x) => `CASE WHEN abs(${x}) < 0.5 THEN 2 * atanh(${x} / (2 + ${x})) WHEN ${x} > -1 THEN ln(1 + ${x}) END`,
  ),
  factorial: corrected(
    typed([INT], (n) => `CASE WHEN ${n} BETWEEN 0 AND 20 THEN CAST(factorial(${n}) AS BIGINT) END`),
  ),

  sin: periodic((x) => `sin(${x})`),
  cos: periodic((x) => `cos(${x})`),
  tan: periodic((x) => `tan(${x})`),
  csc: inverse('sin'),
  sec: inverse('cos'),
  cot: inverse('tan'),
  asin: withinOne('asin'),
  acos: withinOne('acos'),
  atanh: corrected(
    nanWhen(
      (x) => `abs(${x}) > 1`,
      (x) => `CASE WHEN ${x} = -1 THEN - ${INFINITY} ELSE atanh(${x}) END`,
    ),
  ),
  atan2: typed([DOUBLE, DOUBLE], (y, x) => `atan2(${y} + 0, ${x} + 0)`),
  ...Object.fromEntries(
    ['atan', 'sinh', 'cosh', 'tanh', 'asinh', 'acosh', 'degrees', 'radians'].map((name) => [
      name,
      asInDuckDb(name),
    ]),
  ),

  width_bucket: entry([4, 4], ([value, from, to, count]) =>
    sharing([measure(value), measure(from), measure(to), castTo(count, LONG)], widthBucket),
  ),
  conv: typed([TEXT, INT, INT], conv),
  ...named('rand random', seeded('random()')),
  randn: seeded('(sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()))'),
};
