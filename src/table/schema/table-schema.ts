import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod/v4';
import { MillraceError, messageOf } from '../../errors.js';
import type { Connection } from '../../redis/connection.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import type { Column } from '../../schema/data-type.js';
import { fromSparkField, sparkStruct, toSparkField } from '../../schema/spark-json.js';
import { show } from '../../show.js';
import { isJavaSerialized, parseJavaSchema } from './java-schema.js';

export type Model = 'hash' | 'binary';

export interface TableSchema {
  readonly columns: readonly Column[];
  /** Absent where another program stored the schema. */
  readonly layout?: {
    readonly model: Model;
    readonly keyColumns: readonly string[];
    /** Set while an overwrite has left rows that do not fit these columns. */
    readonly unfinished?: true | undefined;
  };
}

export interface StoredSchema extends TableSchema {
  readonly bytes: Buffer;
  /** Whether it is in the Java form, which Spark needs and Millrace cannot write. */
  readonly bySpark?: boolean;
}

const VERSION = 1;
/** Spark's JSON has no place for facts about the table, so they go in the first column's metadata. */
const TABLE_FACTS = 'millrace.table';

const layout = z.object({
  model: z.enum(['hash', 'binary']),
  keyColumns: z.array(z.string()),
  unfinished: z.literal(true).optional(),
});

export const schemaKey = (table: string) => `_spark:${table}:schema`;

function encode(schema: TableSchema): string {
  const fields = schema.columns.map(toSparkField);
  if (fields[0]) fields[0].metadata[TABLE_FACTS] = { version: VERSION, ...schema.layout };
  return JSON.stringify({ type: 'struct', fields });
}

function decode(bytes: Buffer): Omit<StoredSchema, 'bytes'> {
  if (isJavaSerialized(bytes)) return { columns: parseJavaSchema(bytes).map(fromSparkField), bySpark: true };
  const { fields } = sparkStruct.parse(JSON.parse(bytes.toString()));
  const facts = fields[0]?.metadata[TABLE_FACTS] as { version?: unknown } | undefined;
  if (facts && facts.version !== VERSION)
    throw new Error(`its format version is ${show(facts.version)}; upgrade Millrace`);
  return { columns: fields.map(fromSparkField), layout: facts && layout.parse(facts) };
}

/** It gives `known` itself if that is still the stored schema. */
export async function loadSchema(
  connection: Connection,
  table: string,
  known?: StoredSchema,
): Promise<StoredSchema | undefined> {
  // A writer checks its keys in the same round trip.
  const options = { awaitsNext: known !== undefined };
  const reply = await connection.send(new CommandWriter().command('GET', schemaKey(table)), options);
  if (!reply.bulk()) return undefined;
  if (known && reply.equals(known.bytes)) return known;
  const bytes = reply.bytes();
  try {
    return { ...decode(bytes), bytes };
  } catch (cause) {
    const reason = cause instanceof z.ZodError ? 'it is not a Spark schema' : messageOf(cause);
    const message = `Cannot read the schema at ${show(schemaKey(table))}: ${reason}. To go on without it, delete that key.`;
    throw new MillraceError('SCHEMA_MISMATCH', message, { cause });
  }
}

const COMPARE_AND_SET = `
local key, expected, replacement = KEYS[1], ARGV[1], ARGV[2]
if (redis.call('GET', key) or '') ~= expected then return 0 end
redis.call('SET', key, replacement)
return 1`;

/** Stores `next` unless it equals `previous`. Resolves to undefined if another writer got there first. */
export async function saveSchema(
  connection: Connection,
  table: string,
  previous: StoredSchema | undefined,
  next: TableSchema,
): Promise<StoredSchema | undefined> {
  if (previous && isDeepStrictEqual(previous.columns, next.columns)) {
    if ((!previous.layout && !next.layout?.unfinished) || isDeepStrictEqual(previous.layout, next.layout))
      return previous;
  }
  const bytes = Buffer.from(encode(next));
  const saved = await connection.call(
    'EVAL',
    COMPARE_AND_SET,
    1,
    schemaKey(table),
    previous?.bytes ?? '',
    bytes,
  );
  return saved === 1 ? { ...next, bytes } : undefined;
}
