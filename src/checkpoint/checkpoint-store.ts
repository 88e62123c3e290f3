import type { Json } from '../json.js';
import type { Connection } from '../redis/connection.js';
import type { Fence } from '../redis/fencing/fence.js';
import type { LeaseOwner } from '../redis/fencing/lease-owner.js';
import type { Pool } from '../redis/pool.js';
import type { Replicas } from '../redis/replica-wait.js';
import type { Warn } from '../warnings.js';

/**
 * Where a query keeps its progress. A directory name stands for the store on disk.
 *
 * @example
 * const store: CheckpointStore = { open: async () => ({ location: 'db', document: await load(), save, close }) };
 */
export interface CheckpointStore {
  /** Takes the checkpoint for one query, or rejects with CHECKPOINT_LOCKED while another has it. */
  open(): Promise<OpenCheckpoint>;
  /** Opens it for reading only and takes no lock, so that it can be inspected while a query runs. */
  peek?(): Promise<Omit<OpenCheckpoint, 'save'>>;
  /** @internal The same store, using the connections and the name of a query. */
  within?(context: StoreContext): CheckpointStore;
  /** @internal Whether a query waits to take over while another has the checkpoint. */
  readonly standby?: boolean;
  /** @internal Set where the store can hold a checkpoint for each task of a partitioned query. */
  readonly tasks?: TaskCheckpoints;
}

/** @internal What a query lends to its store. */
export interface StoreContext {
  readonly pool: Pool;
  readonly leaseOwner?: LeaseOwner;
  readonly warn?: Warn;
  readonly replicas?: Replicas | undefined;
}

/** @internal The checkpoints of a partitioned query, which all of its workers can reach. */
export interface TaskCheckpoints {
  readonly name: string;
  /** How long a worker may be silent. It may be longer for an idle worker, which gives its `readBlock`. */
  takeoverAfter(readBlock?: number): number;
  /** Only for a store that is `within` a context. */
  connection(): Connection;
  /** The workers decide who opens a task's checkpoint, so none stands by for it. */
  of(
    partition: string,
  ): CheckpointStore & Required<Pick<CheckpointStore, 'peek'>> & { readonly name: string };
}

/** @internal */
export const storeWithin = (store: CheckpointStore, context: StoreContext) =>
  store.within?.(context) ?? store;

export interface OpenCheckpoint {
  /** Names the checkpoint in messages. */
  readonly location: string;
  /** What was last saved, or undefined for a new checkpoint. */
  readonly document: Json | undefined;
  /**
   * Names the lock that `open` took, if holding it proves that all who held it before have stopped.
   * A restart then takes over their leases without waiting.
   */
  readonly lockId?: string;
  /** Replaces the document atomically, and resolves once that would survive a power cut. */
  save(document: Json): Promise<void>;
  /** Needed by queries with state. */
  readonly stateFiles?: StateFiles;
  /** Frees the lock. */
  close(): Promise<void>;
  /** @internal Rejects if another machine has taken the lock. */
  assertHeld?(): Promise<void> | undefined;
  /** @internal Set where a save costs as much as it changes, and not as much as the document holds. */
  readonly isIncremental?: boolean;
  /** @internal Where the lock is a lease, which a paused holder can lose. */
  readonly fence?: Fence;
}

/** Named byte strings beside the document, which says how much of each counts. */
export interface StateFiles {
  /** Drops all from `offset` on, appends the bytes, and resolves once they are durable. */
  write(name: string, offset: number, bytes: Uint8Array): Promise<void>;
  /** Gives fewer bytes only if there are no more. */
  read(name: string, offset: number, length: number): Promise<Uint8Array>;
  /** Removes all but these. */
  retain(names: readonly string[]): Promise<void>;
}
