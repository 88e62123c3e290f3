import type * as Duck from '@duckdb/node-api';
import { MillraceError, messageOf } from '../errors.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { requireUnbundled } from '../unbundled.js';
import type { ColumnValues } from './column-values.js';
import { columnChecker, rowsOf, unfitRow } from './column-values.js';
import { withExactText } from './duck-text.js';
import { duckType, fromDuck, toDuck } from './duck-types.js';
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
  /** The whole result, with an array for each column. */
  values(): unknown[][];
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
    enable_external_access: `${purpose === 'files'}`,
  });
  const connection = await instance.connect();
  await connection.run(
    `SET GLOBAL TimeZone = 'UTC'; SET GLOBAL default_null_order = 'nulls_first_on_asc_last_on_desc'`,
  );
  connection.closeSync();
  return { api, instance };
}

/** DuckDB's message, without its quotation of the rewritten query. */
function failure(cause: unknown): never {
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
    const connection = await instance.connect();
    // As in Spark, division by zero then gives null.
    await connection.run('SET ieee_floating_point_ops = false');
    return new Workspace(api, connection);
  }

  static async use<T>(work: (workspace: Workspace) => Promise<T>, purpose?: Purpose): Promise<T> {
    const workspace = await Workspace.open(purpose);
    return work(workspace).finally(() => workspace.close());
  }

  /** Makes a table of rows. With `sqlTypes` the columns go by position, and those that travelled as text get their types back. */
  load(
    name: string,
    columns: readonly Column[],
    chunks: AsyncIterable<readonly AnyRow[]> | Iterable<readonly AnyRow[]>,
    sqlTypes?: readonly SqlType[],
  ): Promise<void> {
    const check = columnChecker(name, columns);
    async function* checked() {
      for await (const rows of chunks) yield check(rows);
    }
    return this.loadColumns(name, columns, checked(), sqlTypes);
  }

  /** Like `load`, for values that `columnChecker` has checked. */
  async loadColumns(
    name: string,
    columns: readonly Column[],
    chunks: AsyncIterable<ColumnValues> | Iterable<ColumnValues>,
    sqlTypes?: readonly SqlType[],
  ): Promise<void> {
    const nameAt = (i: number) => quoteName(sqlTypes ? `column ${i}` : (columns[i] as Column).name);
    await this.run(
      `CREATE TEMP TABLE ${quoteName(name)} (${columns.map(({ type }, i) => `${nameAt(i)} ${duckType(type)}`).join(', ')})`,
    );
    const appender = await this.connection.createAppender(name, 'main', 'temp');
    try {
      const types = columns.map((_, i) => appender.columnType(i));
      const converters = columns.map(({ type }) => toDuck(this.api, type));
      for await (const values of chunks) {
        for (let start = 0; start < (values[0]?.length ?? 0); start += CHUNK_ROWS) {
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
    // Not streamed: an error late in a streamed result would look like its end.
    const result = await this.connection.run(sql).catch(failure);
    const converters = result.columnTypes().map((type) => fromDuck(this.api, type));
    const columns = result.deduplicatedColumnNames().map((name, i) => ({
      name: names?.[i] ?? name,
      type: (converters[i] as (typeof converters)[number])[0],
      nullable: true,
    }));
    const valuesOf = (firstChunk: number, endChunk: number) => {
      const values = columns.map((): unknown[] => []);
      for (let index = firstChunk; index < endChunk; index++) {
        const chunk = result.getChunk(index);
        const count = chunk.rowCount;
        for (const [i, [, convert]] of converters.entries()) {
          const [vector, own] = [chunk.getColumnVector(i), values[i] as unknown[]];
          withExactText(() => {
            for (let at = 0; at < count; at++) own.push(convert(vector.getItem(at)));
          });
        }
      }
      return values;
    };
    return {
      columns,
      types: result.columnTypes().map((type) => sqlTypeOf(this.api, type)),
      rowCount: result.rowCount,
      values: () => valuesOf(0, result.chunkCount),
      async *chunks() {
        for (let index = 0; index < result.chunkCount; index++)
          yield rowsOf(columns, valuesOf(index, index + 1));
      },
    };
  }

  close(): void {
    this.connection.closeSync();
  }
}
