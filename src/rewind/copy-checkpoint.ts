import { randomUUID } from 'node:crypto';
import { Checkpoint } from '../checkpoint/checkpoint.js';
import { type CheckpointStore, type OpenCheckpoint, storeWithin } from '../checkpoint/checkpoint-store.js';
import { type CheckpointLocation, locationOption, storeAt } from '../checkpoint/location.js';
import { MillraceError } from '../errors.js';
import { fromOwnCode } from '../faults.js';
import { invalidOption, optionsObject, parseOptions } from '../options/parse-options.js';
import { parseAddress, type RedisLocation } from '../redis/address.js';
import { Pool } from '../redis/pool.js';
import { show } from '../show.js';
import { type CheckpointInfo, infoOf, redisOption } from './inspect-checkpoint.js';
import { historyBytesOf, noCheckpoint, peekAt, storesOf } from './saved-checkpoints.js';
import { writeCopy } from './write-copy.js';

/*
 * A copy has the query's id, so the append markers and the target progress of the original count for it too. Those
 * refuse a fencing token below the last one that they saw. On disk, tokens follow this machine's clock. In Redis, they
 * follow the server's clock. If the destination's clock is an hour behind, every write would be refused for an hour.
 *
 * So a copy takes the original's last token along: in its document, and in the fence of a checkpoint in Redis.
 */

const WHERE = 'copyCheckpoint';

/** `above` is a fencing token that the destination's next tokens must exceed. */
function lock(store: CheckpointStore, pool: Pool, above?: number): Promise<OpenCheckpoint> {
  return storeWithin(store, { pool, leaseOwner: { owner: randomUUID(), name: WHERE, above } }).open();
}

async function checkEnds(from: CheckpointStore, to: CheckpointStore, pool: Pool): Promise<void> {
  const source = await storesOf(from, pool);
  if (source.partitioned) {
    const task = source.stores[0]?.task;
    throw invalidOption(
      WHERE,
      `${show(source.partitioned.name)} is the checkpoint of a partitioned query, whose ${source.stores.length} tasks cannot be copied in one atomic step. ` +
        `Stop all its workers, and copy each task to Redis by itself, as from ${show(`${source.partitioned.name}/${task}`)} to ${show(`NEW-NAME/${task}`)}.`,
    );
  }
  // Taking the lock would create a directory where there is none.
  const { location, checkpoint } = await peekAt(storeWithin(from, { pool }));
  if (!checkpoint) throw noCheckpoint(WHERE, location, source.storeAddress);
  const { partitioned } = await storesOf(to, pool);
  if (partitioned)
    throw invalidOption(
      WHERE,
      `the destination must be unused, but ${show(partitioned.name)} is the checkpoint of a partitioned query. Choose another name.`,
    );
}

/** Explains a destination that is locked because it is the source itself. */
async function lockDestination(to: CheckpointStore, pool: Pool, source: string, lastToken: number) {
  try {
    return await lock(to, pool, lastToken);
  } catch (error) {
    if (!(error instanceof MillraceError) || error.code !== 'CHECKPOINT_LOCKED') throw error;
    const peeked = await storeWithin(to, { pool }).peek?.();
    await peeked?.close();
    if (peeked?.location !== source) throw error;
    throw invalidOption(WHERE, `the source and the destination must differ, but both are ${source}.`);
  }
}

/**
 * Copies the checkpoint of a stopped query, with its state, its history and any unfinished batch, and resolves to what
 * the copy holds. The destination must be unused. A copy that is cut short leaves no checkpoint there, and can be
 * repeated. Once the query has run on the copy, never start it on the original, which would repeat output.
 *
 * `redis` stands for the query's own connection, where a `redisCheckpoint` that names no server is kept.
 *
 * @example
 * await copyCheckpoint('checkpoints/hot', redisCheckpoint('hot'));
 */
export async function copyCheckpoint(
  from: CheckpointLocation,
  to: CheckpointLocation,
  options: { redis?: RedisLocation } = {},
): Promise<CheckpointInfo> {
  const { redis } = parseOptions(WHERE, optionsObject({ redis: redisOption }), options);
  const storeOf = (location: CheckpointLocation) =>
    storeAt(WHERE, parseOptions(WHERE, locationOption, location));
  const [fromStore, toStore] = [storeOf(from), storeOf(to)];
  const pool = new Pool(parseAddress(redis));
  let source: OpenCheckpoint | undefined;
  let destination: OpenCheckpoint | undefined;
  try {
    await checkEnds(fromStore, toStore, pool);
    source = await lock(fromStore, pool);
    if (source.document === undefined) throw noCheckpoint(WHERE, source.location, undefined);
    const checkpoint = await Checkpoint.read(source);
    // Damage is reported now, and of the original, which the user may be about to delete.
    for await (const _ of checkpoint.readState());
    const historyBytes = await historyBytesOf(checkpoint, source.stateFiles);
    const lastToken = Math.max(checkpoint.document.run ?? 0, Number(source.fence?.token ?? 0));
    destination = await lockDestination(toStore, pool, source.location, lastToken);
    await writeCopy(WHERE, { checkpoint, source, destination, lastToken });
    return { ...infoOf(checkpoint, historyBytes), location: destination.location };
  } catch (error) {
    throw fromOwnCode(error, 'Work on the checkpoint');
  } finally {
    await Promise.allSettled([source, destination].map(async (opened) => opened?.close()));
    pool.close();
  }
}
