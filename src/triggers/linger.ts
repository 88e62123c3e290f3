import type { Clock } from './clock.js';

/*
 * A batch costs about the same whether it has one row or ten. If each row got a batch of its own, a steady trickle on a
 * slow machine would take most of a core. So after a small batch the query lingers, as Kafka's producer does, and the
 * rows that arrive meanwhile share the next batch.
 *
 * A batch that kept the event loop busy for 2 ms is followed by the next read 7 ms after its start. The query does not linger
 * if rows are further apart than that, since no row would join the next batch, and the timer itself costs CPU.
 */

const PERIOD_PER_BUSY_MS = 3.5;
const MAX_PERIOD_MS = 10;
/** A larger batch spreads its cost well enough. */
const SMALL_ROWS = 100;

interface EndedBatch {
  readonly rows: number;
  readonly limit: number;
  readonly busyMs: number;
  readonly elapsedMs: number;
  /** From the start of the batch before to the start of this one. */
  readonly sinceLastMs?: number;
}

/** The milliseconds to wait after a batch. A batch that reached its limit has left rows behind, so it never waits. */
export function lingerMs({ rows, limit, busyMs, elapsedMs, sinceLastMs = 0 }: EndedBatch): number {
  const periodMs = Math.min(PERIOD_PER_BUSY_MS * busyMs, MAX_PERIOD_MS);
  if (rows >= Math.min(SMALL_ROWS, limit) || sinceLastMs > rows * periodMs) return 0;
  return Math.max(Math.floor(periodMs - elapsedMs), 0);
}

/** Measures each batch of a query, and lingers after it. */
export class Linger {
  readonly #clock: Clock;
  #startedAt = -Infinity;
  #sinceLastMs = Infinity;
  #busyAt = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  batchBegins(): void {
    const now = this.#clock.elapsed();
    this.#sinceLastMs = now - this.#startedAt;
    this.#startedAt = now;
    this.#busyAt = this.#clock.busy?.() ?? 0;
  }

  /** Gives a promise if the next read should wait. */
  batchEnded(rows: number, limit: number): Promise<void> | undefined {
    const clock = this.#clock;
    const busyMs = (clock.busy?.() ?? 0) - this.#busyAt;
    const elapsedMs = clock.elapsed() - this.#startedAt;
    const waitMs = lingerMs({ rows, limit, busyMs, elapsedMs, sinceLastMs: this.#sinceLastMs });
    return waitMs > 0 ? clock.linger?.(waitMs) : undefined;
  }
}
