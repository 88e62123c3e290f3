import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { type StatePointer, snapshotDue } from '../../checkpoint/state-log.js';
import { MillraceError, withNote } from '../../errors.js';
import { fromUserCode } from '../../faults.js';
import type { Pool, Servers } from '../../redis/pool.js';
import type { KeyLedger } from '../../rows/output.js';
import { OutputCache } from '../../rows/output-cache.js';
import { Batch } from '../../sink/batch.js';
import { BatchWrites } from '../../sink/batch-writes.js';
import type { InputBatch } from '../../source/combined-reader.js';
import type { KeyedStore } from '../../state/keyed-store.js';
import { Once } from '../../warnings.js';
import type { UncommittedBatches } from '../commit/uncommitted-batches.js';
import type { BoundPlan } from '../plan/bind-plan.js';
import type { Reporter } from '../reporter.js';
import type { BatchFacts } from './batch-facts.js';
import type { BatchWatch } from './batch-watch.js';
import { Dataflow } from './dataflow.js';
import { loadState } from './load-state.js';
import { RunningScope } from './running-scope.js';

/** The store of the keys that complete mode has written. Steps have no empty name. */
const WRITTEN_KEYS = '';

/**
 * A watermark that is added after STATE_LIMIT cannot free anything until the batch that failed has run again. So the
 * limit does not apply to the first commits of a program whose steps have changed.
 */
const COMMITS_OF_GRACE = 3;

function ledgerIn(store: KeyedStore): KeyLedger {
  const fingerprints: KeyLedger['fingerprints'] = new Map();
  return {
    fingerprints,
    replace(written) {
      for (const key of written) if (!store.get(key)) store.add(key, null);
      const left =
        store.size === written.size ? [] : [...store.entries()].filter(({ key }) => !written.has(key));
      for (const entry of left) {
        store.delete(entry);
        fingerprints.delete(entry.key);
      }
      return left.map(({ key }) => key);
    },
  };
}

/** Runs batches through the dataflow and the sink, on state that matches the checkpoint. */
export class BatchRunner {
  /** Whether the state has changed since the last commit. After a failure, such a runner must be replaced. */
  dirty = false;
  readonly #plan: BoundPlan;
  readonly #checkpoint: Checkpoint;
  readonly #reporter: Reporter;
  #grace: number;
  #ledger: { readonly ledger: KeyLedger; readonly fencingToken: string } | undefined;
  readonly #outputs = new OutputCache();
  readonly #once = new Once();

  private constructor(
    plan: BoundPlan,
    checkpoint: Checkpoint,
    reporter: Reporter,
    readonly dataflow: Dataflow,
  ) {
    this.#reporter = reporter;
    this.#plan = plan;
    this.#checkpoint = checkpoint;
    this.#grace = checkpoint.changesSteps ? COMMITS_OF_GRACE : 0;
  }

  static async load(
    plan: BoundPlan,
    pool: Pool,
    checkpoint: Checkpoint,
    reporter: Reporter,
  ): Promise<BatchRunner> {
    const state = await loadState(plan, checkpoint, reporter.warn);
    return new BatchRunner(
      plan,
      checkpoint,
      reporter,
      new Dataflow(plan, state, pool, checkpoint, reporter.warn),
    );
  }

  /** Resolves when every write that the batch started is done. */
  async run(
    input: InputBatch,
    facts: BatchFacts,
    work: UncommittedBatches,
    servers: Servers,
    watch: BatchWatch,
  ): Promise<void> {
    const { sink, replacesTable } = this.#plan;
    const { identity } = facts;
    const scope = new RunningScope(identity, watch, input, {
      checkpoint: this.#checkpoint,
      servers,
      reporter: this.#reporter,
    });
    const writes = new BatchWrites(
      servers,
      scope,
      replacesTable ? this.#ledgerFor(identity) : undefined,
      this.#outputs,
    );
    try {
      const decodingAt = performance.now();
      const decoding = this.dataflow.decode(input, facts, scope);
      const sources = decoding instanceof Promise ? await decoding : decoding;
      work.decoded(scope.entries.goodCounts);
      work.spent('getBatch', decodingAt);

      const runningAt = performance.now();
      this.dirty = true;
      const running = this.dataflow.run(sources, facts, writes, scope);
      const { rows, columns, origins } = running instanceof Promise ? await running : running;
      work.outputRows += rows.length;
      watch.enter('the sink');
      const batch = new Batch({ rows, columns, origins, scope }, this.#checkpoint.document.queryId, writes);
      try {
        await watch.callUser(() => sink.write(batch));
      } catch (error) {
        throw fromUserCode(error, `Batch ${identity.batchId}: the sink`);
      }
      const finishing = writes.finish();
      if (finishing) await finishing;
      work.spent('addBatch', runningAt);
    } catch (error) {
      await writes.finish()?.catch(() => {});
      throw scope.hasStoredResults ? this.#withRemedyForResults(error, identity.batchId) : error;
    }
    if (writes.hasShuffled && !this.dataflow.alignment.isNeeded && scope.partitions.length > 1)
      this.#warnOfOrder();
  }

  /** A fault may lie in the results of mapAsync, which a restart alone would not make anew. */
  #withRemedyForResults(error: unknown, id: number): unknown {
    if (!(error instanceof MillraceError) || error.retriable) return error;
    if (error.code === 'INVALID_OPTION' || error.code.startsWith('CHECKPOINT_')) return error;
    return withNote(
      error,
      `The results that mapAsync has stored for this batch will be used again. If the fault is in those results, fix the function and run "millrace checkpoint rewind ${this.#checkpoint.location} --to ${id}", or rewindCheckpoint(checkpoint, { toBatch: ${id} }).`,
    );
  }

  /** A new attempt, and a batch that runs again, cannot know what the table holds. */
  #ledgerFor({ fencingToken, kind }: BatchFacts['identity']): KeyLedger {
    if (kind !== 'fresh' || this.#ledger?.fencingToken !== fencingToken)
      this.#ledger = { fencingToken, ledger: ledgerIn(this.dataflow.state.storeOf(WRITTEN_KEYS)) };
    return this.#ledger.ledger;
  }

  #warnOfOrder(): void {
    if (this.#once.isDue())
      this.#reporter.warn(
        'INVALID_OPTION',
        'foreachBatch writes the rows of several keys to a partitioned stream, one key after another. A reader with a watermark may then leave rows out as late. Add withWatermark to this query, or make toStream its sink.',
      );
  }

  /** Writes the state's changes. They count only once the pointer is committed. */
  saveState(): Promise<StatePointer> | undefined {
    if (this.#plan.steps.length === 0) return undefined;
    const snapshot = snapshotDue(this.#checkpoint.document.state);
    return this.#checkpoint.writeState(
      this.dataflow.state.records(snapshot, this.#grace-- > 0 ? Infinity : this.#plan.settings.maxStateBytes),
      snapshot,
    );
  }
}
