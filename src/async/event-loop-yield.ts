import { setImmediate as turn } from 'node:timers/promises';

const STRETCH_MS = 100;

/**
 * Breaks up a long loop over rows, so that heartbeats and signals get their turn and a busy worker is not taken for dead.
 * It looks at the clock less often the quicker the rows go.
 */
export class EventLoopYield {
  #lookedAt = performance.now();
  #yieldedAt = this.#lookedAt;
  #stride = 1;
  #left = 1;

  constructor(readonly stretchMs = STRETCH_MS) {}

  /** To be called after each row. */
  get isDue(): boolean {
    if (--this.#left > 0) return false;
    const now = performance.now();
    this.#stride = now - this.#lookedAt < 1 ? Math.min(this.#stride * 2, 64) : 1;
    this.#left = this.#stride;
    this.#lookedAt = now;
    return now - this.#yieldedAt > this.stretchMs;
  }

  async yield(): Promise<void> {
    await turn();
    this.#yieldedAt = performance.now();
  }
}
