import { Alarm } from '../../async/alarm.js';
import { andThen, type MaybePromise } from '../../async/maybe-promise.js';
import { settleAll } from '../../async/settle-all.js';
import type { WrittenOutput } from '../../checkpoint/checkpoint.js';
import type { AddressResolver } from '../../redis/address.js';
import { type Connection, isSharded } from '../../redis/connection.js';
import type { Pool, Servers } from '../../redis/pool.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import { ReplicaWait } from '../../redis/replica-wait.js';
import type { BoundPlan } from '../plan/bind-plan.js';
import { BatchAppends } from './batch-appends.js';
import { OutputConnection, type OutputContext } from './output-connection.js';
import { progressSlots } from './progress-record.js';
import { type ProgressTracker, TargetBehind, type WritingBatch } from './progress-tracker.js';
import type { Target } from './target.js';

/*
 * A target server can undo exactly-once output in two ways, and this folder prevents both.
 *
 * A write can arrive late. Attempt 1 sends "price = 10" for batch 5, and times out. Attempt 2 replays batch 5, and then
 * writes "price = 12" for batch 6. If the first request arrives now, the row goes back to 10. So each attempt leaves its
 * fencing token on a server before it writes there, and its writes run only while that token is still the latest.
 *
 * A server can lose writes. The checkpoint has committed batch 9, and the server restarts from a snapshot of batch 7.
 * So the writes also store how far the query has come on that server, as its target progress, and the commit stores the
 * same figures in the checkpoint. Finding 7 where the checkpoint says 9 throws TargetBehind, and batches 8 and 9 are
 * written again.
 */

const KEEP_ALIVE_MS = 1000;

/** What the batches of one commit have written. */
export interface Written extends WrittenOutput {
  /** Work for after the commit, if there is any. It never rejects. */
  readonly afterCommit: (() => Promise<void>) | undefined;
}

/** The servers as one attempt's output sees them: it keeps out earlier attempts, and makes sure of what was written. */
export class TargetServers implements Servers {
  readonly #pool: Pool;
  readonly #tracker: ProgressTracker;
  readonly #replicas: ReplicaWait;
  readonly #known: Set<Connection>;
  readonly #context: OutputContext;
  readonly #outputs = new Map<Connection, OutputConnection>();
  /** The targets that have been written to since the last commit. */
  readonly #written = new Set<Target>();
  readonly #keepAlive = new Alarm(KEEP_ALIVE_MS, () => {
    for (const target of this.#written) target.keepAlive().catch(() => {});
    this.#keepAlive.set();
  });
  #turn = 0;
  #closed = false;

  /** `known` outlives the attempt, and collects the servers that the query may have written to. */
  constructor(
    { sources, settings }: BoundPlan,
    pool: Pool,
    tracker: ProgressTracker,
    known: Set<Connection>,
  ) {
    this.#pool = pool;
    this.#tracker = tracker;
    this.#replicas = new ReplicaWait(settings.waitForReplicas);
    this.#known = known;
    this.#context = {
      tracker,
      sources,
      appends: new BatchAppends(),
      sendOptions: { answered: this.#replicas.answered },
      admit: (target) => {
        if (this.#closed) return false;
        if (this.#written.size === 0) this.#keepAlive.set();
        this.#written.add(target);
        return true;
      },
    };
  }

  get(locate: AddressResolver): Connection {
    const connection = this.#pool.get(locate);
    let output = this.#outputs.get(connection);
    if (!output) {
      output = new OutputConnection(connection, this.#context);
      this.#outputs.set(connection, output);
      this.#known.add(connection);
    }
    return output;
  }

  reader(locate: AddressResolver): Connection {
    return this.#pool.reader(locate);
  }

  /** Tells which batch writes next. */
  begin(batch: WritingBatch): void {
    this.#tracker.batch = batch;
  }

  /** Makes sure that the progress of each target covers what was written to it, and that its replicas have it all. */
  secure(): MaybePromise<Written> {
    const advancing: Promise<void>[] = [];
    for (const target of this.#written) {
      const advanced = target.advance();
      if (advanced) advancing.push(advanced);
    }
    this.#written.clear();
    this.#keepAlive.clear();
    const isSecure = advancing.length === 0 && !this.#replicas.wanted;
    return andThen(isSecure ? undefined : this.#waitFor(advancing), () =>
      andThen(this.#context.appends.take(this.#tracker.checkpoint.document.appends), ({ latest, unpin }) => ({
        progress: this.#tracker.takeProgress(),
        appends: latest,
        afterCommit: unpin,
      })),
    );
  }

  /** Rejects with TargetBehind if a target has gone back. A target that cannot be asked is left to the next write. */
  async checkProgress(which: 'all' | 'next in turn' = 'all'): Promise<void> {
    const tracker = this.#tracker;
    const { document } = tracker.checkpoint;
    const written = [...this.#known].flatMap((connection) =>
      [undefined, ...progressSlots(connection, document)]
        .map((slot) => ({ connection, slot, record: tracker.recordOn(connection, slot) }))
        .filter(({ record }) => record.committedIn(document).batch >= 0),
    );
    const turn = this.#turn++ % written.length;
    const checks = written
      .filter((_, i) => which === 'all' || i === turn)
      .map(async ({ connection, slot, record }) => {
        try {
          // A server that has been given shards no longer has a progress as a whole.
          if (slot !== undefined || !(await isSharded(connection))) await tracker.claim(connection, record);
        } catch (error) {
          if (error instanceof TargetBehind) throw error;
        }
      });
    await settleAll(checks);
  }

  /** Refuses all further writes, such as those of a sink that goes on after its batch was aborted. */
  close(): void {
    this.#closed = true;
    this.#keepAlive.end();
  }

  async #waitFor(advancing: readonly Promise<void>[]): Promise<void> {
    await settleAll(advancing);
    await this.#replicas.wait().catch((error) => {
      throw wrapReplyError(error, 'WRITE_FAILED', 'Cannot wait for replicas');
    });
  }
}
