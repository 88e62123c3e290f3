import { channel } from 'node:diagnostics_channel';
import { Alarm } from '../async/alarm.js';
import { MAX_TIMER_MS } from '../options/duration.js';
import type { Clock } from '../triggers/clock.js';
import { pause } from '../triggers/clock.js';

export const COMMIT_STEPS = [
  'read',
  'planned',
  'written',
  'state-written',
  'committed',
  'acknowledged',
] as const;

/**
 * The steps of a batch, in order: its rows are read, its plan is stored, the sink has written it, its changes to
 * state are stored but do not count yet, it is committed, and its source is told so.
 *
 * @example
 * await driver.crash({ after: 'written' });
 */
export type CommitStep = (typeof COMMIT_STEPS)[number];

/** How long a commit waits to share a save with the next batch's plan. */
const COMMIT_DELAY_MS = 25;

export type Timer = Pick<Alarm, 'set' | 'clear' | 'end'>;

/** The process that a query runs in. The test driver stands in for it. */
export interface Runtime {
  readonly clock: Clock;
  /** Makes the timer that ends a commit's wait for the next batch. `ring` resolves when the commit has ended. */
  commitTimer(ring: () => Promise<void>): Timer;
  /** If it throws, the query does no more, and commits nothing that it had not. */
  onCommitStep(step: CommitStep, batchId: number): void;
}

/** The crash tests listen here, to kill the process after a given step. */
const steps = channel('millrace:step');

export const NODE_RUNTIME: Runtime = {
  clock: {
    now: () => Date.now(),
    // Fake timers leave this function empty.
    busy: () => performance.eventLoopUtilization?.()?.active ?? 0,
    elapsed: () => performance.now(),
    at(time, ring) {
      // A timer may fire up to a millisecond early.
      const timer = setTimeout(ring, Math.min(time - Date.now() + 1, MAX_TIMER_MS));
      return () => clearTimeout(timer);
    },
    after(ms, ring) {
      const timer = setTimeout(ring, ms);
      return () => clearTimeout(timer);
    },
    every(ms, ring) {
      const timer = setInterval(ring, ms);
      return () => clearInterval(timer);
    },
    pause,
    linger: (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
    idle: pause,
  },
  commitTimer: (ring) => new Alarm(COMMIT_DELAY_MS, ring),
  onCommitStep(step, batchId) {
    if (steps.hasSubscribers) steps.publish({ step, batchId });
  },
};
