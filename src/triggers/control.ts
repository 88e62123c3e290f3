import { MillraceError } from '../errors.js';

/** What the owner of a query asks of its schedule: to stop, or to say when it has caught up. */
export class Control {
  readonly #stop = new AbortController();
  readonly #abort = new AbortController();
  #interruption = new AbortController();
  /** Set while the sources wait to be closed and opened again. */
  reopening = false;
  #isStopping = false;
  #flushRequested = false;
  #waiting: (() => void)[] = [];

  get stopSignal(): AbortSignal {
    return this.#stop.signal;
  }

  /** Aborts when a stop has timed out, and the running batch is given up. */
  get abortSignal(): AbortSignal {
    return this.#abort.signal;
  }

  get stopping(): boolean {
    return this.#isStopping;
  }

  /** Aborts when the schedule should stop waiting for rows and see what is asked of it. */
  get interruption(): AbortSignal {
    return this.#interruption.signal;
  }

  get awaited(): boolean {
    return this.#waiting.length > 0;
  }

  stop(): void {
    this.#isStopping = true;
    this.#stop.abort();
    this.#interruption.abort();
  }

  abort(): void {
    this.stop();
    this.#abort.abort(new MillraceError('CLOSED', 'The query was stopped before its batch had ended.'));
  }

  /** Asks for a commit of all that has run, at the next gap between batches. */
  requestFlush(): void {
    this.#flushRequested = true;
    this.interrupt();
  }

  requestReopen(): void {
    this.reopening = true;
    this.interrupt();
  }

  takeFlushRequest(): boolean {
    const requested = this.#flushRequested;
    this.#flushRequested = false;
    return requested;
  }

  interrupt(): void {
    const current = this.#interruption;
    if (!this.stopping) this.#interruption = new AbortController();
    current.abort();
  }

  whenCaughtUp(): Promise<void> {
    const caughtUp = new Promise<void>((resolve) => this.#waiting.push(resolve));
    this.interrupt();
    return caughtUp;
  }

  /** Returns a function that releases those who are waiting now, and not those who come later. */
  waiters(): () => void {
    const served = new Set(this.#waiting);
    return () => {
      this.#waiting = this.#waiting.filter((resolve) => !served.has(resolve));
      for (const resolve of served) resolve();
    };
  }
}
