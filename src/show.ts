import { inspect } from 'node:util';

/** A URL that `inspect` has cut before the "@" by which a password is known. */
const CUT_PASSWORD = /(:\/\/[^\s/:@]*:)[^\s@]*(?=['"`]\.\.\. \d+ more)/g;

/** A value as an error message quotes it: short, and on one line. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    const text = withoutPasswords(value.slice(0, 2000));
    return JSON.stringify(text.length > 120 ? `${text.slice(0, 120)}…` : text);
  }
  const text = inspect(value, {
    depth: 1,
    maxArrayLength: 8,
    maxStringLength: 40,
    breakLength: Infinity,
    compact: true,
  }).replace(CUT_PASSWORD, '$1***');
  return text.length > 400 ? `${text.slice(0, 400)}…` : text;
}

/** Masks the password of each URL or connection string in a text, whether it comes before the host or as a parameter. */
export function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/[^\s/:@]*:)\S*@/g, '$1***@').replace(/([?&,]password=)[^\s&,'"]+/gi, '$1***');
}
