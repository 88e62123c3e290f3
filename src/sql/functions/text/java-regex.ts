// Rewrites Java's regular expressions for RE2, which DuckDB uses.

const LINE_ENDS = String.raw`\n\r\x{85}\x{2028}\x{2029}`;

/** The members of the classes that RE2 lacks or defines otherwise. */
const CLASSES: Readonly<Record<string, string>> = {
  '\\s': '[:space:]',
  '\\S': '[:^space:]',
  '\\h': String.raw`\t\p{Zs}\x{180e}`,
  '\\v': String.raw`\x0b\f${LINE_ENDS}`,
  '\\e': String.raw`\x1b`,
};

const POSIX =
  /^\\([pP])\{(Lower|Upper|ASCII|Alpha|Digit|Alnum|Punct|Graph|Print|Blank|Cntrl|XDigit|Space)\}$/;
const TOKEN =
  /\\Q.*?(?:\\E|$)|\\[pP]\{\w+\}|\\u[\da-fA-F]{4}|\\.|\[:\^?[a-z]+:\]|\[\^?\]?|\(\?<(?=[a-zA-Z])|&&|./gs;

function membersOf(token: string): string | undefined {
  const [, sign, name] = POSIX.exec(token) ?? [];
  return name
    ? `[:${sign === 'P' ? '^' : ''}${name.toLowerCase()}:]`
    : Object.hasOwn(CLASSES, token)
      ? CLASSES[token]
      : undefined;
}

export interface Converted {
  readonly pattern: string;
  /** Set if the pattern has syntax that RE2 accepts with another meaning. */
  readonly difference: string | undefined;
}

/** With `mayTakeLineEnd`, the extent of the whole match is not used. A final `$` can then skip a last line end, as in Java. */
export function toRe2(java: string, mayTakeLineEnd: boolean): Converted {
  const hasFlag = (flag: string) => new RegExp(String.raw`\(\?[a-z]*${flag}[a-z]*[):]`).test(java);
  let inClass = false;
  let difference: string | undefined;
  const pattern = java.replace(TOKEN, (token, at: number) => {
    const members = membersOf(token);
    if (members) return inClass ? members : `[${members}]`;
    if (/^\\u./.test(token)) return `\\x{${token.slice(2)}}`;
    if (token.startsWith('\\p{Is')) return token.replace('Is', '');
    if (inClass) {
      if (token.startsWith('[') || token === '&&')
        difference = 'RE2 has no nested or intersected character classes';
      inClass = token.startsWith('[:') || token.startsWith('\\') || !token.endsWith(']');
      return token;
    }
    inClass = token.startsWith('[') && !token.startsWith('[:');
    if (token === '(?<') return '(?P<';
    if (token === '.' && !hasFlag('s')) return `[^${LINE_ENDS}]`;
    const ends = token === '$' && at === java.length - 1 && !hasFlag('m');
    return ends && mayTakeLineEnd ? `(?:\\r\\n|[${LINE_ENDS}])?$` : token;
  });
  return { pattern, difference };
}

/** After a match, Java also finds an empty match at the same place, and RE2 does not. */
export function matchesEmptyAfterText(java: string): boolean {
  const body = java.replace(/^\(\?[a-z]+\)/, '');
  try {
    return /[*?]|\{0|\|/.test(body) && !/^\^[^|]*$/.test(body) && new RegExp(`^(?:${body})$`).test('');
  } catch {
    return false;
  }
}

/** Java writes a group as `$1` and escapes with a backslash. RE2 writes `\1`. */
export function toRe2Replacement(java: string, pattern: string): string {
  const groups = [...pattern.matchAll(/\\.|\[(?:\\.|[^\]])*\]|\((?!\?)|\(\?<([a-zA-Z]\w*)>/gs)].filter(
    ([token]) => token.startsWith('('),
  );
  return java.replace(
    /\\(.)|\$(\d)|\$\{(\w+)\}/gs,
    (token, escaped?: string, number?: string, name?: string) => {
      if (escaped !== undefined) return escaped === '\\' ? token : escaped;
      const index = groups.findIndex((group) => group[1] === name);
      return number ? `\\${number}` : index < 0 ? token : `\\${index + 1}`;
    },
  );
}
