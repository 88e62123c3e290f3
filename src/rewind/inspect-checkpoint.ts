import { z } from 'zod/v4';
import type { Checkpoint } from '../checkpoint/checkpoint.js';
import type { CheckpointLocation } from '../checkpoint/location.js';
import { batchesFrom } from '../checkpoint/rewound.js';
import type { Json } from '../json.js';
import { optionsObject, parseOptions } from '../options/parse-options.js';
import type { RedisLocation } from '../redis/address.js';
import { type BatchInfo, batchInfo, inOrder, shownOffset } from './batch-info.js';
import { withSaved } from './saved-checkpoints.js';

/** What a checkpoint holds. For a partitioned query it sums up the `tasks`. */
export interface CheckpointInfo {
  readonly location: string;
  readonly queryId: string;
  /** The batch that the next start runs first; among tasks, the lowest. */
  readonly nextBatchId: number;
  /** Where each key stands after the last committed batch. Keys of a second source begin with `#1:`. */
  readonly offsets: Readonly<Record<string, Json>>;
  readonly watermark: Date | null;
  /** The names of the steps that have state. */
  readonly steps: readonly string[];
  /** The size of the stored state. */
  readonly stateBytes: number;
  /** What the retained batches add to that: their records, their older state and their results of `mapAsync`. */
  readonly historyBytes: number;
  /** The committed batches that are retained, oldest first. */
  readonly batches: readonly BatchInfo[];
  /** The batches that the next start runs again: one that a crash cut short, or those that a rewind undid. */
  readonly planned: readonly BatchInfo[];
  /** For a partitioned query, the checkpoint of each stream key. */
  readonly tasks?: Readonly<Record<string, CheckpointInfo>>;
}

export const redisOption = z.custom<RedisLocation>().optional();

export function infoOf({ location, document, history }: Checkpoint, historyBytes: number): CheckpointInfo {
  const { queryId, nextBatchId, offsets, watermark, steps, state } = document;
  return {
    location,
    queryId,
    nextBatchId,
    offsets: Object.fromEntries(offsets.map(([key, offset]) => [key, shownOffset(document, key, offset)])),
    watermark: watermark === undefined ? null : new Date(watermark),
    steps: steps.map(({ name }) => name),
    stateBytes: state?.bytes ?? 0,
    historyBytes,
    batches: history.batches.map((batch) => batchInfo(document, batch)),
    planned: batchesFrom(document, history, history.batches.length).map((batch) =>
      batchInfo(document, batch),
    ),
  };
}

function sumOf(tasks: readonly CheckpointInfo[]) {
  const lowest = (values: readonly number[]) => (values.length > 0 ? Math.min(...values) : undefined);
  const watermark = lowest(tasks.flatMap((task) => task.watermark?.getTime() ?? []));
  return {
    nextBatchId: lowest(tasks.map((task) => task.nextBatchId)) ?? 0,
    offsets: Object.fromEntries(tasks.flatMap((task) => Object.entries(task.offsets))),
    watermark: watermark === undefined ? null : new Date(watermark),
    steps: tasks[0]?.steps ?? [],
    stateBytes: tasks.reduce((sum, task) => sum + task.stateBytes, 0),
    historyBytes: tasks.reduce((sum, task) => sum + task.historyBytes, 0),
    batches: inOrder(tasks.map((task) => task.batches)),
    planned: inOrder(tasks.map((task) => task.planned)),
  };
}

/**
 * Reads a checkpoint and changes nothing, even while its query runs. `redis` stands for the query's own connection,
 * where a `redisCheckpoint` that names no server is kept.
 *
 * @example
 * const { nextBatchId, offsets, batches } = await inspectCheckpoint('checkpoints/hot');
 */
export async function inspectCheckpoint(
  location: CheckpointLocation,
  options: { redis?: RedisLocation } = {},
): Promise<CheckpointInfo> {
  const { redis } = parseOptions('inspectCheckpoint', optionsObject({ redis: redisOption }), options);
  return withSaved('inspectCheckpoint', location, { redis, lock: false, measure: true }, async (saved) => {
    const infos = saved.parts.map(({ checkpoint, historyBytes = 0 }) => infoOf(checkpoint, historyBytes));
    if (!saved.partitioned) return infos[0] as CheckpointInfo;
    const tasks = Object.fromEntries(saved.parts.map(({ task }, i) => [task, infos[i]]));
    return { location: saved.location, queryId: saved.partitioned.queryId, ...sumOf(infos), tasks };
  });
}
