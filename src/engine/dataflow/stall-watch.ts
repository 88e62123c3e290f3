import type { Timers } from '../../async/timers.js';
import type { BatchWatch } from './batch-watch.js';

/** Looks now and then whether a query's running batch has stalled. All batches share one timer, which saves making one for each. */
export class StallWatch {
  readonly #timers: Timers;
  #batch: BatchWatch | undefined;
  #callOff: (() => void) | undefined;

  constructor(timers: Timers) {
    this.#timers = timers;
  }

  /** Takes the batch that runs now, or undefined between batches. */
  follow(batch: BatchWatch | undefined): void {
    this.#batch = batch;
    if (!this.#callOff) this.#look();
  }

  end(): void {
    this.#callOff?.();
    this.#callOff = undefined;
  }

  #look(): void {
    this.#callOff = this.#batch && this.#timers.after(this.#batch.lookForStall(), () => this.#look());
  }
}
