import { setTimeout as sleep } from 'node:timers/promises';
import { describeRow } from '../calls/batch-scope.js';
import { MillraceError } from '../errors.js';
import { RowSummary } from '../redis/fencing/row-summary.js';
import type { WriteIdentity } from '../redis/fencing/write-identity.js';
import { conform } from '../rows/conform.js';
import { type Origins, UNTRACED } from '../rows/origins.js';
import type { KeyLedger, Output } from '../rows/output.js';
import { collectRows, type RowSource, rowsSource, slices } from '../rows/row-source.js';
import type { Column } from '../schema/data-type.js';
import { show } from '../show.js';
import { withDeletions } from '../table/write/deletions.js';
import type { TableWrite } from '../table/write/write-options.js';
import { apply, applyByHalves, RefusedRow } from './apply-changes.js';
import { advanceMarker } from './batch-marker.js';
import { changeEncoder, type RowChange } from './changes.js';
import { errorOf, isRowRefused } from './failures.js';
import { fitTable, type TableSettings } from './fit-table.js';
import { SinkWarnings } from './sink-warnings.js';
import type { Target } from './statements.js';
import { describeTable, type TargetTable } from './target-table.js';
import { DatabaseFailure, inTransaction, type PostgresPool, poolFor, type Run } from './transaction.js';

/** A statement has at most this many rows, and about this many characters. */
const [STATEMENT_ROWS, STATEMENT_LENGTH] = [5000, 16 * 2 ** 20];
/** A deadlock or a stale connection is tried again at once. After these tries the query's own retries take over. */
const TRIES = 3;

type PostgresWrite = TableSettings &
  Pick<TableWrite, 'schema' | 'zodSchema' | 'keyColumn' | 'deleteWhen'> & {
    readonly connection: string | PostgresPool;
  };

type Chunks = Iterable<unknown[]> | AsyncIterable<unknown[]>;

function* statementRuns(changes: readonly RowChange[]): Generator<RowChange[]> {
  for (let start = 0, end = 0; start < changes.length; start = end) {
    for (
      let length = 0;
      end < changes.length && end - start < STATEMENT_ROWS && length < STATEMENT_LENGTH;
      end++
    )
      for (const cell of changes[end]?.cells ?? []) length += cell?.length ?? 0;
    yield changes.slice(start, end);
  }
}

/** One write of a batch or of a frame. */
class Write {
  /** In complete mode, the keys that have left the result. The ledger can be asked only once. */
  #left: readonly string[] | undefined;
  /** The batch counts its writes to each table, so this is worked out only once. */
  #markerTarget = '';

  constructor(
    readonly settings: PostgresWrite,
    readonly takesEveryBatch: boolean,
    readonly warnings: SinkWarnings,
    readonly declared: readonly Column[],
    readonly origins: Origins,
    readonly identity: WriteIdentity | undefined,
    readonly ledger: KeyLedger | undefined,
  ) {}

  /** Writes all chunks in one transaction. A batch is one chunk, and may be tried again. */
  async commit(chunks: Chunks): Promise<void> {
    const { identity, settings } = this;
    const pool = await poolFor(settings.connection);
    // A frame can be read only once, so it cannot wait for a failure to go by halves.
    let [byHalves, checksAtOnce] = [!identity, false];
    for (let tries = 1; ; ) {
      try {
        return await inTransaction(pool, identity?.abortSignal?.(), async (run) => {
          if (checksAtOnce) await run('SET CONSTRAINTS ALL IMMEDIATE');
          await this.#send(run, chunks, byHalves);
        });
      } catch (failure) {
        if (failure instanceof RefusedRow)
          throw errorOf(
            settings.table,
            failure.failure,
            this.#describe(failure.change.position, failure.change.row),
          );
        if (!(failure instanceof DatabaseFailure)) throw failure;
        // A deferred constraint fails the COMMIT, and names a row only if it is checked at once.
        if (identity && isRowRefused(failure) && !(failure.isAtCommit ? checksAtOnce : byHalves)) {
          [byHalves, checksAtOnce] = [true, failure.isAtCommit];
          continue;
        }
        const error = errorOf(settings.table, failure);
        const isSafe = identity && (identity.repeatable || !failure.isAtCommit);
        if (!error.retriable || !isSafe || tries++ === TRIES) throw error;
        await sleep(Math.random() * 50 * tries);
      }
    }
  }

  async #send(run: Run, chunks: Chunks, byHalves: boolean): Promise<void> {
    const { settings, identity } = this;
    let table = await describeTable(run, settings.table);
    // The count goes by the table itself, however the option spells it. An empty write counts too.
    const [name, database] = table.identity;
    this.#markerTarget ||= `${identity?.nthAppend?.(`postgres:${database}:${table.name}`)}:postgres:${name}`;
    let position = 0;
    for await (const rows of chunks) {
      if (rows.length === 0 && settings.createTable && !table.columns) continue;
      if (rows.length > 0 || !settings.createTable)
        table = await fitTable(run, table, settings, rows, this.declared, this.warnings.once);
      const target: Target = { ...table, columns: table.columns ?? [], keyColumn: settings.keyColumn };
      const changes = this.#encode(target, rows, position);
      position += rows.length;
      const all = [...this.#removals(changes), ...changes];
      if (identity?.checkpointedQuery && !(await this.#advanceMarker(run, table, changes, identity))) return;
      for (const some of statementRuns(all)) await (byHalves ? applyByHalves : apply)(run, target, some);
    }
  }

  #encode({ columns }: Target, rows: readonly unknown[], first: number): RowChange[] {
    const { table, keyColumn, omit } = this.settings;
    const encode = changeEncoder(columns, {
      table,
      keyColumn,
      omit,
      declared: this.declared,
      warn: this.warnings.once,
      badRow: ({ reason }, position, row) =>
        new MillraceError(
          'BAD_ROW',
          `Cannot write to the PostgreSQL table ${show(table)}: ${reason}. ${this.#describe(position, row)}`,
        ),
    });
    const changes = rows.map((row, i) => encode(row, first + i));
    if (keyColumn.length > 0) this.warnings.ofKeptColumns(columns, changes);
    return changes;
  }

  #removals(changes: readonly RowChange[]): RowChange[] {
    this.#left ??= this.ledger?.replace(new Set(changes.map(({ key }) => key))) ?? [];
    // The ledger may also have the keys of another sink that the query once had.
    return this.#left
      .filter((key) => key.startsWith('"key0":'))
      .map((key) => ({ position: -1, row: key, key, deletes: true, cells: undefined }));
  }

  #advanceMarker(run: Run, table: TargetTable, changes: readonly RowChange[], identity: WriteIdentity) {
    const summary = new RowSummary();
    const origins = this.origins();
    for (const { position, key, cells } of changes)
      summary.add(
        [cells ? cells.filter((cell) => cell && cell !== 'null').join() : key],
        origins[position] ?? UNTRACED,
      );
    return advanceMarker(run, table, {
      target: this.#markerTarget,
      table: this.settings.table,
      identity,
      summary: `${summary}`,
      isKeyed: this.settings.keyColumn.length > 0,
      takesEveryBatch: this.takesEveryBatch,
      warn: this.warnings.once,
    });
  }

  #describe(position: number, row: unknown): string {
    const quotation = describeRow(undefined, UNTRACED, row);
    const origin =
      this.identity?.describeRow?.(this.origins('strict')[position] ?? UNTRACED, row) ?? quotation;
    const sentences = origin === quotation ? origin : `${quotation} ${origin.replace('The row', 'It')}`;
    return `${sentences} Nothing was written. Change the table, or correct or filter out such rows in the pipeline, and start again.`;
  }
}

/** `takesEveryBatch` is set for a query's own sink, which then records empty batches too. */
export function postgresOutput(settings: PostgresWrite, takesEveryBatch: boolean): Output {
  const { table, schema, deleteWhen, keyColumn } = settings;
  const warnings = new SinkWarnings(table);
  return {
    destination: `postgres:${table}`,
    isTable: keyColumn.length > 0,
    async write(_servers, given, identity, ledger) {
      const traced = await given.traced?.();
      const plain: RowSource<unknown> = traced ? rowsSource(traced.rows, await given.columns()) : given;
      const source = deleteWhen
        ? withDeletions(plain, deleteWhen, settings)
        : schema
          ? conform(plain, schema)
          : plain;
      warnings.sendTo(identity?.warn);
      const origins = traced?.origins ?? (() => []);
      const write = new Write(
        settings,
        takesEveryBatch,
        warnings,
        await source.columns(),
        origins,
        identity,
        ledger,
      );
      await write.commit(identity ? [await collectRows(source)] : slices(source, STATEMENT_ROWS));
    },
  };
}
