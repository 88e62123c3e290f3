import type * as Duck from '@duckdb/node-api';
import { ResultReader } from './result-reader.js';
import { failure, Workspace } from './workspace.js';

/** The rows of a `ParameterTable`, or a BIGINT. */
export type Parameter = readonly string[] | bigint;

/** A query that DuckDB plans once and then runs many times, on a connection of its own. */
export class Statement {
  #reader: ResultReader | undefined;

  private constructor(
    readonly workspace: Workspace,
    readonly prepared: Duck.DuckDBPreparedStatement,
  ) {}

  /** A statement that `runsOnce` must be closed after its first run. */
  static async prepare(sql: string, { runsOnce = false } = {}): Promise<Statement> {
    const workspace = await Workspace.open();
    try {
      // The planner takes every table in a parameter for a small one, and so would run a join by range as a nested loop.
      await workspace.run('SET SESSION nested_loop_join_threshold = 0');
      // DuckDB 1.5 cannot run a plan with an IEJoin, its fastest join by range, a second time: the whole database fails.
      // It chooses that join only for tables with at least this many rows.
      await workspace.run(`SET SESSION merge_join_threshold = ${runsOnce ? 0 : 2n ** 64n - 1n}`);
      return new Statement(workspace, await workspace.connection.prepare(sql).catch(failure));
    } catch (error) {
      workspace.close();
      throw error;
    }
  }

  /** Resolves to the result, with an array for each column. One run must end before the next begins. */
  async run(parameters: readonly Parameter[]): Promise<unknown[][]> {
    const { api } = this.workspace;
    // A value of any other type than the query casts its parameter to would make DuckDB plan the query again.
    for (const [i, value] of parameters.entries())
      if (typeof value === 'bigint') this.prepared.bindBigInt(i + 1, value);
      else this.prepared.bindList(i + 1, value, api.LIST(api.VARCHAR));
    const result = await this.prepared.run().catch(failure);
    this.#reader ??= new ResultReader(api, result.columnTypes());
    return this.#reader.read(result);
  }

  close(): void {
    this.prepared.destroySync();
    this.workspace.close();
  }
}
