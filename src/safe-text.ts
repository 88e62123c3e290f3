import { withoutPasswords } from './show.js';

/** The name of a field whose value is not to be shown. */
export const SECRET_NAME = /passw|pwd|secret|token|authorization|api.?key/i;

/** What leads up to such a value in our messages: `password: `, `"password" is ` or `"password" must be … but is `. */
const BEFORE_SECRET = String.raw`(?:${SECRET_NAME.source})[\w.-]{0,40}(?:'?: |\\?": ?\\?|" (?:must be .{1,200}? but )?is )`;
/** Text in quotes, which may have been cut short, or a number. */
const VALUE = String.raw`(["'\x60])(?:\\.|(?!\2).)*\2?|\d[\d.]*`;
const QUOTED_SECRET = new RegExp(`(${BEFORE_SECRET})(?:${VALUE})`, 'gi');

/** As in a query string, a connection string or an HTTP header. */
const BARE_SECRET = new RegExp(
  String.raw`((?:${SECRET_NAME.source})[\w.-]{0,40}=|authorization: (?:basic|bearer) )[^\s&;]+`,
  'gi',
);

/** Text that may be kept and shown: of bounded length, with no URL's password, and no value of a secret field. */
export function safeText(text: string, limit = 1000): string {
  // Masked before it is cut, or a password could lose the "@" that gives it away.
  const masked = withoutPasswords(text.slice(0, limit + 1000))
    .replace(QUOTED_SECRET, '$1***')
    .replace(BARE_SECRET, '$1***');
  const shown = masked.length > limit ? `${masked.slice(0, limit)}…` : masked;
  // A copy, since a slice would keep all of a huge string alive.
  return Buffer.from(shown).toString();
}
