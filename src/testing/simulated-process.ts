import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { Execution } from '../engine/execution.js';
import type { BoundPlan } from '../engine/plan/bind-plan.js';
import type { QueryStatus } from '../engine/progress.js';
import { Reporter } from '../engine/reporter.js';
import type { CommitStep, Runtime, Timer } from '../engine/runtime.js';
import { MillraceError } from '../errors.js';
import { logEvents } from '../observe/logger.js';
import type { Pool } from '../redis/pool.js';
import { ManualClock } from './manual-clock.js';

const LOOK_EVERY_MS = 2;
const HANGS_AFTER_MS = 500;

/** One life of a query, from a start to a crash, a failure or a stop. The next life gets nothing from it. */
export class SimulatedProcess implements Runtime {
  readonly clock: ManualClock;
  readonly reporter: Reporter;
  /** Says whether to crash after a step. */
  crashesAfter: ((step: CommitStep, batchId: number) => boolean) | undefined;
  crashed = false;
  ended = false;
  error: MillraceError | undefined;
  readonly #pool: Pool;
  #execution: Execution | undefined;
  #finished: Promise<void> | undefined;
  #wake = () => {};
  /** Set while a commit is held for the next batch. */
  #makeHeldCommit: (() => Promise<void>) | undefined;
  #lastChange = { changes: -1, at: 0 };
  #lastBatchId = -1;

  constructor(
    readonly plan: BoundPlan,
    pool: Pool,
    now: number,
  ) {
    this.#pool = pool;
    this.clock = new ManualClock(now, plan.sources.length);
    this.reporter = new Reporter(plan);
    logEvents(this.reporter, undefined);
  }

  get status(): QueryStatus | undefined {
    return this.ended ? undefined : this.#execution?.status;
  }

  /** Once it has crashed every step throws, so the query unwinds without getting to another commit. */
  onCommitStep(step: CommitStep, batchId: number): void {
    this.#lastChange = { changes: -1, at: 0 };
    this.#lastBatchId = batchId;
    this.crashed ||= this.crashesAfter?.(step, batchId) ?? false;
    if (this.crashed) throw new MillraceError('CLOSED', 'The test driver has crashed this query.');
  }

  /**
   * A commit is held for the next batch as in production. Its time is up when the query has nothing else to do. It is also
   * up at once if the crash is to fall between this commit and the next plan, which a shared save would make one step.
   */
  commitTimer(ring: () => Promise<void>): Timer {
    const clear = () => {
      this.#makeHeldCommit = undefined;
    };
    const set = () => {
      const id = this.#lastBatchId;
      const between = [
        ['committed', id],
        ['acknowledged', id],
        ['read', id + 1],
      ] as const;
      const making = between.some(([step, batchId]) => this.crashesAfter?.(step, batchId))
        ? ring()
        : undefined;
      this.#makeHeldCommit = () => making ?? ring();
    };
    return { set, clear, end: clear };
  }

  /** Lets the query do all that it would up to a time, unless it ends first. Rejects with its error. */
  async runUntil(time: number): Promise<void> {
    this.#finished ??= this.#live();
    this.clock.poll();
    do {
      await this.#untilAtRest();
      for (let commit = this.#makeHeldCommit; commit; commit = this.#makeHeldCommit) {
        this.#makeHeldCommit = undefined;
        await commit();
        if (!this.ended) await this.#untilAtRest();
      }
      if (this.crashed) await this.stop();
    } while (!this.ended && this.clock.step(time));
    if (this.error) throw this.error;
  }

  async stop(): Promise<void> {
    // A batch that is still running waits for the clock, which would never move again.
    if (this.#execution?.batch) this.#execution.abort();
    else this.#execution?.stop();
    await this.#finished;
    if (this.error) throw this.error;
  }

  /** Resolves once the query waits for rows or for the clock, or has ended. */
  async #untilAtRest(): Promise<void> {
    let rested = false;
    const rest = new Promise<void>((resolve) => {
      this.#wake = () => {
        rested = true;
        resolve();
      };
      this.clock.whenAtRest(this.#wake);
    });
    const { callers, settings } = this.plan;
    if (callers.length === 0 && settings.batchTimeout === undefined) return rest;
    for (await turn(); !rested && !this.#batchWaitsForClock(); )
      await Promise.race([rest, sleep(LOOK_EVERY_MS)]);
  }

  /** A call that hangs looks just like one that does real work, so it gets some real time before the clock passes it by. */
  #batchWaitsForClock(): boolean {
    const { waitingFor, changes = -1 } = this.#execution?.batch ?? {};
    if (changes !== this.#lastChange.changes) this.#lastChange = { changes, at: performance.now() };
    return (
      waitingFor === 'retry' ||
      (waitingFor === 'timeout' && performance.now() - this.#lastChange.at > HANGS_AFTER_MS)
    );
  }

  async #live(): Promise<void> {
    try {
      this.#execution = await Execution.start(this.plan, this.#pool, this.reporter, this);
      const error = await this.#execution.finished;
      this.error = this.crashed ? undefined : error;
    } catch (error) {
      this.error = error as MillraceError;
    }
    this.#pool.close();
    this.ended = true;
    this.#wake();
  }
}
