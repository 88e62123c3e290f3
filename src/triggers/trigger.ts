import { z } from 'zod/v4';
import { type Duration, delay } from '../options/duration.js';
import { parseOptions } from '../options/parse-options.js';

/** When a query runs its batches. Without one, a batch starts as soon as there are rows and the last is done. */
export type Trigger =
  | { readonly kind: 'processingTime'; readonly intervalMs: number }
  | { readonly kind: 'continuous'; readonly intervalMs: number }
  | { readonly kind: 'availableNow' };

export const Trigger = Object.freeze({
  /**
   * Each tick takes what is there, in as many bounded batches as that needs.
   *
   * @example
   * Trigger.processingTime('10 seconds');
   */
  processingTime(interval: Duration): Trigger {
    return Object.freeze({
      kind: 'processingTime',
      intervalMs: parseOptions('Trigger.processingTime', delay(), interval),
    });
  },

  /** Drains what exists at the start, in bounded batches, and then stops the query. */
  availableNow(): Trigger {
    return Object.freeze({ kind: 'availableNow' });
  },

  /** The same as `availableNow`. */
  once(): Trigger {
    return Trigger.availableNow();
  },

  /**
   * Rows reach the sink as they arrive, at least once. The interval is how often the query checkpoints.
   *
   * @example
   * Trigger.continuous('1 second');
   */
  continuous(interval: Duration): Trigger {
    return Object.freeze({
      kind: 'continuous',
      intervalMs: parseOptions('Trigger.continuous', delay(1), interval),
    });
  },
});

const shapes = z.union([
  z.object({ kind: z.enum(['processingTime', 'continuous']), intervalMs: z.number().min(0) }),
  z.object({ kind: z.literal('availableNow') }),
]);

export const triggerOption = z.custom<Trigger>(
  (value) => shapes.safeParse(value).success,
  'a trigger such as Trigger.once()',
);
