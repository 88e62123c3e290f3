import { MillraceError } from '../errors.js';
import type { Column, DataType } from '../schema/data-type.js';
import { show } from '../show.js';
import { quoteName } from './quote-name.js';
import type { Run } from './transaction.js';

/** PostgreSQL would cut a longer name short. */
const MAX_NAME_BYTES = 63;

export interface TargetColumn {
  readonly name: string;
  /** As SQL spells it, with its length or scale. PostgreSQL has quoted it. */
  readonly type: string;
  /** The name of the type beneath domains and arrays, such as `jsonb`, and its modifier or -1. */
  readonly base: string;
  readonly modifier: number;
  readonly isArray: boolean;
  readonly hasDefault: boolean;
  /** Whether PostgreSQL gives it its value, as for a serial id. An update never resets such a column. */
  readonly isGenerated: boolean;
  /** Whether a constraint may refuse an insert that leaves the column out. */
  readonly isNeeded: boolean;
}

export interface TargetTable {
  /** The table's schema and its full name, both quoted. */
  readonly schema: string;
  readonly name: string;
  /** Its own name and its database's name, unquoted. */
  readonly identity: readonly [name: string, database: string];
  /** Whether it has triggers other than those of foreign keys. */
  readonly hasTriggers: boolean;
  /** Whether anything but its key ties rows to each other, so that the order of changes may matter. */
  readonly needsOrder: boolean;
  /** Undefined while the table does not exist. */
  readonly columns: readonly TargetColumn[] | undefined;
  readonly hasMarkers: boolean;
}

// The text before a name's first dot names a schema, unless only a table with the whole name exists or no such schema does.
// A foreign key shows as a trigger. A view's columns may have the defaults, sequences and constraints of the table beneath.
// A commit that the server may forget would lose a batch that the checkpoint has as done, so commits are synchronous.
const DESCRIBE = `
WITH RECURSIVE place AS (
  SELECT schema, name FROM (
    SELECT 2 AS rank, n.nspname::text AS schema, c.relname::text AS name
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = to_regclass(quote_ident($1))
    UNION ALL SELECT CASE WHEN to_regclass(format('%I.%I', $2::text, $3::text)) IS NULL THEN 3 ELSE 1 END, $2, $3
    WHERE to_regnamespace(quote_ident($2)) IS NOT NULL
    UNION ALL SELECT 4, coalesce(current_schema(), 'public'), $1
  ) choices ORDER BY rank LIMIT 1
), found AS (
  SELECT schema, name, c.oid AS id, relkind, relhastriggers, relhasrules
  FROM place LEFT JOIN pg_class c ON c.oid = to_regclass(format('%I.%I', schema, name))
), layers AS (
  SELECT attnum, attname, format_type(atttypid, atttypmod) AS type, attnotnull, attcollation,
    atthasdef OR attidentity <> '' OR relkind = 'v' AS has_default,
    relkind = 'v' OR attidentity <> '' OR attgenerated <> '' OR EXISTS (
      SELECT FROM pg_attrdef WHERE adrelid = id AND adnum = attnum AND pg_get_expr(adbin, id) LIKE 'nextval(%') AS is_generated,
    relkind = 'v' OR EXISTS (SELECT FROM pg_constraint WHERE conrelid = id AND contype = 'c' AND attnum = ANY(conkey)) AS is_checked,
    atttypid AS base, atttypmod AS modifier, false AS is_array, 0 AS depth
  FROM found JOIN pg_attribute ON attrelid = id WHERE attnum > 0 AND NOT attisdropped
  UNION ALL
  SELECT attnum, attname, type, attnotnull, attcollation, has_default OR t.typdefault IS NOT NULL, is_generated, is_checked OR t.typtype = 'd',
    CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.typelem END, greatest(modifier, t.typtypmod),
    is_array OR t.typtype <> 'd', depth + 1
  FROM layers, LATERAL (SELECT * FROM pg_type WHERE oid = base OFFSET 0) t WHERE t.typtype = 'd' OR t.typcategory = 'A'
)
SELECT json_build_object(
  'schema', schema, 'name', name, 'database', current_database(),
  'hasTriggers', EXISTS (SELECT FROM pg_trigger WHERE tgrelid = id AND NOT tgisinternal),
  'needsOrder', relkind <> 'r' OR relhastriggers OR relhasrules
    OR EXISTS (SELECT FROM layers WHERE is_generated OR NOT (SELECT collisdeterministic FROM pg_collation WHERE oid = attcollation))
    OR (SELECT count(*) FROM pg_index WHERE indrelid = id AND (indisunique OR indisexclusion)) > 1,
  'hasMarkers', to_regclass(format('%I.millrace_batches', schema)) IS NOT NULL,
  'columns', CASE WHEN id IS NOT NULL THEN array_to_json(ARRAY(
    SELECT DISTINCT ON (attnum) json_build_object(
      'name', attname, 'type', type, 'base', (SELECT typname FROM pg_type WHERE oid = base),
      'modifier', modifier, 'isArray', is_array, 'hasDefault', has_default, 'isGenerated', is_generated,
      'isNeeded', is_checked OR (attnotnull AND NOT has_default))
    FROM layers ORDER BY attnum, depth DESC)) END
)::text AS result,
CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END
FROM found`;

/** Each transaction asks anew, since a remembered type could round a value that the column has been widened for. */
export async function describeTable(run: Run, table: string): Promise<TargetTable> {
  const [, schema = null, name = null] = /^([^.]+)\.(.+)$/s.exec(table) ?? [];
  const found = JSON.parse((await run(DESCRIBE, [table, schema, name])) as string);
  return {
    schema: quoteName(found.schema),
    name: `${quoteName(found.schema)}.${quoteName(found.columns ? found.name : checkedName(found.name))}`,
    identity: [found.name, found.database],
    hasTriggers: found.hasTriggers,
    needsOrder: found.needsOrder,
    columns: found.columns ?? undefined,
    hasMarkers: found.hasMarkers,
  };
}

/** Two transactions that create one table would fail each other, even with IF NOT EXISTS. */
export async function changeSchema(run: Run, statement: string): Promise<void> {
  await run("SELECT pg_advisory_xact_lock(hashtext('millrace: change a schema'))");
  await run(statement);
}

function checkedName(name: string): string {
  if (name !== '' && !name.includes('\0') && Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  throw new MillraceError(
    'SCHEMA_MISMATCH',
    `A name in PostgreSQL must have 1 to ${MAX_NAME_BYTES} bytes and no NUL, but one is ${show(name)}. Choose another name.`,
  );
}

const SCALAR_TYPES: Partial<Record<DataType['kind'], string>> = {
  string: 'text',
  binary: 'bytea',
  boolean: 'boolean',
  byte: 'smallint',
  short: 'smallint',
  integer: 'integer',
  safeint: 'bigint',
  long: 'bigint',
  float: 'real',
  double: 'double precision',
  date: 'date',
  timestamp: 'timestamptz',
};

function scalarType(type: DataType): string | undefined {
  if (type.kind !== 'decimal') return SCALAR_TYPES[type.kind];
  return type.precision === undefined ? 'numeric' : `numeric(${type.precision},${type.scale ?? 0})`;
}

function definitionOf({ name, type }: Column): string {
  const element = type.kind === 'array' ? scalarType(type.element) : undefined;
  return `${quoteName(checkedName(name))} ${element ? `${element}[]` : (scalarType(type) ?? 'jsonb')}`;
}

/** Creates the table with these columns, or adds them to it. */
export async function addColumns(
  run: Run,
  table: TargetTable,
  columns: readonly Column[],
  keyColumn: readonly string[],
): Promise<void> {
  const definitions = columns.map(definitionOf);
  const key = keyColumn.length > 0 ? [`PRIMARY KEY (${keyColumn.map(quoteName).join(', ')})`] : [];
  await changeSchema(
    run,
    table.columns
      ? `ALTER TABLE ${table.name} ${definitions.map((column) => `ADD COLUMN IF NOT EXISTS ${column}`).join(', ')}`
      : `CREATE TABLE IF NOT EXISTS ${table.name} (${[...definitions, ...key].join(', ')})`,
  );
}
