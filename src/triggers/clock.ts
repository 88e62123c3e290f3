import type { Timers } from '../async/timers.js';

/** The time that decides what a query does. Timeouts of the network and of leases do not go by it. */
export interface Clock extends Timers {
  /** Epoch milliseconds. */
  now(): number;
  /** For how many milliseconds in all the event loop has been at work. A simulated clock does not know. */
  busy?(): number;
  /** Waits for a few milliseconds, which not even a stop cuts short. A simulated clock does not linger. */
  linger?(ms: number): Promise<void>;
  /** Rings once `now` has reached a time, or sooner if that is weeks away. Returns a way to call it off. */
  at(time: number, ring: () => void): () => void;
  every(ms: number, ring: () => void): () => void;
  /** The whole query waits. */
  pause(ms: number, signal: AbortSignal): Promise<void>;
  /** One source waits before it looks for rows again. */
  readonly idle: (ms: number, signal: AbortSignal) => Promise<void>;
}

/** Waits in real time, or until the signal aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve();
    const end = () => {
      clearTimeout(timer);
      signal.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, ms);
    signal.addEventListener('abort', end);
  });
}
