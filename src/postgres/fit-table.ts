import { MillraceError } from '../errors.js';
import { nearOrAll } from '../options/did-you-mean.js';
import { type AnyRow, type Column, isNested, VARIANT } from '../schema/data-type.js';
import { widenColumns } from '../schema/infer-columns.js';
import { isRecord } from '../schema/own-property.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';
import { Deletion } from '../table/write/deletions.js';
import type { Warn } from '../warnings.js';
import { addColumns, describeTable, type TargetTable } from './target-table.js';
import type { Run } from './transaction.js';

export interface TableSettings {
  readonly table: string;
  readonly keyColumn: readonly string[];
  readonly omit: readonly string[];
  readonly createTable: boolean;
}

/** The names in the rows and the key that the table has no column for. */
function namesWithoutColumn(
  table: TargetTable,
  rows: readonly unknown[],
  keyColumn: readonly string[],
): Set<string> {
  const known = new Set(table.columns?.map(({ name }) => name));
  const missing = new Set(keyColumn.filter((name) => !known.has(name)));
  for (const row of rows)
    if (!(row instanceof Deletion) && isRecord(row))
      for (const name in row) if (!known.has(name) && row[name] !== undefined) missing.add(name);
  return missing;
}

/** A column whose values are all null has no type yet, and is left out. */
function newColumns(
  names: ReadonlySet<string>,
  rows: readonly unknown[],
  declared: readonly Column[],
): Column[] {
  let inferred: readonly Column[] = [];
  try {
    for (const row of rows)
      inferred = widenColumns(inferred, row instanceof Deletion ? row.row : (row as AnyRow));
  } catch (error) {
    throw ValueError.badRow(error, 'toPostgres', 'Fix the row with pipe(map(…)).');
  }
  const typed = declared.filter(({ type }) => type.kind !== 'void');
  // The first values say little about what later arrays and objects will hold.
  const others = inferred
    .filter(({ name, type }) => type.kind !== 'void' && !typed.some((column) => column.name === name))
    .map((column) => (isNested(column.type) ? { ...column, type: VARIANT } : column));
  return [...typed, ...others].filter(({ name }) => names.has(name));
}

/** A sentence for a name that looks as if it began with a schema. */
function missingSchema({ identity: [name] }: TargetTable): string {
  const [, schema] = /^([^.]+)\../s.exec(name) ?? [];
  return schema ? ` There is no schema ${show(schema)}, so the dot counts as part of the table's name.` : '';
}

function mismatch({ table }: TableSettings, found: TargetTable, name: string): MillraceError {
  const known = found.columns?.map((column) => column.name) ?? [];
  return new MillraceError(
    'SCHEMA_MISMATCH',
    found.columns
      ? `The PostgreSQL table ${show(table)} has no column ${show(name)}.${nearOrAll(name, known, 'columns')} Add the column, set createTable, or name the property in the option "omit".`
      : `PostgreSQL has no table ${found.name}. Create it, or set createTable. Names are case-sensitive.${missingSchema(found)}`,
  );
}

/** Gives the table once it has a column for each value of these rows. It throws, or with `createTable` adds columns. */
export async function fitTable(
  run: Run,
  found: TargetTable,
  settings: TableSettings,
  rows: readonly unknown[],
  declared: readonly Column[],
  warn: Warn,
): Promise<TargetTable> {
  const { keyColumn, omit, createTable } = settings;
  const missing = namesWithoutColumn(found, rows, keyColumn);
  // Debezium's kind of change is there for `deleteWhen`, and is stored only in a table that has a column for it.
  const unwanted = [...omit, '_op'];
  for (const name of unwanted) missing.delete(name);
  const [first] = missing;
  if (found.columns && first === undefined) return found;
  if (!createTable) throw mismatch(settings, found, first ?? '');
  for (const { name } of declared)
    if (!unwanted.includes(name) && !found.columns?.some((column) => column.name === name)) missing.add(name);
  const added = newColumns(missing, rows, declared);
  const untyped = keyColumn.find((key) => missing.has(key) && !added.some(({ name }) => name === key));
  if (untyped !== undefined)
    throw new MillraceError(
      'SCHEMA_MISMATCH',
      `toPostgres: keyColumn names ${show(untyped)}, but no row has a value for it. Correct keyColumn.`,
    );
  if (found.columns && added.length === 0) return found;
  if (!found.columns && missingSchema(found))
    warn('SCHEMA_MISMATCH', `toPostgres creates the table ${found.name}.${missingSchema(found)}`);
  await addColumns(run, found, added, keyColumn);
  // Another writer may have been first to create the table, with other columns.
  return fitTable(run, await describeTable(run, settings.table), settings, rows, declared, warn);
}
