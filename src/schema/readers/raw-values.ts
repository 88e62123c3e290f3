import type { AnyRow } from '../data-type.js';
import { isRecord, setOwn } from '../own-property.js';
import { ValueError } from '../value-error.js';
import type { EpochUnit } from '../values/codec.js';
import { checkDepth, stringCodec } from '../values/flat-codec.js';
import { Digits, JsonParser, NEEDS_DIGITS } from '../values/json-parser.js';

/*
 * A format hands its readers raw values: JSON values, bigints, Dates and bytes, and some that only a type gives a meaning.
 * Those are `Digits`, `FieldValue` and `Epoch`. A ValueError stands for a value that is a fault only if it is asked for.
 */

/** The value of an entry's field: text, or bytes if it is not UTF-8. */
export class FieldValue {
  constructor(readonly content: string | Buffer) {}

  text(): string {
    if (typeof this.content === 'string') return this.content;
    throw ValueError.expected('UTF-8 text, or declared as binary,', this.content);
  }
}

/** A number whose producer has said that it counts time. */
export class Epoch {
  constructor(
    readonly count: unknown,
    readonly unit: EpochUnit,
  ) {}
}

/** Whether it is an object of raw values. */
export function isRawObject(value: unknown): value is AnyRow {
  if (typeof value !== 'object' || value === null) return false;
  if (Object.getPrototypeOf(value) === Object.prototype) return true;
  return isRecord(value) && ![Digits, FieldValue, Epoch, ValueError].some((kind) => value instanceof kind);
}

/** Decides what becomes of a number beyond 2⁵³, where no type says. */
export type LargeNumbers = (digits: string) => unknown;

const isInteger = (digits: string) => /^-?\d+$/.test(digits);

/** The number, unless it is not finite, or is an integer that would be written with other digits. */
function exactNumber(digits: string): number | undefined {
  const number = Number(digits);
  if (!Number.isFinite(number)) return undefined;
  return !isInteger(digits) || String(number) === digits ? number : undefined;
}

export const refuseLarge: LargeNumbers = (digits) => {
  const number = isInteger(digits) ? exactNumber(digits) : Number(digits);
  if (number !== undefined) return number;
  throw new ValueError(
    `holds ${digits.slice(0, 40)}, which a number would round; declare it as a long or a decimal`,
  );
};
export const largeAsText: LargeNumbers = (digits) => exactNumber(digits) ?? digits;
export const allLargeAsBigint: LargeNumbers = (digits) =>
  isInteger(digits) && digits.length < 400 ? BigInt(digits) : Number(digits);
export const largeAsBigint: LargeNumbers = (digits) => exactNumber(digits) ?? allLargeAsBigint(digits);

export const isLarge = (number: number) => !(Math.abs(number) <= Number.MAX_SAFE_INTEGER);

/** A copy of a raw value in which all is ordinary JavaScript. Throws ValueError. */
export function plainValue(value: unknown, depth: number, rounded: boolean, large: LargeNumbers): unknown {
  // Text that is merely kept may hold half a surrogate pair, as text that was cut inside an emoji does.
  if (typeof value === 'string') return large === largeAsText ? value : stringCodec.accept(value);
  if (typeof value === 'number' && rounded && isLarge(value)) throw NEEDS_DIGITS;
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Digits) return isLarge(Number(value.text)) ? large(value.text) : Number(value.text);
  if (value instanceof FieldValue) return value.content;
  if (value instanceof Epoch) return plainValue(value.count, depth, rounded, large);
  if (value instanceof ValueError) throw new ValueError(value.problem);
  const isArray = Array.isArray(value);
  if (!isArray && Object.getPrototypeOf(value) !== Object.prototype) return value;
  checkDepth(depth);
  const copy = (isArray ? [] : {}) as AnyRow;
  for (const [name, item] of Object.entries(value)) {
    try {
      setOwn(copy, name, plainValue(item, depth + 1, rounded, large));
    } catch (error) {
      throw ValueError.inside(error, name);
    }
  }
  return copy;
}

/** A raw value as a message shows it. */
export function shown(value: unknown): unknown {
  if (value instanceof ValueError) throw new ValueError(value.problem);
  return attempt(() => plainValue(value, 0, false, largeAsBigint), value);
}

/** What `work` returns, or `otherwise` if a value does not fit. */
export function attempt(work: () => unknown, otherwise?: unknown): unknown {
  try {
    return work();
  } catch (error) {
    if (error instanceof ValueError) return otherwise;
    throw error;
  }
}

/** Parses JSON of no declared type, in which an integer that a number cannot hold has no other place to go. */
export function parseUntypedJson(text: string): unknown {
  return new JsonParser().parse(text, (json, rounded) => plainValue(json, 0, rounded, refuseLarge));
}
