import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { fromOwnCode } from '../../faults.js';
import type { IdlePace } from '../../redis/idle-pace.js';
import type { Pool } from '../../redis/pool.js';
import { CombinedReader } from '../../source/combined-reader.js';
import type { ReaderOutcome } from '../../source/source-connector.js';
import type { BatchRunner } from '../dataflow/batch-runner.js';
import type { BoundPlan } from '../plan/bind-plan.js';
import { checkSources } from '../plan/check-plan.js';
import { outputStreams } from '../plan/output-streams.js';
import type { Reporter } from '../reporter.js';
import type { Runtime } from '../runtime.js';
import { ProgressTracker, type TargetBehind } from '../targets/progress-tracker.js';
import { repairTarget } from '../targets/repair-target.js';
import { TargetServers } from '../targets/target-servers.js';
import type { CheckpointOwner } from './checkpoint-owner.js';

const MAINTENANCE_EVERY_MS = 2000;

/** What a query lends to each of its attempts. */
export interface AttemptContext {
  readonly plan: BoundPlan;
  readonly pool: Pool;
  readonly owner: CheckpointOwner;
  readonly reporter: Reporter;
  readonly runtime: Runtime;
  readonly abortSignal: AbortSignal;
  /** Ends the attempt between two batches, and starts the next at once. */
  reopen(): void;
  /** Has all that has run committed and acknowledged before the next read. */
  flush(): void;
}

/** One opening of the checkpoint and the sources, which lasts until a stop or an error. */
export class Attempt {
  #maintenanceTimer: NodeJS.Timeout | undefined;
  #maintenance: Promise<void> | undefined;
  #maintenanceFailure: unknown;

  private constructor(
    readonly checkpoint: Checkpoint,
    /** Higher than that of every earlier attempt, so that a server can refuse their writes. */
    readonly fencingToken: string,
    readonly targets: TargetServers,
    readonly runner: BatchRunner,
    readonly reader: CombinedReader,
    readonly pace: IdlePace,
  ) {}

  /** Takes the checkpoint, makes the targets and the state match it, and opens the sources where it stands. */
  static async open({
    plan,
    pool,
    owner,
    reporter,
    runtime,
    abortSignal,
    reopen,
    flush,
  }: AttemptContext): Promise<Attempt> {
    const { sources, settings } = plan;
    const { warn } = reporter;
    const { pace } = owner;
    pace.reset();
    const checkpoint = await owner.acquire();
    const fencingToken = await checkpoint.nextFencingToken();
    const targets = new TargetServers(
      plan,
      pool,
      new ProgressTracker(checkpoint, fencingToken, warn),
      owner.servers,
    );
    for (;;) {
      const behind = await targets.checkProgress().catch((error: TargetBehind) => error);
      if (!behind) break;
      if (await repairTarget(checkpoint, behind, sources, warn)) owner.discardState();
    }
    const runner = await owner.runnerOn(checkpoint);
    const { planned, redo = [] } = checkpoint.document;
    const reader = await CombinedReader.open(sources, {
      planned: new Set(
        [...(planned ? [planned] : []), ...redo].flatMap(({ ranges }) =>
          ranges.map(({ partition }) => partition),
        ),
      ),
      reopen,
      flush,
      startsEmpty: checkpoint.document.nextBatchId === 0 && plan.steps.some(({ optional }) => !optional),
      outputStreams: (locate) => outputStreams(plan, pool, locate),
      offsets: checkpoint.offsets,
      checkpointed: checkpoint.durable,
      queryId: checkpoint.document.queryId,
      hasNotes: checkpoint.durable && checkpoint.document.nextBatchId > 0 && !checkpoint.isUpgraded,
      maxRowsPerBatch: settings.maxRowsPerBatch,
      leaseOwner: owner.leaseOwner(checkpoint),
      pace,
      outputs: targets,
      warn,
      onDeadLetters: (letters) => reporter.publish({ type: 'dead-letters', letters }),
      abortSignal,
      idle: runtime.clock.idle,
    });
    try {
      checkSources(sources);
      runner.dataflow.watchPartitions();
      const { alignment } = runner.dataflow;
      if (alignment.isNeeded && (sources.length > 1 || (sources[0]?.partitions.length ?? 0) > 1))
        reader.order = (offers, limit) => alignment.choose(offers, limit, runtime.clock.now());
      await checkpoint.adopt(reader.offsets(), reader.gone);
    } catch (error) {
      await reader.close('failed');
      throw error;
    }
    return new Attempt(checkpoint, fencingToken, targets, runner, reader, pace);
  }

  /**
   * From now on, checks the checkpoint's lease and the targets every few seconds, or at its idle pace while no batches come.
   * `failed` is called once `checkMaintenance` has an error to throw.
   */
  async startMaintenance(failed: () => void): Promise<void> {
    await this.#retain();
    let maintainedAt = performance.now();
    this.#maintenanceTimer = setInterval(() => {
      const sinceMs = performance.now() - maintainedAt + MAINTENANCE_EVERY_MS / 4;
      if (this.pace.isQuiet && sinceMs < this.pace.periodMs) return;
      maintainedAt = performance.now();
      this.#maintenance ??= this.#maintain()
        .catch((error) => {
          this.#maintenanceFailure = fromOwnCode(error, 'The query');
          failed();
        })
        .finally(() => {
          this.#maintenance = undefined;
        });
    }, MAINTENANCE_EVERY_MS).unref();
  }

  checkMaintenance(): void {
    if (this.#maintenanceFailure) throw this.#maintenanceFailure;
  }

  /** It never rejects: the next attempt makes up for whatever is left undone here. */
  async close(outcome: ReaderOutcome): Promise<void> {
    clearInterval(this.#maintenanceTimer);
    this.targets.close();
    if (outcome === 'stopped') await this.#retain().catch(() => {});
    await this.reader.close(outcome).catch(() => {});
  }

  async #maintain(): Promise<void> {
    await this.checkpoint.fence?.confirm();
    await this.targets.checkProgress(this.pace.isQuiet ? 'next in turn' : 'all');
    await this.#retain();
  }

  /** Tells the sources how far back the checkpoint can go. */
  #retain(): Promise<void> {
    const { history, offsets } = this.checkpoint;
    return this.reader.retain(history.offsetsBefore(0, offsets));
  }
}
