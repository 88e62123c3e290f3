import { ValueError } from '../value-error.js';
import type { Codec } from './codec.js';

const INTEGER = /^\s*([+-]?\d+)(?:\.0*)?\s*$/;
const DECIMAL = /^\s*[+-]?(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?\s*$/;
/** As Java, JavaScript, Python, Go, PHP and .NET print them. */
const NON_FINITE = /^\s*([+-]?)(?:(nan)|inf|infinity|∞)\s*$/i;

const POWERS = Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));

/** Reads up to 15 digits with at most one point, the usual case, exactly and without a regular expression. Else NaN. */
function plainNumber(text: string): number {
  const start = text.charCodeAt(0) === 45 ? 1 : 0;
  if (text.length - start > 15 || text.length === start) return Number.NaN;
  let digits = 0;
  let decimals = 0;
  for (let i = start; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code >= 48 && code <= 57) digits = digits * 10 + code - 48;
    else if (code === 46 && decimals === 0 && i > start && i < text.length - 1)
      decimals = text.length - 1 - i;
    else return Number.NaN;
  }
  return (start === 1 ? -digits : digits) / (POWERS[decimals] as number);
}

/** `plainNumber` for text that is still bytes. */
export function plainNumberInBytes(bytes: Uint8Array, from: number, end: number): number {
  const start = bytes[from] === 45 ? from + 1 : from;
  if (end - start > 15 || end <= start) return Number.NaN;
  let digits = 0;
  let decimals = 0;
  for (let i = start; i < end; i++) {
    const code = bytes[i] as number;
    if (code >= 48 && code <= 57) digits = digits * 10 + code - 48;
    else if (code === 46 && decimals === 0 && i > start && i < end - 1) decimals = end - 1 - i;
    else return Number.NaN;
  }
  const size = decimals === 0 ? digits : digits / (POWERS[decimals] as number);
  return start > from ? -size : size;
}

export const INTEGER_RANGES = {
  byte: { min: -128, max: 127 },
  short: { min: -32768, max: 32767 },
  integer: { min: -(2 ** 31), max: 2 ** 31 - 1 },
  safeint: { min: Number.MIN_SAFE_INTEGER, max: Number.MAX_SAFE_INTEGER },
};

export function integerCodec({ min, max }: { min: number; max: number }): Codec<number> {
  const check = (value: number, received: unknown) => {
    if (!Number.isInteger(value)) throw ValueError.expected('an integer', received);
    if (value < min || value > max) throw ValueError.expected(`an integer from ${min} to ${max}`, received);
    return value + 0; // Integers have no negative zero.
  };
  return {
    parse: (text) => check(plainNumber(text) || (INTEGER.test(text) ? Number(text) : Number.NaN), text),
    accept: (value) =>
      check(typeof value === 'number' || typeof value === 'bigint' ? Number(value) : Number.NaN, value),
    format: String,
  };
}

function checkLong(value: bigint | undefined, received: unknown): bigint {
  if (value !== undefined && BigInt.asIntN(64, value) === value) return value;
  throw ValueError.expected('an integer of 64 bits', received);
}

export const longCodec: Codec<bigint> = {
  parse(text) {
    const plain = plainNumber(text);
    if (Number.isInteger(plain)) return BigInt(plain);
    const digits = text.length > 100 ? undefined : INTEGER.exec(text)?.[1];
    return checkLong(digits === undefined ? undefined : BigInt(digits), text);
  },
  accept(value) {
    if (typeof value === 'bigint') return checkLong(value, value);
    return checkLong(Number.isSafeInteger(value) ? BigInt(value as number) : undefined, value);
  },
  format: String,
};

/** `.001` to `.999`, without zeros at the end. */
const THOUSANDTHS = Array.from({ length: 1000 }, (_, n) => String(n / 1000).slice(1));

/**
 * Writes a number as `String` does, but keeps the sign of a zero. The runtime searches for the shortest digits, which is
 * slow. A number that a whole count of thousandths gives back, as most prices and readings are, needs no search.
 */
export function formatDouble(value: number): string {
  if (value > 0 && (value | 0) === value) return `${value | 0}`;
  const size = Math.abs(value);
  const thousandths = Math.round(size * 1000);
  if (!(size < 1e6 && thousandths / 1000 === size)) return `${value}`;
  const text = `${size | 0}${THOUSANDTHS[(thousandths | 0) % 1000]}`;
  return value < 0 || Object.is(value, -0) ? `-${text}` : text;
}

export function floatCodec(bits: 32 | 64): Codec<number> {
  const fits = (value: number) => Number.isFinite(bits === 32 ? Math.fround(value) : value);
  const inRange = `a number within the range of a ${bits === 32 ? 'float' : 'double'}`;
  return {
    parse(text) {
      const plain = plainNumber(text);
      if (!Number.isNaN(plain)) return plain;
      const value = Number(text);
      if (DECIMAL.test(text)) {
        if (fits(value) && (value !== 0 || !/^[^eE]*[1-9]/.test(text))) return value;
        throw ValueError.expected(inRange, text);
      }
      const [matched, sign, nan] = NON_FINITE.exec(text) ?? [];
      if (matched) return nan ? Number.NaN : sign === '-' ? -Infinity : Infinity;
      throw ValueError.expected('a number', text);
    },
    accept(value) {
      const number = typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
      if (typeof number !== 'number') throw ValueError.expected('a number', value);
      if (!fits(number) && Number.isFinite(number)) throw ValueError.expected(inRange, value);
      return number;
    },
    format: formatDouble,
  };
}

/** Decimals stay the text that they came as. Without a precision, any size passes. */
export function decimalCodec(precision = Infinity, scale = 0): Codec<string> {
  const parse = (text: string) => {
    const [, whole, fraction = '', exponent = 0] = DECIMAL.exec(text) ?? [];
    if (whole === undefined) throw ValueError.expected('a decimal number', text);
    const digits = whole + fraction;
    const first = digits.search(/[1-9]/);
    if (first >= 0 && precision !== Infinity) {
      const point = whole.length + Number(exponent);
      const last = [...digits].findLastIndex((digit) => digit !== '0');
      if (point - first > precision - scale || last + 1 - point > scale) {
        throw ValueError.expected(
          `a decimal of up to ${precision - scale} digits before the point and ${scale} after`,
          text,
        );
      }
    }
    return text.trim();
  };
  return {
    parse,
    accept(value) {
      if (typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint')
        return parse(`${value}`);
      throw ValueError.expected('a decimal number', value);
    },
    format: (value) => value,
  };
}
