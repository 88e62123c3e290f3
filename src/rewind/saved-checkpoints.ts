import { Checkpoint } from '../checkpoint/checkpoint.js';
import type { CheckpointStore, StateFiles } from '../checkpoint/checkpoint-store.js';
import { storeWithin } from '../checkpoint/checkpoint-store.js';
import { type CheckpointLocation, locationOption, storeAt } from '../checkpoint/location.js';
import { loadTaskList } from '../checkpoint/redis/task-list.js';
import { MillraceError } from '../errors.js';
import { fromOwnCode } from '../faults.js';
import { invalidOption, parseOptions } from '../options/parse-options.js';
import { type Address, parseAddress, type RedisLocation } from '../redis/address.js';
import { Pool } from '../redis/pool.js';
import { wrapReplyError } from '../redis/protocol/reply-error.js';
import { show } from '../show.js';

/** A checkpoint as found from outside its query. A partitioned query has one for each task that has begun. */
export interface Saved {
  readonly location: string;
  /** Set for a partitioned query. */
  readonly partitioned?: { readonly name: string; readonly queryId: string };
  readonly parts: readonly {
    readonly task?: string;
    readonly checkpoint: Checkpoint;
    /** Set if `measure` was asked for. */
    readonly historyBytes?: number | undefined;
  }[];
  readonly pool: Pool;
  /** Of the server that holds the checkpoint, if one does. */
  readonly storeAddress?: Address;
}

const READ_ATTEMPTS = 3;

export const historyBytesOf = ({ history, document }: Checkpoint, files: StateFiles | undefined) =>
  history.bytes(files, document.state);

export function noCheckpoint(where: string, location: string, storeAddress: Address | undefined) {
  return invalidOption(
    where,
    `there is no checkpoint at ${location}. Give the one that the query was started with${storeAddress ? ', and its prefix (--prefix) if it has one' : ''}.`,
  );
}

/** Reads without the lock, where the store allows that. It gives no checkpoint if none is stored. */
export async function peekAt(
  store: CheckpointStore,
  measure = false,
): Promise<{ location: string; checkpoint?: Checkpoint; historyBytes?: number }> {
  for (let attempt = 1; ; attempt++) {
    const opened = await (store.peek?.() ?? store.open());
    const { location, document } = opened;
    try {
      if (document === undefined) return { location };
      const checkpoint = await Checkpoint.read(opened);
      if (!measure) return { location, checkpoint };
      return { location, checkpoint, historyBytes: await historyBytesOf(checkpoint, opened.stateFiles) };
    } catch (error) {
      // A running query may have removed a file of the history since the document was read.
      const raced = error instanceof MillraceError && error.code === 'CHECKPOINT_CORRUPT';
      if (!raced || attempt === READ_ATTEMPTS) throw error;
    } finally {
      await opened.close();
    }
  }
}

interface Stores extends Pick<Saved, 'partitioned' | 'storeAddress'> {
  readonly stores: readonly { readonly task?: string; readonly store: CheckpointStore }[];
}

/** The store itself, or the store of each task if it is that of a partitioned query. */
export async function storesOf(given: CheckpointStore, pool: Pool): Promise<Stores> {
  const store = storeWithin(given, { pool });
  const { tasks } = store;
  if (!tasks) return { stores: [{ store }] };
  const connection = tasks.connection();
  const { list } = await loadTaskList(connection, tasks.name).catch((error) => {
    throw wrapReplyError(error, 'CHECKPOINT_FAILED', `Cannot open the checkpoint ${show(tasks.name)}`);
  });
  return {
    storeAddress: connection.address,
    partitioned: list && { name: tasks.name, queryId: list.queryId },
    stores: list?.keys.map((task) => ({ task, store: tasks.of(task) })) ?? [{ store }],
  };
}

/** Lends a stored checkpoint to `work`. With `lock` it is refused while a query runs. It never creates one. */
export async function withSaved<T>(
  where: string,
  location: CheckpointLocation,
  { redis, lock, measure }: { redis?: RedisLocation | undefined; lock: boolean; measure?: boolean },
  work: (saved: Saved) => Promise<T>,
): Promise<T> {
  const given = storeAt(where, parseOptions(where, locationOption, location));
  const pool = new Pool(parseAddress(redis));
  const parts: Saved['parts'][number][] = [];
  try {
    const { stores, partitioned, storeAddress } = await storesOf(given, pool);
    let name = partitioned ? `${show(partitioned.name)} in Redis` : '';
    for (const { store, ...task } of stores) {
      const { location: found, checkpoint, historyBytes } = await peekAt(store, measure);
      name ||= found;
      if (checkpoint)
        parts.push({ ...task, historyBytes, checkpoint: lock ? await Checkpoint.open(store) : checkpoint });
    }
    if (!partitioned && parts.length === 0) throw noCheckpoint(where, name, storeAddress);
    return await work({ location: name, partitioned, parts, pool, storeAddress });
  } catch (error) {
    throw fromOwnCode(error, 'Work on the checkpoint');
  } finally {
    await Promise.allSettled(parts.map(({ checkpoint }) => checkpoint.close()));
    pool.close();
  }
}
