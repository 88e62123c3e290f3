import { localPartition } from '../checkpoint/offsets.js';
import { show } from '../show.js';
import type { KeyedStore } from '../state/keyed-store.js';
import type { WatermarkInput } from './watermark-input.js';

/*
 * A watermark that follows the newest row of any partition makes the rows of a slower partition late, and they are dropped.
 *
 * With a delay of 10 seconds, key A has reached 12:05:00 while key B is still at 12:01:00. The watermark is 12:00:50,
 * the slower key's time less the delay, so B's rows for 12:02 still count. If B is quiet for `idleTimeout`, it stops
 * holding the watermark back.
 *
 * Invariant: the watermark never goes back, and never passes the latest event time, less the delay, of a partition
 * that is not idle. It is fixed before a batch runs and stored in the batch's plan, so a replay has the same watermark.
 */

/** One partition, as one watermark step sees it. */
interface InputWatermark {
  readonly partition: string;
  readonly step: WatermarkInput;
  readonly delay: number;
  readonly idleTimeout: number;
  /** When a row last came, or undefined if that was in the batch under way. */
  seenAt: number | undefined;
  /** Whether it has had a row since the query started. */
  hadRows: boolean;
  warned: boolean;
}

/** A running query warns of a key that holds the watermark back once it has been quiet for this long. */
const WARN_AFTER_MS = 10_000;

export interface TimerStore {
  readonly store: KeyedStore;
  /** How far the step's own watermark trails the query's. */
  readonly lag: number;
  readonly reach: number | undefined;
}

/** Decides the query's watermark, and when time alone calls for a batch. */
export class WatermarkTracker {
  /** The watermark of the last batch. */
  watermark: number;
  #inputs: InputWatermark[] = [];
  readonly #timers: TimerStore[] = [];
  /** How far the watermark goes while all partitions are quiet. */
  #closing: number | undefined;

  constructor(watermark = -Infinity) {
    this.watermark = watermark;
  }

  /** Follows the partitions that a watermark step has now. */
  watch(step: WatermarkInput): void {
    const { delay, idleTimeout } = step.step;
    const known = new Map(
      this.#inputs.filter((input) => input.step === step).map((input) => [input.partition, input]),
    );
    const fresh = { step, delay, idleTimeout, seenAt: undefined, hadRows: false, warned: false };
    this.#inputs = [
      ...this.#inputs.filter((input) => input.step !== step),
      ...[...step.partitions].map((partition) => known.get(partition) ?? { partition, ...fresh }),
    ];
  }

  serve(timers: TimerStore): void {
    this.#timers.push(timers);
  }

  /** Notes which partitions had rows at a watermark step; or, without a step, which have entries that wait their turn. */
  saw(partitions: readonly string[], step?: WatermarkInput): void {
    if (partitions.length === 0) return;
    const active = new Set(partitions);
    this.#closing = undefined;
    for (const input of this.#inputs)
      if ((step ?? input.step) === input.step && active.has(input.partition))
        [input.seenAt, input.hadRows] = [undefined, true];
  }

  /** Whether the watermark is past what the rows alone would make it. */
  get isForced(): boolean {
    return this.#inputs.some((input) => latest(input) - input.delay < this.watermark);
  }

  /**
   * Says which partition keeps state open that the others have long passed, if it has not said so before. `moment` is
   * `'end'` when a once run has read all, and `'caught up'` when someone has waited for all that is available.
   */
  describeHoldBack(now: number, moment: 'end' | 'caught up' | 'running'): string | undefined {
    const found = this.#holdingBack(moment === 'end').find(
      (input) =>
        moment === 'end' ||
        (moment === 'caught up' && latest(input) === -Infinity) ||
        now >= (input.seenAt ?? now) + WARN_AFTER_MS,
    );
    if (!found) return undefined;
    const time = latest(found);
    for (const input of this.#inputs) input.warned ||= latest(input) === time;
    const others =
      new Set(this.#inputs.filter((input) => latest(input) === time).map(({ partition }) => partition)).size -
      1;
    const remedy =
      found.idleTimeout === Infinity
        ? 'If it may be quiet, set idleTimeout in withWatermark.'
        : 'The timer of idleTimeout starts with the query, and this run was shorter. Use a trigger that keeps running.';
    return `The watermark is held back by ${show(localPartition(found.partition))}${others > 0 ? ` and ${others} more` : ''}, with ${time === -Infinity ? 'no row so far' : `no row after ${new Date(time).toISOString()}`}, so what the other keys have passed stays open. ${remedy}`;
  }

  #holdingBack(evenIfItIdles: boolean): InputWatermark[] {
    if (this.#inputs.length < 2) return [];
    const marks = this.#inputs.map((input) => latest(input) - input.delay);
    const [slowest, fastest] = [Math.min(...marks), Math.max(...marks)];
    // Keys that all have rows are always a little apart, so those may be one window behind.
    const blocks = (hadRows: boolean) =>
      this.#timers.some(({ store, lag, reach = 0 }) => {
        const due = store.nextTimer('eventTimer') + lag;
        return (
          due > Math.max(slowest, this.watermark) &&
          due + (hadRows && reach < Infinity ? reach : 0) <= fastest
        );
      });
    return this.#inputs.filter(
      (input, i) =>
        marks[i] === slowest &&
        !input.warned &&
        (evenIfItIdles || input.idleTimeout === Infinity) &&
        blocks(input.hadRows),
    );
  }

  /** Starts the partitions' quiet anew, so that downtime is not taken for it. */
  resume(): void {
    for (const input of this.#inputs) input.seenAt = undefined;
  }

  advance(watermark: number): void {
    this.watermark = watermark;
    // What one step emits may open more in the next. But a user's timer may set itself anew without end.
    if (this.#timers.every(({ reach }) => reach !== Infinity)) this.#closing = undefined;
  }

  /** The watermark for a batch that starts now, with rows of these partitions. */
  next(now: number, partitions: readonly string[]): number {
    if (this.#inputs.length === 0) return this.watermark;
    const read = new Set(partitions);
    const awake = this.#inputs.filter((input) => now < idleAt(input, now) || read.has(input.partition));
    if (awake.length === 0 && partitions.length === 0) this.#closing ??= this.#closeAll();
    const watermarks = awake.map((input) => latest(input) - input.delay);
    return Math.max(this.watermark, awake.length > 0 ? Math.min(...watermarks) : this.#whileQuiet(now));
  }

  /** Whether a batch without rows would fire a timer; or, if `eager`, move a watermark that a step goes by. */
  isDue(now: number, eager: boolean, clock = now): boolean {
    if (this.#timers.length === 0) return false;
    const watermark = this.next(now, []);
    return this.#timers.some(({ store, lag, reach }) => {
      if (eager && reach !== undefined && watermark > this.watermark) return true;
      return store.nextTimer('clockTimer') <= clock || store.nextTimer('eventTimer') <= watermark - lag;
    });
  }

  /** The next moment at which `isDue` may change by itself. */
  wakeAt(now: number): number {
    if (this.#inputs.length + this.#timers.length === 0) return Infinity;
    const moments = this.#inputs.map((input) => idleAt(input, now)).filter((time) => time > now);
    const quiet = moments.length === 0 && this.#closing !== undefined;
    const closings = this.#timers
      .map(({ store, lag }) => store.nextTimer('eventTimer') + lag)
      .filter((time) => quiet && time <= (this.#closing as number));
    return Math.min(
      ...moments,
      ...this.#holdingBack(false).map(({ seenAt = now }) => seenAt + WARN_AFTER_MS),
      ...closings.map((time) => time + this.#delay()),
      ...this.#timers.map(({ store }) => store.nextTimer('clockTimer')),
    );
  }

  #delay(): number {
    return Math.max(...this.#inputs.map(({ delay }) => delay));
  }

  /** Quiet never takes the watermark past the present, less the delay, or the next live row would be late. */
  #whileQuiet(now: number): number {
    const seen = Math.max(...this.#inputs.map((input) => latest(input) - input.delay));
    return this.#closing === undefined
      ? -Infinity
      : Math.max(seen, Math.min(this.#closing, now - this.#delay()));
  }

  /** Just far enough to fire the timers of the rows seen, but for rows too far ahead to have counted. */
  #closeAll(): number {
    const limit = this.#timers.reduce(
      (sum, { reach = 0 }) => sum + reach,
      Math.max(...this.#inputs.map(latest)),
    );
    let closing = -Infinity;
    for (const { store, lag } of this.#timers) {
      for (const { eventTimer = Infinity } of store.entries())
        if (eventTimer <= limit && eventTimer < Infinity) closing = Math.max(closing, eventTimer + lag);
    }
    return closing;
  }
}

/** Quiet counts from the first look after a batch, so that a slow sink is not taken for it either. */
function idleAt(input: InputWatermark, now: number): number {
  input.seenAt ??= now;
  return input.seenAt + input.idleTimeout;
}

const latest = ({ step, partition }: InputWatermark) => step.latest(partition);
