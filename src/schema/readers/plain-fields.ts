import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import type { DataType } from '../data-type.js';
import type { ReadOptions } from '../values/codec.js';
import { wallClockInBytes } from '../values/iso-time.js';
import { INTEGER_RANGES, plainNumberInBytes } from '../values/number-codecs.js';
import { instantOf, zoneOffsets } from '../values/time-zone.js';

/*
 * Most numbers and times are spelled in the plainest way, as 21.5 or 2024-03-05 08:09:10.123 are. Such a value is read
 * straight from the bytes of the reply, which saves making its text and matching that text against patterns.
 */

/** Gives the value that the codec would give for the string that was just passed, or undefined to leave it to the codec. */
export type PlainField = (reply: ReplyReader) => unknown;

const CAPITAL_Z = 90;

function plainDouble({ buffer, start, end }: ReplyReader): number | undefined {
  const number = plainNumberInBytes(buffer, start, end);
  return Number.isNaN(number) ? undefined : number;
}

function plainLong({ buffer, start, end }: ReplyReader): bigint | undefined {
  const number = plainNumberInBytes(buffer, start, end);
  return Number.isInteger(number) ? BigInt(number) : undefined;
}

function plainInteger(min: number, max: number): PlainField {
  return ({ buffer, start, end }) => {
    const number = plainNumberInBytes(buffer, start, end);
    // Adding zero turns a negative zero into zero.
    return Number.isInteger(number) && number >= min && number <= max ? number + 0 : undefined;
  };
}

/** A time of these years stays within the years 0 to 9999 in any zone. */
const [EARLIEST, LATEST] = [Date.UTC(1000, 0), Date.UTC(9000, 0)];

function plainTimestamp(timeZone: string | undefined): PlainField {
  const offsetAt = zoneOffsets(timeZone);
  return ({ buffer, start, end }) => {
    const isUtc = buffer[end - 1] === CAPITAL_Z;
    const wall = wallClockInBytes(buffer, start, isUtc ? end - 1 : end);
    if (!(wall >= EARLIEST && wall < LATEST)) return undefined;
    return new Date(isUtc || timeZone === undefined ? wall : instantOf(wall, offsetAt));
  };
}

/** The quick way to read a column of this type, if there is one. */
export function plainField(
  { kind }: DataType,
  { nullValues, timeZone }: ReadOptions,
): PlainField | undefined {
  // A null value such as "-999" looks like a plain number.
  if (nullValues?.some((text) => /\d/.test(text))) return undefined;
  switch (kind) {
    case 'byte':
    case 'short':
    case 'integer':
    case 'safeint':
      return plainInteger(INTEGER_RANGES[kind].min, INTEGER_RANGES[kind].max);
    case 'long':
      return plainLong;
    case 'float':
    case 'double':
      return plainDouble;
    case 'timestamp':
      return plainTimestamp(timeZone);
    default:
      return undefined;
  }
}
