import { randomUUID } from 'node:crypto';
import { MillraceError } from '../../errors.js';
import { type Duration, delay } from '../../options/duration.js';
import { flag, nonEmptyText, parseOptions } from '../../options/parse-options.js';
import { parseAddress, parseRedisOptions, type RedisOptions } from '../../redis/address.js';
import type { Connection } from '../../redis/connection.js';
import { Fence } from '../../redis/fencing/fence.js';
import { Leases } from '../../redis/fencing/lease.js';
import { internalKey } from '../../redis/own-keys.js';
import { Pool } from '../../redis/pool.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import { show } from '../../show.js';
import { Once } from '../../warnings.js';
import type { CheckpointStore, OpenCheckpoint, StoreContext, TaskCheckpoints } from '../checkpoint-store.js';
import { RedisRecord } from './redis-record.js';

export interface RedisCheckpointOptions extends RedisOptions {
  /** Whether a query waits to take over while another has the checkpoint. If not, `start` rejects. Default: true. */
  standby?: boolean;
  /** How long an owner may be silent before another takes over. Default: 5 seconds, or a longer `readBlock` while the query is idle. */
  takeoverAfter?: Duration;
}

const shape = { standby: flag.default(true), takeoverAfter: delay(500).transform(Math.ceil).optional() };
const TAKEOVER_MS = 5000;

interface LastLease {
  readonly leases: Leases;
  readonly once: Once;
}

/** A checkpoint in Redis, locked by a lease. Outside a query, it connects by itself. */
class RedisStore implements CheckpointStore {
  readonly #options: ReturnType<typeof parseRedisOptions<typeof shape>>;
  readonly #context: StoreContext | undefined;
  /** By checkpoint, the lease that this process last had. */
  readonly #lastLeases: Map<string, LastLease>;

  constructor(
    readonly name: string,
    options: ReturnType<typeof parseRedisOptions<typeof shape>>,
    context?: StoreContext,
    lastLeases = new Map<string, LastLease>(),
  ) {
    this.#lastLeases = lastLeases;
    this.#options = options;
    this.#context = context;
  }

  get standby(): boolean {
    return this.#options.standby;
  }

  get tasks(): TaskCheckpoints {
    return {
      name: this.name,
      takeoverAfter: (readBlock) => this.#takeoverAfter(readBlock),
      connection: () => this.#connect().connection,
      of: (key) =>
        new RedisStore(
          `${this.name}/${key}`,
          { ...this.#options, standby: false },
          this.#context,
          this.#lastLeases,
        ),
    };
  }

  within(context: StoreContext): RedisStore {
    return new RedisStore(this.name, this.#options, context, this.#lastLeases);
  }

  #takeoverAfter(readBlock = 0): number {
    return this.#options.takeoverAfter ?? Math.max(TAKEOVER_MS, Math.ceil(readBlock));
  }

  /** Lends a connection to the store's server, until `release` is called. */
  #connect(): { connection: Connection; release(): void } {
    const own = this.#context ? undefined : new Pool(parseAddress(undefined));
    return {
      connection: (this.#context?.pool ?? (own as Pool)).get(this.#options.locate),
      release: () => own?.close(),
    };
  }

  async open(): Promise<OpenCheckpoint> {
    const { connection, release } = this.#connect();
    const { leaseOwner = { owner: randomUUID(), name: 'a program' }, replicas } = this.#context ?? {};
    const leases = new Leases(connection, leaseOwner, {
      usualMs: this.#takeoverAfter(),
      firstMs: this.#firstTermMs(),
      quietMs: ({ readBlock }) => this.#takeoverAfter(readBlock),
    });
    const close = () => leases.end(true).finally(release);
    try {
      if (await connection.call('EXISTS', internalKey(connection.address, 'tasks', this.name))) {
        const message = `The checkpoint ${show(this.name)} is of a query with sharing: "partitioned". Set that, or use another name.`;
        throw new MillraceError('CHECKPOINT_INCOMPATIBLE', message);
      }
      const fence = new Fence(connection, leases, this.name, await leases.acquire('checkpoint', [this.name]));
      this.#lastLeases.set(this.name, { leases, once: new Once() });
      const record = new RedisRecord(connection, this.name, fence, replicas);
      const { location, files: stateFiles } = record;
      // A former owner may be only paused, but it can no longer commit, so its group is free to take.
      return {
        location,
        stateFiles,
        fence,
        lockId: 'redis',
        isIncremental: true,
        document: await record.load(),
        save: (document) => record.save(document),
        close,
      };
    } catch (error) {
      await close();
      throw wrapReplyError(error, 'CHECKPOINT_FAILED', `Cannot open the checkpoint ${show(this.name)}`);
    }
  }

  /**
   * A row that blocks the event loop for longer than `takeoverAfter` would cost each copy its lease in turn, for ever. So
   * a process that has been blocked asks for a lease that is long enough to replay that batch.
   */
  #firstTermMs(): number {
    const takeoverAfter = this.#takeoverAfter();
    const last = this.#lastLeases.get(this.name);
    const gapMs = Math.ceil(last?.leases.longestGapMs ?? 0);
    if (!last || gapMs < takeoverAfter * 0.75) return takeoverAfter;
    if (last.once.isDue())
      this.#context?.warn?.(
        'CHECKPOINT_LOCKED',
        `This process was blocked or paused for about ${gapMs} ms, and takeoverAfter is ${takeoverAfter} ms, so another copy could take over the checkpoint ${show(this.name)}. If a row blocks the event loop for that long, raise takeoverAfter or move the work to a worker thread.`,
      );
    return takeoverAfter + 2 * gapMs;
  }

  async peek(): Promise<Omit<OpenCheckpoint, 'save'>> {
    const { connection, release } = this.#connect();
    const record = new RedisRecord(connection, this.name);
    try {
      return {
        location: record.location,
        stateFiles: record.files,
        document: await record.load(),
        close: async () => release(),
      };
    } catch (error) {
      release();
      throw error;
    }
  }
}

/**
 * A checkpoint in Redis, by default on the query's own connection. Further copies of the query stand by, and one
 * takes over when the owner stops or goes silent.
 *
 * @example
 * stream.writeStream(toTable({ table: 'hot' }), { checkpoint: redisCheckpoint('hot') });
 */
export function redisCheckpoint(name: string, options: RedisCheckpointOptions = {}): CheckpointStore {
  return new RedisStore(
    parseOptions('redisCheckpoint', nonEmptyText, name),
    parseRedisOptions('redisCheckpoint', shape, options),
  );
}
