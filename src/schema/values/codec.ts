import { z } from 'zod/v4';
import { oneOf } from '../../options/parse-options.js';
import { show } from '../../show.js';
import { isTimeZone } from './time-zone.js';

const EPOCH_UNITS = [
  'd',
  's',
  'ms',
  'us',
  'ns',
  'seconds',
  'milliseconds',
  'microseconds',
  'nanoseconds',
] as const;

export type EpochUnit = (typeof EPOCH_UNITS)[number];

/** How timestamps are read and written. */
export interface TimeOptions {
  /** The zone of timestamps that name no offset: an IANA name, or an offset. Default: UTC. */
  timeZone?: string;
  /**
   * The unit of times given as a number, or a unit for each column, with dotted paths for nested ones. Without it only
   * milliseconds of 12 or 13 digits are read.
   */
  epochUnit?: EpochUnit | Readonly<Record<string, EpochUnit>>;
}

/** How values are read. */
export interface ReadOptions extends TimeOptions {
  /** Text that means null in columns that are not strings, such as `['None', 'null']`. */
  nullValues?: readonly string[];
}

export function epochUnitAt({ epochUnit }: TimeOptions, path: string): EpochUnit | undefined {
  if (typeof epochUnit !== 'object') return epochUnit;
  return Object.hasOwn(epochUnit, path) ? epochUnit[path] : undefined;
}

const unit = oneOf(...EPOCH_UNITS);

export const timeOptions = {
  timeZone: z.custom<string>(isTimeZone, 'a time zone such as "Europe/Oslo" or "+02:00"').optional(),
  epochUnit: z
    .union(
      [unit, z.record(z.string(), unit)],
      `one of ${EPOCH_UNITS.map(show).join(', ')}, or an object with one of those for each column,`,
    )
    .optional(),
};

export const readOptions = {
  ...timeOptions,
  nullValues: z.array(z.string('text'), 'a list of texts').optional(),
};

/** Moves the non-null values of one type to and from text. `parse` and `accept` throw ValueError. */
export interface Codec<Value = unknown> {
  parse(text: string): Value;
  /** Checks a JavaScript value, and converts it where that loses nothing. */
  accept(value: unknown): Value;
  /** Takes what `accept` returned. */
  format(value: Value): string;
}
