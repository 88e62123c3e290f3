import type { z } from 'zod/v4';
import type { Duration } from '../options/duration.js';
import { delay } from '../options/duration.js';
import { callback, names, optionsObject, positiveInteger, prepared } from '../options/parse-options.js';
import { retryShape } from '../options/retry.js';
import type { AnyRow, ColumnOf } from '../schema/data-type.js';
import { badRowOption } from '../source/bad-rows.js';

/** How `mapAsync` and `foreach` make their calls. */
export interface CallOptions<Row = AnyRow> {
  /** How many calls run at once. Default: 1. */
  concurrency?: number;
  /** Rows with equal values in these columns are handled one after another, in order. */
  by?: ColumnOf<Row> | readonly ColumnOf<Row>[];
  /** For one call. It aborts `signal` and counts as a failed attempt, even if the call ignores the signal. */
  timeout?: Duration;
  /** Default: one attempt. The waits between attempts have jitter. */
  retry?:
    | false
    | {
        /** Attempts for one row, the first included. Default: 3. */
        maxAttempts?: number;
        /** The first wait, which doubles with each failure. Default: 100 ms. */
        initialDelay?: Duration;
        /** Default: 2 seconds. */
        maxDelay?: Duration;
        /** Whether an error is worth another attempt. A timeout is an error named `TimeoutError`. Default: all are. */
        when?(error: Error): boolean;
      };
  /** What becomes of a row after its last attempt. Default: `'fail'`, which stops the query. */
  onError?: 'fail' | 'skip' | { deadLetter: string };
}

/** What a function gets beside its row. */
export interface CallContext {
  /** Aborts when the call times out, or its batch fails or is aborted. */
  readonly signal: AbortSignal;
  /** Counts from 1, and starts again in a replay. */
  readonly attempt: number;
  /** Differs between rows, and is the same for one row in every attempt, replay and rewind. */
  readonly idempotencyKey: string;
}

export type Handler = (row: unknown, context: CallContext) => unknown;

export const callShape = {
  concurrency: positiveInteger.default(1),
  by: names.optional(),
  timeout: delay(1).optional(),
  retry: prepared(
    (retry) => (retry === false || retry === undefined ? { maxAttempts: 1 } : retry),
    optionsObject({
      ...retryShape(3),
      when: callback<(error: unknown) => unknown>().optional(),
    }),
  ),
  onError: badRowOption,
};

export type CallSettings = z.output<z.ZodObject<typeof callShape>>;
