import type { Clock } from './clock.js';

/*
 * A batch costs about the same whether it has one row or ten. If each row got a batch of its own, a steady trickle on a
 * slow machine would take most of a core. So after a small batch the query lingers, as Kafka's producer does, and the
 * rows that arrive meanwhile share the next batch.
 *
 * A batch that kept the event loop busy for 2 ms is followed by the next read 7 ms after its start. A batch of 1 ms, with
 * rows 5 ms apart, delays no row at all.
 */

const PERIOD_PER_BUSY_MS = 3.5;
const MAX_PERIOD_MS = 10;
/** A larger batch spreads its cost well enough. */
const SMALL_ROWS = 100;

/** The milliseconds to wait after a batch. A batch that reached its limit has left rows behind, so it never waits. */
export function lingerMs(batch: { rows: number; limit: number; busyMs: number; elapsedMs: number }): number {
  if (batch.rows >= Math.min(SMALL_ROWS, batch.limit)) return 0;
  return Math.max(
    Math.floor(Math.min(PERIOD_PER_BUSY_MS * batch.busyMs, MAX_PERIOD_MS) - batch.elapsedMs),
    0,
  );
}

/** To be called as a batch begins. The result gives the milliseconds to wait once the batch has ended. */
export function startLinger(clock: Clock, rows: number, limit: number): () => number {
  const [start, busy] = [clock.elapsed(), clock.busy?.() ?? 0];
  return () =>
    lingerMs({ rows, limit, busyMs: (clock.busy?.() ?? 0) - busy, elapsedMs: clock.elapsed() - start });
}
