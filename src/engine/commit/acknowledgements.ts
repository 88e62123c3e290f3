import type { Runtime } from '../runtime.js';
import type { UncommittedBatches } from './uncommitted-batches.js';

/** So many rows are worth a round trip of their own. */
const ENOUGH_ROWS = 100;

/**
 * Tells the sources which batches are committed, in the background. Small batches that follow each other closely are
 * acknowledged together. That is safe because a recovery acknowledges whatever the checkpoint has committed.
 */
export class Acknowledgements {
  readonly #runtime: Runtime;
  readonly #failed: () => void;
  #waiting: UncommittedBatches[] = [];
  #rows = 0;
  #timer: NodeJS.Timeout | undefined;
  #earlier: Promise<unknown> = Promise.resolve();
  #latest: Promise<unknown> = Promise.resolve();

  /** `failed` is called once `flush` has an error to throw. */
  constructor(runtime: Runtime, failed: () => void) {
    this.#runtime = runtime;
    this.#failed = failed;
  }

  /** Resolves when the acknowledgements before the latest are done, so that a slow source holds the query back. */
  add(work: UncommittedBatches, mayWait: boolean): Promise<unknown> {
    this.#waiting.push(work);
    this.#rows += work.inputRows;
    if (mayWait && this.#rows < ENOUGH_ROWS)
      this.#timer ??= setTimeout(() => this.#send(), 2 * this.#runtime.commitDelayMs);
    else this.#send();
    return this.#earlier;
  }

  /** Has `flush` wait for other work that follows a commit. It must not reject. */
  include(work: Promise<void>): void {
    this.#latest = Promise.all([this.#latest, work]).then(() => {});
    this.#latest.catch(() => {});
  }

  /** Resolves when every batch is acknowledged. */
  async flush(): Promise<void> {
    this.#send();
    await this.#latest;
  }

  /** Sends nothing more. */
  stop(): void {
    clearTimeout(this.#timer);
  }

  #send(): void {
    const batches = this.#waiting;
    clearTimeout(this.#timer);
    [this.#waiting, this.#rows, this.#timer] = [[], 0, undefined];
    if (batches.length === 0) return;
    const earlier = this.#latest;
    const sent = Promise.all(
      batches.flatMap(({ acknowledgers }) => acknowledgers.map((acknowledge) => acknowledge())),
    );
    this.#earlier = earlier;
    this.#latest = Promise.all([earlier, sent]).then(() => {
      for (const { lastId } of batches) this.#runtime.onCommitStep('acknowledged', lastId);
    });
    this.#latest.catch(this.#failed);
  }
}
