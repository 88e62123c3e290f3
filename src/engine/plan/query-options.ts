import { getHeapStatistics } from 'node:v8';
import { z } from 'zod/v4';
import type { CheckpointStore } from '../../checkpoint/checkpoint-store.js';
import { locationOption, storeAt } from '../../checkpoint/location.js';
import { type Duration, delay } from '../../options/duration.js';
import {
  invalidOption,
  nonEmptyText,
  oneOf,
  optionsObject,
  parseOptions,
  positiveInteger,
  prepared,
} from '../../options/parse-options.js';
import type { RetryOptions } from '../../options/retry.js';
import { retryShape } from '../../options/retry.js';
import { type SparkOptions, translateSparkOptions } from '../../options/spark-options.js';
import { replicasOption } from '../../redis/replica-wait.js';
import type { Sink } from '../../sink/sink.js';
import { type Trigger, triggerOption } from '../../triggers/trigger.js';

/** The options of `writeStream`. */
export interface QueryOptions {
  /** Names the query in progress reports and errors. */
  name?: string;
  /** A directory, a URL or a store such as `redisCheckpoint(name)`. Without one, the query resumes from its group, at least once. */
  checkpoint?: string | URL | CheckpointStore;
  trigger?: Trigger;
  /** Default: `'append'`. */
  outputMode?: 'append' | 'update' | 'complete';
  /** Bounds memory, and never the rate. Default: 10,000. */
  maxRowsPerBatch?: number;
  /** Bounds the rows that one tick takes. Default: no limit. */
  maxRowsPerTrigger?: number;
  /** How many committed batches the checkpoint remembers. Default: 100. */
  keepBatches?: number;
  /** Bounds what those batches add to the checkpoint's size, by dropping the oldest. Default: no limit. */
  maxHistoryBytes?: number;
  /** The memory that state may take, by an estimate. Default: half of the heap's limit. The queries of a process also share the heap. */
  maxStateBytes?: number;
  /** A batch commits only once this many replicas of each server have its writes. After `timeout`, 5 seconds, it is retried. */
  waitForReplicas?: number | { replicas: number; timeout?: Duration };
  /** A batch that takes longer than this to run fails the query with BATCH_TIMEOUT. Default: no limit. */
  batchTimeout?: Duration;
  /** How retriable errors are retried. `false` fails on the first. */
  retry?: boolean | RetryOptions;
  options?: SparkOptions;
}

const WHERE = 'writeStream';

const schema = optionsObject({
  name: nonEmptyText.optional(),
  checkpoint: locationOption.optional(),
  waitForReplicas: replicasOption,
  trigger: triggerOption.optional(),
  outputMode: oneOf('append', 'update', 'complete').default('append'),
  maxRowsPerBatch: positiveInteger.default(10_000),
  maxRowsPerTrigger: positiveInteger.optional(),
  maxStateBytes: positiveInteger.default(() => Math.floor(getHeapStatistics().heap_size_limit / 2)),
  batchTimeout: delay(1).optional(),
  keepBatches: z.int('a whole number').min(0).default(100),
  maxHistoryBytes: positiveInteger.optional(),
  retry: prepared(
    (value) => (value === false ? { maxAttempts: 1 } : value === true || value === undefined ? {} : value),
    optionsObject(retryShape(Infinity)),
  ),
});

export { schema as queryOptionsSchema };

export type QuerySettings = ReturnType<typeof parseQueryOptions>;

export function parseQueryOptions<Row>(sink: Sink<Row>, input: unknown) {
  if (typeof sink?.write !== 'function') {
    throw invalidOption(
      WHERE,
      `the first argument must be a sink, such as foreachBatch(…) or toTable(…), but is a ${typeof sink}.`,
    );
  }
  const options = parseOptions(WHERE, schema, translateSparkOptions(WHERE, input, ['checkpoint']));
  const { checkpoint = sink.checkpoint, ...settings } = options;
  if (sink.checkpoint !== undefined && checkpoint !== sink.checkpoint) {
    throw invalidOption(WHERE, `"checkpoint" and the sink's "checkpointLocation" differ. Keep one.`);
  }
  return { ...settings, store: checkpoint === undefined ? undefined : storeAt(WHERE, checkpoint) };
}
