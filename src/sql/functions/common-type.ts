// The type to which Spark brings the items of one array or map.
import { quoteName } from '../../duckdb/sql-text.js';
import { isNumeric, isWhole, NULL_TYPE, type SqlField, type SqlType } from '../../duckdb/sql-type.js';
import { castTo } from './casts.js';
import type { Argument } from './spark-function.js';
import { bitsOf, DOUBLE, isFloating, TEXT, TIMESTAMP } from './sql-pieces.js';

export type Value = Pick<Argument, 'sql' | 'type'>;

export const arrayType = (element: SqlType): SqlType => ({ kind: 'array', element, sql: `${element.sql}[]` });

export const mapType = (key: SqlType, value: SqlType): SqlType => ({
  kind: 'map',
  key,
  value,
  sql: `MAP(${key.sql}, ${value.sql})`,
});

export const structType = (fields: readonly SqlField[]): SqlType => ({
  kind: 'struct',
  fields,
  sql: `STRUCT(${fields.map(({ name, type }) => `${quoteName(name)} ${type.sql}`).join(', ')})`,
});

export const isNested = ({ kind }: SqlType) => kind === 'array' || kind === 'map' || kind === 'struct';

function digitsOf(type: SqlType): readonly [whole: number, fraction: number] {
  if (type.kind === 'decimal') return [type.precision - type.scale, type.scale];
  return [{ 8: 3, 16: 5, 32: 10, 64: 20 }[bitsOf(type)], 0];
}

function widerNumber(a: SqlType, b: SqlType): SqlType {
  if (isWhole(a) && isWhole(b)) return bitsOf(b) > bitsOf(a) || b.sql === 'HUGEINT' ? b : a;
  if (isFloating(a) || isFloating(b)) return isWhole(a) ? b : isWhole(b) ? a : DOUBLE;
  const [first, second] = [digitsOf(a), digitsOf(b)];
  const scale = Math.max(first[1], second[1]);
  const precision = Math.min(Math.max(first[0], second[0]) + scale, 38);
  return { kind: 'decimal', precision, scale, sql: `DECIMAL(${precision},${scale})` };
}

function widerStruct(a: readonly SqlField[], b: readonly SqlField[]): SqlType | undefined {
  const fields = a.flatMap(({ name, type }, i) => {
    const other = b[i];
    const both = other?.name.toLowerCase() === name.toLowerCase() && wider(type, other.type);
    return both ? [{ name, type: both }] : [];
  });
  return fields.length === Math.max(a.length, b.length) ? structType(fields) : undefined;
}

function wider(a: SqlType, b: SqlType): SqlType | undefined {
  if (a.kind === 'null') return b;
  if (b.kind === 'null') return a;
  if (a.kind === 'array' && b.kind === 'array') {
    const element = wider(a.element, b.element);
    return element && arrayType(element);
  }
  if (a.kind === 'map' && b.kind === 'map') {
    const [key, value] = [wider(a.key, b.key), wider(a.value, b.value)];
    return key && value && mapType(key, value);
  }
  if (a.kind === 'struct' && b.kind === 'struct') return widerStruct(a.fields, b.fields);
  if (a.sql === b.sql) return a;
  if (isNumeric(a) && isNumeric(b)) return widerNumber(a, b);
  const both = [a, b];
  if (both.every(({ kind }) => kind === 'date' || kind === 'timestamp')) return TIMESTAMP;
  const printable = (type: SqlType) => !isNested(type) && !['boolean', 'binary', 'other'].includes(type.kind);
  return both.some(({ kind }) => kind === 'string') && both.every(printable) ? TEXT : undefined;
}

export const commonType = (types: readonly SqlType[]) =>
  types.reduce<SqlType | undefined>((sofar, type) => sofar && wider(sofar, type), NULL_TYPE);

/** DuckDB gives `array()` and `array(NULL)` items of type INTEGER, but still fits them to items of any other type. */
function mayBeUntyped(type: SqlType): boolean {
  const item = type.kind === 'array' ? type.element : type.kind === 'map' ? type.value : undefined;
  return item?.sql === NULL_TYPE.sql;
}

/** The values in their common type, if they have one. */
export function unified(values: readonly Value[]): string[] | undefined {
  const type = commonType(values.map((value) => value.type));
  if (!type)
    return values.some((value) => mayBeUntyped(value.type)) ? values.map(({ sql }) => sql) : undefined;
  return values.map((value) => (type.kind === 'null' ? value.sql : castTo(value, type)));
}
