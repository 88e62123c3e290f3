import { z } from 'zod/v4';

/** Milliseconds, or text such as `'500ms'`, `'2 minutes'` or `'1 hour 30 minutes'`. */
export type Duration = number | string;

/** Node's timers fire at once when given more than this. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

const UNITS: readonly [RegExp, number][] = [
  [/^(ms|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** The milliseconds in a duration, or NaN if it is not one. */
export function toMilliseconds(value: Duration): number {
  if (typeof value === 'number') return value;
  const text = value
    .trim()
    .toLowerCase()
    .replace(/^interval\s+/, '');
  if (/^\d+$/.test(text)) return Number(text);
  const part = /(\d+(?:\.\d+)?)\s*([a-z]+)\s*/y;
  let total = 0;
  do {
    const [, amount, unit = ''] = part.exec(text) ?? [];
    const scale = UNITS.find(([name]) => name.test(unit))?.[1];
    if (scale === undefined) return Number.NaN;
    const ms = Number(amount) * scale;
    total += Number.isInteger(ms) ? ms : Math.round(ms * 1000) / 1000;
  } while (part.lastIndex < text.length);
  return total;
}

export function duration(min = 0, max = Number.MAX_SAFE_INTEGER) {
  const range = `${min > 0 ? `, at least ${min} ms` : ''}${max === MAX_TIMER_MS ? ', under 24 days' : ''}`;
  return z
    .custom<Duration>((value) => {
      const ms = typeof value === 'number' || typeof value === 'string' ? toMilliseconds(value) : Number.NaN;
      return ms >= min && ms <= max;
    }, `a duration (milliseconds, or text such as "2 minutes"${range})`)
    .transform(toMilliseconds);
}

/** A duration that a timer will wait for. */
export function delay(min = 0) {
  return duration(min, MAX_TIMER_MS);
}
