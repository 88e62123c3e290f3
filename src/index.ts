/// <reference types="node" preserve="true" />

export type { CallContext, CallOptions } from './calls/call-options.js';
export type { CheckpointStore, OpenCheckpoint, StateFiles } from './checkpoint/checkpoint-store.js';
export { redisCheckpoint } from './checkpoint/redis/redis-store.js';
export type { QueryOptions } from './engine/plan/query-options.js';
export type { QueryProgress, QueryStatus } from './engine/progress.js';
export { type ErrorCode, MillraceError } from './errors.js';
export { toFiles } from './files/file-sink.js';
export type { Frame } from './frame/frame.js';
export { connect, type Millrace } from './millrace.js';
export { metricsHandler } from './observe/http/metrics-handler.js';
export { serveDashboard } from './observe/http/serve-dashboard.js';
export type { Logger } from './observe/logger.js';
export type { Duration } from './options/duration.js';
export type { Producer } from './producer/producer.js';
export type { Query } from './query/query.js';
export type { Stream, StreamWriter } from './query/stream.js';
export type { ConnectOptions } from './redis/address.js';
export type { BatchInfo } from './rewind/batch-info.js';
export { copyCheckpoint } from './rewind/copy-checkpoint.js';
export { type CheckpointInfo, inspectCheckpoint } from './rewind/inspect-checkpoint.js';
export { type RewindOptions, rewindCheckpoint } from './rewind/rewind-checkpoint.js';
export { Format } from './schema/formats/format.js';
export type { RowOf, Schema } from './schema/row-schema.js';
export type { Batch } from './sink/batch.js';
export { toConsole } from './sink/console-sink.js';
export { foreach, foreachBatch } from './sink/foreach.js';
export { type MemorySink, toMemory } from './sink/memory-sink.js';
export type { OutputSink } from './sink/output-sink.js';
export type { Sink } from './sink/sink.js';
export { toStream } from './sink/stream-sink.js';
export { toHash, toList, toSet, toSortedSet, toStrings } from './sink/structure-sinks.js';
export { toTable } from './sink/table-sink.js';
export type { Source } from './source/custom/source.js';
export type { ReadStreamOptions } from './source/stream/stream-options.js';
export type { Aggregator } from './steps/aggregate/aggregator-spec.js';
export {
  aggregator,
  avg,
  count,
  countDistinct,
  first,
  last,
  max,
  min,
  stddev,
  sum,
  variance,
} from './steps/aggregate/aggregators.js';
export { approxCountDistinct } from './steps/aggregate/approx-count-distinct.js';
export { approxPercentile } from './steps/aggregate/approx-percentile.js';
export { collectList, collectSet } from './steps/aggregate/collect.js';
export { maxBy, minBy } from './steps/aggregate/extreme-by.js';
export { hopping, sessionWindow, tumbling } from './steps/aggregate/windows.js';
export type { GroupState } from './steps/map-with-state.js';
export type { ReadTableOptions } from './table/read/read-options.js';
export type { TableWriteOptions } from './table/write/write-options.js';
export { Trigger } from './triggers/trigger.js';
