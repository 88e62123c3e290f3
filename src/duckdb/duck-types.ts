import type * as Duck from '@duckdb/node-api';
import type { AnyRow, DataType } from '../schema/data-type.js';
import { columnGetter } from '../schema/own-property.js';
import { valueCodec } from '../schema/values/value-codec.js';
import { quoteName } from './sql-text.js';

type Api = typeof Duck;
type Convert = (value: never) => unknown;

export const DAY = 86_400_000;

const NAMES = {
  string: 'VARCHAR',
  binary: 'BLOB',
  boolean: 'BOOLEAN',
  byte: 'TINYINT',
  short: 'SMALLINT',
  integer: 'INTEGER',
  long: 'BIGINT',
  safeint: 'BIGINT',
  float: 'FLOAT',
  double: 'DOUBLE',
  date: 'DATE',
  timestamp: 'TIMESTAMP',
  variant: 'VARCHAR',
  void: 'VARCHAR',
} as const;

export const decimalSize = ({ precision = 38, scale = 18 }: DataType & { kind: 'decimal' }) =>
  [precision, scale] as const;

export function duckType(type: DataType): string {
  if (type.kind === 'decimal') return `DECIMAL(${decimalSize(type).join(',')})`;
  if (type.kind === 'array') return `${duckType(type.element)}[]`;
  if (type.kind === 'map') return `MAP(VARCHAR, ${duckType(type.value)})`;
  if (type.kind === 'struct')
    return `STRUCT(${type.fields.map((field) => `${quoteName(field.name)} ${duckType(field.type)}`).join(', ')})`;
  return NAMES[type.kind];
}

const orNull = (convert: Convert) => (value: unknown) =>
  value === null || value === undefined ? null : convert(value as never);

/** Makes a function that checks a decimal against a type's size, and gives it as a whole number of its smallest units. */
export function decimalDigits(type: DataType & { kind: 'decimal' }): (value: string) => bigint {
  const [precision, scale] = decimalSize(type);
  const { accept } = valueCodec({ kind: 'decimal', precision, scale });
  return (value) => {
    const [mantissa = '', exponent = 0] = (accept(value) as string).split(/e/i);
    const [whole = '', fraction = ''] = mantissa.split('.');
    const shift = scale + Number(exponent) - fraction.length;
    const digits = BigInt(whole + fraction);
    return shift >= 0 ? digits * 10n ** BigInt(shift) : digits / 10n ** BigInt(-shift);
  };
}

/** Converts checked values of a type into DuckDB's. */
export function toDuck(api: Api, type: DataType): (value: unknown) => Duck.DuckDBValue {
  const convert = (): Convert => {
    switch (type.kind) {
      case 'safeint':
        return BigInt;
      case 'binary':
        return api.blobValue;
      case 'date':
        return (value: Date) => api.dateValue(value.getTime() / DAY);
      case 'timestamp':
        return (value: Date) => api.timestampValue(BigInt(value.getTime()) * 1000n);
      case 'variant':
        return JSON.stringify;
      case 'decimal': {
        const [digitsOf, [precision, scale]] = [decimalDigits(type), decimalSize(type)];
        return (value: string) => api.decimalValue(digitsOf(value), precision, scale);
      }
      case 'array': {
        const element = toDuck(api, type.element);
        return (value: unknown[]) => api.listValue(value.map(element));
      }
      case 'map': {
        const item = toDuck(api, type.value);
        return (map: AnyRow) =>
          api.mapValue(Object.entries(map).map(([key, value]) => ({ key, value: item(value) })));
      }
      case 'struct': {
        const fields = type.fields.map(
          ({ name, type: inner }) => [name, columnGetter(name), toDuck(api, inner)] as const,
        );
        return (value: AnyRow) =>
          api.structValue(Object.fromEntries(fields.map(([name, get, field]) => [name, field(get(value))])));
      }
      default:
        return (value) => value;
    }
  };
  return orNull(convert()) as (value: unknown) => Duck.DuckDBValue;
}

const dateOf = (units: bigint, perMs: bigint) =>
  new Date(Number(units / perMs - (units % perMs < 0n ? 1n : 0n)));

/** Gives the row type for a type of DuckDB's, and a function that converts its values. Types that rows lack become text. */
export function fromDuck(api: Api, type: Duck.DuckDBType): readonly [DataType, (value: unknown) => unknown] {
  const id = api.DuckDBTypeId;
  const as = (ours: DataType, convert: Convert = (value) => value) => [ours, orNull(convert)] as const;
  switch (type.typeId) {
    case id.BOOLEAN:
      return as({ kind: 'boolean' });
    case id.TINYINT:
      return as({ kind: 'byte' });
    case id.SMALLINT:
    case id.UTINYINT:
      return as({ kind: 'short' });
    case id.INTEGER:
    case id.USMALLINT:
      return as({ kind: 'integer' });
    case id.BIGINT:
    case id.HUGEINT:
    case id.UINTEGER:
    case id.UBIGINT:
      return as({ kind: 'long' }, BigInt);
    case id.FLOAT:
      // A float becomes the shortest number that rounds to the same float, so that 0.1 stays 0.1.
      return as(
        { kind: 'float' },
        (value: number) =>
          [6, 7, 8, 9]
            .map((digits) => Number(value.toPrecision(digits)))
            .find((short) => Math.fround(short) === value) ?? value,
      );
    case id.DOUBLE:
      return as({ kind: 'double' });
    case id.DECIMAL:
      return as({ kind: 'decimal', precision: type.width, scale: type.scale }, String);
    case id.BLOB:
      return as({ kind: 'binary' }, (value: Duck.DuckDBBlobValue) => Buffer.from(value.bytes));
    case id.DATE:
      return as({ kind: 'date' }, (value: Duck.DuckDBDateValue) => new Date(value.days * DAY));
    case id.TIMESTAMP:
    case id.TIMESTAMP_TZ:
      return as({ kind: 'timestamp' }, (value: Duck.DuckDBTimestampValue) => dateOf(value.micros, 1000n));
    case id.TIMESTAMP_NS:
      return as({ kind: 'timestamp' }, (value: Duck.DuckDBTimestampNanosecondsValue) =>
        dateOf(value.nanos, 1_000_000n),
      );
    case id.LIST: {
      const [element, convert] = fromDuck(api, type.valueType);
      return as({ kind: 'array', element }, (value: Duck.DuckDBListValue) => value.items.map(convert));
    }
    case id.MAP: {
      const [value, convert] = fromDuck(api, type.valueType);
      return as({ kind: 'map', key: { kind: 'string' }, value }, (map: Duck.DuckDBMapValue) =>
        Object.fromEntries(map.entries.map((entry) => [String(entry.key), convert(entry.value)])),
      );
    }
    case id.STRUCT: {
      const fields = type.entryNames.map(
        (name, i) => [name, ...fromDuck(api, type.entryTypes[i] as Duck.DuckDBType)] as const,
      );
      const struct: DataType = {
        kind: 'struct',
        fields: fields.map(([name, inner]) => ({ name, type: inner, nullable: true })),
      };
      return as(struct, (value: Duck.DuckDBStructValue) =>
        Object.fromEntries(fields.map(([name, , convert]) => [name, convert(value.entries[name])])),
      );
    }
    default:
      return as({ kind: 'string' }, String);
  }
}
