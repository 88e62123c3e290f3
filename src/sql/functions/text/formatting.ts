import { quoteText } from '../../../duckdb/sql-text.js';
import { isNumeric, isWhole } from '../../../duckdb/sql-type.js';
import { asNumber, castTo } from '../casts.js';
import { corrected, entry, named, unsupported } from '../entries.js';
import { halfEven } from '../numbers/rounding.js';
import type { Argument, FunctionTable, Translating } from '../spark-function.js';
import { bitsOf, DOUBLE, decimalFrom, exactly, INT, isFloating, shared, TEXT } from '../sql-pieces.js';

/** Puts a comma between the groups of digits before the decimal point. */
const grouped = (number: string, size = 3) =>
  shared(
    `regexp_extract(${number}, '^(-?)(\\d*)(.*)', ['sign', 'whole', 'rest'])`,
    (n) =>
      `(${n}.sign || ltrim(reverse(regexp_replace(reverse(${n}.whole), '\\d{${size}}', '\\0,', 'g')), ',') || ${n}.rest)`,
  );

/** A number with `places` decimals, rounded half up from the digits that it prints as. */
const fixedPoint = (number: string, places: number) =>
  `CAST(${decimalFrom(`CAST(${number} AS VARCHAR)`, places)} AS VARCHAR)`;

const SPECIFIER = /%(?:(\d+)\$)?([-+ 0,#(]*)(\d*)(?:\.(\d+))?([a-zA-Z%])|[^%]+|%/g;

function converted(
  value: Argument,
  conversion: string,
  flags: string,
  precision: string | undefined,
): string | undefined {
  const { sql, type } = value;
  const places = Number(precision ?? 6);
  if (type.kind === 'null' && conversion !== 'b') return 'CAST(NULL AS VARCHAR)';
  switch (conversion) {
    case 's':
      if (!isNumeric(type) && type.kind !== 'string' && type.kind !== 'boolean') return undefined;
      return precision ? `left(${castTo(value, TEXT)}, ${precision})` : castTo(value, TEXT);
    case 'b':
      return `CAST(${type.kind === 'boolean' ? `coalesce(${sql}, false)` : `${sql} IS NOT NULL`} AS VARCHAR)`;
    case 'c':
      return isWhole(type) ? `chr(${castTo(value, INT)})` : undefined;
    case 'd':
      return isWhole(type) ? castTo(value, TEXT) : undefined;
    case 'x':
    case 'o':
      if (!isWhole(type) || flags.includes('#')) return undefined;
      return `printf('%${conversion}', CAST(CAST(${sql} AS HUGEINT) & ${exactly(2n ** BigInt(bitsOf(type)) - 1n)} AS UBIGINT))`;
    case 'f':
      if (!isNumeric(type) || places > 30) return undefined;
      return shared(isFloating(type) ? castTo(value, DOUBLE) : sql, (x) => {
        const digits = `coalesce(${fixedPoint(`abs(${x})`, places)}, printf('%.${places}f', CAST(abs(${x}) AS DOUBLE)))`;
        return `CASE WHEN NOT isfinite(${x}) THEN ${castTo({ sql: x, type }, TEXT)} ELSE CASE WHEN ${x} < 0 THEN '-' ELSE '' END || ${digits} END`;
      });
    default:
      return undefined;
  }
}

function aligned(text: string, flags: string, width: number, ifNull: string): string {
  const sign = flags.includes('+') ? '+' : flags.includes(' ') ? ' ' : '';
  const separated = flags.includes(',') ? grouped(text) : text;
  const signed = `coalesce(${sign ? `regexp_replace(${separated}, '^\\d', '${sign}\\0')` : separated}, '${ifNull}')`;
  if (width === 0) return signed;
  return shared(signed, (t) => {
    const fill = (character: string) => `repeat('${character}', ${width} - length(${t}))`;
    if (flags.includes('-')) return `${t} || ${fill(' ')}`;
    if (!flags.includes('0')) return `${fill(' ')} || ${t}`;
    return `regexp_replace(${t}, '^[-+ ]?', '\\0' || CASE WHEN ${t} = '${ifNull}' THEN ${fill(' ')} ELSE ${fill('0')} END)`;
  });
}

/** Java's `String.format`, or undefined for a conversion that is not written here. */
function javaFormat(format: string, values: readonly Argument[]): string | undefined {
  let next = 0;
  const pieces = [...format.matchAll(SPECIFIER)].map(
    ([text, index, flags = '', width, precision, conversion]) => {
      if (!conversion) return text === '%' ? undefined : quoteText(text);
      if (conversion === '%' || conversion === 'n') return conversion === '%' ? "'%'" : 'chr(10)';
      const value = values[index ? Number(index) - 1 : next++];
      const lower = conversion.toLowerCase();
      const plain = value && !flags.includes('(') ? converted(value, lower, flags, precision) : undefined;
      // Java cuts the word null to the precision, even for a number.
      const result = plain && aligned(plain, flags, Number(width), 'null'.slice(0, Number(precision ?? 4)));
      return result && (lower === conversion ? result : `upper(${result})`);
    },
  );
  return pieces.includes(undefined) ? undefined : `(${["''", ...pieces].join(' || ')})`;
}

function formatString(format: Argument, values: readonly Argument[], call: Translating): string {
  if (format.constant === null) return 'CAST(NULL AS VARCHAR)';
  const exact = format.constant === undefined ? undefined : javaFormat(format.constant, values);
  if (exact) return exact;
  call.differs("this format is read by C's rules, and not by Java's");
  return `printf(${[castTo(format, TEXT), ...values.map(({ sql }) => sql)].join(', ')})`;
}

function withPlaces(argument: Argument, places: number): string {
  const value = asNumber(argument);
  if (isFloating(value.type))
    return `replace(replace(printf('%.${places}f', CAST(${value.sql} AS DOUBLE)), 'nan', 'NaN'), 'inf', '∞')`;
  return fixedPoint(halfEven(value, places), places);
}

/** Java's `DecimalFormat`, for patterns of digits, groups and a point. */
function byDecimalPattern(value: Argument, pattern: string): string {
  const [, whole, zeros = '', optional = ''] = /^([#,]*[0,]*)(?:\.(0*)(#*))?$/.exec(pattern || '#,##0') ?? [];
  if (whole === undefined) throw unsupported('The number pattern', pattern, "a pattern such as '#,##0.0#'");
  const fewest = whole.replace(/[#,]/g, '').length || (zeros ? 0 : 1);
  const fixed = withPlaces(value, zeros.length + optional.length);
  const trimmed = optional ? `rtrim(regexp_replace(${fixed}, '0{0,${optional.length}}$', ''), '.')` : fixed;
  const padded = `regexp_replace(regexp_replace(${trimmed}, '^(-?)(\\d)', '\\1${'0'.repeat(fewest)}\\2'), '^(-?)0*(\\d{${fewest},})', '\\1\\2')`;
  return whole.includes(',') ? grouped(padded, whole.length - 1 - whole.lastIndexOf(',')) : padded;
}

export const FORMATTING: FunctionTable = {
  ...named(
    'format_string printf',
    corrected(entry([1, Infinity], ([format, ...values], call) => formatString(format, values, call), [0])),
  ),
  format_number: entry(
    [2, 2],
    ([value, format]) => {
      if (format.constant === undefined)
        return shared(
          castTo(format, INT),
          (places) =>
            `CASE WHEN ${places} >= 0 THEN format('{:,.' || ${places} || 'f}', ${castTo(value, DOUBLE)}) END`,
        );
      if (format.constant === null || (isWhole(format.type) && Number(format.constant) < 0))
        return 'CAST(NULL AS VARCHAR)';
      return isWhole(format.type)
        ? grouped(withPlaces(value, Number(format.constant)))
        : byDecimalPattern(value, format.constant);
    },
    [1],
  ),
};
