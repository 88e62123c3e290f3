// A plan that DuckDB keeps cannot read its rows from a table. The planner folds what it knows of a table's values into the
// plan, so a filter that no row of the first batch passed would pass no row of any later batch. Filling and emptying a
// table also costs several times as much as a small query. So the rows travel in a parameter, as JSON with a list for each
// column, and the plan begins with a query that unpacks those lists.
//
// A table function that calls back into JavaScript would avoid the JSON. But `process.exit` then hangs for good whenever
// one of DuckDB's threads is waiting for the callback.
import type { AnyRow, Column, DataType } from '../schema/data-type.js';
import { columnGetter } from '../schema/own-property.js';
import { type ColumnValues, unfitRow } from './column-values.js';
import { DAY, decimalDigits, decimalSize, duckType } from './duck-types.js';
import { quoteName, quoteText } from './sql-text.js';
import { type SqlType, travelsAsText } from './sql-type.js';

/** How the values of one type travel. */
interface Packing {
  /** The type to parse the JSON as, in the notation of DuckDB's `json_transform`. */
  readonly structure: unknown;
  /** Gives the JSON of a checked value that is not null. */
  write(value: never): string;
  /** Gives the JSON of a whole list of values, where that is faster than writing each value. */
  writeAll?(values: readonly unknown[]): string;
  /** Gives the SQL that turns a parsed value into the column's type. By default the parsed value has that type. */
  read?(sql: string): string;
}

/**
 * A FROM that gives one row, although the planner expects many. `range` would be shorter, but DuckDB plans a query that has
 * both a parameter and a table function again for each run.
 */
const SEEMS_LARGE = `FROM (VALUES ${Array.from({ length: 500 }, (_, i) => `(${i})`)}) AS numbers(n) WHERE n < 1`;

const written = ({ write }: Packing, value: unknown) =>
  value === null || value === undefined ? 'null' : write(value as never);
const writtenList = (packing: Packing, values: readonly unknown[]) =>
  packing.writeAll?.(values) ?? `[${values.map((value) => written(packing, value)).join()}]`;
const unpacked = ({ read }: Packing, sql: string) => read?.(sql) ?? sql;

/** JSON has no NaN and no infinity, and `String` drops the sign of a zero. */
function doubleJson(value: number): string {
  if (!Number.isFinite(value)) return `"${value}"`;
  return Object.is(value, -0) ? '-0.0' : `${value}`;
}

function listPacking(element: Packing, depth: number): Packing {
  const item = `item${depth}`;
  return {
    structure: [element.structure],
    write: (items: unknown[]) => writtenList(element, items),
    read: element.read && ((sql) => `list_transform(${sql}, lambda ${item}: ${unpacked(element, item)})`),
  };
}

/** The fields travel by position, because JSON's names differ by letter case and DuckDB's do not. */
function structPacking(fields: readonly Pick<Column, 'name' | 'type'>[], depth: number): Packing {
  const parts = fields.map(({ name, type }, i) => ({
    name,
    label: `f${i}`,
    get: columnGetter(name),
    packing: packingOf(type, depth),
  }));
  return {
    structure: Object.fromEntries(parts.map(({ label, packing }) => [label, packing.structure])),
    write: (struct: AnyRow) =>
      `{${parts.map(({ label, get, packing }) => `"${label}":${written(packing, get(struct))}`).join()}}`,
    read(sql) {
      const values = parts.map(
        ({ name, label, packing }) =>
          `${quoteName(name)} := ${unpacked(packing, `struct_extract(${sql}, '${label}')`)}`,
      );
      return `CASE WHEN ${sql} IS NOT NULL THEN struct_pack(${values.join(', ')}) END`;
    },
  };
}

function mapPacking(valueType: DataType, depth: number): Packing {
  const fields = [
    { name: 'key', type: { kind: 'string' } },
    { name: 'value', type: valueType },
  ] as const;
  const entries = listPacking(structPacking(fields, depth + 1), depth);
  return {
    structure: entries.structure,
    write: (map: AnyRow) =>
      written(
        entries,
        Object.entries(map).map(([key, value]) => ({ key, value })),
      ),
    read: (sql) => `map_from_entries(${unpacked(entries, sql)})`,
  };
}

/** `depth` counts the lists around the value, so that each lambda's parameter has its own name. */
function packingOf(type: DataType, depth = 0): Packing {
  switch (type.kind) {
    case 'string':
    case 'void':
      return { structure: 'VARCHAR', write: JSON.stringify, writeAll: JSON.stringify };
    case 'variant':
      return { structure: 'VARCHAR', write: (value: unknown) => JSON.stringify(JSON.stringify(value)) };
    case 'boolean':
    case 'byte':
    case 'short':
    case 'integer':
    case 'safeint':
      return { structure: duckType(type), write: String, writeAll: JSON.stringify };
    case 'long':
      return { structure: duckType(type), write: String };
    case 'double':
      return { structure: 'DOUBLE', write: doubleJson };
    case 'float':
      return {
        structure: 'DOUBLE',
        write: (value: number) => doubleJson(Math.fround(value)),
        read: (sql) => `CAST(${sql} AS FLOAT)`,
      };
    case 'decimal': {
      const [digitsOf, [, scale]] = [decimalDigits(type), decimalSize(type)];
      return {
        structure: 'VARCHAR',
        write: (value: string) => `"${withPoint(digitsOf(value), scale)}"`,
        read: (sql) => `CAST(${sql} AS ${duckType(type)})`,
      };
    }
    case 'binary':
      return {
        structure: 'VARCHAR',
        write: (bytes: Buffer) => `"${bytes.toString('base64')}"`,
        read: (sql) => `from_base64(${sql})`,
      };
    case 'date':
      return {
        structure: 'INTEGER',
        write: (day: Date) => `${day.getTime() / DAY}`,
        read: (sql) => `(DATE '1970-01-01' + ${sql})`,
      };
    case 'timestamp':
      return {
        structure: 'BIGINT',
        write: (time: Date) => `${time.getTime()}`,
        writeAll: (times) => JSON.stringify(times.map((time) => (time as Date | undefined)?.getTime())),
        read: (sql) => `epoch_ms(${sql})`,
      };
    case 'array':
      return listPacking(packingOf(type.element, depth + 1), depth);
    case 'map':
      return mapPacking(type.value, depth);
    case 'struct':
      return structPacking(type.fields, depth);
  }
}

/** Writes a decimal that is given as a whole number of its smallest units. */
function withPoint(units: bigint, scale: number): string {
  const digits = `${units < 0n ? -units : units}`.padStart(scale + 1, '0');
  const point = digits.length - scale;
  return `${units < 0n ? '-' : ''}${digits.slice(0, point)}.${digits.slice(point)}0`;
}

export interface TableColumn {
  readonly name: string;
  readonly type: DataType;
  /** The column's type in SQL, if a query made the column. A value that is text in a row gets this type back. */
  readonly sqlType?: SqlType | undefined;
}

/** A table whose rows a statement gets through one parameter. */
export class ParameterTable {
  /** The table as a query of a WITH clause. */
  readonly sql: string;
  readonly #packings: readonly Packing[];

  /**
   * A `leading` table looks much larger to the planner than the other tables do. A join then goes through the leading
   * table's rows in their order, and looks up their partners.
   */
  constructor(
    readonly name: string,
    columns: readonly TableColumn[],
    { parameter, isLeading }: { readonly parameter: number; readonly isLeading: boolean },
  ) {
    const packings = columns.map(({ type }) => packingOf(type));
    const pieces = `SELECT unnest(CAST($${parameter} AS VARCHAR[])) AS piece ${isLeading ? SEEMS_LARGE : ''}`;
    const structure = Object.fromEntries(packings.map(({ structure }, i) => [`c${i}`, [structure]]));
    const parsed = `SELECT json_transform_strict(piece, ${quoteText(JSON.stringify(structure))}) AS lists FROM (${pieces})`;
    const rows = `SELECT ${columns.map((_, i) => `unnest(lists.c${i}) AS c${i}`)} FROM (${parsed})`;
    const items = columns.map(({ name, sqlType }, i) => {
      const value = unpacked(packings[i] as Packing, `c${i}`);
      return `${sqlType && travelsAsText(sqlType) ? `CAST(${value} AS ${sqlType.sql})` : value} AS ${quoteName(name)}`;
    });
    this.sql = `${quoteName(name)} AS (SELECT ${items} FROM (${rows}))`;
    this.#packings = packings;
  }

  /**
   * Gives the value of the parameter, for values that `columnChecker` has checked. It is a list of JSON texts, which has
   * more than one item only if the rows do not fit in one JavaScript string.
   */
  pack(values: ColumnValues): string[] {
    try {
      const lists = this.#packings.map((packing, i) => `"c${i}":${writtenList(packing, values[i] ?? [])}`);
      return [`{${lists.join()}}`];
    } catch (error) {
      const half = Math.floor((values[0]?.length ?? 0) / 2);
      if (!(error instanceof RangeError) || half === 0) throw unfitRow(error, this.name);
      return [
        ...this.pack(values.map((column) => column.slice(0, half))),
        ...this.pack(values.map((column) => column.slice(half))),
      ];
    }
  }
}
