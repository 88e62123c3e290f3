import type { BatchScope } from '../calls/batch-scope.js';
import { Frame } from '../frame/frame.js';
import { runsAgain } from '../redis/fencing/write-identity.js';
import type { TracedRows } from '../rows/origins.js';
import type { WriteScope } from '../rows/output.js';
import { rowsSource } from '../rows/row-source.js';
import type { AnyRow, Column } from '../schema/data-type.js';

/** @internal */
export interface RunningBatch<Row> extends TracedRows<Row> {
  readonly columns: readonly Column[];
  readonly scope: BatchScope;
}

/** The rows that one run of the pipeline gave. Its writes are finished before the batch commits. */
export class Batch<Row = AnyRow> extends Frame<Row> {
  readonly rows: readonly Row[];
  /** Counts up from 0, across restarts on one checkpoint. */
  readonly id: number;
  readonly queryId: string;
  /** Whether an earlier attempt at this batch may have reached the sink. */
  readonly replayed: boolean;

  readonly #running: RunningBatch<Row>;

  /** @internal */
  constructor(running: RunningBatch<Row>, queryId: string, writes: WriteScope) {
    const { rows, columns, origins, scope } = running;
    super(rowsSource(rows, columns, origins), writes);
    this.rows = rows;
    this.id = scope.identity.batchId;
    this.queryId = queryId;
    this.replayed = runsAgain(scope.identity);
    this.#running = running;
  }

  /** Aborts when the batch has failed, has passed `batchTimeout`, or is given up by a stop that has timed out. */
  get signal(): AbortSignal {
    return this.#running.scope.watcher.signal;
  }

  /** @internal Undefined for an object that only looks like a batch, as in a user's unit test. */
  static runningOf<Row>(batch: Batch<Row>): RunningBatch<Row> | undefined {
    return #running in batch ? batch.#running : undefined;
  }
}
