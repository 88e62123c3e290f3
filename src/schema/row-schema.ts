import { z } from 'zod/v4';
import { didYouMean } from '../options/did-you-mean.js';
import { invalidOption } from '../options/parse-options.js';
import { show } from '../show.js';
import type { DataType, Place, RowReaders, RowSchema } from './data-type.js';
import { type Column, childTypes, VOID } from './data-type.js';
import { parseDdl } from './ddl.js';
import type { DdlRow } from './ddl-row.js';
import { inside } from './readers/reader.js';
import { columnsReader, typeReader } from './readers/type-reader.js';
import type { TimeOptions } from './values/codec.js';
import { fromZod } from './zod/zod-schema.js';

/** A zod object, or Spark DDL text such as `'id long, at timestamp'`. */
export type Schema = string | z.ZodType;

/** The type of the rows that a schema gives. */
export type RowOf<S extends Schema> = S extends string ? DdlRow<S> : z.output<S>;

export const ALL_TEXT: RowSchema = { fields: [], open: true };

export function fromColumns(columns: readonly Column[]): RowSchema {
  return {
    fields: columns.map((column) => ({ ...column, optional: false, lenient: false, transformed: false })),
    open: false,
  };
}

/** The columns of the rows that the schema gives. A transform's type is left for the values to show. */
export function outputColumns({ fields, reshapes }: RowSchema): Column[] {
  if (reshapes) return [];
  return fields.map(({ name, type, nullable, optional, transformed, mixed }) => ({
    name,
    type: transformed || mixed ? VOID : type,
    nullable: nullable || optional || transformed,
  }));
}

/** Makes the readers of a schema of either form. */
export function rowReaders(schema: RowSchema, place: Place): RowReaders {
  checkEpochUnits(place.options, schema);
  if (schema.readers) return schema.readers(place);
  const typeOf = (name: string) => schema.fields.find((field) => field.name === name)?.type ?? VOID;
  return {
    row: columnsReader(schema.fields, schema.open, place),
    column: (name) => typeReader(typeOf(name), inside(place, name)),
    validate: schema.validate,
  };
}

/** Refuses a unit for a column that is not there, since the column that was meant would go without. */
export function checkEpochUnits({ epochUnit }: TimeOptions, { fields, open }: RowSchema): void {
  for (const path of typeof epochUnit === 'object' && !open ? Object.keys(epochUnit) : []) {
    const known = pathsOf(fields);
    if (
      known.some(
        ([other, type]) => other === path || (type.kind === 'variant' && path.startsWith(`${other}.`)),
      )
    )
      continue;
    if (fields.some(({ name, mixed }) => mixed && path.startsWith(`${name}.`))) continue;
    throw invalidOption(
      'epochUnit',
      `the schema has no column ${show(path)}.${didYouMean(
        path,
        known.map(([other]) => other),
      )}`,
    );
  }
}

function pathsOf(columns: readonly Column[], prefix = ''): [string, DataType][] {
  return columns.flatMap(({ name, type }): [string, DataType][] => {
    let item = type;
    while (item.kind === 'array' || item.kind === 'map') item = childTypes(item)[0] as DataType;
    return [
      [prefix + name, item],
      ...(item.kind === 'struct' ? pathsOf(item.fields, `${prefix}${name}.`) : []),
    ];
  });
}

function refuseForeign(value: unknown): void {
  const { '~standard': standard, _def: zod3 } = Object(value) as {
    '~standard'?: { vendor?: string };
    _def?: unknown;
  };
  if (!standard && !zod3) return;
  const found = zod3 ? 'a zod 3 schema. Import z from "zod/v4"' : `a schema of ${show(standard?.vendor)}`;
  throw invalidOption('Schema', `expected a zod 4 schema or DDL text but received ${found}.`);
}

export const schemaOption = z
  .custom<Schema>((value) => {
    if (typeof value === 'string' || '_zod' in Object(value)) return true;
    refuseForeign(value);
    return false;
  }, 'a zod 4 object or DDL text')
  .transform((schema) => (typeof schema === 'string' ? fromColumns(parseDdl(schema)) : fromZod(schema)));
