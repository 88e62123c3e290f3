import { randomUUID } from 'node:crypto';
import { Checkpoint } from '../../checkpoint/checkpoint.js';
import { storeWithin } from '../../checkpoint/checkpoint-store.js';
import { type CheckpointDocument, parseDocument } from '../../checkpoint/document.js';
import { MillraceError } from '../../errors.js';
import type { Connection } from '../../redis/connection.js';
import type { LeaseOwner } from '../../redis/fencing/lease-owner.js';
import { IdlePace } from '../../redis/idle-pace.js';
import { MAIN, type Pool } from '../../redis/pool.js';
import { show } from '../../show.js';
import { BatchRunner } from '../dataflow/batch-runner.js';
import { checkFits } from '../dataflow/load-state.js';
import type { BoundPlan } from '../plan/bind-plan.js';
import { correctedBeforeState } from '../plan/upstream.js';
import type { Reporter } from '../reporter.js';

/** Holds a query's checkpoint, and the state that was loaded from it, from one attempt to the next. */
export class CheckpointOwner {
  readonly #plan: BoundPlan;
  readonly #pool: Pool;
  readonly #reporter: Reporter;
  readonly #signal: AbortSignal;
  readonly #ownerId = randomUUID();
  readonly #store: BoundPlan['settings']['store'];
  /** The servers that any attempt may have written to. */
  readonly servers: Set<Connection>;
  readonly pace = new IdlePace();
  #checkpoint: Checkpoint | undefined;
  #runner: BatchRunner | undefined;
  #lastSeen: CheckpointDocument | undefined;

  constructor(plan: BoundPlan, pool: Pool, reporter: Reporter, signal: AbortSignal) {
    const { store, name, waitForReplicas: replicas } = plan.settings;
    this.#plan = plan;
    this.#pool = pool;
    this.#reporter = reporter;
    this.#signal = signal;
    const leaseOwner = {
      owner: this.#ownerId,
      name: name === undefined ? 'a query' : `query ${show(name)}`,
      signal,
      pace: this.pace,
    };
    this.#store = store && storeWithin(store, { pool, leaseOwner, replicas, warn: reporter.warn });
    this.servers = new Set([MAIN, plan.sink.output?.locate ?? MAIN].map((locate) => pool.get(locate)));
  }

  /** Where the last committed batch ended, while the checkpoint is ours. */
  get offsets(): Checkpoint['offsets'] | undefined {
    return this.#checkpoint?.offsets;
  }

  /** Whether this error only means that another copy of the query is at work, for which this one waits. */
  standsByFor(error: unknown): boolean {
    return (
      this.#store?.standby === true && error instanceof MillraceError && error.code === 'CHECKPOINT_LOCKED'
    );
  }

  /** The id in a checkpoint that another holds, once it has its start positions. Rejects if this query could not take it over. */
  async peekId(): Promise<string | undefined> {
    const peeked = await this.#store?.peek?.();
    if (peeked?.document === undefined) return void (await peeked?.close());
    try {
      const document = parseDocument(peeked.location, peeked.document);
      await Checkpoint.read(peeked)
        .then((checkpoint) => checkFits(this.#plan, checkpoint))
        .catch((error) => {
          // The owner may have removed a file since the document was read.
          if ((error as MillraceError).code !== 'CHECKPOINT_CORRUPT') throw error;
        });
      return document.offsets.length > 0 ? document.queryId : undefined;
    } finally {
      await peeked.close();
    }
  }

  /** The owner of the leases that an attempt takes on its sources. */
  leaseOwner({ document: { queryId }, lockId = this.#ownerId, assertHeld }: Checkpoint): LeaseOwner {
    const { name } = this.#plan.settings;
    return {
      owner: `${queryId}:${lockId}`,
      name: `query ${name === undefined ? queryId : show(name)}`,
      signal: this.#signal,
      assertHeld,
      pace: this.pace,
    };
  }

  /** A runner on the committed state. Loading the state anew is how a failed batch leaves no trace in it. */
  async runnerOn(checkpoint: Checkpoint): Promise<BatchRunner> {
    if (this.#runner?.dirty) this.discardState();
    this.#runner ??= await BatchRunner.load(this.#plan, this.#pool, checkpoint, this.#reporter);
    return this.#runner;
  }

  discardState(): void {
    this.#runner?.dataflow.close();
    this.#runner = undefined;
  }

  async release(): Promise<void> {
    const checkpoint = this.#checkpoint;
    this.#lastSeen = checkpoint?.document.offsets.length ? checkpoint.document : this.#lastSeen;
    this.#checkpoint = undefined;
    this.discardState();
    await checkpoint?.close().catch(() => {});
  }

  /**
   * Takes the checkpoint's lock, unless it is held already. A checkpoint in Redis is opened anew each time, because a
   * save may have worked although its reply was lost, or may have been undone by a failover.
   */
  async acquire(): Promise<Checkpoint> {
    const last = this.#checkpoint;
    if (last && !last.fence) return last;
    const checkpoint = await Checkpoint.open(this.#store);
    await this.release();
    this.#checkpoint = checkpoint;
    if (this.#lastSeen) this.#compare(this.#lastSeen, checkpoint);
    const { steps, sources, stages } = this.#plan;
    const records = sources.map((source) => source.record?.() ?? { kind: 'other' });
    await checkpoint.bind(
      { steps, sources: records },
      stages.some(({ node }) => node.kind === 'step' && node.step.calls),
    );
    const corrected = checkpoint.isUpgraded ? correctedBeforeState(this.#plan) : [];
    if (corrected.length > 0)
      this.#reporter.warn(
        'CHECKPOINT_INCOMPATIBLE',
        `The state in checkpoint ${checkpoint.location} was built when the SQL ${corrected.length > 1 ? 'functions' : 'function'} ${corrected.join(', ')} did not always give Spark's result. New rows may fall into other groups, or add other values, than equal rows did. To build the state anew, use a new checkpoint with startAt.`,
      );
    return checkpoint;
  }

  #compare(was: CheckpointDocument, { document: is, location }: Checkpoint): void {
    if (was.queryId !== is.queryId) {
      const message = `The checkpoint ${location} is gone: it was deleted, or the server lost its data.`;
      throw new MillraceError(
        'CHECKPOINT_CORRUPT',
        `${message} Restore the server, or restart to begin a new query.`,
      );
    }
    if (was.epoch !== is.epoch || was.nextBatchId <= (is.repairBefore ?? is.nextBatchId)) return;
    const message = `The checkpoint ${location} has gone back from batch ${was.nextBatchId} to ${is.nextBatchId}.`;
    this.#reporter.warn(
      'DATA_LOSS',
      `${message} Output on other servers may be repeated, which waitForReplicas prevents.`,
    );
  }
}
