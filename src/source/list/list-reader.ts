import type { OffsetRange, Offsets } from '../../checkpoint/offsets.js';
import { MillraceError } from '../../errors.js';
import type { RoutedConnection } from '../../redis/connection.js';
import type { Leases } from '../../redis/fencing/lease.js';
import type { BatchIdentity } from '../../redis/fencing/write-identity.js';
import type { IdlePace } from '../../redis/idle-pace.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import type { AnyRow } from '../../schema/data-type.js';
import { NO_ROW } from '../../schema/formats/entry-format.js';
import { show } from '../../show.js';
import type { Warn } from '../../warnings.js';
import { BadRows, mismatchWarner } from '../bad-rows.js';
import { reportLoss } from '../data-loss.js';
import { BUFFER_BYTES, checkEntrySize } from '../size-limits.js';
import { checkPlanned } from '../source-checks.js';
import type {
  DecodedRange,
  ReaderOutcome,
  ReadRequest,
  SourceBatch,
  SourceContext,
  SourceReader,
} from '../source-connector.js';
import type { ElementRows } from './element-rows.js';
import { elementRows } from './element-rows.js';
import type { InFlightList } from './in-flight-list.js';
import type { ListOptions } from './list-options.js';

export interface ListKey {
  readonly list: InFlightList;
  /** For the blocking wait alone. */
  readonly watcher: RoutedConnection;
  /** The number of the next element to hand out. */
  next: number;
  remaining: number;
  watching?: Promise<void> | undefined;
}

interface Taken {
  readonly list: InFlightList;
  readonly from: number;
  readonly count: number;
  /** At the first element. */
  readonly reply: ReplyReader;
}

/** For each list, the number of the first element after the batch. */
type ListReceipt = readonly (readonly [InFlightList, number])[];

export class ListReader implements SourceReader {
  readonly #options: ListOptions;
  readonly #listKeys: ListKey[];
  readonly #leases: Leases;
  readonly #badRows: BadRows;
  readonly #warn: Warn;
  readonly #pace: IdlePace;
  readonly #rowOf: ElementRows;
  #wake = () => {};
  #failure: unknown;
  #lookedAt = 0;

  constructor(options: ListOptions, listKeys: ListKey[], leases: Leases, context: SourceContext) {
    this.#warn = context.warn;
    this.#pace = context.pace;
    this.#options = options;
    this.#rowOf = elementRows(options, mismatchWarner(context.warn));
    this.#listKeys = listKeys;
    this.#leases = leases;
    this.#badRows = new BadRows(options, context);
  }

  offsets(): Offsets {
    return new Map(this.#listKeys.map(({ list, next }) => [list.key, next]));
  }

  async recover(planned: readonly OffsetRange[] | undefined): Promise<SourceBatch | undefined> {
    checkPlanned(planned, this.#options.keys);
    const taken = new Map<string, Taken>();
    for (const listKey of this.#listKeys) {
      const { list } = listKey;
      const range = planned?.find(({ partition }) => partition === list.key);
      let count = range?.count ?? 0;
      const { first, held } = await list.status();
      if (first < 0 || first + held < listKey.next + count || (count > 0 && first > listKey.next)) {
        reportLoss(
          this.#options.onDataLoss,
          this.#warn,
          `List ${show(list.key)}`,
          `its elements in flight from number ${listKey.next} on are gone, or the server lost data`,
        );
        count = 0;
        if (first < listKey.next)
          await list
            .release(first + held)
            .then(() => list.renumber(first < 0 ? first : first + held, listKey.next));
      }
      await list.release(listKey.next);
      // Another query with this group may have finished more in the meantime.
      listKey.next = Math.max(listKey.next, first);
      if (range) taken.set(list.key, await this.#take(listKey, count, Number.MAX_SAFE_INTEGER));
    }
    return planned && this.#batch(planned.map(({ partition }) => taken.get(partition) as Taken));
  }

  async latest(): Promise<Offsets> {
    const ends = this.#listKeys.map(async (listKey) => {
      const { first, held, waiting } = await listKey.list.status();
      if (first < 0 || first + held < listKey.next) throw moved(listKey);
      return [listKey.list.key, first + held + waiting] as const;
    });
    return new Map(await Promise.all(ends));
  }

  async read({ limit, upTo, signal }: ReadRequest): Promise<SourceBatch | undefined> {
    const listKeys = this.#listKeys;
    while (!signal.aborted) {
      if (this.#failure) throw this.#failure;
      await this.#leases.confirm();
      // A wait that ends from here on ends the sleep below, even if it ends before that begins.
      const woken = new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
      const taken: Taken[] = [];
      let left = limit;
      this.#lookedAt = performance.now();
      listKeys.push(listKeys.shift() as ListKey); // Who gets the odd rows takes turns.
      for (const [served, listKey] of listKeys.entries()) {
        const wanted = Math.min(
          Math.ceil(left / (listKeys.length - served)),
          ((upTo?.get(listKey.list.key) as number) ?? Infinity) - listKey.next,
        );
        const part =
          wanted > 0
            ? await this.#take(listKey, wanted, Math.ceil(BUFFER_BYTES / listKeys.length))
            : undefined;
        if (part?.count) taken.push(part);
        left -= part?.count ?? 0;
      }
      if (taken.length > 0) return this.#batch(taken);
      if (upTo || signal.aborted) break;
      for (const listKey of listKeys) listKey.watching ??= this.#watch(listKey);
      const wake = this.#wake;
      signal.addEventListener('abort', wake);
      await woken;
      signal.removeEventListener('abort', wake);
    }
    return undefined;
  }

  /** Releasing a list up to its latest end releases the earlier batches too. */
  acknowledge(receipts: readonly ListReceipt[]): Promise<unknown> {
    return Promise.all([...new Map(receipts.flat())].map(([list, end]) => list.release(end)));
  }

  async close(outcome: ReaderOutcome): Promise<void> {
    for (const { watcher } of this.#listKeys) watcher.close();
    await this.#leases.end(outcome !== 'retrying');
  }

  /** Moving the head of a list onto itself changes nothing, and blocks until there is one. */
  async #watch(listKey: ListKey): Promise<void> {
    const { key } = listKey.list;
    try {
      for (let found = false; !found; ) {
        const blockMs = this.#pace.blockMs(this.#options.readBlock);
        const wait = new CommandWriter().command('BLMOVE', key, key, 'LEFT', 'LEFT', blockMs / 1000);
        found = (await listKey.watcher.send(wait, { blockMs })).bulk();
        // Now and then the reader must look whether the elements in flight are still in order.
        found ||= performance.now() - this.#lookedAt >= blockMs * this.#listKeys.length;
      }
    } catch (error) {
      this.#failure = wrapReplyError(error, 'READ_FAILED', `Cannot read list ${show(key)}`);
    }
    listKey.watching = undefined;
    this.#wake();
  }

  async #take(listKey: ListKey, limit: number, maxBytes: number): Promise<Taken> {
    const { list, next: from } = listKey;
    const { remaining, count, reply } = await list.take(from, limit, maxBytes);
    if (remaining < 0) throw moved(listKey);
    listKey.remaining = remaining;
    listKey.next += count;
    return { list, from, count, reply };
  }

  #batch(taken: readonly Taken[]): SourceBatch {
    return {
      ranges: taken.map(({ list, from, count }) => ({ partition: list.key, from, to: from + count, count })),
      lag: this.#listKeys.reduce((sum, { remaining }) => sum + remaining, 0),
      rows: (identity) => this.#rows(taken, identity),
      receipt: taken.map(({ list, from, count }) => [list, from + count] as const) satisfies ListReceipt,
    };
  }

  async #rows(taken: readonly Taken[], identity: BatchIdentity): Promise<DecodedRange[]> {
    const lists = taken.map(({ list: { key }, from, count, reply }) => {
      const [rows, skipped, positions]: [AnyRow[], number[], number[]] = [[], [], []];
      const entryAt = (index: number) => ({
        where: `List ${show(key)}, element ${from + index}`,
        key,
        id: `${from + index}`,
        fields() {
          reply.position = positions[index] as number;
          reply.bulk();
          return [Buffer.from('value'), reply.bytes()];
        },
      });
      let rowless = 0;
      for (let i = 0; i < count; i++) {
        positions.push(reply.position);
        reply.bulk();
        try {
          checkEntrySize(reply.end - reply.start);
          const row = this.#rowOf(reply, key, () => entryAt(i).where);
          if (row !== NO_ROW) rows.push(row);
          else {
            skipped.push(i);
            rowless++;
          }
        } catch (error) {
          skipped.push(i);
          this.#badRows.add(error, entryAt(i));
        }
      }
      return { rows, skipped, rowless, entryAt };
    });
    await this.#badRows.flush(identity);
    return lists;
  }
}

function moved({ list }: ListKey): MillraceError {
  return new MillraceError('GROUP_MOVED', `List ${show(list.key)}: its elements in flight have changed.`, {
    retriable: true,
  });
}
