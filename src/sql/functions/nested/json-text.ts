// Where Spark's JSON parser, Jackson, reads or writes other text than DuckDB's.
import { quoteText } from '../../../duckdb/sql-text.js';
import { DOUBLE } from '../sql-pieces.js';
import { toText } from '../to-text.js';
import { bind, each, fieldAt, joinTexts, tupleOf, withName } from './list-pieces.js';

const STRING = String.raw`"(?:[^"\\]|\\.)*"`;
const SINGLE_QUOTED = String.raw`'(?:[^'\\]|\\.)*'`;
const NUMBER = String.raw`-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?`;
const TRAILING_COMMA = quoteText(String.raw`,\s*[}\]]`);

export const matches = (text: string, pattern: string) => `regexp_matches(${text}, ${quoteText(pattern)})`;
const tokens = (text: string, pattern: string) =>
  `regexp_extract_all(${text}, ${quoteText(`(?s)${pattern}`)})`;

/** Changes the numbers that match `pattern`, and leaves digits inside strings alone. */
function changeNumbers(json: string, pattern: string, change: (number: string) => string): string {
  const changed = each(
    tokens(json, `${STRING}|${NUMBER}|.`),
    (token) =>
      `CASE WHEN ${matches(token, '^-?\\d')} AND ${matches(token, pattern)} THEN ${change(token)} ELSE ${token} END`,
  );
  return `CASE WHEN ${matches(json, pattern)} THEN ${joinTexts(changed, '')} ELSE ${json} END`;
}

/** Whether a string may hold a line break or another control character as it is. `from_json` refuses such a string. */
type Controls = 'allowed' | 'refused';

const HALF_CHARACTER = String.raw`\\u[dD][89a-fA-F]\w\w`;
const STRING_PIECE = String.raw`\\u[dD][89abAB]\w\w${HALF_CHARACTER}|${HALF_CHARACTER}|\\.|[^\\"\x00-\x1f]+|.`;

function standardString(token: string, controls: Controls): string {
  const pieces = each(tokens(`${token}[2:-2]`, STRING_PIECE), (piece) => {
    const escaping =
      controls === 'allowed' ? `WHEN ${piece} < ' ' THEN printf('\\u%04x', ord(${piece}))` : '';
    return `CASE WHEN ${piece} = '"' THEN '\\"' WHEN ${piece} = '\\''' THEN '''' WHEN ${matches(piece, `^${HALF_CHARACTER}$`)} THEN '?' ${escaping} ELSE ${piece} END`;
  });
  return `CASE WHEN ${matches(token, `(?s)^["'].`)} THEN '"' || ${joinTexts(pieces, '')} || '"' ELSE ${token} END`;
}

/** Jackson takes single quotes and halves of surrogate pairs, and stops at the bracket that closes the first value. */
function repaired(text: string, controls: Controls): string {
  const parts = each(tokens(text, `${STRING}|${SINGLE_QUOTED}|[^"'{}\\[\\]]+|.`), (token) =>
    standardString(token, controls),
  );
  return bind([parts], (all) => {
    const steps = each(all, (token) =>
      tupleOf([
        `CASE WHEN ${token} IN ('{', '[') THEN 1 WHEN ${token} IN ('}', ']') THEN -1 ELSE 0 END`,
        '1',
      ]),
    );
    const firstValue = withName((sofar) => {
      const [depth, count] = [fieldAt(sofar, 0), fieldAt(sofar, 1)];
      const further = tupleOf([`${depth} + ${fieldAt(`${sofar}_next`, 0)}`, `${count} + 1`]);
      return `list_reduce(${steps}, lambda ${sofar}, ${sofar}_next: CASE WHEN ${depth} = 0 THEN ${sofar} ELSE ${further} END)`;
    });
    const json = joinTexts(`${all}[:${fieldAt(firstValue, 1)}]`, '');
    return `CAST(TRY_CAST(${json} AS JSON) AS VARCHAR)`;
  });
}

/** The JSON that Spark would read from a text, with no white space before it. It is null if Spark would fail. */
export function jsonIn(text: string, controls: Controls = 'allowed'): string {
  const valid = bind(
    [`ltrim(${text}, ' ' || chr(9) || chr(10) || chr(13))`],
    (t) => `CASE WHEN json_valid(${t}) THEN ${t} WHEN ${t} <> '' THEN ${repaired(t, controls)} END`,
  );
  return bind(
    [valid],
    (json) =>
      `CASE WHEN NOT regexp_matches(${json}, ${TRAILING_COMMA}) THEN ${json} WHEN NOT regexp_matches(regexp_replace(${json}, ${quoteText(STRING)}, '""', 'g'), ${TRAILING_COMMA}) THEN ${json} END`,
  );
}

/** The JSON at a path, as compact text. */
export const jsonAt = (json: string, path: string) =>
  `CAST(json_extract(${json}, ${quoteText(path)}) AS VARCHAR)`;

export const jsonItems = (array: string) => `CAST(json_extract(${array}, '$[*]') AS VARCHAR[])`;
export const jsonValues = (object: string) => `CAST(json_extract(${object}, '$.*') AS VARCHAR[])`;
export const isObject = (json: string) => `starts_with(${json}, '{')`;
export const isArray = (json: string) => `starts_with(${json}, '[')`;
export const isString = (json: string) => `starts_with(${json}, '"')`;
export const stringIn = (json: string) => `json_extract_string(${json}, '$')`;

/** Gives `body` the JSON of an object's fields by name. Of two fields with one name, the last counts. */
export function withFields(object: string, body: (field: (name: string) => string) => string): string {
  return bind([`list_reverse(json_keys(${object}))`, `list_reverse(${jsonValues(object)})`], (keys, values) =>
    body((name) => `nullif(${values}[list_position(${keys}, ${name})], 'null')`),
  );
}

/** A string without its quotes, or other JSON with its fractions as Java writes them, such as 1.0E10. */
export function jsonAsText(json: string): string {
  return bind([json], (j) => {
    const rewritten = changeNumbers(j, String.raw`\d{8}\.|0\.000|\de`, (n) =>
      toText(`CAST(${n} AS DOUBLE)`, DOUBLE),
    );
    return `CASE WHEN ${isString(j)} THEN ${stringIn(j)} ELSE ${rewritten} END`;
  });
}

/** DuckDB reads a fraction as a double. A long fraction keeps its digits by travelling as a marked string. */
export const markLongFractions = (json: string) =>
  bind([json], (j) => changeNumbers(j, String.raw`[\d.]{17}`, (n) => `'"\\u0000#' || ${n} || '"'`));

export const unmarked = (json: string) =>
  `regexp_replace(${json}, ${quoteText(String.raw`"\\u0000#(${NUMBER})"`)}, '\\1', 'g')`;
