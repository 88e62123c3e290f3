import { ValueError } from '../../schema/value-error.js';

type Decimal = readonly [digits: bigint, scale: number];

function toDecimal(text: string): Decimal {
  const [, sign = '', whole = '', fraction = '', exponent = 0] =
    /^\s*([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?\s*$/.exec(text) ?? [];
  if (whole + fraction === '') throw ValueError.expected('a number', text);
  const scale = fraction.length - Number(exponent);
  const digits = BigInt(sign + whole + fraction);
  return scale < 0 ? [digits * 10n ** BigInt(-scale), 0] : [digits, scale];
}

function aligned(a: string, b: string): readonly [bigint, bigint, number] {
  const [[x, xScale], [y, yScale]] = [toDecimal(a), toDecimal(b)];
  const scale = Math.max(xScale, yScale);
  return [x * 10n ** BigInt(scale - xScale), y * 10n ** BigInt(scale - yScale), scale];
}

function addDecimals(a: string, b: string): string {
  const [x, y, scale] = aligned(a, b);
  const digits = (x + y < 0n ? -(x + y) : x + y).toString().padStart(scale + 1, '0');
  return (
    (x + y < 0n ? '-' : '') + (scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`)
  );
}

/** Adds two numbers, two bigints, or two decimals exactly. A sum of nothing is null. Throws ValueError. */
export function plus(sum: unknown, value: unknown): unknown {
  if (typeof value === 'number' && (typeof sum === 'number' || sum === null)) return (sum ?? 0) + value;
  if (typeof value === 'bigint' && (typeof sum === 'bigint' || sum === null)) return (sum ?? 0n) + value;
  if (typeof value === 'string' && (typeof sum === 'string' || sum === null))
    return addDecimals(sum ?? '0', value);
  // The column has been widened after a pipe, where no type says so at the start.
  if (typeof value === 'bigint' && Number.isSafeInteger(sum)) return BigInt(sum as number) + value;
  if (typeof sum === 'bigint' && Number.isSafeInteger(value)) return sum + BigInt(value as number);
  throw ValueError.expected(sum === null ? 'a number' : `a ${typeof sum} like the values before it`, value);
}

export function toNumber(value: unknown): number {
  return typeof value === 'number' ? value : Number(plus(null, value));
}

function kindOf(value: unknown): string {
  if (typeof value !== 'object') return typeof value === 'bigint' ? 'number' : typeof value;
  return value instanceof Date ? 'Date' : Buffer.isBuffer(value) ? 'Buffer' : 'object';
}

/** Orders values as SQL does, with NaN above all numbers. Throws ValueError for values of two types. */
export function compare(a: unknown, b: unknown, decimal: boolean): number {
  const kind = kindOf(a);
  if (kind !== kindOf(b) || kind === 'object')
    throw ValueError.expected(
      kind === 'object' ? 'a value that has an order' : `a ${kind} like the values before it`,
      b,
    );
  if (typeof a === 'string' && !decimal)
    return a === b ? 0 : Buffer.compare(Buffer.from(a), Buffer.from(b as string));
  if (kind === 'Buffer') return (a as Buffer).compare(b as Buffer);
  if (kind !== 'string') return compareNumbers(a as number, b as number);
  const [x, y] = aligned(a as string, b as string);
  return compareNumbers(x, y);
}

function compareNumbers(x: number | bigint, y: number | bigint): number {
  return x < y ? -1 : x > y ? 1 : Number(Number.isNaN(x)) - Number(Number.isNaN(y));
}
