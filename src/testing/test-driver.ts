import { z } from 'zod/v4';
import type { QueryProgress, QueryStatus } from '../engine/progress.js';
import { COMMIT_STEPS, type CommitStep } from '../engine/runtime.js';
import { MillraceError } from '../errors.js';
import { type Duration, duration } from '../options/duration.js';
import { callback, invalidOption, oneOf, optionsObject, parseOptions } from '../options/parse-options.js';
import type { Stream } from '../query/stream.js';
import type { AnyRow } from '../schema/data-type.js';
import { show } from '../show.js';
import type { Batch } from '../sink/batch.js';
import { toMemory } from '../sink/memory-sink.js';
import { committedState } from './committed-state.js';
import { driverPlan, parseChanges, parseDriverOptions, type TestDriverOptions } from './driver-plan.js';
import { driverPool } from './driver-pool.js';
import { memoryStore } from './memory-store.js';
import { SimulatedProcess } from './simulated-process.js';

interface CrashPoint {
  /** The step that is the last to be done. */
  after: CommitStep;
  /** Default: the first batch to pass that step. */
  batchId?: number;
  /** How far the clock may advance to get there. Default: not at all. */
  within?: Duration;
}

interface Changes<Row> extends Omit<TestDriverOptions<Row>, 'now'> {
  /** Other code to run on the same checkpoint. */
  pipeline?: () => Stream<Row>;
  /** How far the clock moves while the query is down. */
  downFor?: Duration;
}

const crashPoint = optionsObject({
  after: oneOf(...COMMIT_STEPS),
  batchId: z.int('a whole number').min(0).optional(),
  within: duration().default(0),
});

/**
 * A query that does nothing until it is told to. Await each call before the next. See {@link testDriver}.
 *
 * @example
 * await driver.crash({ after: 'written' });
 * await driver.run();
 * assert.deepEqual(driver.batches.map(({ replayed }) => replayed), [false, true]);
 */
export class TestDriver<Row = AnyRow> {
  readonly #batches: Pick<Batch<Row>, 'id' | 'rows' | 'replayed'>[] = [];
  readonly #output = toMemory<Row>();
  readonly #progress: QueryProgress[] = [];
  readonly #store = memoryStore();
  #pipeline: () => Stream<Row>;
  #options: TestDriverOptions<Row>;
  #redis: string | undefined;
  #now: number;
  #process: SimulatedProcess | undefined;
  #busy = false;

  /** @internal */
  constructor(pipeline: () => Stream<Row>, options: TestDriverOptions<Row>) {
    ({ redis: this.#redis, now: this.#now } = parseDriverOptions(options));
    this.#pipeline = parseOptions('testDriver', callback<() => Stream<Row>>(), pipeline);
    this.#options = options;
  }

  /** All the output so far. A batch that ran again has replaced its rows, as in an exactly-once sink. */
  get output(): readonly Row[] {
    return [...this.#output.rows];
  }

  /** Every batch that the sink has taken, with each repeat. */
  get batches(): readonly Pick<Batch<Row>, 'id' | 'rows' | 'replayed'>[] {
    return [...this.#batches];
  }

  /** A report for each commit, but for one that a crash cut off. Its rates and durations are in real time. */
  get progress(): readonly QueryProgress[] {
    return [...this.#progress];
  }

  /** Undefined while the query is down. One that is `retrying` waits for the clock. */
  get status(): QueryStatus | undefined {
    return this.#process?.status;
  }

  /** The time on the query's clock. */
  get now(): Date {
    return new Date(Math.max(this.#now, this.#process?.clock.now() ?? -Infinity));
  }

  /**
   * Starts the query if it is down, and lets it do all that it would without the clock moving.
   * Resolves to the rows that the sink took meanwhile, or rejects with the query's error.
   */
  run(): Promise<Row[]> {
    return this.advance(0);
  }

  /** Like `run`, and then moves the clock, through every tick and timeout on the way. */
  advance(by: Duration): Promise<Row[]> {
    return this.#act('advance', async () => {
      const until = this.#now + parseOptions('advance', duration(), by);
      await this.#runUntil(this.#living(), until);
      this.#now = until;
    });
  }

  /**
   * Kills the query: at once, or by running it up to a step, and rejecting if it never gets there. Only the inputs,
   * the checkpoint and what the sink wrote are left. The next `run` starts it again.
   */
  crash(point?: CrashPoint): Promise<Row[]> {
    return this.#act('crash', async () => {
      if (point === undefined) {
        if (this.#process) this.#process.crashed = true;
        return this.#end();
      }
      const { after, batchId, within } = parseOptions('crash', crashPoint, point);
      const process = this.#living();
      process.crashesAfter = (step, id) => step === after && id === (batchId ?? id);
      await this.#runUntil(process, this.#now + within).finally(() => {
        process.crashesAfter = undefined;
      });
      if (process.crashed) return;
      const batch = batchId === undefined ? 'a batch' : `batch ${batchId}`;
      throw invalidOption(
        'crash',
        `${batch} was to pass the step ${show(after)}, but none did. Add rows first, or let the clock move with "within".`,
      );
    });
  }

  /** Stops the query if it is up, makes any changes for good, and runs it again. */
  restart(changes: Changes<Row> = {}): Promise<Row[]> {
    return this.#act('restart', async () => {
      const { downFor } = parseChanges(changes);
      const { pipeline = this.#pipeline, downFor: _, ...changed } = changes;
      const options = { ...this.#options, ...changed };
      const { redis } = parseDriverOptions(options);
      await this.#end();
      [this.#pipeline, this.#options, this.#redis] = [pipeline, options, redis];
      this.#now += downFor;
      await this.#runUntil(this.#living(), this.#now);
    });
  }

  /** Stops the query cleanly, and closes its connections. One with no server and no checkpoint of its own has none. */
  async stop(): Promise<void> {
    await this.#act('stop', () => this.#end());
  }

  /**
   * The committed state, by the name of each step: an aggregate's open groups as the rows that they would give,
   * `{ key, value }` for mapWithState, `{ side, row }` for a join, and an opaque `{ key }` for each row that
   * deduplication remembers.
   */
  async state(): Promise<Record<string, AnyRow[]>> {
    const pool = driverPool(this.#redis);
    return committedState(this.#process?.plan ?? this.#plan(), pool).finally(() => pool.close());
  }

  #plan() {
    const { checkpoint = this.#store } = this.#options;
    return driverPlan(this.#pipeline, { ...this.#options, checkpoint }, (batch) => {
      this.#batches.push({ id: batch.id, rows: batch.rows, replayed: batch.replayed });
      this.#output.write(batch);
    });
  }

  #living(): SimulatedProcess {
    if (this.#process && !this.#process.ended) return this.#process;
    this.#process = new SimulatedProcess(this.#plan(), driverPool(this.#redis), this.#now);
    this.#process.reporter.events.subscribe((event) => {
      if (event.type === 'progress') this.#progress.push(event.progress);
    });
    return this.#process;
  }

  async #runUntil(process: SimulatedProcess, time: number): Promise<void> {
    try {
      await process.runUntil(time);
    } finally {
      this.#now = process.clock.now();
    }
  }

  async #end(): Promise<void> {
    if (this.#process && !this.#process.ended) await this.#process.stop();
  }

  async #act(name: string, action: () => Promise<void>): Promise<Row[]> {
    if (this.#busy)
      throw new MillraceError(
        'INVALID_OPTION',
        `${name}: the driver is still busy with another call. Await that first.`,
      );
    const before = this.#batches.length;
    this.#busy = true;
    try {
      await action();
    } finally {
      this.#busy = false;
    }
    return this.#batches.slice(before).flatMap(({ rows }) => rows);
  }
}

/**
 * Runs a pipeline on the real engine, with a clock that the test moves and no server. `pipeline` is called anew at
 * each start, so that a crash also loses what its closures held.
 *
 * @example
 * const readings = testInput({ schema: 'temperature double not null' });
 * const driver = testDriver(() => readings.stream.pipe(filter((r) => r.temperature > 30)));
 * readings.add({ temperature: 20 }, { temperature: 40 });
 * assert.deepEqual(await driver.run(), [{ temperature: 40 }]);
 */
export function testDriver<Row>(
  pipeline: () => Stream<Row>,
  options: TestDriverOptions<NoInfer<Row>> = {},
): TestDriver<Row> {
  return new TestDriver(pipeline, options);
}
