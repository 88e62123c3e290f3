import type { Column } from '../schema/data-type.js';
import { ValueError } from '../schema/value-error.js';
import type { Codec } from '../schema/values/codec.js';
import { zoneOffsets } from '../schema/values/time-zone.js';
import { valueCodec } from '../schema/values/value-codec.js';
import { show } from '../show.js';
import type { FileRead } from './file-options.js';

type TimeFormats = Pick<FileRead, 'timestampFormat' | 'dateFormat' | 'timeZone'>;

/** Moves one column's values to and from the user's pattern. Its methods throw ValueError. */
export type TimeFormat = Pick<Codec<Date>, 'parse' | 'format'>;

/** Undefined unless the column is a timestamp or a date for which the user gave a pattern. */
export function timeFormatOf({ name, type }: Column, options: TimeFormats): TimeFormat | undefined {
  if (type.kind !== 'timestamp' && type.kind !== 'date') return undefined;
  const option = `${type.kind}Format` as const;
  const pattern = options[option];
  if (!pattern) return undefined;
  const isDate = type.kind === 'date';
  const codec = valueCodec(type, options);
  const offsetAt = zoneOffsets(isDate ? 'UTC' : options.timeZone);
  const read = (text: string): Date | undefined => {
    const iso = pattern.toIso(text);
    try {
      return iso === undefined ? undefined : (codec.parse(isDate ? iso.slice(0, 10) : iso) as Date);
    } catch (error) {
      if (error instanceof ValueError) return undefined;
      throw error;
    }
  };
  const misfit = (expected: string, received: unknown) =>
    ValueError.inside(ValueError.expected(expected, received), name);
  return {
    parse(text) {
      const value = read(text);
      if (!value) throw misfit(`a ${type.kind} in the ${option} ${show(pattern.text)}`, text);
      return value;
    },
    format(value) {
      const text = pattern.format(value, offsetAt(value.getTime()));
      if (read(text)?.getTime() === value.getTime()) return text;
      throw misfit(
        `a ${type.kind} that the ${option} ${show(pattern.text)} holds whole (add the missing part to the pattern, such as .SSS or XXX)`,
        value,
      );
    },
  };
}
