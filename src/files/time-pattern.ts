/**
 * Spark's datetime patterns, such as `dd/MM/yyyy HH:mm[:ss]`. A pattern only moves text to and from ISO 8601.
 * The calendar and the time zones stay with the timestamp codec, so both kinds of text get one set of checks.
 */

import { formatOffset, parseOffset } from '../schema/values/time-zone.js';
import { show } from '../show.js';

type Part = 'year' | 'month' | 'day' | 'hour' | 'minute' | 'second' | 'fraction' | 'offset';
type Parts = Partial<Record<Part | 'hour12' | 'half' | 'weekday', string>>;

interface Token {
  readonly part: keyof Parts;
  /** A regular expression without groups. */
  readonly source: string;
  /** Gives the part as ISO 8601 spells it. */
  read(text: string): string;
  write(wallClock: Date, offset: number): string;
}

const MONTHS = 'January February March April May June July August September October November December';
const WEEKDAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday';

const padded = (value: number | string, width: number) => String(value).padStart(width, '0');

const digits = (part: keyof Parts, width: number, of: (wallClock: Date) => number): Token => ({
  part,
  source: `\\d{${width},${Math.max(width, 2)}}`,
  read: (text) => padded(text, 2),
  write: (wallClock) => padded(of(wallClock), width),
});

function words(part: keyof Parts, list: string, width: number, of: (wallClock: Date) => number): Token {
  const names = list.split(' ').map((name) => (width === 4 ? name : name.slice(0, 3)));
  return {
    part,
    source: names.join('|'),
    read: (text) => padded(names.findIndex((name) => name.toLowerCase() === text.toLowerCase()) + 1, 2),
    write: (wallClock) => names[of(wallClock)] ?? '',
  };
}

const offsetToken = (letters: string): Token => ({
  part: 'offset',
  source: 'Z|UTC|GMT|[+-]\\d\\d(?::?\\d\\d)?',
  read: (text) => (parseOffset(text) === 0 ? 'Z' : text),
  write(_, offset) {
    if (offset === 0 && /^(X+|Z{5})$/.test(letters)) return 'Z';
    const text = formatOffset(offset);
    if (/^(XXX|xxx|Z{5}|z+)$/.test(letters)) return text;
    return (/^x$/i.test(letters) ? text.replace(/:00$/, '') : text).replace(':', '');
  },
});

function tokenOf(letters: string): Token | undefined {
  const width = letters.length;
  const is = (form: RegExp) => form.test(letters);
  if (is(/^(y|yyyy)$/)) return digits('year', 4, (at) => at.getUTCFullYear());
  if (is(/^yy$/))
    return { ...digits('year', 2, (at) => at.getUTCFullYear() % 100), read: (text) => `20${text}` };
  if (is(/^[ML]{1,2}$/)) return digits('month', width, (at) => at.getUTCMonth() + 1);
  if (is(/^[ML]{3,4}$/)) return words('month', MONTHS, width, (at) => at.getUTCMonth());
  if (is(/^dd?$/)) return digits('day', width, (at) => at.getUTCDate());
  if (is(/^E{1,4}$/)) return words('weekday', WEEKDAYS, width, (at) => at.getUTCDay());
  if (is(/^HH?$/)) return digits('hour', width, (at) => at.getUTCHours());
  if (is(/^hh?$/))
    return {
      ...digits('hour12', width, (at) => at.getUTCHours() % 12 || 12),
      source: `0${width === 1 ? '?' : ''}[1-9]|1[0-2]`,
    };
  if (is(/^a$/)) return words('half', 'AM PM', width, (at) => Math.floor(at.getUTCHours() / 12));
  if (is(/^mm?$/)) return digits('minute', width, (at) => at.getUTCMinutes());
  if (is(/^ss?$/)) return digits('second', width, (at) => at.getUTCSeconds());
  if (is(/^S{1,9}$/))
    return {
      part: 'fraction',
      source: `\\d{1,${width}}`,
      read: (text) => text,
      write: (at) => padded(at.getUTCMilliseconds(), 3).padEnd(width, '0').slice(0, width),
    };
  return is(/^(X{1,3}|x{1,3}|Z{1,3}|Z{5}|z{1,3})$/) ? offsetToken(letters) : undefined;
}

export const literally = (text: string) => text.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');

export class TimePattern {
  readonly #pieces: (Token | string)[] = [];
  readonly #tokens: Token[] = [];
  readonly #form: RegExp;

  /** Throws a SyntaxError whose message says what a pattern must be. */
  constructor(readonly text: string) {
    let [source, depth] = ['', 0];
    for (const [piece, letter] of text.matchAll(/([a-zA-Z])\1*|'(?:[^']|'')*'|./gs)) {
      if (letter) {
        const token = tokenOf(piece);
        if (!token) throw new SyntaxError(`a pattern without the unsupported ${show(piece)}`);
        this.#pieces.push(token);
        this.#tokens.push(token);
        source += `(${token.source})`;
      } else if (piece === '[' || piece === ']') {
        depth += piece === '[' ? 1 : -1;
        if (depth < 0) break;
        source += piece === '[' ? '(?:' : ')?';
      } else {
        if (piece === "'") throw new SyntaxError('a pattern whose apostrophes are paired');
        const literal = piece.replace(/^'(.+)'$/s, '$1').replaceAll("''", "'");
        this.#pieces.push(literal);
        source += literally(literal);
      }
    }
    const has = (part: keyof Parts) => this.#tokens.some((token) => token.part === part);
    if (depth !== 0) throw new SyntaxError('a pattern whose brackets are paired');
    if (!has('year') || (has('day') && !has('month')))
      throw new SyntaxError('a pattern with a year (yyyy), and with a month (MM) if it has a day');
    if (has('hour12') && !has('half'))
      throw new SyntaxError('a pattern with HH for the hour, or with hh and "a" for AM or PM');
    this.#form = new RegExp(`^${source}$`, 'i');
  }

  /** The text as an ISO 8601 timestamp, or undefined if it has another form. The day may not exist. */
  toIso(text: string): string | undefined {
    const match = this.#form.exec(text) ?? this.#form.exec(text.trim());
    if (!match) return undefined;
    const parts: Parts = {};
    for (const [i, token] of this.#tokens.entries()) {
      const found = match[i + 1];
      if (found === undefined) continue;
      const value = token.read(found);
      // A part that comes twice with two values is a slip, such as MM where mm was meant.
      if ((parts[token.part] ?? value) !== value) return undefined;
      parts[token.part] = value;
    }
    const {
      year,
      month = '01',
      day = '01',
      minute = '00',
      second = '00',
      fraction = '0',
      offset = '',
    } = parts;
    const hour = parts.hour ?? padded((Number(parts.hour12 ?? 0) % 12) + (parts.half === '02' ? 12 : 0), 2);
    return `${year}-${month}-${day}T${hour}:${minute}:${second}.${fraction}${offset}`;
  }

  /** `offset` is how many milliseconds the time zone is ahead of UTC. Optional sections are written too. */
  format(value: Date, offset: number): string {
    const wallClock = new Date(value.getTime() + offset);
    return this.#pieces
      .map((piece) => (typeof piece === 'string' ? piece : piece.write(wallClock, offset)))
      .join('');
  }
}
