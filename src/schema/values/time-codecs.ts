import { ValueError } from '../value-error.js';
import type { Codec, EpochUnit, TimeOptions } from './codec.js';
import { formatWallClock, wallClock } from './iso-time.js';
import { asIso } from './time-spellings.js';
import { formatOffset, instantOf, isTimeZone, parseOffset, zoneOffsets } from './time-zone.js';

const DAY = 86_400_000;
const FIRST = Date.parse('0000-01-01T00:00:00Z');
const LAST = Date.parse('9999-12-31T23:59:59.999Z');
const TIMESTAMP =
  /^\d{4}-\d\d-\d\d(?:[Tt ]\d\d:\d\d(?::\d\d(?:[.,]\d{1,9})?)? ?([Zz+-][\d:]*|UTC)?(?:\[([\w/+:-]+)\])?)?$/;

const DIGITS = /^\d{1,15}$/;
const DASH = 45;

const NANOSECONDS: Record<EpochUnit, bigint> = {
  d: 86_400_000_000_000n,
  s: 1_000_000_000n,
  seconds: 1_000_000_000n,
  ms: 1_000_000n,
  milliseconds: 1_000_000n,
  us: 1000n,
  microseconds: 1000n,
  ns: 1n,
  nanoseconds: 1n,
};

function fromEpoch(text: string, unit: TimeOptions['epochUnit']): number {
  if (typeof unit !== 'string') return /^\d{12,13}$/.test(text) ? Number(text) : Number.NaN;
  // Java, Go and PHP print a large double with an exponent.
  const [, whole, fraction = '', exponent = 0] =
    /^([+-]?\d{1,21})(?:\.(\d{1,20}))?(?:[eE]\+?(\d\d?))?$/.exec(text) ?? [];
  if (whole === undefined) return Number.NaN;
  const scaled = BigInt(whole + fraction) * NANOSECONDS[unit] * 10n ** BigInt(exponent);
  const divisor = 10n ** BigInt(fraction.length + 6);
  return Number(scaled / divisor) - (scaled % divisor < 0n ? 1 : 0);
}

function acceptDate(value: unknown): Date {
  if (value instanceof Date && value.getTime() >= FIRST && value.getTime() <= LAST) return value;
  throw ValueError.expected('a Date in the years 0 to 9999', value);
}

export function timestampCodec({ timeZone, epochUnit }: TimeOptions): Codec<Date> {
  const offsetAt = zoneOffsets(timeZone);
  const isInMs = epochUnit === 'ms' || epochUnit === 'milliseconds';
  const instantIn = (text: string): number => {
    // Only a date has a dash in its fifth place, so a plain number is spared the patterns for dates.
    if (text.charCodeAt(4) !== DASH && DIGITS.test(text)) {
      const isMs = isInMs || (typeof epochUnit !== 'string' && (text.length === 12 || text.length === 13));
      return isMs ? Number(text) : fromEpoch(text, epochUnit);
    }
    // With no offset or zone to take from it, a test is enough.
    if (text.endsWith('Z') && TIMESTAMP.test(text)) return wallClock(text);
    const match = TIMESTAMP.exec(text);
    if (!match) {
      const epoch = fromEpoch(text, epochUnit);
      const iso = Number.isNaN(epoch) ? asIso(text) : undefined;
      return iso === undefined || iso === text ? epoch : instantIn(iso);
    }
    const [, offset, zone] = match;
    const wall = wallClock(text);
    if (offset !== undefined) return wall - (parseOffset(offset) ?? Number.NaN);
    if (Number.isNaN(wall) || (zone !== undefined && !isTimeZone(zone))) return Number.NaN;
    return instantOf(wall, zone === undefined ? offsetAt : zoneOffsets(zone));
  };
  return {
    parse(text) {
      const instant = instantIn(text.trim());
      if (instant >= FIRST && instant <= LAST) return new Date(instant);
      const hint =
        typeof epochUnit !== 'string' && /^\s*-?[\d.]+\s*$/.test(text)
          ? ' (this epoch needs epochUnit)'
          : /^\s*\d\d?[/.]\d\d?[/.]\d{4}/.test(text)
            ? ' (day and month could be either way round, so a schema must convert this with z.preprocess)'
            : '';
      throw ValueError.expected(`a timestamp such as 2024-03-05 08:09:10.123${hint}`, text);
    },
    accept: acceptDate,
    format(value) {
      const instant = value.getTime();
      const offset = offsetAt(instant);
      const wall = instant + offset;
      if (wall < FIRST || wall > LAST) return value.toISOString();
      const text = formatWallClock(wall);
      // When clocks go back, an hour repeats, and its second pass would read back as the first.
      return instantOf(wall, offsetAt) === instant ? text : text + formatOffset(offset);
    },
  };
}

export const dateCodec: Codec<Date> = {
  parse(text) {
    const match = TIMESTAMP.exec(text.trim()) ?? TIMESTAMP.exec(asIso(text.trim()) ?? '');
    // Go and .NET have long had no type for dates, so they write midnight.
    const time = match && parseOffset(match[1] ?? 'Z') === 0 ? wallClock(match[0]) : Number.NaN;
    if (time % DAY === 0) return new Date(time);
    const hint = /^\s*-?\d+\s*$/.test(text) ? ' (a number of days needs epochUnit "d")' : '';
    throw ValueError.expected(`a date such as 2024-03-05${hint}`, text);
  },
  accept(value) {
    const date = acceptDate(value);
    if (date.getTime() % DAY !== 0) throw ValueError.expected('a Date at UTC midnight', value);
    return date;
  },
  format: (value) => value.toISOString().slice(0, 10),
};

/** Also reads a number that falls on a midnight in UTC. */
export function epochDateCodec({ epochUnit }: TimeOptions): Codec<Date> {
  return {
    ...dateCodec,
    parse(text) {
      const time = fromEpoch(text.trim(), epochUnit);
      return time % DAY === 0 && time >= FIRST && time <= LAST ? new Date(time) : dateCodec.parse(text);
    },
  };
}
