import { setImmediate as turn } from 'node:timers/promises';
import type { Offsets } from '../checkpoint/offsets.js';
import { rowsIn } from '../checkpoint/offsets.js';
import { type CombinedReader, EMPTY_BATCH, type InputBatch } from '../source/combined-reader.js';
import type { ReadRequest } from '../source/source-connector.js';
import type { WatermarkTracker } from '../steps/watermark-tracker.js';
import type { Warn } from '../warnings.js';
import type { BatchSizer } from './batch-sizer.js';
import type { Clock } from './clock.js';
import type { Control } from './control.js';
import { lingerMs } from './linger.js';
import type { Trigger } from './trigger.js';

/** A batch to run; or a request to commit all that has run, and to see its acknowledgement through. */
export type ScheduleEvent = InputBatch | 'flush';

export interface Limits {
  readonly maxRowsPerBatch: number;
  readonly maxRowsPerTrigger?: number | undefined;
}

/** What a schedule draws its batches from, until the next retry. */
export interface ScheduleInput {
  readonly reader: CombinedReader;
  readonly watermarks: Pick<WatermarkTracker, 'isDue' | 'wakeAt' | 'describeHoldBack'>;
  readonly warn: Warn;
}

/** Where the sources ended at some moment. */
interface Goal {
  readonly upTo: Offsets;
  /** No entry that had come by this processing time lies beyond `upTo`. */
  readonly at: number;
}

/** Decides when to read, and when to run a batch without rows. It lasts as long as the query. */
export class Schedule {
  readonly #trigger: Trigger | undefined;
  readonly #control: Control;
  readonly #clock: Clock;
  readonly #maxRows: number;
  readonly #sizer: BatchSizer | undefined;
  readonly #perTick: number;
  /** Whether the sources were opened again for those who wait. */
  #hasDiscovered = false;
  /** What existed at the start, for availableNow. */
  #goal: Goal | undefined;
  /** An end offset that someone or a timeout waits for, and that a rate limit kept the last tick from. */
  #unreached: (Goal & { release(): void }) | undefined;

  constructor(
    trigger: Trigger | undefined,
    { maxRowsPerBatch, maxRowsPerTrigger = Infinity }: Limits,
    control: Control,
    clock: Clock,
    sizer: BatchSizer | undefined,
  ) {
    this.#sizer = sizer;
    this.#clock = clock;
    this.#trigger = trigger?.kind === 'processingTime' && trigger.intervalMs === 0 ? undefined : trigger;
    this.#control = control;
    this.#maxRows = Math.min(maxRowsPerBatch, maxRowsPerTrigger);
    this.#perTick = maxRowsPerTrigger;
  }

  /** Notes what exists, before `start()` resolves. If that fails, the first read will meet the same error. */
  async begin(reader: CombinedReader): Promise<void> {
    if (this.#trigger?.kind === 'availableNow')
      this.#goal = await this.#goalNow(reader).catch(() => undefined);
  }

  events(input: ScheduleInput): AsyncGenerator<ScheduleEvent> {
    const trigger = this.#trigger;
    if (trigger?.kind === 'availableNow') return this.#once(input);
    if (trigger?.kind === 'processingTime') return this.#everyTick(input, trigger.intervalMs);
    return this.#asTheyCome(input, trigger?.intervalMs);
  }

  async #goalNow(reader: CombinedReader, mayLag = false): Promise<Goal> {
    return { at: this.#clock.now(), upTo: await reader.latest(mayLag) };
  }

  #warnOfHoldBack(
    { watermarks, warn }: ScheduleInput,
    moment: Parameters<WatermarkTracker['describeHoldBack']>[1],
  ): void {
    const message = watermarks.describeHoldBack(this.#clock.now(), moment);
    if (message) warn('WATERMARK_STALLED', message);
  }

  #size(most = Infinity): Pick<ReadRequest, 'limit' | 'paced'> {
    return {
      limit: Math.min(this.#maxRows, this.#sizer?.rows ?? Infinity, most),
      paced: this.#sizer !== undefined,
    };
  }

  async *#once(input: ScheduleInput): AsyncGenerator<ScheduleEvent> {
    this.#goal ??= await this.#goalNow(input.reader);
    if (yield* this.#drain(input, this.#goal, Infinity, true)) this.#warnOfHoldBack(input, 'end');
  }

  async *#everyTick(input: ScheduleInput, intervalMs: number): AsyncGenerator<ScheduleEvent> {
    while (!this.#control.stopping && !this.#control.reopening) {
      const due = this.#clock.elapsed() + intervalMs;
      yield* this.#catchUp(input, this.#perTick);
      if (this.#hasDiscovered) return;
      await this.#clock.pause(Math.max(due - this.#clock.elapsed(), 0), this.#control.stopSignal);
    }
  }

  async *#asTheyCome(input: ScheduleInput, flushEveryMs: number | undefined): AsyncGenerator<ScheduleEvent> {
    const control = this.#control;
    const endFlushing =
      flushEveryMs === undefined ? undefined : this.#clock.every(flushEveryMs, () => control.requestFlush());
    try {
      for (let turnedAt = 0; !control.stopping && !control.reopening; ) {
        const now = this.#clock.now();
        if (control.takeFlushRequest()) yield 'flush';
        if (control.awaited) yield* this.#catchUp(input, Infinity);
        else if (input.watermarks.isDue(now, false))
          yield* this.#drain(input, await this.#goalNow(input.reader), Infinity, false);
        else {
          this.#warnOfHoldBack(input, 'running');
          const batch = await this.#wait(input, now);
          if (batch && flushEveryMs === undefined) yield* this.#thenLinger(batch);
          else if (batch) yield batch;
        }
        // A source that never has to wait would otherwise keep timers and signals from being served.
        if (performance.now() - turnedAt > 50) turnedAt = await turn(performance.now());
      }
    } finally {
      endFlushing?.();
    }
  }

  async *#thenLinger(batch: InputBatch): AsyncGenerator<ScheduleEvent> {
    const clock = this.#clock;
    const [start, busy, { limit }] = [clock.elapsed(), clock.busy?.() ?? 0, this.#size()];
    yield batch;
    const [elapsedMs, busyMs] = [clock.elapsed() - start, (clock.busy?.() ?? 0) - busy];
    const wait = lingerMs({ rows: rowsIn(batch.ranges), limit, busyMs, elapsedMs });
    if (wait > 0) await clock.pause(wait, this.#control.stopSignal);
  }

  /** Waits for rows, for a request from the query's owner, or for the clock. */
  async #wait({ reader, watermarks }: ScheduleInput, now: number): Promise<InputBatch | undefined> {
    const wakeAt = watermarks.wakeAt(now);
    const callOff = wakeAt === Infinity ? undefined : this.#clock.at(wakeAt, () => this.#control.interrupt());
    try {
      return await reader.read({ ...this.#size(), signal: this.#control.interruption });
    } finally {
      callOff?.();
    }
  }

  async *#catchUp(input: ScheduleInput, budget: number): AsyncGenerator<ScheduleEvent> {
    const awaited = this.#control.awaited;
    // Whoever waits for all that is available means new streams too, which the next attempt then reads.
    const discovers = awaited && !this.#unreached && !this.#hasDiscovered;
    if (discovers) await input.reader.discover();
    this.#hasDiscovered = discovers && this.#control.reopening;
    if (this.#hasDiscovered) return;
    const goal = this.#unreached ?? {
      release: this.#control.waiters(),
      ...(await this.#goalNow(input.reader, !awaited && !input.watermarks.isDue(this.#clock.now(), false))),
    };
    this.#unreached = undefined;
    const complete = yield* this.#drain(input, goal, budget, awaited);
    yield 'flush';
    this.#warnOfHoldBack(input, complete && awaited ? 'caught up' : 'running');
    if (complete) goal.release();
    else if (awaited || input.watermarks.isDue(this.#clock.now(), false)) this.#unreached = goal;
  }

  /** Returns whether it got to the end offset. Only then may time alone call for a batch, or a backlog would pass for quiet. */
  async *#drain(
    { reader, watermarks }: ScheduleInput,
    { upTo, at }: Goal,
    budget: number,
    eager: boolean,
  ): AsyncGenerator<ScheduleEvent, boolean> {
    const signal = this.#control.stopSignal;
    for (let left = budget; left > 0 && !signal.aborted; ) {
      const batch = await reader.read({ ...this.#size(left), upTo, signal });
      if (!batch) {
        if (!signal.aborted && watermarks.isDue(this.#clock.now(), eager, at))
          yield { ...EMPTY_BATCH, clock: at };
        return !signal.aborted;
      }
      left -= rowsIn(batch.ranges);
      yield batch;
      if (this.#control.takeFlushRequest()) yield 'flush';
    }
    return false;
  }
}
