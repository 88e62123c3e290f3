// Rows travel as one JSON text, from which PostgreSQL reads each value with the input function of its column's type.
// Unlike a cast, that refuses a value which does not fit: 1.5 for an integer, or six letters for a varchar(5).

import type { DataType } from '../schema/data-type.js';
import { jsonText, portable, typeInside } from '../schema/formats/portable.js';
import { ValueError } from '../schema/value-error.js';
import type { TargetColumn } from './target-table.js';

const DAY = 86_400_000;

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

function decimalPlaces(value: unknown): number {
  const [, fraction = '', exponent = 0] = /^[^.e]*(?:\.(\d*?)0*)?(?:e([+-]?\d+))?$/i.exec(`${value}`) ?? [];
  return fraction.length - Number(exponent);
}

/** PostgreSQL rounds a value to its column's scale or precision without a word. This tells whether it will. */
function roundingOf({ base, modifier }: TargetColumn): ((value: unknown) => boolean) | undefined {
  const isFinerThan = (unit: number) => (value: unknown) =>
    value instanceof Date && value.getTime() % unit !== 0;
  if (base === 'date') return isFinerThan(DAY);
  if (base === 'float4')
    return (value) =>
      Math.fround(Number(value)) !== value &&
      Number(Number(value).toPrecision(6)) !== Number(value) &&
      !Number.isNaN(value);
  if (base === 'float8') return (value) => typeof value === 'bigint' && BigInt(Number(value)) !== value;
  if (modifier < 0) return undefined;
  if (base === 'numeric') return (value) => decimalPlaces(value) > (((modifier - 4) & 0x7ff) ^ 1024) - 1024;
  return base.startsWith('timestamp') && modifier < 3 ? isFinerThan(10 ** (3 - modifier)) : undefined;
}

/** `type` is the type that the rows declare for the column. `rounded` is told of values that PostgreSQL will round. */
export function cellEncoder(
  column: TargetColumn,
  type: DataType | undefined,
  rounded: (value: unknown) => void,
): CellEncoder {
  if (travelsAsText(column)) {
    const holdsJson = (value: unknown) =>
      typeof value === 'string' && type?.kind !== 'variant' && /^\s*[[{]/.test(value);
    return (value) => JSON.stringify(holdsJson(value) ? value : jsonText(value, type));
  }
  const isRounded = roundingOf(column);
  const single = (value: unknown, own: DataType | undefined) => {
    if (isRounded?.(value)) rounded(value);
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
