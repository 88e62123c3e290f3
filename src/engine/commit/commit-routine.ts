import { randomUUID } from 'node:crypto';
import { andThen, type MaybePromise } from '../../async/maybe-promise.js';
import type { BatchRecord } from '../../checkpoint/document.js';
import type { HistoryLimits } from '../../checkpoint/history.js';
import type { StatePointer } from '../../checkpoint/state-log.js';
import { invariant } from '../../faults.js';
import type { InputBatch } from '../../source/combined-reader.js';
import type { Control } from '../../triggers/control.js';
import type { BatchHandler } from '../../triggers/schedule.js';
import { factsOf } from '../dataflow/batch-facts.js';
import type { BatchWatch } from '../dataflow/batch-watch.js';
import type { BoundPlan } from '../plan/bind-plan.js';
import type { Runtime } from '../runtime.js';
import type { Written } from '../targets/target-servers.js';
import { Acknowledgements } from './acknowledgements.js';
import type { Attempt } from './attempt.js';
import {
  batchIdentity,
  type CommitMode,
  commitTiming,
  digestOfPlan,
  kindOf,
  modeOf,
  needsPlan,
} from './batch-rules.js';
import { timesOf } from './batch-times.js';
import { HeldCommit } from './held-commit.js';
import { checkAsPlanned, RangeChain } from './range-checks.js';
import { UncommittedBatches } from './uncommitted-batches.js';

/*
 * The commit protocol. The checkpoint is the truth. Every attempt, which is a start or a retry of the query, begins with
 * `#recover`, which loads nothing but what the checkpoint says. Each batch then takes the five steps of `process`. This is
 * what a crash after each step leaves of batch 7, and why no row is lost or doubled:
 *
 * 1. Read.        Nothing is stored or written. The recovery sets the source back to the checkpoint's offsets, and the
 *                 entries are read again.
 * 2. Plan.        The checkpoint holds the plan of batch 7: its entries, its time and its watermark. The recovery replays it.
 * 3. Run.         Any part of the output may exist, while the state has changed only in memory. The replay starts from the
 *                 committed state, and so makes the same writes under the same names. A write to a table replaces rows by their
 *                 keys. An append is skipped if the marker that is stored with each append names it. So nothing is doubled.
 * 4. Commit.      The changes to state are written first, but count only once the checkpoint points to them. So a crash in
 *                 the middle is a crash after step 3. One atomic save then moves the offsets, points to the state and clears
 *                 the plan. After that save the recovery does not run batch 7 again, and only acknowledges its entries.
 * 5. Acknowledge. Nothing is left to do.
 *
 * The save of step 4 is held for up to 25 ms, so that one save, with one sync, commits batch 7 and plans batch 8. Until
 * that save batch 7 is still at step 3, even if batch 8 has been read.
 *
 * The continuous trigger and `sharing: 'shared'` skip step 2. After a crash their entries are read again in other batches,
 * so their rows are delivered at least once.
 */

export interface CommitListener {
  replaying(planned: BatchRecord): void;
  /** Every batch that the checkpoint had planned has been run again, and fresh batches follow. */
  recovered(): void;
  /** Runs a batch under a watch, which ends the batch if it takes too long. */
  watch(batchId: number, input: InputBatch, run: (watch: BatchWatch) => Promise<void>): Promise<void>;
  committed(work: UncommittedBatches): void;
}

/** A commit whose output and state are stored, and which lacks only its save in the checkpoint. */
interface PreparedCommit {
  readonly work: UncommittedBatches;
  readonly written: Written;
  readonly state: StatePointer | undefined;
}

/** Takes batches through the commit protocol, for the life of one attempt. */
export class CommitRoutine implements BatchHandler {
  readonly #attempt: Attempt;
  readonly #mode: CommitMode;
  readonly #limits: HistoryLimits;
  readonly #runtime: Runtime;
  readonly #control: Control;
  readonly #listener: CommitListener;
  readonly #nonce = randomUUID();
  readonly #held: HeldCommit<PreparedCommit>;
  readonly #acknowledgements: Acknowledgements;
  #ranges: RangeChain | undefined;
  /** Under the continuous trigger: the batches that have run, and wait for the next flush. */
  #unflushed: UncommittedBatches | undefined;

  constructor(
    attempt: Attempt,
    plan: BoundPlan,
    runtime: Runtime,
    control: Control,
    listener: CommitListener,
  ) {
    this.#attempt = attempt;
    this.#mode = modeOf(plan);
    this.#limits = plan.settings;
    this.#runtime = runtime;
    this.#control = control;
    this.#listener = listener;
    // A flush throws what has failed in the background, even if no further batch comes.
    const failed = () => control.requestFlush();
    this.#held = new HeldCommit(
      (ring) => runtime.commitTimer(ring),
      (commit) => this.#save(commit),
      failed,
    );
    this.#acknowledgements = new Acknowledgements(attempt.reader, runtime, failed);
  }

  /** Recovers, and then lets `readBatches` call `process` with each batch that it reads, until the query stops. */
  async run(readBatches: (handler: BatchHandler) => Promise<void>): Promise<void> {
    try {
      await this.#recover();
      // A batch that has run is committed even if the next read fails.
      await readBatches(this).finally(() => this.flush());
    } finally {
      this.#held.end();
      this.#acknowledgements.end();
    }
  }

  /** Takes one batch through the five steps. `stored` is its plan in the checkpoint, if the batch is not fresh. */
  async process(input: InputBatch, stored?: BatchRecord): Promise<void> {
    const { checkpoint, fencingToken, runner, targets, pace } = this.#attempt;
    const [runtime, isDurable] = [this.#runtime, checkpoint.durable];
    pace.setRunning(true);
    const taking = this.#held.take();
    const previous = taking instanceof Promise ? await taking : taking;

    // 1. Read. The entries are at hand, and the batch gets its id and its times.
    const kind = kindOf(stored, checkpoint.document);
    const times = timesOf(kind, input, stored, runtime.clock.now(), this.#attempt);
    const nextId = previous ? previous.work.lastId + 1 : checkpoint.document.nextBatchId;
    const work = this.#takeUnflushed() ?? new UncommittedBatches(nextId, kind, times.time);
    const batchId = work.add(input, times);
    this.#ranges?.extend(input);
    runtime.onCommitStep('read', batchId);

    // 2. Plan. From this save on, the id stands for exactly these entries and times. The save also commits the previous batch.
    const plan = needsPlan(kind, this.#mode) ? work.plan(stored) : undefined;
    invariant(plan || !previous, 'a held commit is followed by a batch that needs a plan');
    const planning = performance.now();
    if (plan) await (previous ? this.#save(previous, plan) : checkpoint.plan(plan));
    if (plan) work.spent('walCommit', planning);
    runtime.onCommitStep('planned', batchId);

    // 3. Run the operators and the sink. If that fails, nothing of `work` is committed.
    const planned = plan ?? stored;
    work.digest = planned && digestOfPlan(planned);
    const writer = { document: checkpoint.document, isDurable, fencingToken, nonce: this.#nonce };
    const identity = batchIdentity(kind, batchId, work.digest, writer);
    targets.begin({ id: work.id, kind });
    await this.#listener.watch(batchId, input, (watch) =>
      runner.run(input, factsOf(identity, times), work, targets, watch),
    );
    runtime.onCommitStep('written', batchId);

    // 4. Commit, and 5. Acknowledge. `#save` does both.
    const timing = commitTiming(kind, this.#mode, input, { isDurable, isFull: work.isFull });
    if (timing === 'later') this.#unflushed = work;
    else {
      const preparing = this.#prepare(work);
      const commit = preparing instanceof Promise ? await preparing : preparing;
      if (timing === 'held') this.#held.hold(commit);
      else await this.#save(commit);
    }
    pace.setRunning(false);
  }

  beforeRead(): void {
    this.#acknowledgements.beforeRead(this.#attempt.checkpoint.durable);
  }

  /** Commits and acknowledges all that has run, and throws whatever has failed in the background. */
  async flush(): Promise<void> {
    const unflushed = this.#takeUnflushed();
    const commit = await (unflushed ? this.#prepare(unflushed) : this.#held.take());
    if (commit) await this.#save(commit);
    await this.#acknowledgements.flush();
    this.#attempt.checkMaintenance();
  }

  /** Sets the sources back to the checkpoint, acknowledges what it has committed, and runs again what it has planned. */
  async #recover(): Promise<void> {
    const { checkpoint, reader } = this.#attempt;
    // A checkpoint that was taken back has a list of batches to run again, and each commit plans the next of those.
    do {
      const { planned } = checkpoint.document;
      if (planned) this.#listener.replaying(planned);
      const input = await reader.recover(planned?.ranges);
      if (planned) await this.process(input, planned).then(() => this.#acknowledgements.flush());
    } while (checkpoint.document.planned && !this.#control.stopping);
    checkpoint.fence?.restoreTerm();
    await checkpoint.adopt(reader.offsets());
    // Workers that share a group each read only a part of it, so their ranges have gaps.
    if (this.#mode !== 'shared') this.#ranges = new RangeChain(checkpoint.offsets);
    await this.#attempt.startMaintenance(() => this.#control.requestFlush());
    this.#listener.recovered();
  }

  /** The first half of step 4: makes sure of the output, and writes the changes to state, which do not count yet. */
  #prepare(work: UncommittedBatches): MaybePromise<PreparedCommit> {
    const { runner, targets } = this.#attempt;
    const preparing = performance.now();
    return andThen(targets.secure(), (written) =>
      andThen(runner.saveState(), (state) => {
        work.spent('commitOffsets', preparing);
        this.#runtime.onCommitStep('state-written', work.lastId);
        return { work, written, state };
      }),
    );
  }

  /** The second half of step 4, and step 5. The same save stores the plan of the `next` batch, if there is one. */
  async #save({ work, written, state }: PreparedCommit, next?: BatchRecord): Promise<void> {
    const { checkpoint, runner } = this.#attempt;
    const [record, saving] = [work.record(), performance.now()];
    checkAsPlanned(work.kind, record, checkpoint.document.planned);
    await checkpoint.commit(record, state, written, this.#limits, next);
    // The time of a shared save is reported as the next batch's planning.
    if (!next) work.spent('commitOffsets', saving);
    runner.dirty = false;
    this.#runtime.onCommitStep('committed', work.lastId);
    this.#listener.committed(work);

    // The acknowledgement goes on while the next batch runs.
    if (written.afterCommit) this.#acknowledgements.track(written.afterCommit());
    const earlierAcknowledgement = this.#acknowledgements.add(work);
    if (earlierAcknowledgement) await earlierAcknowledgement;
  }

  #takeUnflushed(): UncommittedBatches | undefined {
    const work = this.#unflushed;
    this.#unflushed = undefined;
    return work;
  }
}
