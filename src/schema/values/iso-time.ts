// ISO 8601 by arithmetic on digits. `Date` and regular expressions take several times as long, and most rows have a time.

const DAY = 86_400_000;
const MONTH_DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const TWO_DIGITS = Array.from({ length: 60 }, (_, n) => String(n).padStart(2, '0'));
const THREE_DIGITS = Array.from({ length: 1000 }, (_, n) => String(n).padStart(3, '0'));
/** The calendar repeats after 400 years. Adding them keeps `Date.UTC` from reading the year 50 as 1950. */
const CYCLE_MS = 146_097 * DAY;

/** The number that so many digits at a place make. */
function digitsAt(text: string, start: number, count: number): number {
  let value = 0;
  for (let at = start; at < start + count; at++) value = value * 10 + text.charCodeAt(at) - 48;
  return value;
}

const isDigitAt = (text: string, at: number) =>
  at < text.length && text.charCodeAt(at) >= 48 && text.charCodeAt(at) <= 57;

let [parsedDate, parsedMidnight] = [-1, Number.NaN];

function midnightOf(year: number, month: number, day: number): number {
  const date = year * 10_000 + month * 100 + day;
  if (date === parsedDate) return parsedMidnight;
  const isLeapDay = month === 2 && day === 29 && year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const exists = isLeapDay || (day >= 1 && day <= (MONTH_DAYS[month - 1] ?? 0));
  [parsedDate, parsedMidnight] = [
    date,
    exists ? Date.UTC(year + 400, month - 1, day) - CYCLE_MS : Number.NaN,
  ];
  return parsedMidnight;
}

/**
 * The date and time at the start of a text, as if in UTC, or NaN for one that no calendar has. The text must be known to
 * begin as `2024-03-05T08:09:10.123` does. It may stop or go on with a zone after the day, the minute or the second.
 */
export function wallClock(text: string): number {
  const midnight = midnightOf(digitsAt(text, 0, 4), digitsAt(text, 5, 2), digitsAt(text, 8, 2));
  if (text.length < 16) return midnight;
  const hasSeconds = text.length > 16 && text[16] === ':';
  const hour = digitsAt(text, 11, 2);
  const minute = digitsAt(text, 14, 2);
  const second = hasSeconds ? digitsAt(text, 17, 2) : 0;
  if (hour > 23 || minute > 59 || second > 59) return Number.NaN;
  let time = ((hour * 60 + minute) * 60 + second) * 1000;
  if (hasSeconds && text.length > 20 && (text[19] === '.' || text[19] === ','))
    for (let at = 20, weight = 100; at < 23 && isDigitAt(text, at); at++, weight /= 10)
      time += weight * digitsAt(text, at, 1);
  return midnight + time;
}

/** The number that two digits make, or NaN. */
function twoDigits(bytes: Uint8Array, at: number): number {
  const tens = (bytes[at] as number) - 48;
  const ones = (bytes[at + 1] as number) - 48;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : Number.NaN;
}

const [SPACE, DASH, POINT, COLON, CAPITAL_T] = [32, 45, 46, 58, 84];

/**
 * `wallClock` for bytes that have not been checked. It takes only `2024-03-05 08:09:10`, with a space or a T, and with up
 * to nine decimals. Anything else gives NaN.
 */
export function wallClockInBytes(bytes: Uint8Array, start: number, end: number): number {
  const length = end - start;
  const hasSeparators =
    (length === 19 || (length > 20 && length < 30 && bytes[start + 19] === POINT)) &&
    bytes[start + 4] === DASH &&
    bytes[start + 7] === DASH &&
    (bytes[start + 10] === SPACE || bytes[start + 10] === CAPITAL_T) &&
    bytes[start + 13] === COLON &&
    bytes[start + 16] === COLON;
  if (!hasSeparators) return Number.NaN;
  const hour = twoDigits(bytes, start + 11);
  const minute = twoDigits(bytes, start + 14);
  const second = twoDigits(bytes, start + 17);
  if (!(hour < 24 && minute < 60 && second < 60)) return Number.NaN;
  let time = ((hour * 60 + minute) * 60 + second) * 1000;
  for (let at = start + 20, weight = 100; at < end; at++, weight = (weight / 10) | 0) {
    const digit = (bytes[at] as number) - 48;
    if (digit < 0 || digit > 9) return Number.NaN;
    time += weight * digit;
  }
  const year = twoDigits(bytes, start) * 100 + twoDigits(bytes, start + 2);
  return midnightOf(year, twoDigits(bytes, start + 5), twoDigits(bytes, start + 8)) + time;
}

/** The latest second that was written, and its text up to the point. Rows that follow each other often share a second. */
let [formattedSecond, formattedClock] = [Number.NaN, ''];
let [formattedDay, formattedDate] = [Number.NaN, ''];

function formatSecond(second: number): string {
  const day = Math.floor(second / 86_400);
  if (day !== formattedDay)
    [formattedDay, formattedDate] = [day, new Date(day * DAY).toISOString().slice(0, 10)];
  const seconds = (second - day * 86_400) | 0;
  const clock = `${TWO_DIGITS[(seconds / 3600) | 0]}:${TWO_DIGITS[((seconds / 60) | 0) % 60]}:${TWO_DIGITS[seconds % 60]}`;
  return `${formattedDate} ${clock}.`;
}

/** Writes a time of the years 0 to 9999 as `2024-03-05 08:09:10.123`. */
export function formatWallClock(wall: number): string {
  const second = Math.floor(wall / 1000);
  if (second !== formattedSecond) {
    formattedClock = formatSecond(second);
    formattedSecond = second;
  }
  return formattedClock + THREE_DIGITS[(wall - second * 1000) | 0];
}
