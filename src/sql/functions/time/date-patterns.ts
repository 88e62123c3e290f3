// Java's date patterns, such as yyyy-MM-dd, and how a time is written by one.

import { quoteText, sqlError } from '../../../duckdb/sql-text.js';
import { show } from '../../../show.js';
import { shared, unlessNull } from '../sql-pieces.js';

/** A run of one letter, a bracket around an optional section, or literal text. */
export type PatternPart = { readonly field: string } | { readonly text: string };

export function patternParts(pattern: string): PatternPart[] {
  return [...pattern.matchAll(/'((?:[^']|'')*)'|([a-zA-Z])\2*|./gsu)].map(([found, quoted]) => {
    if (quoted !== undefined) return { text: quoted === '' ? "'" : quoted.replaceAll("''", "'") };
    return /^[a-zA-Z[\]]/.test(found) ? { field: found } : { text: found };
  });
}

export const badField = (pattern: string, field: string, letters: string) =>
  sqlError(
    `The date pattern ${show(pattern)} has ${show(field)}, which is not supported. Use the letters ${letters}, and put literal text in single quotes.`,
  );

/** The fields that `strftime` can write. The session's time zone is UTC, so the fields of a zone are fixed text. */
const SPECIFIERS: readonly (readonly [RegExp, string])[] = [
  [/^yyyy$/, '%Y'],
  [/^yy$/, '%y'],
  [/^[ML]{4}$/, '%B'],
  [/^[ML]{3}$/, '%b'],
  [/^[ML]{2}$/, '%m'],
  [/^[ML]$/, '%-m'],
  [/^dd$/, '%d'],
  [/^d$/, '%-d'],
  [/^DDD$/, '%j'],
  [/^EEEE$/, '%A'],
  [/^E{1,3}$/, '%a'],
  [/^HH$/, '%H'],
  [/^H$/, '%-H'],
  [/^hh$/, '%I'],
  [/^h$/, '%-I'],
  [/^mm$/, '%M'],
  [/^m$/, '%-M'],
  [/^ss$/, '%S'],
  [/^s$/, '%-S'],
  [/^SSS$/, '%g'],
  [/^S{6}$/, '%f'],
  [/^a$/, '%p'],
  [/^(VV|z{1,3})$/, 'UTC'],
  [/^zzzz$/, 'Coordinated Universal Time'],
  [/^(O|OOOO|ZZZZ)$/, 'GMT'],
  [/^(X{1,5}|Z{5})$/, 'Z'],
  [/^x$/, '+00'],
  [/^(xx|xxxx|Z{1,3})$/, '+0000'],
  [/^(xxx|xxxxx)$/, '+00:00'],
  [/^[[\]]$/, ''],
];

function computedField(field: string, t: string): string | undefined {
  const padded = (number: string) => `printf('%0${field.length}d', ${number})`;
  if (/^y{1,6}$/.test(field)) return padded(`year(${t})`);
  if (/^DD?$/.test(field)) return padded(`dayofyear(${t})`);
  if (/^KK?$/.test(field)) return padded(`hour(${t}) % 12`);
  if (/^kk?$/.test(field)) return padded(`(hour(${t}) + 23) % 24 + 1`);
  if (field === 'F') return padded(`(day(${t}) - 1) % 7 + 1`);
  if (/^S{1,9}$/.test(field)) return `rpad(strftime(${t}, '%f'), ${field.length}, '0')`;
  if (/^[Qq]{1,2}$/.test(field)) return padded(`quarter(${t})`);
  if (/^[Qq]{3}$/.test(field)) return `'Q' || quarter(${t})`;
  if (/^[Qq]{4}$/.test(field)) return `['1st', '2nd', '3rd', '4th'][quarter(${t})] || ' quarter'`;
  if (/^G{1,3}$/.test(field)) return `['BC', 'AD'][era(${t}) + 1]`;
  if (field === 'GGGG') return `['Before Christ', 'Anno Domini'][era(${t}) + 1]`;
  return undefined;
}

export function formatTime(timestamp: string, pattern: string): string {
  return shared(timestamp, (t) => {
    const pieces: string[] = [];
    let format = '';
    const endFormat = () => {
      if (format) pieces.push(`strftime(${t}, ${quoteText(format)})`);
      format = '';
    };
    for (const part of patternParts(pattern)) {
      if ('text' in part) {
        format += part.text.replaceAll('%', '%%');
        continue;
      }
      const specifier = SPECIFIERS.find(([fields]) => fields.test(part.field))?.[1];
      if (specifier !== undefined) {
        format += specifier;
        continue;
      }
      const computed = computedField(part.field, t);
      if (!computed) throw badField(pattern, part.field, 'G y Q M L d D E F a h H k K m s S V z O X x Z');
      endFormat();
      pieces.push(computed);
    }
    endFormat();
    return pieces.length === 0 ? unlessNull([t], "''") : `(${pieces.join(' || ')})`;
  });
}
