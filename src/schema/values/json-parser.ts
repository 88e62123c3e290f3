import { ValueError } from '../value-error.js';

/*
 * JSON.parse rounds 9007199254740993 to a double, and makes 9.5 of the decimal 9.50. Keeping the digits costs several
 * times as much, and few texts need it. So a text is first parsed natively. A reader that meets a number which may have
 * been altered throws NEEDS_DIGITS, and the text is parsed again with its numbers as `Digits`.
 *
 * Invariant: a reader gives the same result for both forms, so the choice of the path never shows.
 */

/** A JSON number, as it was written. */
export class Digits {
  constructor(readonly text: string) {}
}

export const NEEDS_DIGITS = Symbol('needs digits');

/** After one text has needed its digits, so many more skip the native parse. */
const EXACT_STREAK = 32;

/** Python writes the last two, although JSON has no such numbers. */
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|NaN|-?Infinity/y;
const BEFORE_COLON = /\s*:/y;
const [QUOTE, BACKSLASH, MINUS, CAPITAL_I, CAPITAL_N] = [34, 92, 45, 73, 78];

/** Starts a string that stands for a number's digits. Valid text never holds half a surrogate pair. */
export const DIGITS = '\uDFFF';

/** Turns each number in JSON text into marked text. A regular expression would go back over a string that never ends. */
export function markNumbers(text: string): string {
  let [marked, copied, quoted] = ['', 0, false];
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) quoted = !quoted;
    else if (code === BACKSLASH) at++;
    if (quoted || !((code >= 48 && code <= 57) || code === MINUS || code === CAPITAL_I || code === CAPITAL_N))
      continue;
    NUMBER.lastIndex = at;
    if (!NUMBER.test(text)) continue;
    const end = NUMBER.lastIndex;
    BEFORE_COLON.lastIndex = end;
    // Quotes would make a valid name of a number before a colon.
    if (!BEFORE_COLON.test(text))
      [marked, copied] = [`${marked}${text.slice(copied, at)}"${DIGITS}${text.slice(at, end)}"`, end];
    at = end - 1;
  }
  return marked + text.slice(copied);
}

function parseExactly(text: string): unknown {
  // A string that would pass for marked digits gets a second mark.
  const unmarked = text.replace(/(?<!\\)"(?:\\udfff|\udfff)/gi, `$&${DIGITS}`);
  const root: Record<string, unknown> = {};
  try {
    root.json = JSON.parse(markNumbers(unmarked));
  } catch {
    throw ValueError.expected('JSON', text);
  }
  // A loop, since the text may be nested deeper than the stack allows.
  for (const pending = [root]; pending.length > 0; ) {
    const holder = pending.pop() as Record<string, unknown>;
    for (const name of Object.keys(holder)) {
      const item = holder[name];
      if (typeof item === 'object' && item !== null) pending.push(item as typeof holder);
      else if (typeof item === 'string' && item.startsWith(DIGITS))
        holder[name] = item[1] === DIGITS ? item.slice(1) : new Digits(item.slice(1));
    }
  }
  return root.json;
}

/** Parses the JSON texts of one column or source. */
export class JsonParser {
  #exactFor = 0;

  /** `read` is told whether the numbers may have been rounded, and only then may throw NEEDS_DIGITS. */
  parse<T>(text: string, read: (json: unknown, rounded: boolean) => T): T {
    if (this.#exactFor > 0) {
      this.#exactFor--;
      return read(parseExactly(text), false);
    }
    let json: unknown;
    try {
      json = JSON.parse(text);
    } catch {
      return read(parseExactly(text), false);
    }
    try {
      return read(json, true);
    } catch (error) {
      if (error !== NEEDS_DIGITS) throw error;
      this.#exactFor = EXACT_STREAK;
      return read(parseExactly(text), false);
    }
  }
}
