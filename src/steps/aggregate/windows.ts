import { z } from 'zod/v4';
import { type Duration, duration } from '../../options/duration.js';
import { invalidOption, nonEmptyText, optionsObject, parseOptions } from '../../options/parse-options.js';

/** How an aggregate cuts event time. A window includes its start and not its end. */
export type Window<Column extends string = string> =
  | { readonly kind: 'fixed'; readonly column: Column; readonly size: number; readonly step: number }
  | { readonly kind: 'session'; readonly column: Column; readonly gap: number };

const MAX_WINDOWS_PER_ROW = 10_000;

const length = duration(1).refine(Number.isInteger, 'whole milliseconds');

function fixed<Column extends string>(
  where: string,
  column: Column,
  size: Duration,
  step: Duration,
): Window<Column> {
  const window = parseOptions(where, optionsObject({ column: nonEmptyText, size: length, step: length }), {
    column,
    size,
    step,
  });
  if (window.step > window.size || window.size / window.step > MAX_WINDOWS_PER_ROW) {
    throw invalidOption(
      where,
      `the size must be 1 to ${MAX_WINDOWS_PER_ROW} times the step, but they are ${window.size} and ${window.step} ms.`,
    );
  }
  return Object.freeze({ ...window, kind: 'fixed', column });
}

/**
 * Windows of one size, end to end from the epoch.
 *
 * @example
 * stream.aggregate({ window: tumbling('at', '1 minute'), values: { rows: count() } });
 */
export function tumbling<Column extends string>(column: Column, size: Duration): Window<Column> {
  return fixed('tumbling', column, size, size);
}

/** Overlapping windows of one size, of which one starts at every step. */
export function hopping<Column extends string>(
  column: Column,
  size: Duration,
  step: Duration,
): Window<Column> {
  return fixed('hopping', column, size, step);
}

/** Windows that last until no row of the group has come for the gap. */
export function sessionWindow<Column extends string>(column: Column, gap: Duration): Window<Column> {
  const window = parseOptions('sessionWindow', optionsObject({ column: nonEmptyText, gap: length }), {
    column,
    gap,
  });
  return Object.freeze({ ...window, kind: 'session', column });
}

export const windowOption = z.custom<Window>(
  (value) => ['fixed', 'session'].includes((value as Window | undefined)?.kind ?? ''),
  'a window from tumbling(), hopping() or sessionWindow()',
);
