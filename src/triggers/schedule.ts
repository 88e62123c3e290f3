import { setImmediate as turn } from 'node:timers/promises';
import type { Offsets } from '../checkpoint/offsets.js';
import { rowsIn } from '../checkpoint/offsets.js';
import { type CombinedReader, EMPTY_BATCH, type InputBatch } from '../source/combined-reader.js';
import type { WatermarkTracker } from '../steps/watermark-tracker.js';
import type { Warn } from '../warnings.js';
import type { BatchSizer } from './batch-sizer.js';
import type { Clock } from './clock.js';
import type { Control } from './control.js';
import { Linger } from './linger.js';
import type { Trigger } from './trigger.js';

/** What a schedule hands its batches to. It awaits each call before it makes the next. */
export interface BatchHandler {
  process(batch: InputBatch): Promise<void>;
  /** Commits all that has run, and sees its acknowledgement through. */
  flush(): Promise<void>;
  /** Is called just before each read, so that whatever the handler has for the source can share the read's packet. */
  beforeRead(): void;
}

export interface Limits {
  readonly maxRowsPerBatch: number;
  readonly maxRowsPerTrigger?: number | undefined;
}

/** Where a schedule takes its batches from and where it puts them, for the life of one attempt. */
export interface ScheduleInput {
  readonly handler: BatchHandler;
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

  /** Resolves when the query is to stop, or its sources are to be opened again. */
  run(input: ScheduleInput): Promise<void> {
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

  #limit(most = Infinity): number {
    return Math.min(this.#maxRows, this.#sizer?.rows ?? Infinity, most);
  }

  #read(
    { reader, handler }: ScheduleInput,
    limit: number,
    signal: AbortSignal,
    upTo?: Offsets,
  ): Promise<InputBatch | undefined> {
    handler.beforeRead();
    return reader.read({ limit, paced: this.#sizer !== undefined, upTo, signal });
  }

  async #once(input: ScheduleInput): Promise<void> {
    this.#goal ??= await this.#goalNow(input.reader);
    if (await this.#drain(input, this.#goal, Infinity, true)) this.#warnOfHoldBack(input, 'end');
  }

  async #everyTick(input: ScheduleInput, intervalMs: number): Promise<void> {
    while (!this.#control.stopping && !this.#control.reopening) {
      const due = this.#clock.elapsed() + intervalMs;
      await this.#catchUp(input, this.#perTick);
      if (this.#hasDiscovered) return;
      await this.#clock.pause(Math.max(due - this.#clock.elapsed(), 0), this.#control.stopSignal);
    }
  }

  /** The default trigger; or the continuous trigger, which has `flushEveryMs` and never lingers. */
  async #asTheyCome(input: ScheduleInput, flushEveryMs: number | undefined): Promise<void> {
    const [control, clock] = [this.#control, this.#clock];
    const { handler, watermarks } = input;
    const endFlushing =
      flushEveryMs === undefined ? undefined : clock.every(flushEveryMs, () => control.requestFlush());
    const linger = flushEveryMs === undefined ? new Linger(clock) : undefined;
    let callOffWaking: (() => void) | undefined;
    try {
      for (let turnedAt = 0; !control.stopping && !control.reopening; ) {
        const now = clock.now();
        if (control.takeFlushRequest()) await handler.flush();
        else if (control.awaited) await this.#catchUp(input, Infinity);
        else if (watermarks.isDue(now, false))
          await this.#drain(input, await this.#goalNow(input.reader), Infinity, false);
        else {
          // The read waits for rows, for a request from the query's owner, or for the next moment at which a timer may be due.
          this.#warnOfHoldBack(input, 'running');
          const [limit, wakeAt] = [this.#limit(), watermarks.wakeAt(now)];
          callOffWaking = wakeAt === Infinity ? undefined : clock.at(wakeAt, () => control.interrupt());
          const batch = await this.#read(input, limit, control.interruption);
          callOffWaking?.();
          if (batch) {
            linger?.batchBegins();
            await handler.process(batch);
            const lingering = linger?.batchEnded(rowsIn(batch.ranges), limit);
            if (lingering) await lingering;
          }
        }
        // A source that never has to wait would otherwise keep timers and signals from being served.
        if (performance.now() - turnedAt > 50) turnedAt = await turn(performance.now());
      }
    } finally {
      callOffWaking?.();
      endFlushing?.();
    }
  }

  /** Runs at most `budget` of the rows that are there now, commits them, and tells those who wait if that was all. */
  async #catchUp(input: ScheduleInput, budget: number): Promise<void> {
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
    const complete = await this.#drain(input, goal, budget, awaited);
    await input.handler.flush();
    this.#warnOfHoldBack(input, complete && awaited ? 'caught up' : 'running');
    if (complete) goal.release();
    else if (awaited || input.watermarks.isDue(this.#clock.now(), false)) this.#unreached = goal;
  }

  /**
   * Runs batches up to a goal, and resolves to whether it got there. Only at the goal may time alone call for a batch, since
   * a key whose rows are still unread would otherwise pass for idle. With `eager`, any move of the watermark calls for one.
   */
  async #drain(input: ScheduleInput, { upTo, at }: Goal, budget: number, eager: boolean): Promise<boolean> {
    const { handler, watermarks } = input;
    const signal = this.#control.stopSignal;
    for (let left = budget; left > 0 && !signal.aborted; ) {
      const batch = await this.#read(input, this.#limit(left), signal, upTo);
      if (!batch) {
        if (!signal.aborted && watermarks.isDue(this.#clock.now(), eager, at))
          await handler.process({ ...EMPTY_BATCH, timeoutsUpTo: at });
        return !signal.aborted;
      }
      left -= rowsIn(batch.ranges);
      await handler.process(batch);
      if (this.#control.takeFlushRequest()) await handler.flush();
    }
    return false;
  }
}
