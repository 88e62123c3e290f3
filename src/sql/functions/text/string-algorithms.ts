import { corrected, typed } from '../entries.js';
import type { FunctionTable } from '../spark-function.js';
import { INT, joined, shared, TEXT } from '../sql-pieces.js';

/** DuckDB counts bytes, so each character is first replaced by one of the ASCII range. */
function levenshtein(a: string, b: string, limit?: string): string {
  const alphabet = joined(`list_distinct(regexp_extract_all(${a} || ${b}, '(?s).'))`);
  const ascii = joined('list_transform(range(1, 1024), lambda _code: chr(CAST(_code AS INTEGER)))');
  const narrowed = shared(
    alphabet,
    (from) => `levenshtein(translate(${a}, ${from}, ${ascii}), translate(${b}, ${from}, ${ascii}))`,
  );
  const distance = `CAST(CASE WHEN strlen(${a} || ${b}) = length(${a} || ${b}) THEN levenshtein(${a}, ${b}) ELSE ${narrowed} END AS INTEGER)`;
  return limit
    ? shared(distance, (d) => `CASE WHEN ${d} > ${limit} THEN -1 WHEN ${d} <= ${limit} THEN ${d} END`)
    : distance;
}

function soundex(text: string): string {
  const letters = `translate(regexp_replace(${text}, '[^A-Za-z]', 'a', 'g'), 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ', '${'01230127022455012623017202'.repeat(2)}')`;
  // The code 7 stands for H and W, which do not separate two equal codes as a vowel does.
  const codes = `regexp_replace(${letters}, '(.)7*', '\\1', 'g')`;
  const runs = `list_transform(regexp_extract_all(${codes}, '0+|1+|2+|3+|4+|5+|6+|7+')[2:], lambda _run: _run[1])`;
  return `CASE WHEN regexp_matches(${text}, '^[A-Za-z]') THEN upper(${text}[1]) || rpad(replace(${joined(runs)}, '0', ''), 3, '0') ELSE ${text} END`;
}

function mask(text: string, ...replacements: string[]): string {
  const [upperCase = "'X'", lowerCase = "'x'", digit = "'n'", other = 'NULL'] = replacements;
  const kinds = Object.entries({ Lu: upperCase, Ll: lowerCase, Nd: digit }).map(
    ([category, replacement]) => `WHEN regexp_matches(_char, '\\p{${category}}') THEN ${replacement}`,
  );
  return joined(
    `list_transform(regexp_extract_all(${text}, '(?s).'), lambda _char: coalesce(CASE ${kinds.join(' ')} ELSE ${other} END, _char))`,
  );
}

function luhnCheck(text: string): string {
  const digits = `list_transform(regexp_extract_all(${text}, '\\d')[:-:-1], lambda _digit, _at: CAST(CASE WHEN _at % 2 = 0 THEN translate(_digit, '123456789', '246813579') ELSE _digit END AS INTEGER))`;
  return `(regexp_full_match(${text}, '\\d+') AND list_sum(${digits}) % 10 = 0)`;
}

export const STRING_ALGORITHMS: FunctionTable = {
  levenshtein: corrected(typed([TEXT, TEXT, INT], levenshtein, 2)),
  soundex: typed([TEXT], soundex),
  mask: typed(Array(5).fill(TEXT), mask, 1),
  luhn_check: typed([TEXT], luhnCheck),
};
