import { EventLoopYield } from '../async/event-loop-yield.js';
import { reasonOf } from '../errors.js';
import { fromUserCode } from '../faults.js';
import { backoffMs } from '../options/retry.js';
import { safeText } from '../safe-text.js';
import { show } from '../show.js';
import type { BatchWatcher, CallsUnderWay } from './batch-scope.js';
import type { CallSettings, Handler } from './call-options.js';

const REPORT_EVERY_MS = 1000;

/** The rows that a pool calls a function for, by index. */
export interface CallJob {
  readonly step: string;
  readonly rows: readonly unknown[];
  readonly handle: Handler;
  idempotencyKey(index: number): string;
  /** A sentence that names a row. */
  describe(index: number): string;
  /** Rows with equal keys are handled one after another. */
  readonly orderKeys: readonly string[] | undefined;
  /** What either of these throws ends all the calls. */
  succeeded(index: number, result: unknown): void;
  failed(index: number, error: unknown, attempts: number): void;
}

const noCalls = () => ({ numCalls: 0, numRetries: 0, numFailures: 0, callTimeMs: 0 });

/**
 * Makes the calls of one step in one batch, with a fixed number of workers. A worker stays with its row through the
 * waits between attempts, so a service that is down gets fewer calls and not more.
 */
export class CallPool implements CallsUnderWay {
  changes = 0;
  readonly #job: CallJob;
  readonly #settings: CallSettings;
  readonly #watcher: BatchWatcher;
  readonly #eventLoop = new EventLoopYield();
  /** For each order key that a worker has, the rows that it has taken on. */
  readonly #queues = new Map<string, number[]>();
  /** What cancels each call and each wait that is under way. */
  readonly #cancels = new Set<(reason: unknown) => void>();
  #counts = noCalls();
  #reportedAt: number;
  #slowestMs = 0;
  #workers = 0;
  #sleepers = 0;
  #retrying: { index: number; attempt: number; error: unknown } | undefined;
  #ended: { reason: unknown } | undefined;

  constructor(job: CallJob, settings: CallSettings, watcher: BatchWatcher) {
    this.#job = job;
    this.#settings = settings;
    this.#watcher = watcher;
    this.#reportedAt = watcher.timers.elapsed();
  }

  get waitingFor(): CallsUnderWay['waitingFor'] {
    if (this.#workers === 0) return undefined;
    if (this.#sleepers === this.#workers) return 'retry';
    return this.#settings.timeout === undefined ? undefined : 'timeout';
  }

  describeFailure(): string | undefined {
    if (!this.#retrying || this.#workers === 0) return undefined;
    const { index, attempt, error } = this.#retrying;
    return `Attempt ${attempt} for a row has failed (${safeText(reasonOf(error), 300)}). ${this.#job.describe(index)}`;
  }

  /** After a failure it aborts the calls that are under way, and does not wait for them. */
  async run(indexes: readonly number[]): Promise<void> {
    const { signal, timers } = this.#watcher;
    const began = timers.elapsed();
    const abort = () => this.#end(signal.reason);
    signal.throwIfAborted();
    signal.addEventListener('abort', abort);
    this.#watcher.callsBegan(this);
    const waiting = indexes.values();
    this.#workers = Math.min(this.#settings.concurrency, indexes.length);
    await Promise.all(Array.from({ length: this.#workers }, () => this.#work(waiting)));
    signal.removeEventListener('abort', abort);
    this.#report();
    if (this.#ended) throw this.#ended.reason;
    if (indexes.length > 0)
      this.#watcher.callsEnded({ elapsedMs: timers.elapsed() - began, slowestMs: this.#slowestMs });
  }

  async #work(waiting: Iterator<number>): Promise<void> {
    try {
      for (let next = waiting.next(); !next.done; next = waiting.next()) {
        const key = this.#job.orderKeys?.[next.value];
        if (key === undefined) await this.#handle(next.value);
        else if (!this.#queues.get(key)?.push(next.value)) {
          const queue = [next.value];
          this.#queues.set(key, queue);
          for (const index of queue) await this.#handle(index);
          this.#queues.delete(key);
        }
      }
    } catch (error) {
      this.#end(error);
    }
    this.#workers--;
  }

  async #handle(index: number): Promise<void> {
    const { retry } = this.#settings;
    const { timers } = this.#watcher;
    const began = timers.elapsed();
    for (let attempt = 1, calledAt = began; ; attempt++, calledAt = timers.elapsed()) {
      this.#throwIfEnded();
      let [result, failed]: [unknown, boolean] = [undefined, false];
      try {
        result = await this.#call(index, attempt);
      } catch (error) {
        [result, failed] = [error, true];
      }
      // A call that had succeeded by the time of another's failure still counts.
      if (failed) this.#throwIfEnded();
      const again = failed && attempt < retry.maxAttempts && this.#isWorthRetrying(result);
      const now = timers.elapsed();
      this.#count(now, now - calledAt, again ? 'numRetries' : failed ? 'numFailures' : undefined);
      if (again) {
        this.#retrying = { index, attempt, error: result };
        await this.#sleep(backoffMs(retry, attempt));
        continue;
      }
      if (this.#retrying?.index === index) this.#retrying = undefined;
      this.#slowestMs = Math.max(this.#slowestMs, now - began);
      if (failed) this.#job.failed(index, result, attempt);
      else this.#job.succeeded(index, result);
      break;
    }
    this.#watcher.progressed();
    if (this.#eventLoop.isDue) await this.#eventLoop.yield();
  }

  #call(index: number, attempt: number): Promise<unknown> {
    const [job, { timeout }] = [this.#job, this.#settings];
    return new Promise((resolve, reject) => {
      // A signal and a key each cost more than all else here, so they are made only for a function that asks.
      let controller: AbortController | undefined;
      const context = {
        attempt,
        get signal() {
          controller ??= new AbortController();
          return controller.signal;
        },
        get idempotencyKey() {
          return job.idempotencyKey(index);
        },
      };
      const settle = (how: (outcome: unknown) => void, outcome: unknown) => {
        if (!this.#cancels.delete(cancel)) return;
        this.changes++;
        callOff?.();
        how(outcome);
      };
      const cancel = (reason: unknown) => {
        settle(reject, reason);
        controller ??= new AbortController();
        controller.abort(reason);
      };
      const callOff =
        timeout === undefined
          ? undefined
          : this.#watcher.timers.after(timeout, () =>
              cancel(new DOMException(`The call timed out after ${timeout} ms.`, 'TimeoutError')),
            );
      this.#cancels.add(cancel);
      this.changes++;
      this.#watcher
        .callUser(() => job.handle(job.rows[index], context))
        .then(
          (result) => settle(resolve, result),
          (error) => settle(reject, error),
        );
    });
  }

  #isWorthRetrying(error: unknown): boolean {
    const { when } = this.#settings.retry;
    try {
      return !when || Boolean(when(error));
    } catch (thrown) {
      throw fromUserCode(thrown, `Step ${show(this.#job.step)}: the function retry.when`);
    }
  }

  #sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        callOff();
        this.#cancels.delete(wake);
        this.#sleepers--;
        resolve();
      };
      const callOff = this.#watcher.timers.after(ms, wake);
      this.#cancels.add(wake);
      this.#sleepers++;
    });
  }

  #count(now: number, ms: number, outcome: 'numRetries' | 'numFailures' | undefined): void {
    this.#counts.numCalls++;
    this.#counts.callTimeMs += ms;
    if (outcome) this.#counts[outcome]++;
    // A batch that is stuck in retries must show them before it commits.
    if (now - this.#reportedAt < REPORT_EVERY_MS) return;
    this.#reportedAt = now;
    this.#report();
  }

  #report(): void {
    this.#watcher.countCalls(this.#job.step, this.#counts);
    this.#counts = noCalls();
  }

  #throwIfEnded(): void {
    if (this.#ended) throw this.#ended.reason;
  }

  #end(reason: unknown): void {
    this.#ended ??= { reason };
    for (const cancel of [...this.#cancels]) cancel(reason);
  }
}
