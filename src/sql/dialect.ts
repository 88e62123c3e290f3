import { duckType } from '../duckdb/duck-types.js';
import { quoteName, quoteText, sqlError } from '../duckdb/sql-text.js';
import type { DataType } from '../schema/data-type.js';
import { parseDdl } from '../schema/ddl.js';
import { show } from '../show.js';
import { ALIAS_SEPARATOR } from './bind/generators.js';
import { SPARK_FUNCTIONS } from './functions/spark-functions.js';
import { is, lineAt, sourceOf, splitAt, type Token } from './tokenize.js';

/** Keywords to DuckDB that are plain names to Spark. */
const NAMES = [
  'at',
  'user',
  'default',
  'primary',
  'references',
  'column',
  'check',
  'unique',
  'only',
  'to',
  'analyse',
  'analyze',
  'placing',
  'symmetric',
  'variadic',
  'summarize',
  'show',
  'describe',
  'lambda',
  'do',
  'foreign',
  'constraint',
  'returning',
  'verbose',
  'binary',
  'grant',
  'table',
  'glob',
];
const SYMBOLS: Readonly<Record<string, string>> = {
  '<=>': 'IS NOT DISTINCT FROM',
  '!': 'NOT',
  div: '//',
  // To DuckDB, ^ is a power, which binds tighter than Spark's exclusive or.
  '^': '<^>',
  rlike: '~',
  regexp: '~',
  minus: 'EXCEPT',
};
const SUFFIXES: Readonly<Record<string, string>> = {
  l: 'BIGINT',
  s: 'SMALLINT',
  y: 'TINYINT',
  f: 'FLOAT',
  d: 'DOUBLE',
};
const UNIT = /^(year|month|week|day|hour|minute|second|millisecond|microsecond)s?$/i;
const CASTING_FUNCTIONS =
  /^(tinyint|smallint|int|bigint|double|float|decimal|string|binary|boolean|date|timestamp)$/;
/** Spark's functions whose names are keywords to DuckDB. They pass its parser under the prefix `spark_`. */
const KEYWORD_FUNCTIONS =
  /^(array|struct|map|window|left|right|isnull|char|current_timestamp|current_date|localtimestamp|current_user|current_catalog|current_schema|user)$/;
/** These are operators or clauses too, so they are functions only with several arguments and where an expression begins. */
const OPERATOR_FUNCTIONS = /^(like|ilike|rlike|regexp|position|trim|overlay|filter|exists)$/;
const WITH_UNIT = /^(timestampadd|timestampdiff|dateadd|datediff|date_add|date_diff)$/;
const MAY_IGNORE_NULLS = /^(first|last|first_value|last_value|any_value|nth_value|lag|lead)$/;

/** Spark's `cast` or `try_cast`, in the form by which the binder knows it. */
export function castSql(given: string, type: DataType, kind = 'try_cast'): string {
  const value = kind === 'try_cast' ? `spark_try(${given})` : given;
  if (type.kind === 'timestamp') return `spark_instant(${value})`;
  const whole = ['byte', 'short', 'integer', 'safeint', 'long'].includes(type.kind);
  return `TRY_CAST(${whole ? `spark_whole(${value})` : value} AS ${duckType(type)})`;
}

function numberSql(text: string): string {
  const [, digits = '', suffix = ''] = /^(.*?)(bd|[lsyfd])?$/i.exec(text) ?? [];
  const [whole = '', fraction] = digits.split('.');
  // The tree of a query passes through JSON, which would round long numbers.
  const long = digits.length > 15;
  const exact =
    fraction === undefined && digits.length < 20
      ? 'BIGINT'
      : `DECIMAL(${Math.min(whole.length + (fraction?.length ?? 0), 38)},${fraction?.length ?? 0})`;
  const type = SUFFIXES[suffix.toLowerCase()] ?? (/e/i.test(digits) ? 'DOUBLE' : long ? exact : undefined);
  return type ? `CAST('${digits}' AS ${type})` : digits;
}

const OPERATOR_WORDS = [
  'select',
  'distinct',
  'all',
  'as',
  'and',
  'or',
  'not',
  'is',
  'in',
  'like',
  'ilike',
  'rlike',
  'regexp',
  'between',
  'div',
  'case',
  'when',
  'then',
  'else',
  'over',
  'from',
];

/** Whether a word is a column's alias without AS, which DuckDB refuses for hundreds of keywords. */
function isBareAlias(tokens: readonly Token[], at: number): boolean {
  const [before, token, after] = [tokens[at - 1], tokens[at], tokens[at + 1]];
  if (token?.kind !== 'word' || is(token, 'end') || (after && !is(after, ',', 'from', 'union'))) return false;
  if (!before || (before.kind === 'symbol' && !is(before, ']')) || is(before, ...OPERATOR_WORDS))
    return false;
  const clause = tokens.slice(0, at).findLast((earlier) => is(earlier, 'select', 'from', 'where', 'by'));
  return is(clause, 'select');
}

/** Spells out `'1-2' YEAR TO MONTH` or `'1 02:03' DAY TO MINUTE`, given as the text and its first unit. */
function rangedInterval(given: string): string | undefined {
  const units = ['year', 'month', 'day', 'hour', 'minute', 'second'];
  const [, signs = '', text = '', unit = ''] = /^([-+]*)(\d[-\d :.]*) (\w+)$/.exec(given) ?? [];
  const first = units.indexOf(unit.toLowerCase());
  const sign = signs.replaceAll('+', '').length % 2 === 1 ? '-' : '';
  return first < 0
    ? undefined
    : text
        .split(/[- :]/)
        .map((amount, i) => `${sign}${amount} ${units[first + i]}`)
        .join(' ');
}

/** Whether an expression may begin after this token. */
const precedesOperand = (token: Token | undefined) =>
  !token ||
  (token.kind === 'symbol' && !is(token, ']')) ||
  is(token, ...OPERATOR_WORDS.filter((word) => word !== 'not'), 'where', 'on', 'by', 'having');

/** Spark evaluates `&` before `^`, and `^` before `|`. DuckDB goes from the left, so such a right operand needs parentheses. */
function tighterOperand(tokens: readonly Token[], at: number): readonly Token[] | undefined {
  const tighter = is(tokens[at], '|') ? ['&', '^'] : is(tokens[at], '^') ? ['&'] : [];
  if (tighter.length === 0) return undefined;
  let end = at + 1;
  for (let depth = 0; end < tokens.length; end++) {
    const token = tokens[end] as Token;
    const continues =
      token.kind === 'symbol'
        ? is(token, ...tighter, '+', '-', '*', '/', '%', '~', '.', '[')
        : token.kind === 'group' ||
          is(token, 'div') ||
          is(tokens[end - 1], 'div') ||
          (tokens[end - 1]?.kind === 'symbol' && !is(tokens[end - 1], ']'));
    if (depth === 0 && !continues) break;
    depth += Number(is(token, 'case', '[')) - Number(is(token, 'end', ']'));
  }
  const operand = tokens.slice(at + 1, end);
  return operand.some((token) => is(token, ...tighter)) ? operand : undefined;
}

class Rewriter {
  constructor(readonly source: string) {}

  all(tokens: readonly Token[]): string {
    const parts: string[] = [];
    for (let at = 0; at < tokens.length; ) {
      const [sql, used] = this.#next(tokens, at);
      parts.push(sql);
      at += used;
    }
    return parts.join(' ');
  }

  /** Returns DuckDB's text for what begins at a token, and how many tokens that took. */
  #next(tokens: readonly Token[], at: number): [string, number] {
    const [before, token, after] = [tokens[at - 1], tokens[at] as Token, tokens[at + 1]];
    if (token.kind === 'group' && !is(after, '->')) return [`(${this.all(token.items)})`, 1];
    if (token.kind === 'string') return [quoteText(token.text), 1];
    if (is(after, '->')) {
      const names = (token.kind === 'group' ? token.items : [token]).filter((one) => !is(one, ','));
      return [`lambda ${names.map(({ text }) => quoteName(text))}:`, 2];
    }
    if (token.kind === 'number') return [numberSql(token.text), 1];
    if (token.kind === 'name' || (token.kind === 'word' && (is(before, '.') || is(after, '.'))))
      return [quoteName(token.text), 1];
    if (isBareAlias(tokens, at)) return [`AS ${quoteName(token.text)}`, 1];
    const word = token.text.toLowerCase();
    if (word === '::') throw this.#refuse(token, 'the operator :: is not supported');
    if (is(token, 'lateral') && is(after, 'view')) return this.#lateralView(tokens, at);
    if (
      is(token, 'as') &&
      before?.kind === 'group' &&
      after?.kind === 'group' &&
      this.#isGenerator(tokens[at - 2])
    )
      return [
        `AS ${quoteName(
          after.items
            .filter((one) => !is(one, ','))
            .map(({ text }) => text)
            .join(ALIAS_SEPARATOR),
        )}`,
        2,
      ];
    if (is(token, 'x') && after?.kind === 'string' && after.start === token.end)
      return [`from_hex(${quoteText(after.text)})`, 2];
    if (is(token, 'with') && is(after, 'rollup', 'cube'))
      throw this.#refuse(token, `write GROUP BY ${after?.text}(a, b)`);
    const next = tokens[at + 2];
    const ordering = tokens[at + 4];
    if (
      /^percentile_(cont|disc)$/.test(word) &&
      after?.kind === 'group' &&
      is(next, 'within') &&
      ordering?.kind === 'group' &&
      !is(ordering.items.at(-1), 'desc', 'first', 'last')
    ) {
      const value = this.all(ordering.items.slice(2, is(ordering.items.at(-1), 'asc') ? -1 : undefined));
      return [
        `${word === 'percentile_cont' ? 'percentile' : 'quantile_disc'}(${value}, ${this.all(after.items)})`,
        5,
      ];
    }
    if (
      MAY_IGNORE_NULLS.test(word) &&
      after?.kind === 'group' &&
      is(next, 'ignore', 'respect') &&
      is(tokens[at + 3], 'nulls')
    ) {
      const ignoring = is(tokens[at + 4], 'over') ? ' IGNORE NULLS' : ', true';
      return [`${word}(${this.all(after.items)}${is(next, 'ignore') ? ignoring : ''})`, 4];
    }
    if (
      /^(first|last)(_value)?$/.test(word) &&
      after?.kind === 'group' &&
      is(next, 'over') &&
      is(after.items.at(-2), ',') &&
      is(after.items.at(-1), 'true', 'false')
    )
      return [
        `${word}(${this.all(after.items.slice(0, -2))}${is(after.items.at(-1), 'true') ? ' IGNORE NULLS' : ''})`,
        2,
      ];
    const tighter = tighterOperand(tokens, at);
    if (tighter) return [`${SYMBOLS[word] ?? word} (${this.all(tighter)})`, tighter.length + 1];
    if (is(token, 'not') && is(after, 'rlike', 'regexp')) return ['!~', 2];
    if (is(token, 'left') && is(after, 'semi', 'anti')) return ['', 1];
    if (word === 'values' && is(before, 'from', 'join')) return this.#values(tokens, at);
    if (
      word === 'interval' &&
      after &&
      (after.kind === 'string' || after.kind === 'number' || is(after, '-'))
    )
      return this.#interval(tokens, at);
    const call =
      after?.kind === 'group' && token.kind === 'word' && !is(before, 'as')
        ? this.#call(
            word,
            after.items,
            precedesOperand(before) || (is(before, 'not') && precedesOperand(tokens[at - 2])),
            is(before, '=', '<', '>', '<=', '>=', '<>', '!=', 'like', 'ilike'),
          )
        : undefined;
    if (call !== undefined) return [call, 2];
    if (/^timestamp(_[nl]tz)?$/.test(word) && after?.kind === 'string')
      return [castSql(quoteText(after.text), { kind: 'timestamp' }, 'cast'), 2];
    if (word === 'current_timestamp' || word === 'current_date') return [`spark_${word}()`, 1];
    const isAlias =
      token.kind === 'word' &&
      is(before, 'as') &&
      after?.kind !== 'group' &&
      !is(token, 'select', 'with', 'values');
    const isName =
      (NAMES.includes(word) && after?.kind !== 'group') ||
      (is(token, 'order', 'group') && !is(after, 'by')) ||
      (is(token, 'offset', 'limit') && after?.kind !== 'number' && !is(after, 'all')) ||
      (is(token, 'timestamp', 'date', 'time', 'interval') && after?.kind !== 'string') ||
      (word === 'window' && !(is(tokens[at + 2], 'as') && tokens[at + 3]?.kind === 'group'));
    return [
      isAlias || isName
        ? quoteName(token.text)
        : Object.hasOwn(SYMBOLS, word)
          ? (SYMBOLS[word] as string)
          : token.text,
      1,
    ];
  }

  #call(
    name: string,
    items: readonly Token[],
    beginsOperand: boolean,
    isCompared: boolean,
  ): string | undefined {
    const typeOf = (text: string) => {
      const type = parseDdl(`cast ${text}`)[0]?.type as DataType;
      return type.kind === 'decimal' ? { precision: 10, scale: 0, ...type } : type;
    };
    if (name === 'cast' || name === 'try_cast') {
      const as = items.findLastIndex((item) => is(item, 'as'));
      const value = this.all(items.slice(0, as));
      if (is(items[as + 1], 'interval')) return `TRY_CAST(${value} AS INTERVAL)`;
      return castSql(value, typeOf(sourceOf(this.source, items.slice(as + 1))), name);
    }
    if (CASTING_FUNCTIONS.test(name)) return castSql(this.all(items), typeOf(name), 'cast');
    const parts = splitAt(items, ',');
    const [first] = items;
    if (name === 'extract' && first && is(items[1], 'from'))
      return `main.date_part(${quoteText(first.text.toLowerCase())}, ${this.all(items.slice(2))})`;
    if (name === 'substr' && items.some((item) => is(item, 'from'))) return `substring(${this.all(items)})`;
    if (name === 'grouping_id' && !first) return 'spark_grouping_id()';
    if (name === 'overlay' && parts.length === 1)
      return `spark_overlay(${this.all(items.map((item) => (is(item, 'placing', 'from', 'for') ? { ...item, kind: 'symbol', text: ',' } : item)))})`;
    if (
      WITH_UNIT.test(name) &&
      parts.length === 3 &&
      parts[0]?.length === 1 &&
      first?.kind === 'word' &&
      /^(quarter|dayofyear)$/i.test(first.text) !== UNIT.test(first.text)
    )
      return `${name}(${quoteText(first.text)} ${this.all(items.slice(1))})`;
    const isQuery = is(first, 'select', 'with', 'values', 'where');
    const isFunction =
      KEYWORD_FUNCTIONS.test(name) ||
      (beginsOperand && OPERATOR_FUNCTIONS.test(name) && parts.length > 1) ||
      (beginsOperand && /^(any|some)$/.test(name) && !isCompared);
    if (!isFunction || isQuery) return undefined;
    // Only a struct's fields take aliases among the arguments. DuckDB's parser would drop a star that excludes nothing.
    const argument = (part: readonly Token[]) =>
      name === 'struct' && is(part.at(-2), 'as')
        ? `${quoteName(part.at(-1)?.text ?? '')} := ${this.all(part.slice(0, -2))}`
        : is(part.at(-1), '*')
          ? `${this.all(part)} EXCLUDE ("#")`
          : this.all(part);
    return `spark_${name}(${parts.map(argument).join(', ')})`;
  }

  #isGenerator(token: Token | undefined): boolean {
    return SPARK_FUNCTIONS.get(token?.text.toLowerCase() ?? '')?.generates !== undefined;
  }

  /** `LATERAL VIEW [OUTER] f(…) t [[AS] a, b]` becomes a join to the generator. */
  #lateralView(tokens: readonly Token[], at: number): [string, number] {
    const isOuter = is(tokens[at + 2], 'outer');
    let next = at + 2 + Number(isOuter);
    const call = tokens.slice(next, next + 2);
    if (!this.#isGenerator(call[0]) || call[1]?.kind !== 'group')
      throw this.#refuse(tokens[at] as Token, 'LATERAL VIEW needs a generator, such as explode(list)');
    const isName = (token: Token | undefined) =>
      token?.kind === 'name' ||
      (token?.kind === 'word' &&
        !is(
          token,
          'as',
          'where',
          'group',
          'order',
          'having',
          'limit',
          'lateral',
          'union',
          'window',
          'join',
          'left',
          'inner',
          'cross',
        ));
    next += 2;
    const alias = isName(tokens[next]) ? tokens[next++]?.text : 'generated';
    if (is(tokens[next], 'as')) next++;
    const names: string[] = [];
    for (let more = true; more && isName(tokens[next]); next += Number(more)) {
      names.push(quoteName(tokens[next++]?.text ?? ''));
      more = is(tokens[next], ',');
    }
    const table = `${this.all(call)} AS ${quoteName(alias ?? '')}${names.length > 0 ? `(${names})` : ''}`;
    return [`${isOuter ? 'LEFT ' : ''}JOIN ${table} ON true`, next - at];
  }

  /** Spark needs no parentheses around VALUES, nor around a row of one value. */
  #values(tokens: readonly Token[], at: number): [string, number] {
    const rows: string[] = [];
    let next = at;
    do {
      const row = tokens[next + 1];
      if (!row) throw this.#refuse(tokens[at] as Token, 'VALUES needs rows');
      rows.push(`(${this.all(row.kind === 'group' ? row.items : [row])})`);
      next += 2;
    } while (is(tokens[next], ','));
    return [`(VALUES ${rows.join(', ')})`, next - at];
  }

  #interval(tokens: readonly Token[], at: number): [string, number] {
    const parts: string[] = [];
    let next = at + 1;
    for (;;) {
      const signs = is(tokens[next], '-') ? 1 : 0;
      const [amount, unit] = [tokens[next + signs], tokens[next + signs + 1]];
      if (
        (amount?.kind !== 'number' && amount?.kind !== 'string') ||
        unit?.kind !== 'word' ||
        !UNIT.test(unit.text)
      )
        break;
      parts.push(`${'-'.repeat(signs)}${amount.text} ${unit.text}`);
      next += signs + 2;
    }
    const ranged =
      is(tokens[next], 'to') && parts.length === 1 ? rangedInterval(parts[0] as string) : undefined;
    if (ranged !== undefined) return [`CAST(${quoteText(ranged)} AS INTERVAL)`, next + 2 - at];
    if (parts.length === 0 && tokens[next]?.kind === 'string') parts.push(tokens[next++]?.text ?? '');
    if (parts.length === 0 || is(tokens[next], 'to'))
      throw this.#refuse(tokens[at] as Token, 'write an interval as INTERVAL 1 HOUR 30 MINUTES');
    return [`CAST(${quoteText(parts.join(' '))} AS INTERVAL)`, next - at];
  }

  #refuse(token: Token, problem: string): Error {
    return sqlError(`SQL, line ${lineAt(this.source, token.start)}, at ${show(token.text)}: ${problem}.`);
  }
}

/** Rewrites a query from Spark's syntax into DuckDB's. */
export function toDuckSql(source: string, tokens: readonly Token[]): string {
  return new Rewriter(source).all(tokens);
}
