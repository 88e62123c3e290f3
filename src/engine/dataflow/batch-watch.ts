import type { NamedCaller } from '../../async/awaited-by.js';
import type { Timers } from '../../async/timers.js';
import type { BatchWatcher, CallCounts, CallsUnderWay, CallTiming } from '../../calls/batch-scope.js';
import { MillraceError } from '../../errors.js';
import { show } from '../../show.js';
import type { Reporter } from '../reporter.js';

const STALLED_AFTER_MS = 60_000;

/** Watches over one batch while its operators and its sink run: it notices a stall, and ends the batch when time is up. */
export class BatchWatch implements BatchWatcher {
  readonly timers: Timers;
  readonly callUser: NamedCaller;
  /** The part of the plan that runs now, as a message names it. */
  place = 'the source';
  /** The time of the calls of all steps, if any were made. */
  callTiming: CallTiming | undefined;
  readonly #batchId: number;
  readonly #reporter: Reporter;
  readonly #timeoutMs: number | undefined;
  /** Most batches are never asked for a signal, and making one is slow. */
  #controller: AbortController | undefined;
  #aborted: { reason: unknown } | undefined;
  #giveUp: (reason: unknown) => void = () => {};
  #calls: CallsUnderWay | undefined;
  readonly #toSeeThrough: Promise<void>[] = [];
  #progressAt: number;
  #progressCount = 0;
  #stalled = false;

  constructor(batchId: number, reporter: Reporter, timers: Timers) {
    this.#batchId = batchId;
    this.#reporter = reporter;
    this.#timeoutMs = reporter.plan.settings.batchTimeout;
    this.#progressAt = timers.elapsed();
    this.timers = timers;
    this.callUser = reporter.callUser;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#aborted) this.#controller.abort(this.#aborted.reason);
    return this.#controller.signal;
  }

  /** Describes the stall, while there is one. */
  get stall(): string | undefined {
    if (!this.#stalled) return undefined;
    const seconds = Math.floor((this.timers.elapsed() - this.#progressAt) / 1000);
    return `Batch ${this.#batchId} is stalled: it has made no progress in ${this.place} for ${seconds} seconds`;
  }

  /** What the batch may be waiting for, where only time can end that wait. `changes` rises while anything happens. */
  get waiting(): CallsUnderWay {
    return {
      waitingFor: this.#calls?.waitingFor ?? (this.#timeoutMs === undefined ? undefined : 'timeout'),
      changes: this.#progressCount + (this.#calls?.changes ?? 0),
    };
  }

  /**
   * Runs the batch, and calls `ended` just before it settles. It rejects as soon as the batch is aborted. User code that
   * ignores the signal goes on, but can write nothing more.
   */
  run(work: (watch: BatchWatch) => Promise<void>, ended: (hasFailed: boolean) => void): Promise<void> {
    const ms = this.#timeoutMs;
    const callOffTimeout =
      ms === undefined ? undefined : this.timers.after(ms, () => this.abort(this.#timeoutError()));
    return new Promise((resolve, reject) => {
      const end = (hasFailed: boolean) => {
        callOffTimeout?.();
        ended(hasFailed);
      };
      this.#giveUp = (reason) => {
        void Promise.allSettled(this.#toSeeThrough).then(() => {
          end(true);
          reject(reason);
        });
      };
      work(this).then(
        () => {
          if (this.#aborted) return;
          this.#giveUp = () => {};
          end(false);
          resolve();
        },
        (error) => this.abort(error),
      );
    });
  }

  abort(reason: unknown): void {
    if (this.#aborted) return;
    this.#aborted = { reason };
    this.#controller?.abort(reason);
    this.#giveUp(reason);
  }

  /** Throws if the batch has been aborted. */
  enter(place: string): void {
    this.progressed();
    this.place = place;
  }

  progressed(): void {
    if (this.#aborted) throw this.#aborted.reason;
    this.noteProgress();
  }

  noteProgress(): void {
    this.#progressAt = this.timers.elapsed();
    this.#progressCount++;
    this.#stalled = false;
  }

  seeThrough(work: Promise<void>): Promise<void> {
    this.#toSeeThrough.push(work);
    return work;
  }

  callsBegan(calls: CallsUnderWay): void {
    this.#calls = calls;
  }

  countCalls(step: string, counts: CallCounts): void {
    this.#reporter.countCalls(step, counts);
  }

  callsEnded({ elapsedMs, slowestMs }: CallTiming): void {
    const earlier = this.callTiming ?? { elapsedMs: 0, slowestMs: 0 };
    this.callTiming = { elapsedMs: earlier.elapsedMs + elapsedMs, slowestMs: earlier.slowestMs + slowestMs };
  }

  /** Warns if the batch has just been found stalled. Returns the milliseconds after which to look again. */
  lookForStall(): number {
    const left = this.#progressAt + STALLED_AFTER_MS - this.timers.elapsed();
    if (left > 0) return left;
    if (!this.#stalled) {
      this.#stalled = true;
      const { name } = this.#reporter.plan.settings;
      const failure = this.#calls?.describeFailure?.();
      const remedy = failure ? `${failure} Lower retry.maxAttempts and set onError` : 'Give calls a timeout';
      this.#reporter.warn(
        'BATCH_STALLED',
        `${name === undefined ? '' : `Query ${show(name)}: `}${this.stall}. ${remedy}, set batchTimeout, or end the query with stop({ timeout }).`,
      );
    }
    return STALLED_AFTER_MS;
  }

  #timeoutError(): MillraceError {
    return new MillraceError(
      'BATCH_TIMEOUT',
      `Batch ${this.#batchId} may take ${this.#timeoutMs} ms, but was still in ${this.place} by then. It is not committed, and runs again at the next start. Give calls a timeout, or raise batchTimeout.`,
    );
  }
}
