import { randomUUID } from 'node:crypto';
import type { BatchRecord } from '../../checkpoint/document.js';
import type { HistoryLimits } from '../../checkpoint/history.js';
import { earliestEnd } from '../../checkpoint/offsets.js';
import { epochOf } from '../../checkpoint/rewound.js';
import type { StatePointer } from '../../checkpoint/state-log.js';
import { type BatchIdentity, digestOf } from '../../redis/fencing/write-identity.js';
import type { InputBatch } from '../../source/combined-reader.js';
import type { Control } from '../../triggers/control.js';
import type { ScheduleEvent } from '../../triggers/schedule.js';
import type { BatchWatch } from '../dataflow/batch-watch.js';
import type { BoundPlan } from '../plan/bind-plan.js';
import type { Runtime } from '../runtime.js';
import type { Written } from '../targets/target-servers.js';
import { Acknowledgements } from './acknowledgements.js';
import type { Attempt } from './attempt.js';
import { UncommittedBatches } from './uncommitted-batches.js';

export interface CommitListener {
  replaying(planned: BatchRecord): void;
  /** Every batch that the checkpoint had planned has been run again, and new ones follow. */
  recovered(): void;
  /** Runs a batch under a watch, which ends it if it takes too long. */
  watch(batchId: number, input: InputBatch, run: (watch: BatchWatch) => Promise<void>): Promise<void>;
  committed(work: UncommittedBatches): void;
}

/** A commit that lacks only its save in the checkpoint. */
interface PreparedCommit {
  readonly work: UncommittedBatches;
  readonly written: Written;
  readonly state: StatePointer | undefined;
}

/** `exact` plans each batch. `shared` plans none. Nor does `continuous`, which commits only when the schedule says. */
function modeOf({ sources, settings, replacesTable }: BoundPlan): 'exact' | 'shared' | 'continuous' {
  if (sources[0]?.shared) return 'shared';
  // A table that must hold only the latest result needs planned batches. Otherwise a crash would forget which rows
  // the last batches had written, and those rows would never be removed.
  return settings.trigger?.kind === 'continuous' && !replacesTable ? 'continuous' : 'exact';
}

/**
 * The commit protocol, for the life of one attempt.
 *
 * A batch is planned in the checkpoint before it runs, and committed there after its output is safe. A crash between
 * the two leaves the plan, so the next attempt replays the same entries under the same identity. A write either
 * replaces rows by their keys or checks an append marker for that identity, so the replay is idempotent.
 *
 * A commit waits a moment for the next batch, so that one save, with one sync, commits batch 7 and plans batch 8.
 * Until then batch 7 is neither acknowledged nor reported, and a crash replays it like any planned batch.
 */
export class CommitRoutine {
  readonly #attempt: Attempt;
  readonly #mode: ReturnType<typeof modeOf>;
  readonly #retention: HistoryLimits;
  readonly #runtime: Runtime;
  readonly #control: Control;
  readonly #listener: CommitListener;
  /** Takes the place of the query's id for batches that are not planned, since after a crash their ids stand for other rows. */
  readonly #nonce = randomUUID();
  #work: UncommittedBatches | undefined;
  #held: PreparedCommit | undefined;
  #holdTimer: NodeJS.Timeout | undefined;
  /** The commit that was made because no batch came in time. */
  #overdue: Promise<void> | undefined;
  readonly #acknowledgements: Acknowledgements;

  constructor(
    attempt: Attempt,
    plan: BoundPlan,
    runtime: Runtime,
    control: Control,
    listener: CommitListener,
  ) {
    this.#attempt = attempt;
    this.#mode = modeOf(plan);
    this.#retention = plan.settings;
    this.#runtime = runtime;
    this.#control = control;
    this.#listener = listener;
    // A flush brings a failed acknowledgement to light, even if no further batch comes.
    this.#acknowledgements = new Acknowledgements(runtime, () => control.requestFlush());
  }

  async run(schedule: AsyncIterable<ScheduleEvent>): Promise<void> {
    await this.#recover();
    try {
      // 1. Read.
      for await (const event of schedule) await (event === 'flush' ? this.#flush() : this.#process(event));
    } finally {
      clearTimeout(this.#holdTimer);
      await this.#flush().finally(() => this.#acknowledgements.stop());
    }
  }

  /** Sets the sources back to the checkpoint, acknowledges what it has committed, and replays what it has planned. */
  async #recover(): Promise<void> {
    const { checkpoint, reader } = this.#attempt;
    // After a rewind, each commit plans the next of the batches to run again.
    do {
      const { planned } = checkpoint.document;
      if (planned) this.#listener.replaying(planned);
      const replay = await reader.recover(planned?.ranges);
      if (planned) await this.#process(replay, planned);
    } while (checkpoint.document.planned && !this.#control.stopping);
    checkpoint.fence?.restoreTerm();
    await checkpoint.adopt(reader.offsets());
    await this.#attempt.startMaintenance(() => this.#control.requestFlush());
    this.#listener.recovered();
  }

  /** `planned` is given for a replay. */
  async #process(batch: InputBatch, planned?: BatchRecord): Promise<void> {
    const { checkpoint, runner, targets } = this.#attempt;
    const [runtime, mode] = [this.#runtime, this.#mode];
    this.#attempt.pace.setRunning(true);
    if (this.#overdue) await this.#overdue;
    const held = this.#takeHeld();
    const exact = mode === 'exact' || planned !== undefined;
    const time = planned?.time ?? runtime.clock.now();
    const { watermarks } = runner.dataflow;
    const isFixed = planned !== undefined && !planned.needsWatermark;
    const heldBack = batch.heldBack ?? (isFixed ? [] : checkpoint.partitionsToRedo);
    watermarks.saw(heldBack);
    const watermark = isFixed
      ? (planned.watermark ?? -Infinity)
      : watermarks.next(time, [...batch.ranges.map(({ partition }) => partition), ...heldBack]);
    const clock = planned ? (planned.clock ?? time) : (batch.clock ?? 0);
    const readUpTo =
      batch.ranges.length === this.#attempt.reader.offsets().size ? earliestEnd(batch.ranges, time) : 0;
    const work =
      this.#work ??
      new UncommittedBatches(held ? held.work.lastId + 1 : checkpoint.document.nextBatchId, time);
    const batchId = work.add(batch, watermark);
    work.clock = clock;
    this.#work = undefined; // Should this batch fail, nothing is left to commit.
    runtime.onCommitStep('read', batchId);

    // 2. Plan: from here on, this id stands for exactly these entries, this time and this watermark.
    const record = planned ?? (exact ? work.record() : undefined);
    const plan = planned ? { ...work.record(), ranges: planned.ranges, digest: planned.digest } : record;
    if (plan && !isFixed)
      await work.timed('walCommit', () => (held ? this.#commit(held, plan) : checkpoint.plan(plan)));
    runtime.onCommitStep('planned', batchId);

    // 3. Run the operators and the sink.
    targets.begin(planned?.id);
    const identity = this.#identity(batchId, record, planned !== undefined);
    const keepsKeyOrder = isFixed && planned.clock === undefined;
    await this.#listener.watch(batchId, batch, (watch) =>
      runner.run(batch, { identity, time, watermark, clock, readUpTo, keepsKeyOrder }, work, targets, watch),
    );
    work.digest = record && identity.digest;
    runtime.onCommitStep('written', batchId);
    this.#work = work;

    // Ranges that share a commit are merged into one. A range that lists its entries cannot be merged, so it commits at once.
    const listed = batch.ranges.some(({ detail }) => detail !== undefined);
    const isUrgent = batch.parts.some((part) => part?.commitsAtOnce);
    if (exact || mode === 'shared' || work.isFull || listed || isUrgent) await this.#prepare();
    if (mode === 'exact' && !planned && !isUrgent && checkpoint.durable && runtime.commitDelayMs > 0)
      this.#hold();
    else await this.#commitHeld();
    this.#attempt.pace.setRunning(false);
  }

  // 4. Commit, once the output is safe: one write makes the batch and its state changes count together.
  async #prepare(): Promise<void> {
    const { runner, targets } = this.#attempt;
    const work = this.#work;
    if (!work) return;
    this.#work = undefined;
    this.#held = await work.timed('commitOffsets', async () => {
      const written = await targets.preCommit(work.lastId);
      const state = await runner.saveState();
      this.#runtime.onCommitStep('state-written', work.lastId);
      return { work, written, state };
    });
  }

  /** Leaves the prepared commit to the next batch's plan, unless no batch comes in time. */
  #hold(): void {
    const commit = () => {
      if (!this.#held) return;
      const overdue = this.#commitHeld();
      this.#overdue = overdue;
      overdue.then(
        () => {
          this.#overdue = undefined;
        },
        () => this.#control.requestFlush(),
      );
    };
    this.#holdTimer = this.#holdTimer?.refresh() ?? setTimeout(commit, this.#runtime.commitDelayMs);
  }

  #takeHeld(): PreparedCommit | undefined {
    const held = this.#held;
    this.#held = undefined;
    return held;
  }

  async #commitHeld(): Promise<void> {
    const held = this.#takeHeld();
    if (held) await this.#commit(held);
  }

  /** `next` is the plan of the following batch, whose time the save then counts in. */
  async #commit({ work, written, state }: PreparedCommit, next?: BatchRecord): Promise<void> {
    const { checkpoint, runner } = this.#attempt;
    const runtime = this.#runtime;
    const save = () => checkpoint.commit(work.record(), state, written, this.#retention, next);
    await (next ? save() : work.timed('commitOffsets', save));
    runner.dirty = false;
    runtime.onCommitStep('committed', work.lastId);

    // 5. Acknowledge, while the next batch runs. Recovery makes up for any that a crash cuts off.
    this.#acknowledgements.include(written.afterCommit());
    const earlier = this.#acknowledgements.add(work, next !== undefined && work.mayAcknowledgeLater);
    this.#listener.committed(work);
    await earlier;
  }

  /** Commits all that has run, and throws whatever has failed in the background. */
  async #flush(): Promise<void> {
    await this.#overdue;
    await this.#prepare();
    await this.#commitHeld();
    await this.#acknowledgements.flush();
    this.#attempt.checkMaintenance();
  }

  /** Names the batch's writes. A replay has the same writer, epoch, batch id and digest. */
  #identity(batchId: number, record: BatchRecord | undefined, replayed: boolean): BatchIdentity {
    const { checkpoint, fencingToken } = this.#attempt;
    const { queryId, repairBefore = 0 } = checkpoint.document;
    const digest = record
      ? (record.digest ?? digestOf(record.ranges.map(({ partition, from, to }) => [partition, from, to])))
      : '';
    return {
      writer: record ? queryId : this.#nonce,
      epoch: epochOf(checkpoint.document, batchId),
      batchId,
      digest,
      fencingToken,
      checkpointedQuery: checkpoint.durable ? queryId : undefined,
      replayed,
      repairing: replayed && batchId < repairBefore,
      repeatable: record !== undefined && checkpoint.durable,
    };
  }
}
