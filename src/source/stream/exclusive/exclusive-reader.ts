import { setImmediate as turn } from 'node:timers/promises';
import { andThen } from '../../../async/maybe-promise.js';
import { settleAll } from '../../../async/settle-all.js';
import type { OffsetRange, Offsets } from '../../../checkpoint/offsets.js';
import type { Connection } from '../../../redis/connection.js';
import { compareIds } from '../../../redis/entry-id.js';
import type { Leases } from '../../../redis/fencing/lease.js';
import { wrapReplyError } from '../../../redis/protocol/reply-error.js';
import { show } from '../../../show.js';
import { checkPlanned } from '../../source-checks.js';
import type { ReaderOutcome, ReadRequest, SourceBatch, SourceReader } from '../../source-connector.js';
import { totalLag } from '../../source-connector.js';
import { AckCommands, type IdRun } from '../ack-commands.js';
import { groupGone, inDoubt } from '../consumer-group.js';
import type { KeySlice } from '../entries.js';
import type { Position } from '../position.js';
import { Retention } from '../retention.js';
import { StreamBatches } from '../stream-batches.js';
import { fetchStreamInfo } from '../stream-info.js';
import type { FetcherSession } from './fetcher.js';
import { Fetcher } from './fetcher.js';
import type { KeyBuffer } from './key-buffer.js';
import { Prefetcher, type PrefetcherSession } from './prefetcher.js';
import { GroupMover } from './range-reads.js';
import { recoverKey } from './recover-key.js';
import { nextInherited } from './reread.js';

export interface ExclusiveSession extends FetcherSession, PrefetcherSession {
  readonly leases: Leases;
  /** The connection for all that is not a read. */
  readonly control: Connection;
}

/** What acknowledging a batch takes: the ids that are pending, and where the groups of keys that were read by range go. */
interface StreamReceipt {
  readonly ids: readonly IdRun[];
  readonly moves: readonly (readonly [KeyBuffer, Position])[];
}

/** Reads streams as the only user of their consumer group. */
export class ExclusiveReader implements SourceReader {
  readonly #session: ExclusiveSession;
  readonly #consumers: readonly string[];
  readonly #prefetcher: Prefetcher;
  readonly #batches: StreamBatches;
  readonly #retention: Retention;
  readonly #acks: AckCommands;
  readonly #mover: GroupMover;
  #inheriting: KeyBuffer[] = [];
  #recovered = false;

  constructor(session: ExclusiveSession) {
    const { options, control, context, leases } = session;
    this.#session = session;
    this.#consumers = Array.from(
      { length: options.parallelism },
      (_, i) => `${options.consumerPrefix}-${i + 1}`,
    );
    this.#batches = new StreamBatches(options, context);
    const { decoder } = this.#batches;
    this.#prefetcher = new Prefetcher(
      session,
      new Fetcher(session, this.#consumers, (entries) => decoder.ahead(entries)),
      decoder,
    );
    this.#acks = new AckCommands(control, options);
    this.#mover = new GroupMover(leases);
    this.#retention = new Retention(control, options, context.checkpointed, context.pace);
  }

  offsets(): Offsets {
    return new Map(this.#session.keyBuffers.map(({ key, position }) => [key, position]));
  }

  async recover(planned: readonly OffsetRange[] | undefined): Promise<SourceBatch | undefined> {
    const { keyBuffers, options, context } = this.#session;
    checkPlanned(planned, options.keys);
    // The reading connection opens meanwhile. If it cannot, the first read meets the same error.
    this.#session.reading.route().catch(() => {});
    const ranges = new Map(planned?.map((range) => [range.partition, range]));
    const recoveries = keyBuffers.map(async (keyBuffer) => {
      try {
        return [
          keyBuffer.key,
          await recoverKey(keyBuffer, ranges.get(keyBuffer.key), this.#consumers, context),
        ] as const;
      } catch (error) {
        throw wrapReplyError(
          groupGone(error, keyBuffer.key, options.group),
          'READ_FAILED',
          `Cannot read stream ${show(keyBuffer.key)}`,
        );
      }
    });
    const recovered = new Map(await settleAll(recoveries));
    this.#inheriting = keyBuffers.filter(({ position }) => position.pendingAfter !== undefined);
    this.#recovered = true;
    return planned && this.#batch(planned.map(({ partition }) => recovered.get(partition) as KeySlice));
  }

  async latest(mayLag = false): Promise<Offsets> {
    const { keyBuffers, context } = this.#session;
    // While a query is idle, one read that blocks costs less than a question at every tick.
    const mayWatch = mayLag && context.pace.isQuiet && this.#recovered;
    if (mayWatch) {
      // Timers ring before sockets are read, so the blocked read's reply may be waiting.
      await turn();
      if (this.#prefetcher.isWatching)
        return new Map(keyBuffers.map(({ key, scannedId }) => [key, scannedId]));
    }
    const ends = this.#session.keyBuffers.map(async (keyBuffer) => {
      const info = await fetchStreamInfo(this.#session.control, keyBuffer.key);
      if (!info) throw inDoubt(keyBuffer.key, 'the stream is gone');
      keyBuffer.observe(info);
      return [keyBuffer.key, info.lastId] as const;
    });
    const offsets = new Map(await Promise.all(ends));
    await this.#session.leases.confirm();
    if (!this.#recovered || this.#inheriting.length > 0) return offsets;
    if (mayWatch) this.#prefetcher.watch();
    this.#prefetcher.look();
    return offsets;
  }

  /** The lease is confirmed before the read and after it, which asks the server only if its term may be over. */
  async read(request: ReadRequest): Promise<SourceBatch | undefined> {
    const { leases } = this.#session;
    const confirming = leases.confirm();
    if (confirming) await confirming;
    for (let keyBuffer = this.#inheriting[0]; keyBuffer; keyBuffer = this.#inheriting[0]) {
      const part = await nextInherited(keyBuffer, request.limit);
      if (part) return this.#batch([part]);
      this.#inheriting.shift();
    }
    const parts = await this.#prefetcher.next(request);
    return parts && andThen(leases.confirm(), () => this.#batch(parts));
  }

  acknowledge(receipts: readonly StreamReceipt[]): Promise<unknown> {
    const { reading, control } = this.#session;
    // On the reading connection the XACK can share a packet with the next read, but it must not wait behind a read.
    const acking = this.#acks.send(
      this.#prefetcher.isIdle ? reading : control,
      receipts.flatMap(({ ids }) => ids),
    );
    if (receipts.every(({ moves }) => moves.length === 0)) return acking;
    return settleAll([acking, this.#mover.move(new Map(receipts.flatMap(({ moves }) => moves)))]);
  }

  retain(offsets: Offsets): Promise<void> {
    return this.#retention.update(offsets);
  }

  async close(outcome: ReaderOutcome): Promise<void> {
    const { keyBuffers, leases, reading } = this.#session;
    await Promise.all([this.#prefetcher.halt(), reading.abandon(outcome === 'stopped')]);
    this.#batches.decoder.stop();
    try {
      if (outcome !== 'stopped' || !this.#recovered) return;
      await leases.confirm();
      // A group that trails the entries which were handed out has nothing to give back.
      const ahead = keyBuffers.filter(
        ({ groupAt, position }) => groupAt === undefined || compareIds(groupAt, position.id) > 0,
      );
      await Promise.all(ahead.map(({ group, position }) => group.handBack(position)));
    } finally {
      await leases.end(outcome !== 'retrying');
    }
  }

  #batch(parts: readonly KeySlice[]): SourceBatch {
    const { keyBuffers, options } = this.#session;
    const ids = this.#acks.idsOf(parts);
    const moves = parts
      .filter(({ movesGroup }) => movesGroup)
      .map(
        ({ range }) =>
          [keyBuffers.find(({ key }) => key === range.partition) as KeyBuffer, range.to as Position] as const,
      );
    return this.#batches.of(parts, {
      lag: totalLag(keyBuffers.map((keyBuffer) => keyBuffer.lag)),
      pending: options.ack ? keyBuffers.reduce((sum, { pending }) => sum + pending, 0) : 0,
      receipt: ids.length + moves.length > 0 ? ({ ids, moves } satisfies StreamReceipt) : undefined,
    });
  }
}
