// Rows travel as one JSON text, from which PostgreSQL reads each value with the input function of its column's type.
// Unlike a cast, that refuses a value which does not fit: 1.5 for an integer, or six letters for a varchar(5).

import type { DataType } from '../schema/data-type.js';
import { jsonText, portable, typeInside } from '../schema/formats/portable.js';
import { ValueError } from '../schema/value-error.js';
import type { TargetColumn } from './target-table.js';

/** Gives the JSON for a value that is not null. Throws ValueError. */
export type CellEncoder = (value: unknown) => string;

const isJson = ({ base }: TargetColumn) => base === 'json' || base === 'jsonb';

/** A JSON column travels as text and is then cast, so that text which holds JSON can be stored as that JSON. */
export const travelsAsText = (column: TargetColumn) => isJson(column) && !column.isArray;

function scalarCell(value: unknown, type: DataType | undefined): string {
  if (typeof value === 'number')
    return Number.isFinite(value) ? `${Object.is(value, -0) ? '-0' : value}` : `"${value}"`;
  if (typeof value === 'bigint' || typeof value === 'boolean') return `${value}`;
  if (value instanceof Uint8Array) throw new ValueError('is bytes, which need a column of the type bytea');
  const isNested = typeof value === 'object' && !(value instanceof Date);
  return JSON.stringify(isNested ? jsonText(value, type) : portable(value, type, String));
}

function bytesCell(value: unknown): string {
  if (typeof value !== 'string' && !(value instanceof Uint8Array))
    throw ValueError.expected('bytes or text', value);
  return `"\\\\x${Buffer.from(value as Uint8Array).toString('hex')}"`;
}

/** The digits of a number from its first to its last that is not 0, and the number of them that follow the point. */
function digitsOf(value: unknown): { digits: string; places: number } {
  const [, whole = '', fraction = '', exponent = 0] =
    /^\D*?(\d*)(?:\.(\d*?)0*)?(?:e([+-]?\d+))?$/i.exec(`${value}`) ?? [];
  return {
    digits: `${whole}${fraction}`.replace(/^0+|0+$/g, ''),
    places: fraction.length - Number(exponent),
  };
}

const textOf = (value: unknown) => `${value instanceof Date ? value.toJSON() : value}`;

/** PostgreSQL rounds a value to its column's scale or precision without a word. This tells whether it will. */
function roundingOf({ base, modifier }: TargetColumn): ((value: unknown) => boolean) | undefined {
  if (base === 'date') return (value) => /[T ][0:.]*[1-9]/.test(textOf(value));
  if (base === 'float4')
    return (value) => Math.fround(Number(value)) !== value && digitsOf(value).digits.length > 6;
  if (base === 'float8')
    return (value) => typeof value !== 'number' && digitsOf(value).digits !== digitsOf(Number(value)).digits;
  if (base === 'money') return (value) => digitsOf(value).places > 2;
  if (base === 'numeric')
    return modifier < 0
      ? undefined
      : (value) => digitsOf(value).places > (((modifier - 4) & 0x7ff) ^ 1024) - 1024;
  if (!/^(time(stamp)?(tz)?|interval)$/.test(base)) return undefined;
  const places = Math.min(modifier < 0 ? 6 : modifier & 0xffff, 6);
  const offset = base === 'timestamp' || base === 'time' ? '|:\\d\\d(\\.\\d+)? ?[+-][0:]*[1-9]' : '';
  const lost = new RegExp(`\\.\\d{${places}}0*[1-9]${offset}`);
  return (value) => (places < 3 || !(value instanceof Date)) && lost.test(textOf(value));
}

/** `type` is the type that the rows declare for the column. `rounded` is told of values that PostgreSQL will round. */
export function cellEncoder(
  column: TargetColumn,
  type: DataType | undefined,
  rounded: () => void,
): CellEncoder {
  if (travelsAsText(column)) {
    const holdsJson = (value: unknown) =>
      typeof value === 'string' && type?.kind !== 'variant' && /^\s*[[{]/.test(value);
    return (value) => JSON.stringify(holdsJson(value) ? value : jsonText(value, type));
  }
  const isRounded = roundingOf(column);
  const single = (value: unknown, own: DataType | undefined) => {
    if (isRounded?.(value)) rounded();
    if (isJson(column)) return jsonText(value, own);
    return column.base === 'bytea' ? bytesCell(value) : scalarCell(value, own);
  };
  if (!column.isArray) return (value) => single(value, type);
  const items = (value: unknown, own: DataType | undefined): string => {
    if (value === null || value === undefined) return 'null';
    if (!Array.isArray(value)) return single(value, own);
    return `[${Array.from(value, (item) => items(item, typeInside(own, ''))).join(',')}]`;
  };
  return (value) => {
    if (!Array.isArray(value)) throw ValueError.expected('an array', value);
    return items(value, type);
  };
}
