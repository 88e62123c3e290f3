import { z } from 'zod/v4';
import type { Duration } from './duration.js';
import { delay } from './duration.js';
import { positiveInteger } from './parse-options.js';

export interface RetryOptions {
  /** Failures in a row, the first included, after which the query gives up. Default: no limit. */
  maxAttempts?: number;
  /** The first wait, which doubles with each failure. Default: 100 ms. */
  initialDelay?: Duration;
  /** Default: 2 seconds. */
  maxDelay?: Duration;
}

/** The options of a retry, with the number of attempts that applies if none is given. */
export const retryShape = (maxAttempts: number) => ({
  maxAttempts: z
    .union([positiveInteger, z.literal(Infinity)], 'a whole number from 1 up')
    .default(maxAttempts),
  initialDelay: delay(1).default(100),
  maxDelay: delay(1).default(2000),
});

/** How long to wait after so many failures in a row. */
export function backoffMs(
  { initialDelay, maxDelay }: Record<'initialDelay' | 'maxDelay', number>,
  failures: number,
): number {
  return (
    Math.min(initialDelay * 2 ** (failures - 1), Math.max(maxDelay, initialDelay)) *
    (0.75 + Math.random() / 4)
  );
}
