import { settleAll } from '../../async/settle-all.js';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import type { Appends } from '../../checkpoint/document.js';
import { MillraceError } from '../../errors.js';
import { type AddressResolver, describeAddress } from '../../redis/address.js';
import { requireCommands } from '../../redis/check/require-commands.js';
import { type Connection, isSharded } from '../../redis/connection.js';
import type { Guard } from '../../redis/fencing/guarded-write.js';
import type { Pool, Servers } from '../../redis/pool.js';
import type { Commands } from '../../redis/protocol/command-writer.js';
import { isReply, wrapReplyError } from '../../redis/protocol/reply-error.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import { type Replicas, ReplicaWait } from '../../redis/replica-wait.js';
import { ClusterRouter } from '../../redis/transport/cluster-router.js';
import type { NodeConnection, SendOptions } from '../../redis/transport/node-connection.js';
import type { SourceConnector } from '../../source/source-connector.js';
import type { Warn } from '../../warnings.js';
import { BatchAppends } from './batch-appends.js';
import { ShardWrites } from './shard-writes.js';
import type { Target } from './target-progress.js';
import {
  advanceProgress,
  claimProgress,
  expectedAt,
  isDenied,
  type ProgressGuard,
  progressGuard,
  progressSlots,
  targetName,
} from './target-progress.js';

/*
 * A target server can undo exactly-once output in two ways, and this file prevents both.
 *
 * A write can arrive late. Attempt 1 sends "price = 10" for batch 5, and times out. Attempt 2 replays batch 5, and then
 * writes "price = 12" for batch 6. If the first request arrives now, the row goes back to 10. So each attempt leaves its
 * fencing token on a server before it writes there, and its writes run only while that token is still the latest.
 *
 * A server can lose writes. The checkpoint has committed batch 9, and the server restarts from a snapshot of batch 7.
 * So each commit first stores the batch's id on the server, as its target progress. Finding 7 where the checkpoint
 * says 9 throws TargetBehind, and batches 8 and 9 are written again.
 *
 * Invariant: a batch commits only after every server that it wrote to has confirmed its writes and then its id, all
 * on one socket. On a cluster each primary counts as such a server, as shard-writes.ts explains.
 */

const KEEP_ALIVE_MS = 1000;

/** A server has less than the checkpoint counts as written to it. */
export class TargetBehind extends MillraceError {
  constructor(
    readonly server: string,
    /** The last batch that it has. */
    readonly progress: number,
  ) {
    super('DATA_LOSS', `Redis at ${server} has lost batches that were committed.`, { retriable: true });
  }
}

/** What is known of a server since the first write to it after the last commit. */
interface TargetState {
  /** The last batch that the server has, unless it keeps no target progress. */
  readonly progress: number | undefined;
  /** The socket on which the server told its progress. */
  readonly session: number | undefined;
  /** What keeps an earlier attempt's writes out, if anything can. */
  readonly guard: Guard | undefined;
  /** Whether the guard is the checkpoint's own fence. A former owner may write nothing at all, harmless or not. */
  readonly fenced: boolean;
  /** Set if the server was not asked for `progress`. Every write must then pass the guard, which checks it. */
  readonly isAssumed?: boolean;
  /** Set where there are shards, which keep their own progress and sockets. */
  readonly shards?: ShardWrites;
}

/** Where a batch has claimed progress: in slots, or on the server as a whole. */
const slotsOf = ({ shards, progress }: TargetState) =>
  shards?.slots ?? (progress === undefined ? [] : [undefined]);

/** What a batch has written, for its commit. */
export interface Written {
  /** The targets whose progress it has advanced. */
  readonly servers: readonly string[];
  readonly appends: Appends | undefined;
  afterCommit(): Promise<void>;
}

/** The servers as one attempt's output sees them: it keeps out earlier attempts, and makes sure of what was written. */
export class TargetServers implements Servers {
  readonly #pool: Pool;
  readonly #checkpoint: Checkpoint;
  readonly #fencingToken: string;
  readonly #replicas: ReplicaWait;
  readonly #known: Set<Connection>;
  readonly #warn: Warn;
  readonly #sources: readonly SourceConnector<unknown>[];
  readonly #watched = new Map<Connection, Connection>();
  readonly #states = new Map<Connection, Promise<TargetState>>();
  readonly #untracked = new Set<Connection>();
  readonly #guards = new Map<Connection, ProgressGuard | undefined>();
  /** Where the last commit left each server that a progress guard protects. */
  readonly #advanced = new Map<Connection, { batchId: number; session: number | undefined; at: number }>();
  readonly #appends = new BatchAppends();
  #keepAlive: NodeJS.Timeout | undefined;
  #turn = 0;
  #closed = false;
  #repairing: number | undefined;

  /** `known` outlives the attempt, and collects the servers that the query may have written to. */
  constructor(
    pool: Pool,
    checkpoint: Checkpoint,
    fencingToken: string,
    replicas: Replicas | undefined,
    known: Set<Connection>,
    warn: Warn,
    sources: readonly SourceConnector<unknown>[],
  ) {
    this.#sources = sources;
    this.#pool = pool;
    this.#checkpoint = checkpoint;
    this.#fencingToken = fencingToken;
    this.#replicas = new ReplicaWait(replicas);
    this.#known = known;
    this.#warn = warn;
  }

  get(locate: AddressResolver): Connection {
    const connection = this.#pool.get(locate);
    const watched = this.#watched.get(connection) ?? {
      get address() {
        return connection.address;
      },
      send: (commands, options) => connection.send(commands, options),
      call: (...command) => connection.call(...command),
      route: () => connection.route(),
      write: (commands) => this.#write(connection, commands),
      noticesLoss: () => this.#checkpoint.durable && !this.#untracked.has(connection),
      appending: (append) => this.#appends.add(connection, append),
      beforeAppend: async (keys) => {
        for (const source of this.#sources) await source.beforeAppend?.(connection, keys);
      },
    };
    this.#watched.set(connection, watched);
    this.#known.add(connection);
    return watched;
  }

  reader(locate: AddressResolver): Connection {
    return this.#pool.reader(locate);
  }

  /** Tells which batch runs next, if it is a replay. */
  begin(replayedId: number | undefined): void {
    const { repairBefore = 0 } = this.#checkpoint.document;
    this.#repairing = replayedId !== undefined && replayedId < repairBefore ? replayedId : undefined;
  }

  /** Advances the progress of the servers that were written to, and waits for their replicas. */
  async preCommit(batchId: number): Promise<Written> {
    const states = [...this.#states];
    this.#states.clear();
    // This commit may advance a server through another connection than the last commit did.
    this.#advanced.clear();
    this.#endKeepAlive();
    const advanced = await settleAll(
      states.map(async ([connection, state]) => this.#advance(connection, await state, batchId)),
    );
    await this.#replicas.wait().catch((error) => {
      throw wrapReplyError(error, 'WRITE_FAILED', 'Cannot wait for replicas');
    });
    const { latest, unpin } = await this.#appends.take(this.#checkpoint.document.appends);
    return { servers: advanced.flat(), appends: latest, afterCommit: unpin };
  }

  /** Rejects if a target has gone back. One that cannot be asked is left to the next write. */
  async checkProgress(which: 'all' | 'next in turn' = 'all'): Promise<void> {
    const { document } = this.#checkpoint;
    const written = [...this.#known]
      .flatMap((connection) =>
        [undefined, ...progressSlots(connection, document)].map((slot) => ({ connection, slot })),
      )
      .filter((target) => expectedAt(target, document) >= 0);
    const turn = this.#turn++ % written.length;
    const checks = written
      .filter((_, i) => which === 'all' || i === turn)
      .map((target) =>
        this.#claimProgress(target).catch((error) => {
          if (error instanceof TargetBehind) throw error;
        }),
      );
    await settleAll(checks);
  }

  /** Refuses all further writes, such as those of a sink that goes on after its batch was aborted. */
  close(): void {
    this.#closed = true;
    this.#endKeepAlive();
  }

  /** A server may close a socket that is idle, and a long batch needs its sockets until it commits. */
  #touch(): void {
    for (const [connection, claiming] of this.#states)
      claiming
        .then((state) => Promise.all(slotsOf(state).map((slot) => this.#claimProgress({ connection, slot }))))
        .catch(() => {});
    this.#keepAlive?.refresh();
  }

  #endKeepAlive(): void {
    clearTimeout(this.#keepAlive);
    this.#keepAlive = undefined;
  }

  /** Resolves to undefined if the target keeps no progress. */
  async #claimProgress(target: Target, options?: SendOptions): Promise<number | undefined> {
    const { connection, slot } = target;
    const { durable, document } = this.#checkpoint;
    if (!durable || this.#untracked.has(connection)) return undefined;
    if (slot === undefined && (await isSharded(connection))) return undefined;
    const progress = await claimProgress(target, document, this.#fencingToken, options).catch((error) =>
      this.#goWithout(connection, error),
    );
    if (progress !== undefined && progress < expectedAt(target, document))
      throw new TargetBehind(targetName(target), progress);
    return progress;
  }

  /**
   * A batch that closely follows another need not ask for the progress, since the guard of its writes can insist on it.
   * If the server has gone back meanwhile, those writes are refused, and the next attempt finds out why.
   */
  async #carriedOver(connection: Connection): Promise<TargetState | undefined> {
    const [last, guard] = [this.#advanced.get(connection), this.#guards.get(connection)];
    if (!last || !guard || this.#repairing !== undefined || performance.now() - last.at > KEEP_ALIVE_MS)
      return undefined;
    const route = await connection.route();
    if (route instanceof ClusterRouter || route.session !== last.session) return undefined;
    return {
      progress: last.batchId,
      session: last.session,
      fenced: false,
      guard: guard.at(last.batchId),
      isAssumed: true,
    };
  }

  async #claim(connection: Connection, isGuarded: boolean): Promise<TargetState> {
    const carried = isGuarded ? await this.#carriedOver(connection) : undefined;
    this.#advanced.delete(connection);
    if (carried) return carried;
    const { fence, durable, document } = this.#checkpoint;
    const fenced = (await fence?.covers(connection)) ?? false;
    const fenceGuard = fenced ? fence : undefined;
    const untracked = { progress: undefined, session: undefined, guard: fenceGuard, fenced };
    if (durable)
      await requireCommands(connection, [{ guarded: true, purpose: 'for the output', code: 'WRITE_FAILED' }]);
    const route = await connection.route();
    if (route instanceof ClusterRouter) {
      const isSpared =
        this.#repairing !== undefined && !document.repairFor?.includes(describeAddress(connection.address));
      if (!durable || isSpared) return untracked;
      const claim = (slot: number, options: SendOptions) =>
        this.#claimProgress({ connection, slot }, options);
      return {
        ...untracked,
        shards: new ShardWrites(route, progressSlots(connection, document), claim),
      };
    }
    let session: number | undefined;
    const answered = (node: NodeConnection) => {
      session = node.session;
    };
    const progress = await this.#claimProgress({ connection }, { answered });
    if (progress === undefined) return untracked;
    return { progress, session, fenced, guard: fenceGuard ?? (await this.#progressGuard(connection)) };
  }

  async #progressGuard(connection: Connection): Promise<ProgressGuard | undefined> {
    if (!this.#guards.has(connection))
      this.#guards.set(
        connection,
        await progressGuard(connection, this.#checkpoint.document, this.#fencingToken),
      );
    return this.#guards.get(connection);
  }

  async #write(connection: Connection, commands: Commands): Promise<ReplyReader | undefined> {
    const claiming = this.#states.get(connection) ?? this.#claim(connection, !commands.harmlessIfLate);
    this.#states.set(connection, claiming);
    this.#keepAlive ??= setTimeout(() => this.#touch(), KEEP_ALIVE_MS).unref();
    const state = await claiming;
    if (state.shards) await state.shards.prepare(commands);
    return this.#send(connection, state, commands);
  }

  async #send(
    connection: Connection,
    { progress, session, fenced, guard, shards, isAssumed }: TargetState,
    commands: Commands,
  ): Promise<ReplyReader | undefined> {
    // A batch that runs again for the sake of another server must not add to this one twice.
    if (!shards && this.#repairing !== undefined && (progress ?? Infinity) >= this.#repairing)
      return undefined;
    const { fence } = this.#checkpoint;
    const options = { session, admits: shards?.admits, answered: this.#replicas.answered };
    if (fence && !fenced) await fence.confirm();
    if (this.#closed)
      throw new MillraceError('CLOSED', 'The batch has been aborted, so it cannot be written.');
    const guarded = guard && (fenced || isAssumed || !commands.harmlessIfLate);
    if (!guarded) return connection.send(commands, options);
    return guard.write(connection, commands, options).catch(async (error) => {
      // This rejects with the better reason, if the server has gone back.
      if (isAssumed && error.code === 'WRITE_FAILED') await this.#claimProgress({ connection });
      throw error;
    });
  }

  async #advance(connection: Connection, state: TargetState, batchId: number): Promise<string[]> {
    const advances = slotsOf(state).map(async (slot) => {
      const target = { connection, slot };
      const commands = advanceProgress(target, this.#checkpoint.document, this.#fencingToken, batchId);
      try {
        // The script checks the progress by itself.
        await this.#send(connection, { ...state, isAssumed: false }, commands);
        if (this.#repairing === undefined)
          this.#advanced.set(connection, { batchId, session: state.session, at: performance.now() });
        return [targetName(target)];
      } catch (error) {
        if (isReply(error, 'stale')) throw new TargetBehind(targetName(target), -1);
        this.#goWithout(connection, error);
        return [];
      }
    });
    return (await settleAll(advances)).flat();
  }

  #goWithout(connection: Connection, error: unknown): undefined {
    const server = describeAddress(connection.address);
    const { fence } = this.#checkpoint;
    if (fence && isReply(error, 'fenced')) throw fence.takenOver();
    if (!isDenied(error)) throw wrapReplyError(error, 'WRITE_FAILED', `Cannot record progress at ${server}`);
    this.#untracked.add(connection);
    this.#warn(
      'WRITE_FAILED',
      `If Redis at ${server} loses writes, that will go unnoticed: the user may not use Millrace's own keys there.`,
    );
  }
}
