import type { CallsUnderWay } from '../calls/batch-scope.js';
import type { BatchRecord } from '../checkpoint/document.js';
import { rowsIn } from '../checkpoint/offsets.js';
import { InUse, type MillraceError } from '../errors.js';
import { fromOwnCode } from '../faults.js';
import { backoffMs } from '../options/retry.js';
import type { Pool } from '../redis/pool.js';
import type { InputBatch } from '../source/combined-reader.js';
import type { Lag } from '../source/source-connector.js';
import { PartitionGone } from '../source/source-connector.js';
import { BatchSizer } from '../triggers/batch-sizer.js';
import { Control } from '../triggers/control.js';
import { Schedule } from '../triggers/schedule.js';
import { Once } from '../warnings.js';
import type { AttemptContext } from './commit/attempt.js';
import { Attempt } from './commit/attempt.js';
import { CheckpointOwner } from './commit/checkpoint-owner.js';
import { CommitRoutine } from './commit/commit-routine.js';
import { BatchWatch } from './dataflow/batch-watch.js';
import { StallWatch } from './dataflow/stall-watch.js';
import { planLag } from './lag.js';
import type { BoundPlan } from './plan/bind-plan.js';
import type { QueryStatus } from './progress.js';
import type { QueryRun } from './query-run.js';
import type { Reporter } from './reporter.js';
import { NODE_RUNTIME, type Runtime } from './runtime.js';
import { TargetBehind } from './targets/progress-tracker.js';

/** An attempt that has lasted this long counts as a success, even if no batch came. */
const HEALTHY_AFTER_MS = 30_000;

/**
 * One run of a query: its attempts, the waits between them, and its status. Every retriable error has the same cure as
 * a crash, which is a new attempt from the checkpoint.
 */
export class Execution implements QueryRun {
  queryId = '';
  finished: QueryRun['finished'] = Promise.resolve(undefined);
  readonly reporter: Reporter;
  readonly #control = new Control();
  readonly #context: AttemptContext;
  readonly #owner: CheckpointOwner;
  readonly #schedule: Schedule;
  #activity: 'waiting' | 'processing' | MillraceError = 'waiting';
  readonly #sizer: BatchSizer | undefined;
  readonly #stalls: StallWatch;
  #watch: BatchWatch | undefined;
  #failures = 0;
  #standingBy = false;
  #recovered = false;
  #reopened = false;
  readonly #once = new Once();

  private constructor(plan: BoundPlan, pool: Pool, reporter: Reporter, runtime: Runtime) {
    this.reporter = reporter;
    this.#stalls = new StallWatch(runtime.clock);
    this.#owner = new CheckpointOwner(plan, pool, reporter, this.#control.stopSignal);
    this.#context = {
      plan,
      pool,
      owner: this.#owner,
      reporter,
      runtime,
      abortSignal: this.#control.abortSignal,
      reopen: () => this.#control.requestReopen(),
      flush: () => this.#control.requestFlush(),
    };
    this.#sizer = plan.callers.length > 0 ? new BatchSizer(plan.callers) : undefined;
    this.#schedule = new Schedule(
      plan.settings.trigger,
      plan.settings,
      this.#control,
      runtime.clock,
      this.#sizer,
    );
  }

  /** Resolves once the start positions are stored, by this copy of the query or by the one that it stands by for. */
  static async start(
    plan: BoundPlan,
    pool: Pool,
    reporter: Reporter,
    runtime = NODE_RUNTIME,
  ): Promise<Execution> {
    const execution = new Execution(plan, pool, reporter, runtime);
    execution.finished = execution.#supervise(await execution.#begin());
    return execution;
  }

  get status(): QueryStatus {
    const activity = this.#activity;
    const busy = activity === 'processing';
    const flags = {
      isDataAvailable: busy || Boolean(this.reporter.last?.sources.some(({ lag }) => lag)),
      isTriggerActive: busy,
    };
    const stall = this.#watch?.stall;
    if (stall)
      return {
        state: this.#control.stopping ? 'stopping' : 'running',
        message: stall,
        ...flags,
        isStalled: true,
      };
    if (this.#control.stopping) return { state: 'stopping', message: 'Stopping', ...flags };
    if (typeof activity !== 'object')
      return { state: 'running', message: busy ? 'Processing new data' : 'Waiting for data', ...flags };
    if (this.#owner.standsByFor(activity))
      return {
        state: 'standby',
        message: `Standing by: ${activity instanceof InUse ? activity.problem : activity.message}`,
        ...flags,
      };
    return {
      state: 'retrying',
      message: `Retrying (attempt ${this.#failures + 1}): ${activity.message}`,
      ...flags,
    };
  }

  get isQuiet(): boolean {
    return this.#owner.pace.isQuiet;
  }

  whenCaughtUp(): Promise<void> {
    return this.#control.whenCaughtUp();
  }

  lag(): Promise<Lag> {
    return planLag(this.#context.plan, this.#owner.offsets);
  }

  stop(): void {
    this.#control.stop();
  }

  abort(): void {
    this.#control.abort();
    this.#watch?.abort(this.#control.abortSignal.reason);
  }

  /** What the running batch waits for, if one runs. */
  get batch(): CallsUnderWay | undefined {
    return this.#watch?.waiting;
  }

  async #begin(): Promise<Attempt | undefined> {
    while (this.queryId === '') {
      try {
        const attempt = await this.#open();
        await this.#schedule.begin(attempt.reader);
        return attempt;
      } catch (error) {
        await this.#owner.release();
        if (!this.#owner.standsByFor(error)) throw fromOwnCode(error, 'The query');
        this.#activity = error as MillraceError;
        this.queryId = (await this.#owner.peekId()) ?? '';
      }
    }
    return undefined;
  }

  async #open(): Promise<Attempt> {
    this.#control.reopening = false;
    const attempt = await Attempt.open(this.#context);
    this.queryId = attempt.checkpoint.document.queryId;
    return attempt;
  }

  async #supervise(first: Attempt | undefined): Promise<MillraceError | undefined> {
    const { retry, trigger } = this.#context.plan.settings;
    const control = this.#control;
    try {
      for (let attempt = first; ; attempt = undefined) {
        const began = performance.now();
        try {
          attempt ??= await this.#open();
          this.#setStandingBy(false);
          await this.#drive(attempt);
          await attempt.close('stopped');
          if (control.stopping || !control.reopening || trigger?.kind === 'availableNow') return undefined;
          this.#reopened = true;
        } catch (thrown) {
          const error = fromOwnCode(thrown, 'The query');
          const standsBy = this.#owner.standsByFor(error);
          if (
            standsBy ||
            (attempt && performance.now() - began > HEALTHY_AFTER_MS && this.#activity === 'waiting')
          )
            this.#failures = 0;
          const retrying =
            standsBy ||
            error instanceof TargetBehind ||
            error instanceof PartitionGone ||
            (error.retriable && ++this.#failures < retry.maxAttempts);
          this.#activity = error;
          await attempt?.close(retrying && !control.stopping ? 'retrying' : 'failed');
          if ((control.stopping && !attempt) || error === control.abortSignal.reason) return undefined;
          if (!retrying) return error;
          if (standsBy) this.#setStandingBy(true);
          else this.reporter.publish({ type: 'retry', error, failures: this.#failures });
          if (standsBy && !error.retriable) await this.#owner.release();
          await this.#context.runtime.clock.pause(backoffMs(retry, this.#failures), control.stopSignal);
          if (control.stopping) return undefined;
        }
      }
    } finally {
      await this.#owner.release();
    }
  }

  #setStandingBy(standingBy: boolean): void {
    if (standingBy === this.#standingBy) return;
    this.#standingBy = standingBy;
    this.reporter.publish({ type: standingBy ? 'standby' : 'takeover' });
  }

  #runBatch(batchId: number, input: InputBatch, run: (watch: BatchWatch) => Promise<void>): Promise<void> {
    if (this.#control.stopping) this.#control.abortSignal.throwIfAborted();
    const watch = new BatchWatch(batchId, this.reporter, this.#context.runtime.clock);
    if (this.#activity === 'waiting') this.#activity = 'processing';
    this.#watch = watch;
    this.#stalls.follow(watch);
    return watch.run(run, (hasFailed) => {
      this.#watch = undefined;
      this.#stalls.follow(undefined);
      if (hasFailed) return;
      this.#activity = 'waiting';
      // A replay that made no calls says nothing of how long they take.
      if (watch.callTiming || this.#recovered) this.#sizer?.observe(rowsIn(input.ranges), watch.callTiming);
    });
  }

  /** A planned batch is replayed whole, so lowering the limit alone does not get past one that exhausts the heap. */
  #warnIfOversized({ id, ranges }: BatchRecord): void {
    const { settings, sources } = this.#context.plan;
    const rows = rowsIn(ranges);
    if (rows <= Math.max(settings.maxRowsPerBatch, sources.length) || !this.#once.isDue()) return;
    this.reporter.warn(
      'INVALID_OPTION',
      `Batch ${id} was planned with ${rows} rows, and is replayed whole although maxRowsPerBatch is ${settings.maxRowsPerBatch}. If it does not fit in memory, run "millrace checkpoint rewind CHECKPOINT --to ${id} --replan", which may double what the batch has already written.`,
    );
  }

  #drive(attempt: Attempt): Promise<void> {
    const { plan, runtime } = this.#context;
    const { dataflow } = attempt.runner;
    this.#recovered = false;
    const routine = new CommitRoutine(attempt, plan, runtime, this.#control, {
      recovered: () => {
        this.#recovered = true;
        this.reporter.working();
        // A pattern may find new keys more often than any key has time to become idle.
        if (!this.#reopened) dataflow.watermarks.resume();
        this.#reopened = false;
        this.#activity = 'waiting';
      },
      replaying: (planned) => this.#warnIfOversized(planned),
      watch: (batchId, input, run) => this.#runBatch(batchId, input, run),
      committed: (work) => {
        this.#failures = 0;
        this.reporter.report(this.queryId, work, dataflow.takeProgress());
      },
    });
    const input = { reader: attempt.reader, watermarks: dataflow.watermarks, warn: this.reporter.warn };
    return routine
      .run((handler) => this.#schedule.run({ ...input, handler }))
      .finally(() => this.#stalls.end());
  }
}
