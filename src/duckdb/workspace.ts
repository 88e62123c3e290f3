import type * as Duck from '@duckdb/node-api';
import { MillraceError, messageOf } from '../errors.js';
import type { AnyRow, Column, DataType } from '../schema/data-type.js';
import { requireUnbundled } from '../unbundled.js';
import { columnChecker, rowMaker, unfitRow } from './column-values.js';
import { duckType, toDuck } from './duck-types.js';
import { Kept } from './kept.js';
import { ResultReader } from './result-reader.js';
import { quoteName, sqlError } from './sql-text.js';
import type { SqlField, SqlType } from './sql-type.js';
import { sqlTypeOf, travelsAsText } from './sql-type.js';

type Purpose = 'queries' | 'files';

/** The most rows that one of DuckDB's data chunks holds. */
const CHUNK_ROWS = 2048;

interface QueryResult {
  readonly columns: Column[];
  readonly types: SqlType[];
  readonly rowCount: number;
  /** The result as rows, some at a time. */
  chunks(): AsyncGenerator<AnyRow[]>;
}

const instances: Partial<Record<Purpose, Promise<{ api: typeof Duck; instance: Duck.DuckDBInstance }>>> = {};

function loadDuckDb(): typeof Duck {
  try {
    return requireUnbundled('@duckdb/node-api');
  } catch (cause) {
    throw sqlError(
      'SQL and Parquet need DuckDB. Run: npm install @duckdb/node-api. DuckDB is external to a bundle, so a bundled program needs that package in a node_modules beside it.',
      cause,
    );
  }
}

async function start(purpose: Purpose) {
  const api = loadDuckDb();
  // One thread keeps the order of rows the same in a replay. Users' SQL reaches no file and no network.
  const instance = await api.DuckDBInstance.create(':memory:', {
    threads: '1',
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    temp_directory: '',
    // As in Spark, division by zero then gives null.
    ieee_floating_point_ops: 'false',
    enable_external_access: `${purpose === 'files'}`,
  });
  const connection = await instance.connect();
  await connection.run(
    `SET GLOBAL TimeZone = 'UTC'; SET GLOBAL default_null_order = 'nulls_first_on_asc_last_on_desc'`,
  );
  connection.closeSync();
  return { api, instance };
}

/** Throws DuckDB's error as INVALID_SQL, without its quotation of the rewritten query. */
export function failure(cause: unknown): never {
  if (cause instanceof MillraceError) throw cause;
  throw sqlError(
    `SQL failed: ${messageOf(cause)
      .split(/\n+(?:LINE \d|\tCandidate)/)[0]
      ?.replace(/referenced that exists in the SELECT clause.*/, 'not found.')
      .replaceAll('spark_', '')
      .replace(/#\d+\b/g, '')
      .replaceAll('\n', ' ')
      .trim()}`,
    cause,
  );
}

/** A connection to the embedded DuckDB, which loads on first use. Its tables end with it. */
export class Workspace {
  private constructor(
    readonly api: typeof Duck,
    readonly connection: Duck.DuckDBConnection,
  ) {}

  static async open(purpose: Purpose = 'queries'): Promise<Workspace> {
    instances[purpose] ??= start(purpose);
    const { api, instance } = await instances[purpose];
    return new Workspace(api, await instance.connect());
  }

  static async use<T>(work: (workspace: Workspace) => Promise<T>, purpose?: Purpose): Promise<T> {
    const workspace = await Workspace.open(purpose);
    return work(workspace).finally(() => workspace.close());
  }

  static readonly #forQuestions = new Kept(() => Workspace.open());

  /** Like `use`, for work that makes no table. Compiling a query asks DuckDB many such questions, so they share a connection. */
  static ask<T>(work: (workspace: Workspace) => Promise<T>): Promise<T> {
    return Workspace.#forQuestions.use('', work);
  }

  /**
   * Makes a table of rows. With `sqlTypes`, the table's columns are named by position, and a column whose values are text
   * in a row gets its SQL type back.
   */
  async load(
    name: string,
    columns: readonly Column[],
    chunks: AsyncIterable<readonly AnyRow[]> | Iterable<readonly AnyRow[]>,
    sqlTypes?: readonly SqlType[],
  ): Promise<void> {
    const check = columnChecker(name, columns);
    const nameAt = (i: number) => quoteName(sqlTypes ? `column ${i}` : (columns[i] as Column).name);
    await this.run(
      `CREATE TEMP TABLE ${quoteName(name)} (${columns.map(({ type }, i) => `${nameAt(i)} ${duckType(type)}`).join(', ')})`,
    );
    const appender = await this.connection.createAppender(name, 'main', 'temp');
    try {
      const types = columns.map((_, i) => appender.columnType(i));
      const converters = columns.map(({ type }) => toDuck(this.api, type));
      for await (const rows of chunks) {
        const values = check(rows);
        for (let start = 0; start < rows.length; start += CHUNK_ROWS) {
          const chunk = this.api.DuckDBDataChunk.create(types);
          chunk.setColumns(
            converters.map((convert, i) =>
              (values[i] as unknown[]).slice(start, start + CHUNK_ROWS).map(convert),
            ),
          );
          appender.appendDataChunk(chunk);
        }
      }
    } catch (error) {
      throw unfitRow(error, name);
    } finally {
      appender.closeSync();
    }
    for (const [i, type] of sqlTypes?.entries() ?? [])
      if (travelsAsText(type))
        await this.run(`ALTER TABLE ${quoteName(name)} ALTER ${nameAt(i)} TYPE ${type.sql}`);
  }

  async run(sql: string): Promise<void> {
    await this.connection.run(sql).catch(failure);
  }

  /** The first column of each row, as text. */
  async texts(sql: string, ...parameters: string[]): Promise<string[]> {
    return (await this.connection.runAndReadAll(sql, parameters).catch(failure))
      .getRows()
      .map(([value]) => String(value));
  }

  /** The names and types of a query's columns. It runs nothing. */
  async describe(sql: string): Promise<SqlField[]> {
    const prepared = await this.connection.prepare(sql).catch(failure);
    try {
      return Array.from({ length: prepared.columnCount }, (_, i) => ({
        name: prepared.columnName(i),
        type: sqlTypeOf(this.api, prepared.columnType(i)),
      }));
    } finally {
      prepared.destroySync();
    }
  }

  /** `names` replaces the names that the query gives its columns. */
  async query(sql: string, names?: readonly string[]): Promise<QueryResult> {
    // The result is not streamed, because an error late in a streamed result would look like its end.
    const result = await this.connection.run(sql).catch(failure);
    const reader = new ResultReader(this.api, result.columnTypes());
    const columns = result.deduplicatedColumnNames().map((name, i) => ({
      name: names?.[i] ?? name,
      type: reader.types[i] as DataType,
      nullable: true,
    }));
    return {
      columns,
      types: result.columnTypes().map((type) => sqlTypeOf(this.api, type)),
      rowCount: result.rowCount,
      async *chunks() {
        const rowsOf = rowMaker(columns);
        for (let index = 0; index < result.chunkCount; index++)
          yield rowsOf(reader.read(result, index, index + 1));
      },
    };
  }

  close(): void {
    this.connection.closeSync();
  }
}
