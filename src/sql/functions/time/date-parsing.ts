// Reads a time from text by one of Java's date patterns. The pattern becomes a regular expression with a group for
// each field, because DuckDB's `strptime` has no optional sections, no fractions of any length, and other defaults.
import { quoteText } from '../../../duckdb/sql-text.js';
import { shared } from '../sql-pieces.js';
import { badField, type PatternPart, patternParts } from './date-patterns.js';
import { instantOrNull } from './time-zones.js';

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
const SHORT_MONTHS = MONTHS.map((month) => month.slice(0, 3));

const isDigits = (part: PatternPart | undefined) =>
  part !== undefined &&
  ('field' in part ? /^([ydDHhKkmsS]+|[ML]{1,2})$/.test(part.field) : /^\d/.test(part.text));

/** The name of a field's group, and what it matches. A field that touches other digits has a fixed width. */
function fieldSyntax(field: string, touchesDigits: boolean): readonly [string, string] | undefined {
  const width = field.length;
  const digits = (most: number) => (touchesDigits && width > 1 ? `\\d{${width}}` : `\\d{1,${most}}`);
  if (field === 'yy') return ['yy', '\\d\\d'];
  if (/^y{1,6}$/.test(field)) return ['y', digits(Math.max(width, 4))];
  if (/^[ML]{1,2}$/.test(field)) return ['M', digits(2)];
  if (/^[ML]{3,4}$/.test(field)) return ['MMM', [...MONTHS, ...SHORT_MONTHS].join('|')];
  if (/^D{1,3}$/.test(field)) return ['D', digits(3)];
  if (/^[dHhKkms]{1,2}$/.test(field)) return [field.charAt(0), digits(2)];
  if (/^S{1,9}$/.test(field)) return ['S', `\\d{1,${width}}`];
  if (field === 'a') return ['a', '[ap]m'];
  if (/^E{1,4}$/.test(field)) return ['E', '(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*'];
  if (/^(X{1,5}|x{1,5}|Z{1,3}|Z{5})$/.test(field)) return ['zone', 'Z|[+-]\\d\\d(?::?\\d\\d){0,2}'];
  if (/^(VV|z{1,4}|O|OOOO|ZZZZ)$/.test(field)) return ['zone', '[a-z+-][\\w/:+-]*'];
  return undefined;
}

function compile(pattern: string): { regex: string; groups: string[] } {
  const groups: string[] = [];
  let open = 0;
  const pieces = patternParts(pattern).map((part, i, parts) => {
    if ('text' in part) return part.text.replace(/[!-/:-@[-^`{-~]/g, '\\$&').replace(/\s+/g, '\\s+');
    if (part.field === '[' || (part.field === ']' && open > 0)) {
      open += part.field === '[' ? 1 : -1;
      return part.field === '[' ? '(?:' : ')?';
    }
    const syntax = fieldSyntax(part.field, isDigits(parts[i - 1]) || isDigits(parts[i + 1]));
    if (!syntax) throw badField(pattern, part.field, 'y M L d D E a h H k K m s S V z O X x Z');
    groups.push(syntax[0]);
    return `(${syntax[1]})`;
  });
  const body = pieces.filter((piece, i) => piece !== '\\s+' || pieces[i - 1] !== piece).join('');
  return { regex: `(?i)^\\s*(${body}${')?'.repeat(open)})\\s*$`, groups };
}

/** With `ignoresZone`, the result is the time as it is written. */
export function parseTime(text: string, pattern: string, ignoresZone = false): string {
  const { regex, groups } = compile(pattern);
  const names = ['whole', ...groups.map((_, i) => `g${i}`)].map(quoteText);
  return shared(`regexp_extract(${text}, ${quoteText(regex)}, [${names.join(', ')}])`, (found) => {
    const has = (name: string) => groups.includes(name);
    const group = (name: string) => `${found}.g${groups.indexOf(name)}`;
    const number = (name: string, otherwise: number) =>
      has(name) ? `coalesce(TRY_CAST(${group(name)} AS INTEGER), ${otherwise})` : `${otherwise}`;

    const year = has('yy') ? `2000 + ${number('yy', -30)}` : number('y', 1970);
    const month = has('MMM')
      ? `coalesce(list_position([${SHORT_MONTHS.map(quoteText).join(', ')}], lower(left(${group('MMM')}, 3))), 1)`
      : number('M', 1);
    const afternoon = has('a') ? ` + CASE WHEN lower(${group('a')}) = 'pm' THEN 12 ELSE 0 END` : '';
    const hour = has('H')
      ? number('H', 0)
      : has('k')
        ? `${number('k', 0)} % 24`
        : `${number(has('h') ? 'h' : 'K', 0)} % 12${afternoon}`;
    const micros = has('S') ? `CAST(rpad(${group('S')}, 6, '0') AS INTEGER)` : '0';
    const day =
      has('D') && !has('d')
        ? `make_date(${year}, 1, 1) + (${number('D', 1)} - 1)`
        : `TRY(make_date(${year}, ${month}, ${number('d', 1)}))`;
    const local = `CAST(${day} AS TIMESTAMP) + to_microseconds(CAST(((${hour}) * 60 + ${number('m', 0)}) * 60 + ${number('s', 0)} AS BIGINT) * 1000000 + ${micros})`;

    const limits = Object.entries({ H: 23, k: 24, h: 12, K: 11, m: 59, s: 59 })
      .filter(([name]) => has(name))
      .map(([name, most]) => `${number(name, 0)} <= ${most}`);
    if (has('D')) limits.push(`${number('D', 1)} BETWEEN 1 AND dayofyear(make_date(${year}, 12, 31))`);
    const instant = has('zone') && !ignoresZone ? instantOrNull(local, group('zone')) : local;
    return `CASE WHEN ${[`${found}.whole <> ''`, ...limits].join(' AND ')} THEN ${instant} END`;
  });
}
