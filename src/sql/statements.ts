import { sqlError } from '../duckdb/sql-text.js';
import { show } from '../show.js';
import { toDuckSql } from './dialect.js';
import { is, lineAt, sourceOf, splitAt, type Token, tokenize } from './tokenize.js';

/** `query` is in DuckDB's dialect. */
export type Statement = { readonly line: number } & (
  | { readonly kind: 'select'; readonly query: string }
  | { readonly kind: 'view'; readonly name: string; readonly replace: boolean; readonly query: string }
  | {
      readonly kind: 'source';
      readonly name: string;
      readonly replace: boolean;
      readonly schema?: string;
      readonly format: string;
      readonly options: Record<string, string>;
    }
  | {
      readonly kind: 'insert';
      readonly name: string;
      readonly overwrite: boolean;
      readonly columns?: readonly string[];
      readonly query: string;
    }
);

const QUERY_STARTS = ['select', 'with', 'values'];

class Header {
  #at = 0;

  constructor(
    readonly text: string,
    readonly tokens: readonly Token[],
  ) {}

  take(...words: readonly string[]): boolean {
    const found = is(this.tokens[this.#at], ...words);
    if (found) this.#at++;
    return found;
  }

  expect(...words: readonly string[]): void {
    if (!this.take(...words)) throw this.error(words.map((word) => word.toUpperCase()).join(' or '));
  }

  name(): string {
    const parts: string[] = [];
    do {
      const token = this.tokens[this.#at];
      if (token?.kind !== 'word' && token?.kind !== 'name') throw this.error('a name');
      this.#at++;
      parts.push(token.text);
    } while (this.take('.'));
    return parts.join('.');
  }

  /** Takes a list in parentheses, but not a query in them. */
  group(): readonly Token[] | undefined {
    const token = this.tokens[this.#at];
    if (token?.kind !== 'group' || is(token.items[0], ...QUERY_STARTS)) return undefined;
    this.#at++;
    return token.items;
  }

  query(): string {
    const next = this.tokens[this.#at];
    if (!is(next, ...QUERY_STARTS) && next?.kind !== 'group')
      throw this.error(this.#at === 0 ? 'SELECT, INSERT or CREATE TEMPORARY VIEW' : 'SELECT or VALUES');
    return toDuckSql(this.text, this.tokens.slice(this.#at));
  }

  end(): void {
    if (this.#at < this.tokens.length) throw this.error('a semicolon');
  }

  error(expected: string): Error {
    const token = this.tokens[this.#at];
    const line = lineAt(this.text, token?.start ?? this.tokens.at(-1)?.end ?? 0);
    // A string may be a password.
    const found = !token ? 'the end' : token.kind === 'string' ? 'a string' : show(token.text);
    return sqlError(`SQL, line ${line}: expected ${expected} but found ${found}.`);
  }
}

function parseOption(text: string, tokens: readonly Token[]): [string, string] {
  const value = tokens.at(-1) as Token;
  const name = tokens.slice(0, -1).filter((token) => !is(token, '='));
  const dotted = name.every((token, i) => (i % 2 === 1) === is(token, '.'));
  if (name.length % 2 === 0 || !dotted || value.kind === 'symbol' || value.kind === 'group')
    throw sqlError(
      `SQL, line ${lineAt(text, value.start)}: write each option as name 'value', with commas between them.`,
    );
  return [name.map((token) => token.text).join(''), value.text];
}

function parseStatement(text: string, tokens: readonly Token[], line: number): Statement {
  const header = new Header(text, tokens);
  if (header.take('insert')) {
    const overwrite = header.take('overwrite');
    if (!overwrite) header.expect('into');
    header.take('table');
    const name = header.name();
    const columns = header
      .group()
      ?.filter((token) => !is(token, ','))
      .map((token) => token.text);
    return { kind: 'insert', line, name, overwrite, columns, query: header.query() };
  }
  if (!header.take('create')) return { kind: 'select', line, query: header.query() };
  const replace = header.take('or');
  if (replace) header.expect('replace');
  header.take('global');
  header.take('temporary', 'temp');
  header.expect('view', 'table');
  const name = header.name();
  const columns = header.group();
  if (!columns && header.take('as')) return { kind: 'view', line, name, replace, query: header.query() };
  header.expect('using');
  const format = header.name().toLowerCase();
  const options = header.take('options')
    ? splitAt(header.group() ?? [], ',').map((option) => parseOption(text, option))
    : [];
  header.end();
  const schema = columns?.map((token) => sourceOf(text, [token])).join(' ');
  return { kind: 'source', line, name, replace, format, options: Object.fromEntries(options), schema };
}

function expandStrings(tokens: readonly Token[], expand: (text: string) => string): Token[] {
  return tokens.map((token) =>
    token.kind === 'group'
      ? { ...token, items: expandStrings(token.items, expand) }
      : token.kind === 'string'
        ? { ...token, text: expand(token.text) }
        : token,
  );
}

/** `expand` puts in variables. It sees only the insides of strings, so a value stays a value. */
export function parseScript(text: string, expand = (value: string) => value): Statement[] {
  let [line, counted] = [1, 0];
  return splitAt(expandStrings(tokenize(text), expand), ';').map((tokens) => {
    const { start } = tokens[0] as Token;
    line += lineAt(text.slice(counted), start - counted) - 1;
    counted = start;
    return parseStatement(text, tokens, line);
  });
}
