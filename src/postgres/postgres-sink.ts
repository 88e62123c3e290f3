import { z } from 'zod/v4';
import { Frame } from '../frame/frame.js';
import {
  callback,
  flag,
  invalidOption,
  names,
  optionsObject,
  parseOptions,
} from '../options/parse-options.js';
import type { AnyRow, ColumnOf } from '../schema/data-type.js';
import { type Schema, schemaOption } from '../schema/row-schema.js';
import { show } from '../show.js';
import type { OutputSink } from '../sink/output-sink.js';
import type { Sink } from '../sink/sink.js';
import { checkDeleteWhen } from '../table/write/write-options.js';
import { postgresOutput } from './postgres-output.js';
import { isPool, type PostgresPool } from './transaction.js';

/** Where and how rows are written to PostgreSQL. */
export interface PostgresOptions<Row = AnyRow> {
  /** A `postgres://` URL, or a `Pool` of the package `pg`. Undefined, as from an unset variable, is refused. */
  connection: string | PostgresPool | undefined;
  /** The table's name in its exact letter case, such as `orders` or `shop.orders`. */
  table: string;
  /** The column or columns of a unique constraint. With a key, rows are upserted. Without one, they are inserted. */
  keyColumn?: ColumnOf<Row> | readonly ColumnOf<Row>[];
  /** Chooses the rows whose key is deleted and not written. It needs `keyColumn`. */
  deleteWhen?: (row: Row) => boolean;
  /** Properties that are not stored, such as one that only `deleteWhen` needs. */
  omit?: ColumnOf<Row> | readonly ColumnOf<Row>[];
  /** Creates the table if it is missing, and adds the columns that it lacks. */
  createTable?: boolean;
  /** The columns and their types. By default they come from the source or from the values. */
  schema?: Schema;
}

const shape = optionsObject({
  connection: z.unknown().optional(),
  table: z.string('a name').regex(/^[^\0]+$/),
  keyColumn: names.default([]),
  deleteWhen: callback<(row: never) => unknown>().optional(),
  omit: names.default([]),
  createTable: flag.default(false),
  schema: schemaOption.optional(),
});

/** The message never quotes the connection, which may hold a password in any form. */
function parseConnection(given: unknown): string | PostgresPool {
  if (isPool(given) || (typeof given === 'string' && /^(postgres(ql)?:\/\/|socket:)/.test(given)))
    return given;
  const found = !given ? 'missing' : typeof given === 'string' ? 'other text' : `another ${typeof given}`;
  throw invalidOption(
    'toPostgres',
    `option "connection" must be a URL such as postgres://user@host/database, or a Pool of "pg", but is ${found}.`,
  );
}

/**
 * Writes each batch to a PostgreSQL table in one transaction. With a checkpoint, each row is written exactly once.
 *
 * @example
 * import { toPostgres } from 'millrace/postgres';
 *
 * const sink = toPostgres({ connection: process.env.DATABASE_URL, table: 'readings' });
 * stream.writeStream(sink, { checkpoint: 'checkpoints/readings' });
 */
export function toPostgres<Row>(options: PostgresOptions<Row>): OutputSink<Row> {
  const parsed = parseOptions('toPostgres', shape, options);
  checkDeleteWhen('toPostgres', parsed);
  const omittedKey = parsed.keyColumn.find((name) => parsed.omit.includes(name));
  if (omittedKey !== undefined)
    throw invalidOption(
      'toPostgres',
      `"omit" names ${show(omittedKey)}, which is part of the key and must be stored.`,
    );
  const write = {
    ...parsed,
    // As in a JSON payload, a value of no one type keeps the type that it has.
    schema: parsed.schema?.inPayload?.() ?? parsed.schema,
    connection: parseConnection(parsed.connection),
    zodSchema: typeof options.schema === 'object' ? options.schema : undefined,
  };
  const ofEveryBatch = postgresOutput(write, true);
  const sink: Sink<Row> = {
    description: 'toPostgres',
    output: postgresOutput(write, false),
    write: (batch) => Frame.writeOutput(batch, () => ofEveryBatch),
  };
  return sink as OutputSink<Row>;
}
