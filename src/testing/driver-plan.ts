import { z } from 'zod/v4';
import { type BoundPlan, bindPlan } from '../engine/plan/bind-plan.js';
import { parseQueryOptions, type QueryOptions, queryOptionsSchema } from '../engine/plan/query-options.js';
import { duration } from '../options/duration.js';
import {
  callback,
  invalidOption,
  nonEmptyText,
  optionsObject,
  parseOptions,
} from '../options/parse-options.js';
import { Stream } from '../query/stream.js';
import { show } from '../show.js';
import type { Batch } from '../sink/batch.js';
import type { Sink } from '../sink/sink.js';
import { CUSTOM } from '../source/custom/custom-source.js';

/**
 * The options of `writeStream`, and what surrounds the query. The checkpoint is in memory unless one is given.
 *
 * @example
 * testDriver(pipeline, { outputMode: 'update', sink: () => toTable({ table: 'totals' }), redis });
 */
export interface TestDriverOptions<Row> extends QueryOptions {
  /** Makes the sink, anew at each start. The driver records the output with or without one. */
  sink?: () => Sink<Row>;
  /** The server for lookups, sinks, dead letters and late rows: a URL, or what `startRedis` gave. */
  redis?: string | { readonly url: string };
  /** Where the clock starts, as a Date or in epoch milliseconds. Default: the present. */
  now?: Date | number;
}

const WHERE = 'testDriver';

const schema = optionsObject({
  ...queryOptionsSchema.shape,
  options: z.unknown().optional(),
  sink: callback().optional(),
  redis: z
    .union([nonEmptyText, z.object({ url: nonEmptyText }).transform(({ url }) => url)], 'a URL or a server')
    .optional(),
  now: z
    .union([z.date().transform(Number), z.number()], 'a Date or epoch milliseconds')
    .default(() => Date.now()),
});

const changes = optionsObject({
  ...schema.shape,
  now: z.undefined('left out, since the clock goes on and "downFor" moves it,').optional(),
  pipeline: callback().optional(),
  downFor: duration().default(0),
});

export const parseChanges = (options: unknown) => parseOptions('restart', changes, options);

export const parseDriverOptions = (options: unknown) => parseOptions(WHERE, schema, options);

/** Builds the pipeline and its sink from nothing, as a new process would. `written` follows each write of the sink. */
export function driverPlan<Row>(
  pipeline: () => Stream<Row>,
  { sink: makeSink, redis: _, now: __, ...options }: TestDriverOptions<Row>,
  written: (batch: Batch<Row>) => void,
): BoundPlan {
  const stream = pipeline();
  if (!(stream instanceof Stream))
    throw invalidOption(
      WHERE,
      `the pipeline must return a stream, before writeStream, but returned ${show(stream)}.`,
    );
  const own = makeSink ? makeSink() : { description: 'test driver', write() {} };
  if (typeof own?.write !== 'function')
    throw invalidOption(WHERE, `option "sink" must return a sink but returned ${show(own)}.`);
  const sink: Sink<Row> = {
    ...own,
    description: own.description,
    // The sink's checkpointLocation is that of the real query, which a test must not move.
    checkpoint: undefined,
    async write(batch) {
      await own.write(batch);
      written(batch);
    },
  };
  const plan = bindPlan({
    root: Stream.nodeOf(stream),
    sink: sink as Sink<unknown>,
    settings: parseQueryOptions(sink, options),
  });
  const live = plan.sources.find((source) => source.record?.().kind !== CUSTOM);
  if (live)
    throw invalidOption(
      WHERE,
      `the pipeline must read from testInput or readFrom but reads ${live.description}. Build it on an input's stream, or start it without the driver on a server from startRedis().`,
    );
  return plan;
}
