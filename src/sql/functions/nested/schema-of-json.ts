// `schema_of_json` takes only a literal, so its answer is known before the query runs.
import { quoteText, sqlError } from '../../../duckdb/sql-text.js';
import { constantOf, entry } from '../entries.js';
import { FormatOptions } from './format-options.js';

/** A type's name, the type of an array's items, or the fields of a struct. Null stands for a type not yet seen. */
type Inferred = string | null | readonly [Inferred] | Map<string, Inferred>;

const isArrayType = (type: Inferred): type is readonly [Inferred] => Array.isArray(type);
const TOKEN = /("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')(\s*:)?|-?\d[\d.eE+-]*|NaN|[+-]?Infinity|true|false/g;

/** The narrowest of BIGINT, DECIMAL and DOUBLE for a whole number. */
export function wholeType(digits: string): string {
  if (BigInt.asIntN(64, BigInt(digits)) === BigInt(digits)) return 'BIGINT';
  const precision = digits.replace(/^[+-]?0*/, '').length;
  return precision > 38 ? 'DOUBLE' : `DECIMAL(${precision},0)`;
}

/** Puts the name of its type in place of each value, since `JSON.parse` cannot tell 1 from 1.0. */
const withTypeNames = (json: string) =>
  json.replace(TOKEN, (token, text?: string, colon?: string) => {
    if (text && colon) return text.startsWith('"') ? token : `${JSON.stringify(text.slice(1, -1))}:`;
    if (text) return '"STRING"';
    if (/^-?\d+$/.test(token)) return `"${wholeType(token)}"`;
    return token === 'true' || token === 'false' ? '"BOOLEAN"' : '"DOUBLE"';
  });

function merged(a: Inferred, b: Inferred): Inferred {
  if (a === null || b === null || a === b) return a ?? b;
  if (isArrayType(a) && isArrayType(b)) return [merged(a[0], b[0])];
  if (a instanceof Map && b instanceof Map)
    return new Map([...a, ...b].map(([name]) => [name, merged(a.get(name) ?? null, b.get(name) ?? null)]));
  if (typeof a !== 'string' || typeof b !== 'string') return 'STRING';
  if (![a, b].every((type) => /^(BIGINT|DOUBLE|DECIMAL)/.test(type))) return 'STRING';
  if (a === 'DOUBLE' || b === 'DOUBLE') return 'DOUBLE';
  return `DECIMAL(${Math.max(...[a, b].map((type) => Number(/\d+/.exec(type) ?? 20)))},0)`;
}

function inferred(value: unknown): Inferred {
  if (value === null || typeof value === 'string') return value;
  if (Array.isArray(value)) return [value.map(inferred).reduce(merged, null)];
  return new Map(Object.entries(value as object).map(([name, field]) => [name, inferred(field)]));
}

/** Gives undefined for a struct with no fields, which Spark drops. */
function printed(type: Inferred): string | undefined {
  if (type === null || typeof type === 'string') return type ?? 'STRING';
  if (isArrayType(type)) {
    const element = printed(type[0]);
    return element && `ARRAY<${element}>`;
  }
  const fields = [...type.keys()].sort().flatMap((name) => {
    const inner = printed(type.get(name) ?? null);
    return inner
      ? `${/^(?!\d+$)\w+$/.test(name) ? name : `\`${name.replaceAll('`', '``')}\``}: ${inner}`
      : [];
  });
  return fields.length > 0 ? `STRUCT<${fields.join(', ')}>` : undefined;
}

export const schemaOfJson = entry(
  [1, 2],
  ([sample, given], call) => {
    const json = constantOf(sample, 'The argument of schema_of_json') ?? '';
    const options = new FormatOptions(given, ['allowNumericLeadingZeros'], call);
    try {
      const type = inferred(JSON.parse(withTypeNames(json)));
      if (
        !options.flag('allowNumericLeadingZeros', false) &&
        json.match(TOKEN)?.some((token) => /^-?0\d/.test(token))
      )
        throw new SyntaxError('A number begins with 0');
      return quoteText(printed(type) ?? (isArrayType(type) ? 'ARRAY<STRUCT<>>' : 'STRUCT<>'));
    } catch (error) {
      throw sqlError('The argument of schema_of_json is not valid JSON.', error);
    }
  },
  [0, 1],
);
