import { z } from 'zod/v4';
import { fromUserCode } from '../faults.js';
import { numberIn } from '../options/number-text.js';
import { callback, prepared } from '../options/parse-options.js';
import { ValueError } from '../schema/value-error.js';

/** Seconds, as a number or as text such as a field of an entry. */
export type Seconds = number | bigint | string;

export type Ttl = number | ((row: never) => unknown) | undefined;

/** Gives a row's time to live in milliseconds, or 0 for none. Throws ValueError. */
export function lifetime(ttl: Ttl): (row: unknown) => number {
  const toMs = (seconds: number) => (seconds >= 1 ? Math.round(seconds * 1000) : 0);
  if (typeof ttl !== 'function') {
    const ms = toMs(ttl ?? 0);
    return () => ms;
  }
  return (row) => {
    let seconds: unknown;
    try {
      seconds = numberIn(ttl(row as never) ?? 0);
    } catch (error) {
      throw fromUserCode(error, 'The ttl function');
    }
    if (typeof seconds === 'number' && seconds <= 1e12) return toMs(seconds);
    throw ValueError.inside(ValueError.expected('a number of seconds up to 1e12', seconds), 'ttl');
  };
}

export const ttlOption = prepared(
  numberIn,
  z.union(
    [z.number('a number of seconds').max(1e12, 'at most 1e12 seconds'), callback<(row: never) => unknown>()],
    'a number of seconds, or a function of the row',
  ),
);
