import { quoteText } from '../../../duckdb/sql-text.js';
import { castTo } from '../casts.js';
import { entry, named, sharing } from '../entries.js';
import type { Argument, FunctionTable, Translating } from '../spark-function.js';
import { INT, joined, shared, TEXT } from '../sql-pieces.js';
import { matchesEmptyAfterText, toRe2, toRe2Replacement } from './java-regex.js';

/** `test` does not need to know where the match ends, `first` does, and `all` goes on from there. */
type Use = 'test' | 'first' | 'all';

function patternOf(pattern: Argument, use: Use, call: Translating): string {
  if (pattern.constant === null) return 'CAST(NULL AS VARCHAR)';
  if (pattern.constant === undefined) {
    call.differs("a pattern that is not a literal is read by RE2's rules, and not by Java's");
    return castTo(pattern, TEXT);
  }
  const converted = toRe2(pattern.constant, use === 'test');
  if (converted.difference) call.differs(converted.difference);
  if (use === 'all' && matchesEmptyAfterText(pattern.constant))
    call.differs('the pattern can match empty text, which Java also finds right after another match');
  if (converted.pattern !== pattern.constant) call.corrected();
  return quoteText(converted.pattern);
}

function replacementOf(replacement: Argument, pattern: Argument, call: Translating): string {
  if (typeof replacement.constant === 'string' && replacement.type.kind === 'string') {
    if (/\\|\$\{/.test(replacement.constant)) call.corrected();
    return quoteText(toRe2Replacement(replacement.constant, pattern.constant ?? ''));
  }
  call.corrected();
  const tokens = `regexp_extract_all(${castTo(replacement, TEXT)}, '(?s)\\\\.|\\$\\d|[^\\\\$]+|.')`;
  const converted = `CASE WHEN length(_token) <> 2 OR _token = '\\\\' THEN _token WHEN _token[1] = '\\' THEN _token[2] ELSE replace(_token, '$', '\\') END`;
  return joined(`list_transform(${tokens}, lambda _token: ${converted})`);
}

/** DuckDB's `regexp_extract` takes only a literal as the number of a group. */
function extract(text: Argument, pattern: Argument, group: Argument | undefined, call: Translating): string {
  const number = group ? group.constant : '1';
  const use = Number(number) > 0 ? 'test' : 'first';
  const [subject, regex] = [castTo(text, TEXT, call), patternOf(pattern, use, call)];
  if (/^\d$/.test(number ?? '')) return `regexp_extract(${subject}, ${regex}, ${number})`;
  return shared(
    `regexp_extract_all(${subject}, ${regex}, ${group ? castTo(group, INT) : 1})`,
    (all) => `CASE WHEN ${all} IS NOT NULL THEN coalesce(${all}[1], '') END`,
  );
}

function split(text: string, regex: string, limit: string): string {
  return shared(`regexp_split_to_array(${text}, ${regex})`, (parts) => {
    const lengthOfFirst = (list: string) => `length(${joined(`${list}[:${limit} - 1]`)})`;
    const rest = `substring(${text}, ${lengthOfFirst(parts)} + ${lengthOfFirst(`regexp_extract_all(${text}, ${regex})`)} + 1)`;
    return `CASE WHEN ${limit} <= 0 OR len(${parts}) <= ${limit} THEN ${parts} WHEN len(${parts}) > ${limit} THEN list_append(${parts}[:${limit} - 1], ${rest}) END`;
  });
}

const like = (name: string) =>
  entry(
    [2, 3],
    ([text, pattern, escaping], call) => {
      const mark = escaping ? escaping.constant : '\\';
      const escapes = mark
        ? pattern.constant
            ?.replaceAll(mark + mark, '')
            .split(mark)
            .slice(1)
        : undefined;
      if (escapes?.some((after) => !/^[%_]/.test(after)))
        call.differs('the pattern escapes a character other than % and _, for which Spark raises an error');
      return `${name}(${castTo(text, TEXT, call)}, ${castTo(pattern, TEXT, call)}, ${escaping?.sql ?? "'\\'"})`;
    },
    [1, 2],
  );

export const REGULAR_EXPRESSIONS: FunctionTable = {
  like: like('like_escape'),
  ilike: like('ilike_escape'),
  ...named(
    'rlike regexp regexp_like',
    entry(
      [2, 2],
      ([text, pattern], call) =>
        `regexp_matches(${castTo(text, TEXT, call)}, ${patternOf(pattern, 'test', call)})`,
      [1],
    ),
  ),
  regexp_extract: entry(
    [2, 3],
    ([text, pattern, group], call) =>
      group?.type.kind === 'array' ? undefined : extract(text, pattern, group, call),
    [1, 2],
  ),
  regexp_extract_all: entry(
    [2, 3],
    ([text, pattern, group], call) => {
      // A group that took no part in a match is empty text in Spark, and null in DuckDB.
      if (/[?*|]/.test(pattern.constant ?? '?')) call.corrected();
      const all = `regexp_extract_all(${castTo(text, TEXT, call)}, ${patternOf(pattern, 'first', call)}, ${group ? castTo(group, INT) : 1})`;
      return `list_transform(${all}, lambda _match: coalesce(_match, ''))`;
    },
    [1],
  ),
  regexp_substr: entry(
    [2, 2],
    ([text, pattern], call) =>
      `nullif(regexp_extract(${castTo(text, TEXT, call)}, ${patternOf(pattern, 'first', call)}), '')`,
    [1],
  ),
  regexp_count: entry(
    [2, 2],
    ([text, pattern], call) =>
      `CAST(len(regexp_extract_all(${castTo(text, TEXT, call)}, ${patternOf(pattern, 'first', call)})) AS INTEGER)`,
    [1],
  ),
  regexp_instr: entry(
    [2, 3],
    ([subject, pattern], call) =>
      sharing(
        [castTo(subject, TEXT, call), patternOf(pattern, 'test', call)],
        (text, regex) =>
          `CAST((length(regexp_extract(${text}, '^((?s:.*?))(?:' || ${regex} || ')', 1)) + 1) * CAST(regexp_matches(${text}, ${regex}) AS INTEGER) AS INTEGER)`,
      ),
    [1],
  ),
  regexp_replace: entry(
    [3, 4],
    ([subject, pattern, replacement, position], call) => {
      const [regex, next] = [patternOf(pattern, 'all', call), replacementOf(replacement, pattern, call)];
      const replaced = (text: string) => `regexp_replace(${text}, ${regex}, ${next}, 'g')`;
      if (!position) return replaced(castTo(subject, TEXT, call));
      return sharing(
        [castTo(subject, TEXT, call), castTo(position, INT)],
        (text, at) => `(left(${text}, ${at} - 1) || ${replaced(`substring(${text}, ${at})`)})`,
      );
    },
    [1, 2],
  ),
  split: entry(
    [2, 3],
    ([subject, pattern, limit], call) => {
      const [text, regex] = [castTo(subject, TEXT, call), patternOf(pattern, 'all', call)];
      if (limit) return sharing([text, castTo(limit, INT)], (value, most) => split(value, regex, most));
      const parts = `regexp_split_to_array(${text}, ${regex})`;
      if (typeof pattern.constant === 'string') return parts;
      // DuckDB leaves the text whole where the pattern is null.
      call.corrected();
      return `CASE WHEN ${regex} IS NOT NULL THEN ${parts} END`;
    },
    [1],
  ),
};
