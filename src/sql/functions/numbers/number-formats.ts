// Number formats such as '$9,999.00', as `to_char` writes and `to_number` reads them.
import { quoteText } from '../../../duckdb/sql-text.js';
import type { SqlType } from '../../../duckdb/sql-type.js';
import { asNumber, castTo } from '../casts.js';
import { constantOf, entry, named, unsupported } from '../entries.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { isFloating, shared, TEXT } from '../sql-pieces.js';

interface NumberFormat {
  readonly signBefore: string;
  readonly dollar: string;
  /** The digits and commas before the point. */
  readonly whole: string;
  readonly scale: number;
  readonly signAfter: string;
}

function formatOf(argument: Argument): NumberFormat {
  const text = constantOf(argument, 'A number format') ?? '';
  const normal = text.toUpperCase().replaceAll('G', ',').replaceAll('D', '.');
  const [, signBefore = '', dollar = '', whole, fraction = '', signAfter = ''] =
    /^(S|MI)?(\$)?([09]+(?:,[09]+)*)(?:\.([09]+))?(S|MI)?$/.exec(normal) ?? [];
  if (!whole || (signBefore && signAfter))
    throw unsupported('The number format', text, "a format such as 'S$9,999.00', with S or MI at one end");
  return { signBefore, dollar, whole, scale: fraction.length, signAfter };
}

const digitsIn = (whole: string) => whole.replaceAll(',', '').length;

const decimal = (precision: number, scale: number): SqlType => ({
  kind: 'decimal',
  precision,
  scale,
  sql: `DECIMAL(${precision},${scale})`,
});

/** A number that does not fit, on either side of the point, is written as hash marks. */
function toChar(value: Argument, { signBefore, dollar, whole, scale, signAfter }: NumberFormat): string {
  const number = asNumber(value);
  const exact = isFloating(number.type) ? castTo(number, decimal(30, 15)) : number.sql;
  const width = digitsIn(whole);
  return shared(exact, (x) => {
    const sign = (token: string) =>
      token ? `CASE WHEN ${x} < 0 THEN '-' ELSE '${token === 'S' ? '+' : ' '}' END` : "''";
    const body = shared(
      `regexp_extract(CAST(abs(${x}) AS VARCHAR), '^0*(\\d*)\\.?(\\d*?)0*$', ['whole', 'rest'])`,
      (n) => {
        let at = 1;
        const groups = whole.split(',').map((group) => {
          const digits = `substring(lpad(${n}.whole, ${width}, ' '), ${at}, ${group.length})`;
          at += group.length;
          return group.startsWith('0') ? `replace(${digits}, ' ', '0')` : digits;
        });
        const before = `replace(${groups.join(" || ',' || ")}, ' ,', '  ')`;
        const fitting =
          scale > 0
            ? `${signBefore && !dollar ? before : `regexp_replace(${before}, ' $', '0')`} || '.' || rpad(${n}.rest, ${scale}, '0')`
            : before;
        const marks =
          whole.replace(/\d/g, '#').replaceAll(',', ' ') + (scale > 0 ? `.${'#'.repeat(scale)}` : '');
        return `CASE WHEN length(${n}.whole) > ${width} OR length(${n}.rest) > ${scale} THEN '${marks}' ELSE ${fitting} END`;
      },
    );
    const text = `'${dollar}' || ${body}`;
    return `(regexp_replace(${text}, '^ *', '\\0' || ${sign(signBefore)}) || ${sign(signAfter)})`;
  });
}

function toNumber(text: string, { signBefore, dollar, whole, scale, signAfter }: NumberFormat): string {
  const sign = (token: string) => (token === 'S' ? '[+-]?' : token ? '-?' : '');
  const groups = whole.split(',').map((group) => `\\d{${group.startsWith('0') ? '' : '0,'}${group.length}}`);
  const digits = groups.reduce(
    (before, group) => `(?:${before},)${before.includes('{0,') ? '?' : ''}${group}`,
  );
  const pattern = `${sign(signBefore)}${dollar && '\\$'}${digits}${scale > 0 ? `(?:\\.\\d{0,${scale}})?` : ''}${sign(signAfter)}`;
  const unsigned = `regexp_replace(${text}, '[^\\d.]', '', 'g')`;
  return `CASE WHEN regexp_full_match(regexp_replace(${text}, '\\s', '', 'g'), ${quoteText(pattern)}) THEN TRY_CAST(CASE WHEN contains(${text}, '-') THEN '-' ELSE '' END || '0' || ${unsigned} AS ${decimal(digitsIn(whole) + scale, scale).sql}) END`;
}

export const NUMBER_FORMATS: FunctionTable = {
  ...named(
    'to_char to_varchar',
    entry([2, 2], ([value, format]) => toChar(value, formatOf(format)), [1]),
  ),
  to_number: entry(
    [2, 2],
    ([value, format]) =>
      shared(
        castTo(value, TEXT),
        (text) =>
          `coalesce(${toNumber(text, formatOf(format))}, CASE WHEN ${text} IS NOT NULL THEN error('to_number cannot read ' || ${text} || '. try_to_number gives null for such text.') END)`,
      ),
    [1],
  ),
  try_to_number: entry(
    [2, 2],
    ([value, format]) => shared(castTo(value, TEXT), (text) => toNumber(text, formatOf(format))),
    [1],
  ),
};
