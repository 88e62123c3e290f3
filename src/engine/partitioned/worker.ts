import { settleAll } from '../../async/settle-all.js';
import type { CheckpointStore, TaskCheckpoints } from '../../checkpoint/checkpoint-store.js';
import { storeWithin } from '../../checkpoint/checkpoint-store.js';
import { parseDocument } from '../../checkpoint/document.js';
import { agreeOnTasks } from '../../checkpoint/redis/task-list.js';
import type { MillraceError } from '../../errors.js';
import { fromOwnCode } from '../../faults.js';
import type { Json } from '../../json.js';
import type { Pool } from '../../redis/pool.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import type { Lag, SourceConnector, SourceTasks } from '../../source/source-connector.js';
import { pause } from '../../triggers/clock.js';
import { Execution } from '../execution.js';
import { planLag } from '../lag.js';
import type { BoundPlan } from '../plan/bind-plan.js';
import type { QueryStatus } from '../progress.js';
import type { QueryRun } from '../query-run.js';
import type { Reporter } from '../reporter.js';
import { taskPlan } from './task-plan.js';
import { WorkerGroup } from './worker-group.js';

const BALANCE_EVERY_MS = 250;

interface Task {
  /** Resolves to undefined if the task could not be had. */
  readonly started: Promise<Execution | undefined>;
  readonly ended: Promise<void>;
  execution?: Execution | undefined;
  leaving?: boolean;
}

/** One process of a partitioned query. Each stream key is a task, an execution of its own, and it runs its share of them. */
export class Worker implements QueryRun {
  queryId = '';
  finished: QueryRun['finished'] = Promise.resolve(undefined);
  readonly reporter: Reporter;
  readonly #plan: BoundPlan;
  readonly #pool: Pool;
  readonly #checkpoints: TaskCheckpoints;
  readonly #workers: WorkerGroup;
  readonly #keys: readonly string[];
  readonly #source: SourceTasks<unknown>;
  readonly #tasks = new Map<string, Task>();
  /** Under the once trigger: the keys that this worker has drained, or has found another at work on. */
  readonly #done = new Set<string>();
  readonly #once: boolean;
  readonly #stop = new AbortController();
  #trouble: MillraceError | undefined;
  #failures = 0;
  /** Until then, a worker that has its share of the tasks and no work for them skips its heartbeats. */
  #restsUntil = 0;
  #error: MillraceError | undefined;

  private constructor(plan: BoundPlan, pool: Pool, reporter: Reporter) {
    const { partitions, tasks } = plan.sources[0] as SourceConnector<unknown>;
    this.#plan = plan;
    this.#pool = pool;
    this.#keys = partitions;
    this.#source = tasks as SourceTasks<unknown>;
    this.#once = plan.settings.trigger?.kind === 'availableNow';
    this.#checkpoints = storeWithin(plan.settings.store as CheckpointStore, { pool })
      .tasks as TaskCheckpoints;
    this.#workers = new WorkerGroup(this.#checkpoints.connection(), this.#checkpoints.name);
    this.reporter = reporter;
  }

  /** Resolves once every task has its start position. So the first worker begins with all, and gives some up as others come. */
  static async start(plan: BoundPlan, pool: Pool, reporter: Reporter): Promise<Worker> {
    const worker = new Worker(plan, pool, reporter);
    try {
      await worker.#begin();
    } catch (error) {
      await worker.#end();
      throw fromOwnCode(
        wrapReplyError(error, 'CHECKPOINT_FAILED', 'Cannot open the checkpoint'),
        'The query',
      );
    }
    worker.finished = worker.#supervise();
    return worker;
  }

  get status(): QueryStatus {
    const each = [...this.#tasks.values()].flatMap(({ execution }) => execution?.status ?? []);
    const flags = {
      isDataAvailable: each.some((one) => one.isDataAvailable),
      isTriggerActive: each.some((one) => one.isTriggerActive),
    };
    const trouble =
      each.find(({ state }) => state === 'retrying')?.message ??
      (this.#trouble && `Retrying: ${this.#trouble.message}`);
    const stalled = each.find(({ isStalled }) => isStalled);
    if (stalled) return { ...stalled, ...flags, state: this.#stop.signal.aborted ? 'stopping' : 'running' };
    if (this.#stop.signal.aborted) return { state: 'stopping', message: 'Stopping', ...flags };
    if (trouble) return { state: 'retrying', message: trouble, ...flags };
    return {
      state: each.length > 0 ? 'running' : 'standby',
      message: `Running ${each.length} of ${this.#keys.length} tasks`,
      ...flags,
    };
  }

  /** Tasks may be anywhere, or on their way, so it goes by their checkpoints. */
  async whenCaughtUp(): Promise<void> {
    const { signal } = this.#stop;
    const caughtUp = async (key: string) => {
      let reached: ((offset: Json) => Promise<boolean>) | undefined;
      for (; !signal.aborted; await pause(50, signal)) {
        try {
          reached ??= await this.#source.endOffset(key);
          const task = this.#tasks.get(key);
          await Promise.race([task?.execution?.whenCaughtUp(), task?.ended]);
          const offset = await this.#offsetOf(key);
          if (offset !== undefined && (await reached(offset))) return;
        } catch {
          // Whatever is wrong, the tasks meet it too, and retry or fail.
        }
      }
      await this.finished;
    };
    await Promise.all(this.#keys.map(caughtUp));
  }

  lag(): Promise<Lag> {
    return planLag(this.#plan);
  }

  stop(): void {
    this.#stop.abort();
    for (const task of this.#tasks.values()) giveUp(task);
  }

  abort(): void {
    this.stop();
    for (const { started } of this.#tasks.values()) void started.then((execution) => execution?.abort());
  }

  async #offsetOf(key: string): Promise<Json | undefined> {
    const { location, document } = await this.#checkpoints.of(key).peek();
    return document === undefined ? undefined : new Map(parseDocument(location, document).offsets).get(key);
  }

  async #begin(): Promise<void> {
    const { steps } = this.#plan;
    const list = {
      keys: [...this.#keys],
      partitionBy: [...this.#source.partitionBy],
      stateful: steps.some(({ optional }) => !optional),
    };
    this.queryId = await agreeOnTasks(this.#checkpoints.connection(), this.#checkpoints.name, list);
    for (let unplaced = this.#keys; unplaced.length > 0; ) {
      const offsets = await settleAll(unplaced.map((key) => this.#offsetOf(key)));
      unplaced = unplaced.filter((_, i) => offsets[i] === undefined);
      await Promise.all(unplaced.map((key) => (this.#tasks.get(key) ?? this.#take(key)).started));
      if (this.#error ?? this.#trouble) throw this.#error ?? this.#trouble;
    }
    await this.#balance();
    // So that a checkpoint that does not fit is refused here.
    await Promise.all([...this.#tasks.values()].map(({ started }) => started));
    if (this.#error) throw this.#error;
  }

  async #supervise(): Promise<MillraceError | undefined> {
    const { signal } = this.#stop;
    while (!signal.aborted && this.#done.size < this.#keys.length) {
      await pause(this.#once && !this.#trouble ? 20 : BALANCE_EVERY_MS, signal);
      if (this.#isQuiet && performance.now() < this.#restsUntil) continue;
      if (!this.#trouble) this.reporter.working();
      this.#trouble = undefined;
      if (!signal.aborted)
        await this.#balance().catch((error) =>
          this.#failed(wrapReplyError(error, 'CHECKPOINT_FAILED', 'Cannot divide the tasks')),
        );
    }
    await this.#end();
    return this.#error;
  }

  async #end(): Promise<void> {
    this.stop();
    await Promise.all([...this.#tasks.values()].map(({ ended }) => ended));
    await this.#workers.leave().catch(() => {});
  }

  get #isQuiet(): boolean {
    const tasks = [...this.#tasks.values()];
    return (
      !this.#once && !this.#trouble && tasks.every(({ execution, leaving }) => execution?.isQuiet && !leaving)
    );
  }

  async #balance(): Promise<void> {
    const [askedAt, isQuiet] = [performance.now(), this.#isQuiet];
    const termMs = this.#checkpoints.takeoverAfter(isQuiet ? this.#source.readBlock : 0);
    this.#restsUntil = 0;
    const { quota, rank } = await this.#workers.heartbeat(this.#keys.length, termMs);
    const kept = [...this.#tasks.values()].filter(({ leaving }) => !leaving);
    for (const task of kept.slice(quota)) giveUp(task);
    // A worker that is to end must look at every task, even if the others are enough for them.
    const room = Math.max(quota, Number(this.#once)) - kept.length;
    if (room === 0 && isQuiet) this.#restsUntil = askedAt + termMs / 3 - BALANCE_EVERY_MS;
    if (room <= 0) return;
    // Workers look in different places first, so that they seldom reach for the same task.
    const first = Math.floor(rank * this.#keys.length);
    const others = [...this.#keys.slice(first), ...this.#keys.slice(0, first)].filter(
      (key) => !this.#tasks.has(key) && !this.#done.has(key),
    );
    const owned = await this.#workers.owned(others.map((key) => this.#checkpoints.of(key).name));
    const free = others.filter((_, i) => !owned[i]);
    // Only trying for a task tells whether its owner is alive.
    const wanted = free.length === 0 && this.#once ? others : free.slice(0, room);
    if (!this.#stop.signal.aborted) for (const key of wanted) this.#take(key);
  }

  #take(key: string): Task {
    const plan = taskPlan(this.#plan, this.#source.sourceOf(key), this.#checkpoints.of(key));
    const reporter = this.reporter.ofTask(plan, this.queryId, key);
    const settle = (error: unknown): undefined => {
      const taken = (error as MillraceError | undefined)?.code === 'CHECKPOINT_LOCKED';
      if (error && !taken) this.#failed(error);
      else if (this.#once && !task.leaving) this.#done.add(key);
    };
    const started = Execution.start(plan, this.#pool, reporter).catch(settle);
    const run = async () => {
      task.execution = await started;
      if (task.execution) {
        this.#failures = 0;
        reporter.publish({ type: 'task-taken' });
        const error = await task.execution.finished;
        reporter.publish({ type: 'task-left' });
        // The execution has used up the retries.
        if (error && error.code !== 'CHECKPOINT_LOCKED') this.#failures = Infinity;
        settle(error);
      }
      this.#tasks.delete(key);
      this.#restsUntil = 0;
    };
    const task: Task = { started, ended: started.then(run) };
    this.#tasks.set(key, task);
    return task;
  }

  #failed(thrown: unknown): void {
    const error = fromOwnCode(thrown, 'The query');
    this.#trouble = error;
    if (error.retriable && ++this.#failures < this.#plan.settings.retry.maxAttempts) {
      this.reporter.publish({ type: 'retry', error, failures: this.#failures });
      return;
    }
    this.#error ??= error;
    this.stop();
  }
}

function giveUp(task: Task): void {
  task.leaving = true;
  void task.started.then((execution) => execution?.stop());
}
