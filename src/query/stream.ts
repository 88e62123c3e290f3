import type { CallContext, CallOptions } from '../calls/call-options.js';
import { bindPlan } from '../engine/plan/bind-plan.js';
import { checkSharing, scales } from '../engine/plan/check-sharing.js';
import { explain } from '../engine/plan/explain.js';
import type { PlanNode } from '../engine/plan/plan.js';
import { parseQueryOptions, type QueryOptions } from '../engine/plan/query-options.js';
import { parseOperators } from '../frame/operators.js';
import type { Pipe, Wrapper } from '../frame/pipeable.js';
import type { Duration } from '../options/duration.js';
import { invalidOption } from '../options/parse-options.js';
import type { AnyRow, Column, ColumnOf } from '../schema/data-type.js';
import type { RowOf, Schema } from '../schema/row-schema.js';
import type { Sink } from '../sink/sink.js';
import { aggregateStep } from '../steps/aggregate/aggregate.js';
import type { Aggregator, ResultOf } from '../steps/aggregate/aggregator-spec.js';
import type { Window } from '../steps/aggregate/windows.js';
import { deduplicateStep } from '../steps/deduplicate.js';
import { type JoinOptions, joinStep } from '../steps/join/join.js';
import type { Joined } from '../steps/join/joined-rows.js';
import { type LookupOptions, lookupStep } from '../steps/join/lookup.js';
import { mapAsyncStep } from '../steps/map-async.js';
import { type GroupState, type MapWithStateOptions, mapWithStateStep } from '../steps/map-with-state.js';
import type { Step, StepOptions } from '../steps/step.js';
import { type TopNOptions, topNStep } from '../steps/top-n/top-n.js';
import { unionStep } from '../steps/union.js';
import { type WatermarkOptions, watermarkStep } from '../steps/watermark.js';
import type { Queries } from './queries.js';
import type { Query } from './query.js';

interface StreamWrapper extends Wrapper {
  readonly wrapped: Stream<this['row']>;
}

type Flat<T> = { [Name in keyof T]: T[Name] } & {};

type TimeColumn<Row> = {
  [Name in keyof Row & string]-?: unknown extends Row[Name]
    ? Name
    : NonNullable<Row[Name]> extends Date | number | bigint
      ? Name
      : never;
}[keyof Row & string];

type Group<Row, Key> = {
  [Name in Key & keyof Row]: undefined extends Row[Name] ? Exclude<Row[Name], undefined> | null : Row[Name];
};

type Aggregated<Row, Key, W, Values> = Flat<
  Group<Row, Key> &
    (W extends Window ? { window_start: Date; window_end: Date } : unknown) & {
      -readonly [Name in keyof Values]: ResultOf<Row, Values[Name]>;
    }
>;

type Emitted<Result> = Result extends readonly (infer Row)[]
  ? Row
  : NonNullable<Result> extends infer Row
    ? undefined extends Row
      ? never
      : Row
    : never;

/** The aggregate whose rows reach a node through nothing but pipes and steps that work row by row. */
function aggregateBehind(node: PlanNode): PlanNode | undefined {
  if (node.kind === 'step' && node.step.kind === 'aggregate') return node;
  const [input, ...others] = node.inputs;
  const passesOn =
    node.kind === 'pipe' || (node.kind === 'step' && node.step.rowByRow && node.step.kind !== 'topN');
  return input && passesOn && others.length === 0 ? aggregateBehind(input) : undefined;
}

/** A query that is ready to start. */
export interface StreamWriter {
  /** Resolves once the start position is stored, so every entry added after that is seen. */
  start(): Promise<Query>;
  /** Checks the plan as `start` does, and describes it. The text is for people, and may change. */
  explain(): string;
  /** @internal Whether several processes can run it at once. */
  scales(): boolean;
}

/**
 * A description of rows to come. It reads nothing until a query on it starts, and its methods return new streams.
 *
 * @example
 * await stream.pipe(filter((r) => r.temperature > 30)).writeStream(toConsole()).start();
 */
export class Stream<Row = AnyRow> {
  readonly #node: PlanNode;
  readonly #queries: Pick<Queries, 'start'>;

  /** @internal */
  constructor(node: PlanNode, queries: Pick<Queries, 'start'>) {
    this.#node = Object.freeze(node);
    this.#queries = queries;
  }

  /** Each batch flows through the operators as one finite Observable, and is done when that completes. */
  readonly pipe = ((...given: unknown[]) => {
    const operators = parseOperators(given);
    return operators.length === 0
      ? this
      : new Stream({ kind: 'pipe', operators, inputs: [this.#node] }, this.#queries);
  }) as Pipe<Row, StreamWrapper>;

  /**
   * Replaces each row with what a function resolves to, and keeps the order. With a checkpoint and a micro-batch trigger
   * the results are stored, so a replay calls nothing again.
   *
   * @example
   * orders.mapAsync(async (order, { signal }) => ({ ...order, risk: await score(order, signal) }), {
   *   concurrency: 32,
   *   timeout: '5 seconds',
   *   retry: { maxAttempts: 5 },
   *   onError: { deadLetter: 'orders:failed' },
   * });
   */
  mapAsync<Result>(
    handle: (row: Row, context: CallContext) => Result,
    options?: CallOptions<Row> & StepOptions,
  ): Stream<Awaited<Result>> {
    return this.#then(mapAsyncStep(handle, options));
  }

  /**
   * Names the event time, and how far out of order rows may come. Later steps close and forget by it.
   *
   * @example
   * stream.withWatermark('at', '10 seconds', { lateTo: 'late', idleTimeout: '1 minute' });
   */
  withWatermark(column: TimeColumn<Row>, delay: Duration, options?: WatermarkOptions): Stream<Row> {
    return this.#then(watermarkStep(column, delay, options));
  }

  /**
   * Folds rows by columns, by window, by both or all together. The output mode decides when a group is emitted.
   *
   * @example
   * stream.aggregate({ by: ['sensor'], window: tumbling('at', '1 minute'), values: { readings: count() } });
   */
  aggregate<
    Values extends Record<string, Aggregator<Row, ColumnOf<Row>>>,
    Key extends ColumnOf<Row> = never,
    W extends Window<TimeColumn<Row>> | undefined = undefined,
  >(
    options: StepOptions & { by?: Key | readonly Key[]; window?: W; values: Values },
  ): Stream<Aggregated<Row, Key, W, Values>> {
    return this.#then(aggregateStep(options));
  }

  /**
   * The first `n` rows of each group, with a `rank` from 1. In update mode it emits the ranks that changed, so a table
   * keyed by the group and `rank` is a live leaderboard.
   *
   * @example
   * orders
   *   .aggregate({ by: ['shop'], values: { revenue: sum('amount') } })
   *   .topN({ orderBy: 'revenue', descending: true, n: 10 })
   *   .writeStream(toTable({ table: 'leaders', keyColumn: 'rank' }), { outputMode: 'update' });
   */
  topN(options: TopNOptions<ColumnOf<Row>>): Stream<Flat<Row & { rank: number }>> {
    // The aggregate's own rows show which revisions the operators in between have filtered out.
    const aggregate = aggregateBehind(this.#node);
    const others = aggregate && aggregate !== this.#node ? [new Stream(aggregate, this.#queries)] : [];
    return this.#then(topNStep(options), ...others);
  }

  /** Keeps the first row for each value of the columns, or of the whole row. State is bounded only if they include the event time. */
  dropDuplicates(columns?: ColumnOf<Row> | readonly ColumnOf<Row>[], options?: StepOptions): Stream<Row> {
    return this.#then(deduplicateStep('dropDuplicates', columns, options));
  }

  /** Like `dropDuplicates`, but forgets a key once the watermark is its delay past the key's first row. */
  dropDuplicatesWithinWatermark(
    columns?: ColumnOf<Row> | readonly ColumnOf<Row>[],
    options?: StepOptions,
  ): Stream<Row> {
    return this.#then(deduplicateStep('dropDuplicatesWithinWatermark', columns, options));
  }

  /**
   * Calls a function with each group's rows of the batch, and its state. It returns a row, an array of rows or nothing.
   *
   * @example
   * stream.mapWithState({ by: ['sensor'], initial: () => 0 }, (key, rows, state) => ({ ...key, seen: (state.value += rows.length) }));
   */
  mapWithState<State, Result, Key extends ColumnOf<Row> = never>(
    options: MapWithStateOptions<Key, State>,
    handle: (key: Group<Row, Key>, rows: readonly Row[], state: GroupState<State>) => Result,
  ): Stream<Emitted<Awaited<Result>>> {
    return this.#then(mapWithStateStep(options, handle));
  }

  /**
   * Adds the columns of a Redis table's row, found by key, with one round trip a batch.
   *
   * @example
   * stream.lookup({ table: 'sites', on: 'sensor', schema: 'city string', how: 'left' });
   */
  lookup<S extends Schema = string, How extends 'inner' | 'left' = 'inner', Prefix extends string = ''>(
    options: LookupOptions<ColumnOf<Row>, S, How, Prefix>,
  ): Stream<Flat<Joined<Row, RowOf<S>, How, Prefix>>> {
    return this.#then(lookupStep(options));
  }

  /**
   * Pairs rows of two streams that have equal keys. With `within` they must be near in event time, and both streams need
   * a watermark. Without `within` it is an inner join that holds each row for `ttl`, or for good.
   *
   * @example
   * orders.join(payments, { on: 'order', within: { after: '1 hour' }, how: 'left', prefix: 'paid_' });
   * orders.join(payments, { on: 'order', ttl: '7 days', prefix: 'paid_' });
   */
  join<
    Right,
    Key extends ColumnOf<Row>,
    RightKey extends string = Key,
    How extends 'inner' | 'left' = 'inner',
    Prefix extends string = '',
  >(
    right: Stream<Right>,
    options: JoinOptions<Key, RightKey & ColumnOf<Right>, How, Prefix>,
  ): Stream<Flat<Joined<Row, Omit<Right, RightKey>, How, Prefix>>> {
    return this.#then(joinStep(options), right);
  }

  /** The rows of this stream and of others. */
  union<Other = Row>(...others: Stream<Other>[]): Stream<Row | Other> {
    return this.#then(unionStep, ...others);
  }

  /**
   * Describes a query that gives each batch of this stream to a sink. Nothing runs until `start()` is called.
   *
   * @example
   * const query = await stream.writeStream(toTable({ table: 'readings' }), { checkpoint: 'checkpoints/readings' }).start();
   */
  writeStream(sink: Sink<Row>, options: QueryOptions = {}): StreamWriter {
    const plan = Object.freeze({
      root: this.#node,
      sink: sink as Sink<unknown>,
      settings: parseQueryOptions(sink, options),
    });
    const checked = () => checkSharing(bindPlan(plan));
    return {
      start: async () => this.#queries.start(checked()),
      explain: () => explain(checked()),
      scales: () => scales(checked()),
    };
  }

  /** @internal */
  static nodeOf<Row>(stream: Stream<Row>): PlanNode {
    return stream.#node;
  }

  /** @internal */
  static withStep(stream: Stream, step: Step, ...others: readonly Stream[]): Stream {
    return stream.#then(step, ...others);
  }

  /** @internal Undefined unless they are declared. No output mode is known yet, and any that works gives the same columns. */
  static columnsOf(stream: Stream<unknown>): readonly Column[] | undefined {
    const sink = { write() {} };
    const bind = (outputMode: 'append' | 'update' | 'complete') =>
      bindPlan({ root: stream.#node, sink, settings: parseQueryOptions(sink, { outputMode }) });
    for (const mode of ['append', 'update'] as const) {
      try {
        return bind(mode).stages.at(-1)?.shape.columns;
      } catch {
        // The last attempt reports why.
      }
    }
    return bind('complete').stages.at(-1)?.shape.columns;
  }

  #then<Next, Other>(step: Step, ...others: readonly Stream<Other>[]): Stream<Next> {
    if (!others.every((other) => other instanceof Stream))
      throw invalidOption(step.kind, 'its argument must be a stream. For a table, use lookup.');
    return new Stream(
      { kind: 'step', step, inputs: [this.#node, ...others.map((other) => other.#node)] },
      this.#queries,
    );
  }
}
