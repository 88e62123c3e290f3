import { MillraceError } from '../../errors.js';
import { access } from '../../keys/scan-options.js';
import { type KeyName, literalOf } from '../../redis/key-name.js';
import type { Pool } from '../../redis/pool.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import { inFlight } from '../../redis/scan-keys.js';
import { namedColumns, noSuchColumn, pickColumns, type RowSource } from '../../rows/row-source.js';
import type { AnyRow } from '../../schema/data-type.js';
import { outputColumns } from '../../schema/row-schema.js';
import { show } from '../../show.js';
import type { TableRead } from './read-options.js';
import { checkModel, resolveShape } from './resolve-shape.js';
import { countRows, RowFetch, type RowShape } from './row-fetch.js';
import { selectKeys } from './select-keys.js';

/** What comes before the key value: the table's name, or a pattern's text before its only wildcard, a final `*`. */
function prefixOf({ table, keysPattern }: TableRead): string {
  if (table !== undefined) return `${table}:`;
  return (keysPattern?.endsWith('*') && literalOf(keysPattern.slice(0, -1))) || '';
}

function project(shape: RowShape, names: readonly string[] | undefined): RowShape {
  const { fields, open, validate } = shape.schema;
  if (!names) return shape;
  const known = fields.map(({ name }) => name);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown === undefined) {
    const narrowed = validate
      ? shape.schema.pick?.(names)
      : { fields: fields.filter(({ name }) => names.includes(name)), open: false };
    return narrowed ? { ...shape, schema: narrowed } : shape;
  }
  if (open || shape.schema.reshapes) return shape;
  throw noSuchColumn(unknown, known);
}

/** The rows of a table, a pattern or a list of keys. `names` narrows them to some columns. */
export function tableSource(pool: Pool, options: TableRead, names?: readonly string[]): RowSource<AnyRow> {
  const prefix = prefixOf(options);
  const subject = options.keys
    ? 'the keys'
    : options.table === undefined
      ? `keys like ${show(options.keysPattern)}`
      : `table ${show(options.table)}`;
  const failed = (error: unknown): never => {
    throw wrapReplyError(error, 'READ_FAILED', `Cannot read ${subject}`);
  };
  /** Loads the stored schema, which each call needs once. */
  const open = async () => {
    const reach = access(pool, options, 'read');
    const stored = await checkModel(reach.connection, options, prefix).catch(failed);
    return { reach, stored, keys: () => selectKeys(reach, options, stored) };
  };
  const shapeOf = async ({ reach, stored, keys }: Awaited<ReturnType<typeof open>>) => {
    const shape = await resolveShape(reach, options, prefix, stored, keys).catch(failed);
    if (shape !== 'unknown') return shape && project(shape, names);
    throw new MillraceError(
      'SCHEMA_MISMATCH',
      `There is no stored schema for ${subject}. Give a schema, or set inferSchema.`,
    );
  };
  const columnsOf = (shape: RowShape | undefined) => {
    const columns = shape ? outputColumns(shape.schema) : [];
    return names ? namedColumns(columns, names) : columns;
  };
  const pick = names && pickColumns(names);
  return {
    async *chunks() {
      const opened = await open();
      const shape = await shapeOf(opened);
      if (!shape) return;
      const fetch = new RowFetch(opened.reach.connection, shape, options);
      const fetchRows = (keys: KeyName[]) =>
        options.keyValues ? fetch.rowsInOneTrip(keys) : fetch.rows(keys);
      try {
        for await (const found of inFlight(opened.keys(), opened.reach.partitions, fetchRows)) {
          const rows = found.filter((row) => row !== undefined);
          yield pick ? rows.map(pick) : rows;
        }
      } catch (error) {
        failed(error);
      }
    },
    columns: async () => columnsOf(await shapeOf(await open())),
    async storedColumns() {
      const opened = await open();
      const columns = columnsOf(await shapeOf(opened));
      const stored = options.schema || options.inferSchema ? undefined : opened.stored?.columns;
      return columns.map((column) => stored?.find(({ name }) => name === column.name) ?? column);
    },
    async count() {
      const { reach, keys } = await open();
      let count = 0;
      try {
        for await (const rows of inFlight(keys(), reach.partitions, (chunk) =>
          countRows(reach.connection, chunk, options),
        ))
          count += rows;
      } catch (error) {
        failed(error);
      }
      return count;
    },
    select(selected) {
      const dropped = names && selected.find((name) => !names.includes(name));
      if (dropped) throw noSuchColumn(dropped, names);
      return tableSource(pool, options, selected);
    },
    async byKey() {
      const { table, keyColumn: [column, ...more] = [] } = options;
      if (
        table === undefined ||
        column === undefined ||
        column === '_id' ||
        more.length > 0 ||
        options.inferSchema ||
        options.keyValues
      )
        return undefined;
      const source = (values: readonly string[]) =>
        tableSource(
          pool,
          { ...options, keyValues: values.map((value) => [value]), keysAsStored: true },
          names,
        );
      return { column, source };
    },
    scans: (table) => table === undefined || `${table}:`.startsWith(prefix) || prefix.startsWith(`${table}:`),
  };
}
