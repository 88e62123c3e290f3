import { MillraceError } from '../../errors.js';
import type { Access } from '../../keys/scan-options.js';
import type { Connection } from '../../redis/connection.js';
import type { KeyName } from '../../redis/key-name.js';
import { namedColumns } from '../../rows/row-source.js';
import { type AnyRow, type Column, EMPTY_ROW_FIELD, type RowSchema, STRING } from '../../schema/data-type.js';
import { widenColumns } from '../../schema/infer-columns.js';
import { ALL_TEXT, fromColumns } from '../../schema/row-schema.js';
import { ValueError } from '../../schema/value-error.js';
import { show } from '../../show.js';
import { loadSchema, type StoredSchema } from '../schema/table-schema.js';
import type { TableRead } from './read-options.js';
import { countRows, RowFetch, type RowShape } from './row-fetch.js';

const SAMPLE_ROWS = 10_000;

const textColumn = (name: string): Column => ({ name, type: STRING, nullable: true });

/** Loads the stored schema that a read falls under, if any, and refuses a read with another model. */
export async function checkModel(
  connection: Connection,
  options: Pick<TableRead, 'model' | 'schema' | 'inferSchema'>,
  prefix: string,
): Promise<StoredSchema | undefined> {
  if (!prefix.endsWith(':')) return undefined;
  const table = prefix.slice(0, -1);
  const stored = await loadSchema(connection, table).catch((error) => {
    const needed = !options.schema && !options.inferSchema;
    if (needed || (error as MillraceError).code !== 'SCHEMA_MISMATCH') throw error;
  });
  if (stored?.layout?.unfinished && !options.schema && !options.inferSchema) {
    throw new MillraceError(
      'SCHEMA_MISMATCH',
      `Table ${show(table)} holds rows of two schemas, since an overwrite has not finished. Wait for it or run it again, or read with a schema.`,
      { retriable: true },
    );
  }
  const model = stored?.layout?.model ?? options.model;
  if (model === options.model) return stored ?? undefined;
  throw new MillraceError(
    'SCHEMA_MISMATCH',
    `Table ${show(table)} has the ${model} model but is read with the ${options.model} model. Set model: "${model}".`,
  );
}

async function inferColumns(fetch: RowFetch, chunks: AsyncIterable<KeyName[]>): Promise<Column[]> {
  let columns: readonly Column[] = [];
  let sampled = 0;
  for await (const keys of chunks) {
    try {
      columns = (await fetch.rows(keys)).reduce(
        (known, row) => widenColumns(known, row ?? ({} as AnyRow)),
        columns,
      );
    } catch (error) {
      throw ValueError.badRow(error, 'inferSchema', 'Give a schema.');
    }
    sampled += keys.length;
    if (sampled >= SAMPLE_ROWS) break;
  }
  return columns.filter(({ name }) => name !== EMPTY_ROW_FIELD);
}

/** Spark's schema does not say whether there was a key column, but generated keys have a form of their own. */
async function looksKeyed(chunks: AsyncIterable<KeyName[]>, prefix: string): Promise<boolean> {
  for await (const keys of chunks)
    if (keys.length > 0)
      return keys.some((key) => !/^[0-9a-f]{32}$/.test(key.toString().slice(prefix.length)));
  return false;
}

/** The columns that a read restores from the key. Throws if they contradict the stored schema. */
export function keyColumnsOf(
  { keyColumn }: TableRead,
  stored: StoredSchema | undefined,
  prefix: string,
): readonly string[] {
  const written = stored?.layout?.keyColumns;
  if (!keyColumn || !written || keyColumn.join('\0') === written.join('\0'))
    return keyColumn ?? written ?? [];
  // Under a name of its own the key is just one more column; under a column's name it would hide that one's values.
  const hidden = keyColumn.find(
    (name) => name !== '_id' && stored.columns.some((column) => column.name === name),
  );
  if (hidden === undefined && keyColumn.length === 1) return keyColumn;
  const [was, is] = [written, keyColumn].map((key) => key.map(show).join(', ') || 'none');
  throw new MillraceError(
    'SCHEMA_MISMATCH',
    `Table ${show(prefix.slice(0, -1))} was written with the key column ${was} but is read with ${is}. Give the same, or none.`,
  );
}

/** Merged rows, and rows read without their key column, may lack what the schema requires. */
export function storedRowSchema({ columns }: StoredSchema): RowSchema {
  return fromColumns(columns.map((column) => ({ ...column, nullable: true })));
}

/** Works out a read's columns. Gives undefined if there is neither a schema nor a row, and 'unknown' if there are only rows. */
export async function resolveShape(
  { connection }: Access,
  options: TableRead,
  prefix: string,
  stored: StoredSchema | undefined,
  keys: () => AsyncIterable<KeyName[]>,
): Promise<RowShape | 'unknown' | undefined> {
  const keyColumns = keyColumnsOf(options, stored, prefix);
  if (options.schema) return { schema: options.schema, keyColumns, prefix };
  let columns: Column[];
  let keyNames: readonly string[] = options.keyColumn ?? ['_id'];
  if (options.inferSchema) {
    const sampler = new RowFetch(connection, { schema: ALL_TEXT, keyColumns: [], prefix }, options);
    const found = await inferColumns(sampler, keys());
    columns = [...found.filter(({ name }) => !keyNames.includes(name)), ...namedColumns(found, keyNames)];
  } else if (stored) {
    columns = [...storedRowSchema(stored).fields];
    const keyed =
      options.keyColumn || (stored.layout ? keyColumns.length > 0 : await looksKeyed(keys(), prefix));
    if (!keyed) keyNames = [];
  } else {
    for await (const chunk of keys()) if ((await countRows(connection, chunk, options)) > 0) return 'unknown';
    return undefined;
  }
  const missing = keyNames.filter((name) => !columns.some((column) => column.name === name));
  return { schema: fromColumns([...columns, ...missing.map(textColumn)]), keyColumns, prefix };
}
