import { sqlError } from '../duckdb/sql-text.js';
import { isStackOverflow } from '../errors.js';
import { show } from '../show.js';

export type Token =
  /** `text` is the value: without quotes, and with escapes resolved. */
  | {
      readonly kind: 'word' | 'name' | 'string' | 'number' | 'symbol';
      readonly text: string;
      readonly start: number;
      readonly end: number;
    }
  /** What lies between a pair of parentheses. */
  | {
      readonly kind: 'group';
      readonly text: '(';
      readonly start: number;
      readonly end: number;
      readonly items: readonly Token[];
    };

const MAX_DEPTH = 100;
const SKIPPED = /(?:\s+|--[^\r\n]*|\/\*[\s\S]*?\*\/)*/y;
const PATTERNS = [
  ['string', /[rR](?:'[^']*'|"[^"]*")|'(?:[^'\\]|\\[\s\S]|'')*'|"(?:[^"\\]|\\[\s\S])*"/y],
  ['name', /`(?:[^`]|``)*`/y],
  ['number', /(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?(?:BD|[LSYFD])?(?![\p{L}\p{N}_])/iuy],
  ['word', /[\p{L}\p{N}_]+/uy],
  ['symbol', /<=>|<>|[<>!=]=|\|\||->|::|\/(?!\*)|[-+*%=<>!~&|^.,;:()[\]]/y],
] as const;
const ESCAPES: Record<string, string> = {
  n: '\n',
  r: '\r',
  t: '\t',
  b: '\b',
  0: '\0',
  Z: '\x1a',
  '%': '\\%',
  _: '\\_',
};

export const lineAt = (text: string, offset: number) => text.slice(0, offset).split(/\r\n?|\n/).length;

function contentOf(kind: Token['kind'], raw: string): string {
  if (kind === 'name') return raw.slice(1, -1).replaceAll('``', '`');
  if (kind !== 'string') return raw;
  if (/^r/i.test(raw)) return raw.slice(2, -1);
  return raw
    .slice(1, -1)
    .replace(
      raw[0] === "'" ? /\\u([\da-fA-F]{4})|\\([\s\S])|''/g : /\\u([\da-fA-F]{4})|\\([\s\S])/g,
      (_, code, character = "'") =>
        code ? String.fromCharCode(Number.parseInt(code, 16)) : (ESCAPES[character] ?? character),
    );
}

/** Cuts Spark SQL into tokens, nested by their parentheses. */
export function tokenize(text: string): Token[] {
  const open: { start: number; items: Token[] }[] = [{ start: 0, items: [] }];
  const fail = (at: number, problem: string) => sqlError(`SQL, line ${lineAt(text, at)}: ${problem}`);
  const match = (pattern: RegExp, at: number) => {
    pattern.lastIndex = at;
    try {
      return pattern.exec(text)?.[0] ?? '';
    } catch (error) {
      throw isStackOverflow(error) ? fail(at, 'this string or name is too long, or is never closed.') : error;
    }
  };
  for (let start = match(SKIPPED, 0).length; start < text.length; ) {
    const [kind, pattern] = PATTERNS.find(([, candidate]) => match(candidate, start)) ?? [];
    if (!kind)
      throw fail(
        start,
        `cannot read on from ${show(text[start])}. Close every quote and comment, use straight quotes, and keep variables inside strings.`,
      );
    const raw = match(pattern, start);
    const end = start + raw.length;
    if (raw === '(') {
      if (open.push({ start, items: [] }) > MAX_DEPTH + 1)
        throw fail(start, `parentheses may nest ${MAX_DEPTH} deep.`);
    } else {
      if (raw === ')' && open.length === 1) throw fail(start, 'this ")" closes nothing.');
      const group = raw === ')' ? open.pop() : undefined;
      open
        .at(-1)
        ?.items.push(
          group
            ? { kind: 'group', text: '(', end, ...group }
            : { kind, text: contentOf(kind, raw), start, end },
        );
    }
    start = end + match(SKIPPED, end).length;
  }
  if (open.length > 1) throw fail(open.at(-1)?.start ?? 0, 'this "(" is never closed.');
  return open[0]?.items ?? [];
}

/** Whether a token is one of these keywords or symbols. */
export function is(token: Token | undefined, ...texts: readonly string[]): boolean {
  return (token?.kind === 'word' || token?.kind === 'symbol') && texts.includes(token.text.toLowerCase());
}

export function splitAt(tokens: readonly Token[], separator: string): Token[][] {
  const parts: Token[][] = [[]];
  for (const token of tokens) {
    if (is(token, separator)) parts.push([]);
    else parts.at(-1)?.push(token);
  }
  return parts.filter((part) => part.length > 0);
}

export const sourceOf = (text: string, tokens: readonly Token[]) =>
  text.slice(tokens[0]?.start ?? 0, tokens.at(-1)?.end ?? 0);
