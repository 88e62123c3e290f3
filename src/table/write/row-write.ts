import { setImmediate as turn } from 'node:timers/promises';
import { inTurn } from '../../async/maybe-promise.js';
import { settleAll } from '../../async/settle-all.js';
import type { Access } from '../../keys/scan-options.js';
import { type EncodedRows, Spool } from '../../keys/spool.js';
import { type Expectation, ExpectationUnmet } from '../../redis/expectation.js';
import { runsAgain, type WriteIdentity } from '../../redis/fencing/write-identity.js';
import { SendWindow } from '../../redis/send-window.js';
import { forEachSlice, type RowSource } from '../../rows/row-source.js';
import type { Column } from '../../schema/data-type.js';
import type { Change } from './deletions.js';
import { ROWS_PER_TRANSACTION } from './row-batcher.js';
import { splitByTable, type TableRows } from './split-by-table.js';
import { type CompleteResult, type PreparedRows, TableWriter } from './table-writer.js';
import { prune } from './write-modes.js';
import type { OneTableWrite, TableWrite } from './write-options.js';

const ROWS_PER_CHUNK = 10_000;

/** One write of a frame's or a batch's rows, to one table or to many. */
export class RowWrite {
  readonly #reach: Access;
  readonly #options: TableWrite & { mode: string };
  readonly #identity: WriteIdentity | undefined;
  readonly #result: CompleteResult | undefined;
  readonly #window: SendWindow;
  readonly #writers = new Map<string, TableWriter>();
  /** Set if all the rows are read before any is sent. */
  #spools: Map<TableWriter, Spool> | undefined;
  #declared: readonly Column[] = [];

  constructor(
    reach: Access,
    options: TableWrite & { mode: string },
    identity?: WriteIdentity,
    result?: CompleteResult,
  ) {
    this.#reach = reach;
    this.#options = options;
    this.#identity = identity;
    this.#result = result;
    this.#window = new SendWindow(reach.connection, reach.maxPipelineSize === undefined ? undefined : 1);
  }

  /** Settles only once all that it has sent is answered. */
  async run(source: RowSource<Change>): Promise<void> {
    const { table, mode, keyColumn, groupingSize = ROWS_PER_CHUNK } = this.#options;
    const [identity, named] = [this.#identity, typeof table === 'string' ? table : undefined];
    const declared = source.columns();
    this.#declared = declared instanceof Promise ? await declared : declared;
    // Rows may come from the table itself, and a scan would meet the new ones. So these writes read to the end first.
    if (mode === 'overwrite' || source.scans?.(named)) this.#spools = new Map();
    // With no rows, a frame's overwrite still empties the table, and a replay still removes the rows that it gave before.
    const worksWithoutRows = mode === 'overwrite' ? !identity : runsAgain(identity) && keyColumn.length === 0;
    try {
      if (named !== undefined && worksWithoutRows) await this.#writerOf(named).open();
      await forEachSlice(source, groupingSize, (chunk) =>
        inTurn(splitByTable(chunk, table), (parts) => this.#write(parts)),
      );
      if (this.#spools) await this.#sendSpools(this.#spools);
      const draining = this.#window.drain();
      if (draining) await draining;
      if (mode === 'overwrite' || runsAgain(identity)) await this.#removeOldRows();
    } catch (error) {
      await this.#window.settle();
      throw error;
    } finally {
      for (const spool of this.#spools?.values() ?? []) await spool.close();
    }
  }

  #optionsFor(table: string): OneTableWrite {
    return table === this.#options.table
      ? (this.#options as OneTableWrite)
      : Object.assign({}, this.#options, { table });
  }

  #writerOf(table: string): TableWriter {
    let writer = this.#writers.get(table);
    if (!writer) {
      writer = new TableWriter(
        this.#reach.connection,
        this.#optionsFor(table),
        this.#declared,
        this.#identity,
        this.#result,
      );
      this.#writers.set(table, writer);
      this.#spools?.set(writer, new Spool());
    }
    return writer;
  }

  /**
   * Writes one chunk. Where the connection has a guard, the rows and their checks go out together. If the guard keeps any
   * out, the separate check finds the reason, and the whole chunk is sent again. That is as safe as a replay.
   */
  async #write(parts: readonly TableRows[]): Promise<void> {
    const writers = parts.map(([table]) => this.#writerOf(table));
    const guarded = this.#prepareForGuard(writers, parts);
    if (guarded) {
      try {
        for (const [i, writer] of writers.entries())
          for (const group of (guarded[i] as PreparedRows).encoded) {
            const sending = this.#send(group, writer.expectationsOf(group));
            if (sending) await sending;
          }
        await this.#window.drain();
        return writers.forEach((writer, i) => void writer.accept(guarded[i] as PreparedRows));
      } catch (error) {
        for (const failure of [error, ...(await this.#window.settle())])
          if (!(failure instanceof ExpectationUnmet)) throw failure;
      }
    }
    const checked = await settleAll(writers.map((writer, i) => writer.check((parts[i] as TableRows)[1])));
    for (const [i, writer] of writers.entries()) writer.accept(checked[i] as PreparedRows);
    // Rows that are unchanged make no round trip, during which the event loop would turn.
    if (this.#result) await turn();
    if (!this.#spools) await settleAll(writers.map((writer) => writer.extendSchema()));
    for (const [i, writer] of writers.entries()) {
      const spool = this.#spools?.get(writer);
      for (const group of (checked[i] as PreparedRows).encoded)
        await (spool ? spool.add(group) : this.#send(group));
    }
  }

  #prepareForGuard(writers: readonly TableWriter[], parts: readonly TableRows[]): PreparedRows[] | undefined {
    if (this.#spools || !this.#reach.connection.checksExpectations?.()) return undefined;
    const all: PreparedRows[] = [];
    for (const [i, writer] of writers.entries()) {
      const prepared = writer.prepareForGuard((parts[i] as TableRows)[1]);
      if (!prepared) return undefined;
      all.push(prepared);
    }
    return all;
  }

  #send(
    { keys, commands }: EncodedRows,
    expectations?: readonly Expectation[],
  ): Promise<unknown> | undefined {
    const sending = this.#window.send(commands, expectations);
    // Replies are seen, and a send that had to wait goes out, only when the event loop turns.
    return keys.length < ROWS_PER_TRANSACTION / 2 ? sending : (sending?.then(() => turn()) ?? turn());
  }

  async #sendSpools(spools: ReadonlyMap<TableWriter, Spool>): Promise<void> {
    for (const [writer, spool] of spools) {
      await writer.extendSchema();
      for await (const rows of spool.encodedRows()) await this.#send(rows);
    }
  }

  /** Removes what an earlier run of the batch left beyond this run's rows, and in an overwrite all the old rows. */
  async #removeOldRows(): Promise<void> {
    await settleAll(
      [...this.#writers.values()].flatMap((writer) =>
        writer.mayHaveLeftovers ? writer.removeLeftovers() : [],
      ),
    );
    if (this.#options.mode !== 'overwrite') return;
    for (const [table, writer] of this.#writers) {
      await prune(
        this.#reach,
        this.#optionsFor(table),
        this.#spools?.get(writer) as Spool,
        writer.deletedKeys,
      );
      await writer.narrowSchema();
    }
  }
}
