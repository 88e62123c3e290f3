import { settleAll } from '../../../async/settle-all.js';
import type { Offsets } from '../../../checkpoint/offsets.js';
import type { Connection } from '../../../redis/connection.js';
import type { IdlePace } from '../../../redis/idle-pace.js';
import { limitsOf } from '../../../redis/limits.js';
import type { Pool } from '../../../redis/pool.js';
import { wrapReplyError } from '../../../redis/protocol/reply-error.js';
import { show } from '../../../show.js';
import { BUFFER_BYTES } from '../../size-limits.js';
import { describeKeys } from '../../source-checks.js';
import type {
  ReaderOutcome,
  ReadRequest,
  SourceBatch,
  SourceContext,
  SourceReader,
} from '../../source-connector.js';
import { totalLag } from '../../source-connector.js';
import { AckCommands, type IdRun } from '../ack-commands.js';
import { ConsumerGroup, groupGone } from '../consumer-group.js';
import type { KeySlice } from '../entries.js';
import { EntryWatch } from '../entry-watch.js';
import { LossCheck, type Position } from '../position.js';
import { Retention } from '../retention.js';
import { StreamBatches } from '../stream-batches.js';
import type { StreamOptions } from '../stream-options.js';
import { claim, hasAbandoned } from './claim.js';
import { Membership } from './membership.js';
import { SharedKey } from './shared-key.js';

const CLAIM_EVERY_MS = 500;
/** Batches grow or shrink to take about this long, so that a slow worker does not sit on what others could do. */
const BATCH_MS = 200;

/** One of the workers that compete in a group. It reads no further than the batch in hand, and the pending list is its log. */
export class SharedReader implements SourceReader {
  readonly #options: StreamOptions;
  readonly #sharedKeys: SharedKey[];
  readonly #membership: Membership;
  readonly #batches: StreamBatches;
  readonly #connection: Connection;
  readonly #acks: AckCommands;
  readonly #retention: Retention;
  readonly #watch: EntryWatch;
  readonly #idlePace: IdlePace;
  readonly #replyBytes: number;
  readonly #resigned: string[];
  /** Read, and too much for the batch that it was read for. */
  #surplus: KeySlice[] = [];
  #wait: Promise<unknown> | undefined;
  #claimedAt = -Infinity;
  #rows: number;
  #handedOut: { at: number; rows: number } | undefined;

  private constructor(
    pool: Pool,
    options: StreamOptions,
    context: SourceContext,
    watch: EntryWatch,
    resigned: string[],
  ) {
    const connection = pool.get(options.locate);
    this.#options = options;
    this.#sharedKeys = options.keys.map(
      (key) =>
        new SharedKey(
          new ConsumerGroup(connection, key, options.group),
          new LossCheck(key, options.onDataLoss, context.warn),
          options.keysPattern !== undefined,
        ),
    );
    this.#membership = new Membership(connection, options, context.leaseOwner);
    this.#batches = new StreamBatches(options, context);
    this.#connection = connection;
    this.#acks = new AckCommands(connection, options);
    this.#retention = new Retention(connection, options, false, context.pace);
    this.#watch = watch;
    this.#idlePace = context.pace;
    this.#replyBytes = limitsOf(connection.address).maxReplyBytes;
    this.#resigned = resigned;
    this.#rows = options.readBatchSize * options.parallelism;
  }

  /** `resigned` outlives the reader, and holds the names that could not be given up because the server was out of reach. */
  static async open(
    pool: Pool,
    options: StreamOptions,
    context: SourceContext,
    resigned: string[],
  ): Promise<SharedReader> {
    const reader = new SharedReader(
      pool,
      options,
      context,
      await EntryWatch.open(pool, options, context.pace),
      resigned,
    );
    try {
      await reader.#membership.resign(resigned, 'blameless');
      resigned.length = 0;
      await reader.#membership.join();
      // On a retry, a group that has gone must not begin again at the latest entry.
      const known = (key: string) => context.offsets.get(key) as Position | undefined;
      await settleAll(
        reader.#sharedKeys.map((sharedKey) =>
          known(sharedKey.key)
            ? sharedKey.refresh(known(sharedKey.key))
            : sharedKey.join(options.startAt.get(sharedKey.key)),
        ),
      );
      return reader;
    } catch (error) {
      await reader.close('failed').catch(() => {});
      throw error;
    }
  }

  offsets(): Offsets {
    return new Map(this.#sharedKeys.map(({ key, position }) => [key, position]));
  }

  async recover(): Promise<undefined> {}

  async latest(): Promise<Offsets> {
    await this.#refresh();
    this.#claimedAt = -Infinity;
    return new Map(this.#sharedKeys.map(({ key, lastId }) => [key, lastId]));
  }

  async read({ limit, upTo, signal, paced }: ReadRequest): Promise<SourceBatch | undefined> {
    // One batch may still be pending while the next is read.
    const most = Math.min(limit, Math.floor((this.#options.maxPending ?? Infinity) / 2));
    const rows = paced ? most : this.#pace(most);
    try {
      while (!signal.aborted) {
        const [abandoned] = await Promise.all([this.#survey(), this.#membership.confirm(), this.#refresh()]);
        const held = this.#surplus.shift();
        const parts = held
          ? [held]
          : ((await this.#claim(abandoned, rows)) ?? (await this.#readNew(rows, upTo)));
        if (parts.length > 0) return this.#batch(parts);
        if (upTo) break;
        await this.#waitForEntries(signal);
      }
      return undefined;
    } catch (error) {
      const { keys, group } = this.#options;
      throw wrapReplyError(
        groupGone(error, describeKeys(keys), group),
        'READ_FAILED',
        `Cannot read ${describeKeys(keys.map(show))}`,
      );
    }
  }

  acknowledge(receipts: readonly IdRun[][]): Promise<unknown> {
    return this.#acks.send(this.#connection, receipts.flat());
  }

  retain(offsets: Offsets): Promise<void> {
    return this.#retention.update(offsets);
  }

  async close(outcome: ReaderOutcome): Promise<void> {
    const { consumer } = this.#membership;
    this.#watch.end();
    await this.#membership
      .resign([consumer], outcome === 'failed' ? 'failed' : 'blameless')
      .catch(() => this.#resigned.push(consumer));
  }

  /** With nothing pending in the group, there is nothing to claim until an entry comes. */
  get #isIdle(): boolean {
    return this.#idlePace.isQuiet && this.#sharedKeys.every(({ pending }) => pending === 0);
  }

  #refresh(): Promise<unknown> {
    return settleAll(this.#sharedKeys.map((sharedKey) => sharedKey.refresh()));
  }

  #pace(limit: number): number {
    const last = this.#handedOut;
    this.#handedOut = undefined;
    if (last) {
      const fitting = Math.ceil((last.rows * BATCH_MS) / (performance.now() - last.at));
      if (last.rows >= this.#rows / 2 || fitting < last.rows)
        this.#rows = Math.min(Math.max(fitting, this.#options.readBatchSize), this.#rows * 4, limit);
    }
    return Math.min(this.#rows, limit);
  }

  /** Now and then, finds the keys in which dead workers have left entries. It asks about all the keys in one round trip. */
  async #survey(): Promise<SharedKey[]> {
    if (performance.now() - this.#claimedAt < CLAIM_EVERY_MS || (this.#isIdle && this.#claimedAt > 0))
      return [];
    const sharedKeys = [...this.#sharedKeys];
    const found = await settleAll(
      sharedKeys.map(({ group }) => hasAbandoned(group, this.#membership, this.#options)),
    );
    if (!found.includes(true)) this.#claimedAt = performance.now();
    return sharedKeys.filter((_, i) => found[i]);
  }

  /** What is claimed makes a batch by itself, since it may have to run alone. */
  async #claim(sharedKeys: readonly SharedKey[], rows: number): Promise<KeySlice[] | undefined> {
    for (const { group, loss } of sharedKeys) {
      const part = await claim(group, loss, this.#membership, this.#options, rows);
      if (part) return [part];
    }
    return undefined;
  }

  async #readNew(rows: number, upTo: Offsets | undefined): Promise<KeySlice[]> {
    const sharedKeys = this.#sharedKeys;
    for (;;) {
      const behind = sharedKeys
        .filter((sharedKey) => sharedKey.isBehind(upTo?.get(sharedKey.key) as string | undefined))
        .slice(0, rows);
      if (behind.length === 0) return [];
      sharedKeys.push(...sharedKeys.splice(0, sharedKeys.indexOf(behind.at(-1) as SharedKey) + 1)); // The keys take turns.
      const countOf = ({ entryBytes }: SharedKey) =>
        Math.max(
          Math.floor(
            Math.min(
              Math.min(rows, BUFFER_BYTES / entryBytes) / behind.length,
              this.#replyBytes / entryBytes,
            ),
          ),
          1,
        );
      const reads = behind.map((sharedKey) => sharedKey.read(this.#membership.consumer, countOf(sharedKey)));
      const parts = (await settleAll(reads)).flat();
      const bytes = parts.flatMap(({ entries }) => entries).reduce((sum, { bytes }) => sum + bytes, 0);
      if (bytes > BUFFER_BYTES) this.#surplus = parts.splice(1);
      if (parts.length > 0) return parts;
    }
  }

  async #waitForEntries(signal: AbortSignal): Promise<void> {
    const lastIds = new Map(this.#sharedKeys.map(({ key, lastId }) => [key, lastId]));
    this.#wait ??= this.#watch
      .wait((key) => lastIds.get(key) as string)
      .then((woken) => {
        // Another worker may take the entries and die with them.
        if (woken.length > 0) this.#idlePace.wake();
      })
      .finally(() => {
        this.#wait = undefined;
      });
    let wake = () => {};
    let timer: NodeJS.Timeout | undefined;
    await new Promise<unknown>((resolve, reject) => {
      wake = () => resolve(undefined);
      this.#wait?.then(resolve, reject);
      if (!this.#isIdle)
        timer = setTimeout(wake, Math.min(this.#options.readBlock ?? Infinity, CLAIM_EVERY_MS));
      if (signal.aborted) wake();
      signal.addEventListener('abort', wake);
    }).finally(() => {
      clearTimeout(timer);
      signal.removeEventListener('abort', wake);
    });
  }

  #batch(parts: readonly KeySlice[]): SourceBatch {
    this.#watch.found();
    this.#handedOut = { at: performance.now(), rows: parts.reduce((sum, { range }) => sum + range.count, 0) };
    const claimed = parts.reduce((sum, { pending }) => sum + (pending?.length ?? 0), 0);
    const pending = Math.max(
      this.#sharedKeys.reduce((sum, sharedKey) => sum + sharedKey.pending, -claimed),
      0,
    );
    return this.#batches.of(parts, {
      lag: totalLag([pending, ...this.#sharedKeys.map(({ backlog }) => backlog)]),
      pending,
      receipt: this.#acks.idsOf(parts),
    });
  }
}
