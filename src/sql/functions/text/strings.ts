import { castTo } from '../casts.js';
import { corrected, entry, named, typed } from '../entries.js';
import type { Argument, FunctionTable, SparkFunction, Translating } from '../spark-function.js';
import { INT, joined, LONG, shared, TEXT, unlessNull } from '../sql-pieces.js';
import { alsoOnBytes, bytesOf, isBinary, latin1Text } from './bytes.js';

const int = (value: string) => `CAST(${value} AS INTEGER)`;
const notNegative = (n: string) => `CASE WHEN ${n} < 0 THEN 0 ELSE ${n} END`;

const concat = entry([0, Infinity], (args, call) => {
  const present = args.filter(({ type }) => type.kind !== 'null');
  const allAre = (kind: string) => present.length > 0 && present.every(({ type }) => type.kind === kind);
  if (args.length === 0) return "''";
  if (!allAre('array') && !allAre('binary'))
    return `(${args.map((value) => castTo(value, TEXT, call)).join(' || ')})`;
  call.corrected();
  return `(${args.map(({ sql, type }) => (type.kind === 'null' ? `CAST(NULL AS ${present[0]?.type.sql})` : sql)).join(' || ')})`;
});

const concatWithSeparator = entry([1, Infinity], ([separator, ...values], call) => {
  const between = castTo(separator, TEXT, call);
  if (values.length > 0 && !values.some(({ type }) => type.kind === 'array'))
    return `concat_ws(${between}, ${values.map((value) => castTo(value, TEXT, call)).join(', ')})`;
  call.corrected();
  const lists = values.map((value) =>
    value.type.kind === 'array'
      ? castTo(value, { kind: 'array', element: TEXT, sql: 'VARCHAR[]' })
      : `[${castTo(value, TEXT)}]`,
  );
  const items = `list_filter(list_concat(${['CAST([] AS VARCHAR[])', ...lists].join(', ')}), lambda _item: _item IS NOT NULL)`;
  return shared(
    between,
    (s) => `substring(${joined(`list_transform(${items}, lambda _item: ${s} || _item)`)}, length(${s}) + 1)`,
  );
});

function substring(text: string, start: string, length?: string): string {
  const from = `CASE WHEN ${start} = 0 THEN 1 ELSE ${start} END`;
  if (!length) return `substring(${text}, ${from})`;
  // A negative start may lie before the text. The length then counts from there.
  const first = `(length(${text}) + ${start})`;
  return `CASE WHEN ${start} < 0 AND ${first} < 0 THEN left(${text}, ${notNegative(`(${first} + ${length})`)}) ELSE substring(${text}, ${from}, ${notNegative(length)}) END`;
}

const substringOfText = entry([2, 3], (args, call) => {
  if (args.length === 3 && !(Number(args[1].constant) >= 0)) call.corrected();
  return typed([TEXT, INT, INT], substring, 2).translate(args, call);
});

const padded = (name: string) =>
  alsoOnBytes(
    typed(
      [TEXT, INT, TEXT],
      (text, length, pad = "' '") =>
        `CASE WHEN ${pad} = '' THEN left(${text}, ${notNegative(length)}) ELSE ${name}(${text}, ${length}, ${pad}) END`,
      2,
    ),
    Array(3).fill({ sql: 'chr(0)', type: TEXT }),
  );

/** Spark trims only spaces. DuckDB would also trim the other spaces of Unicode, such as the no-break space. */
const trimmed = (name: string, charactersFirst: boolean) =>
  entry([1, 2], (args, call) => {
    const [first, second] = args.map((value) => castTo(value, TEXT, call));
    // Version 1 took the two arguments of `trim` in DuckDB's order.
    if (second && name === 'trim') call.corrected();
    if (second) return charactersFirst ? `${name}(${second}, ${first})` : `${name}(${first}, ${second})`;
    call.corrected();
    return `${name}(${first}, ' ')`;
  });

function locate(part: string, text: string, start?: string): string {
  if (!start) return int(`instr(${text}, ${part})`);
  const found = `nullif(instr(substring(${text}, ${start}), ${part}), 0) + ${start} - 1`;
  return int(
    `CASE WHEN ${start} IS NULL THEN 0 WHEN ${text} IS NULL OR ${part} IS NULL THEN NULL WHEN ${start} < 1 THEN 0 WHEN ${part} = '' THEN 1 ELSE coalesce(${found}, 0) END`,
  );
}

const search = (name: string) =>
  entry([2, 2], (args, call) => {
    // DuckDB's `contains` also looks into lists and maps.
    if (args.some(({ type }) => ['array', 'map', 'struct'].includes(type.kind))) return undefined;
    const texts = args.map((value) =>
      args.every(isBinary) ? latin1Text(value.sql) : castTo(value, TEXT, call),
    );
    return `${name}(${texts.join(', ')})`;
  });

function substringIndex(text: string, delimiter: string, count: string): string {
  const kept = `list_slice(string_split(${text}, ${delimiter}), CASE WHEN ${count} > 0 THEN 1 ELSE ${count} END, CASE WHEN ${count} > 0 THEN ${count} ELSE -1 END)`;
  const length = `CAST(list_sum(list_transform(${kept}, lambda _part: length(_part) + length(${delimiter}))) AS BIGINT) - length(${delimiter})`;
  return unlessNull(
    [text, delimiter, count],
    `CASE WHEN ${count} = 0 OR ${delimiter} = '' THEN '' WHEN ${count} > 0 THEN left(${text}, ${length}) ELSE right(${text}, ${length}) END`,
  );
}

function length(value: Argument, call: Translating): string | undefined {
  if (value.type.kind === 'array' || value.type.kind === 'map') return undefined;
  if (!isBinary(value)) return int(`length(${castTo(value, TEXT, call)})`);
  call.corrected();
  return int(`octet_length(${value.sql})`);
}

const reverse = entry([1, 1], ([value], call) => {
  if (value.type.kind === 'array') return shared(value.sql, (list) => `${list}[:-:-1]`);
  // DuckDB keeps an accent with its letter, and Spark reverses code points.
  call.corrected();
  return joined(`regexp_extract_all(${castTo(value, TEXT, call)}, '(?s).')[:-:-1]`);
});

const upper = (text: string) => `upper(replace(${text}, 'ß', 'SS'))`;
const lower = (text: string) =>
  `lower(CASE WHEN strlen(${text}) = length(${text}) THEN ${text} ELSE regexp_replace(replace(${text}, 'İ', 'i' || chr(775)), '(\\pL)Σ(\\PL|$)', '\\1ς\\2', 'g') END)`;

const measured = (bits: number): SparkFunction =>
  corrected(entry([1, 1], ([value], call) => int(`octet_length(${bytesOf(value, call)}) * ${bits}`)));

export const STRINGS: FunctionTable = {
  ...named('concat ||', concat),
  concat_ws: concatWithSeparator,
  length: entry([1, 1], ([value], call) => {
    const counted = length(value, call);
    if (counted) return counted;
    call.differs(
      'it measures the text of an array or a map, where Spark refuses one. size counts the elements',
    );
    return int(`length(CAST(${value.sql} AS VARCHAR))`);
  }),
  ...named(
    'len char_length character_length',
    corrected(entry([1, 1], ([value], call) => length(value, call))),
  ),
  octet_length: measured(1),
  bit_length: measured(8),
  ...named('upper ucase', corrected(typed([TEXT], upper))),
  ...named('lower lcase', corrected(typed([TEXT], lower))),
  initcap: corrected(
    typed([TEXT], (text) =>
      joined(
        `list_transform(string_split(${lower(text)}, ' '), lambda _word: CASE WHEN _word[1] = 'ß' THEN _word ELSE upper(_word[1]) || _word[2:] END)`,
        "' '",
      ),
    ),
  ),

  ...named('substring substr', alsoOnBytes(substringOfText)),
  left: alsoOnBytes(typed([TEXT, INT], (text, n) => `left(${text}, ${notNegative(n)})`)),
  right: typed([TEXT, INT], (text, n) => `right(${text}, ${notNegative(n)})`),
  substring_index: typed([TEXT, TEXT, INT], substringIndex),
  split_part: typed(
    [TEXT, TEXT, INT],
    (text, delimiter, n) =>
      `CASE WHEN ${delimiter} = '' AND abs(${n}) = 1 THEN ${text} WHEN ${delimiter} = '' THEN left(${text}, 0 * ${n}) ELSE split_part(${text}, ${delimiter}, ${n}) END`,
  ),
  overlay: alsoOnBytes(
    typed(
      [TEXT, TEXT, INT, INT],
      (text, replacement, at, length = '-1') =>
        `(${substring(text, '1', `(${at} - 1)`)} || ${replacement} || ${substring(text, `(${at} + CASE WHEN ${length} < 0 THEN length(${replacement}) ELSE ${length} END)`)})`,
      3,
    ),
  ),
  lpad: padded('lpad'),
  rpad: padded('rpad'),
  trim: trimmed('trim', true),
  ltrim: trimmed('ltrim', true),
  rtrim: trimmed('rtrim', true),
  btrim: trimmed('trim', false),
  repeat: entry([2, 2], ([value, count], call) =>
    value.type.kind === 'array' ? undefined : `repeat(${castTo(value, TEXT, call)}, ${castTo(count, INT)})`,
  ),
  space: typed([INT], (count) => `repeat(' ', ${count})`),
  reverse,
  replace: typed([TEXT, TEXT, TEXT], (text, old, next = "''") => `replace(${text}, ${old}, ${next})`, 2),
  translate: typed([TEXT, TEXT, TEXT], (text, from, to) => `translate(${text}, ${from}, ${to})`),

  instr: typed([TEXT, TEXT], (text, part) => locate(part, text)),
  locate: typed([TEXT, TEXT, INT], locate, 2),
  position: corrected(typed([TEXT, TEXT, INT], locate, 2)),
  contains: search('contains'),
  startswith: search('starts_with'),
  endswith: search('ends_with'),
  find_in_set: typed([TEXT, TEXT], (item, set) =>
    unlessNull([item, set], `coalesce(list_position(string_split(${set}, ','), ${item}), 0)`),
  ),
  ascii: typed([TEXT], (text) => `ascii(${text})`),
  ...named(
    'chr char',
    corrected(typed([LONG], (code) => `CASE WHEN ${code} < 0 THEN '' ELSE chr(${int(`${code} % 256`)}) END`)),
  ),
};
