import { settleAll } from '../async/settle-all.js';
import type { OffsetRange, Offsets } from '../checkpoint/offsets.js';
import {
  localPartition,
  offsetsOf,
  qualifiedPartition,
  qualifiedRange,
  rangesOf,
  rowsIn,
  sourceIndexOf,
} from '../checkpoint/offsets.js';
import { OfferRound } from './offer-round.js';
import type { ReadOrder } from './read-order.js';
import type {
  ReaderOutcome,
  ReadRequest,
  SourceBatch,
  SourceConnector,
  SourceContext,
  SourceReader,
} from './source-connector.js';

/** A batch of all a query's sources. With no ranges, it is one that only time calls for. */
export interface InputBatch {
  /** Under the names of `qualifiedPartition`. */
  readonly ranges: readonly OffsetRange[];
  /** What each source gave, if anything. */
  readonly parts: readonly (SourceBatch<unknown> | undefined)[];
  /** The partitions whose entries wait for a later batch, because they are ahead of the others. */
  readonly heldBack?: readonly string[];
  /** Set if all that had come by this processing time is done, so that the timeouts up to it may fire. */
  readonly timeoutsUpTo?: number;
}

/** A batch's receipt, with the index of the source that gave it. */
export type Receipt = readonly [source: number, receipt: unknown];

export const EMPTY_BATCH: InputBatch = { ranges: [], parts: [] };

const merged = (each: readonly Offsets[]): Offsets =>
  new Map(
    each.flatMap((offsets, source) =>
      [...offsets].map(([partition, offset]) => [qualifiedPartition(source, partition), offset] as const),
    ),
  );

function batchOf(parts: InputBatch['parts']): InputBatch {
  const ranges: OffsetRange[] = [];
  parts.forEach((part, source) => {
    for (const range of part?.ranges ?? []) ranges.push(qualifiedRange(source, range));
  });
  return { parts, ranges };
}

/** Reads a query's sources as one. */
export class CombinedReader {
  readonly #readers: SourceReader<unknown>[] = [];
  /** Without one, keys and sources share a batch evenly. */
  order: ReadOrder | undefined;
  /** How many partitions the sources have in all. */
  partitionCount = 0;

  static async open(
    sources: readonly SourceConnector<unknown>[],
    context: SourceContext,
  ): Promise<CombinedReader> {
    const combined = new CombinedReader();
    const maxRowsPerBatch = Math.ceil(context.maxRowsPerBatch / sources.length);
    try {
      for (const [i, source] of sources.entries()) {
        const planned = new Set(
          [...context.planned].filter((name) => sourceIndexOf(name) === i).map(localPartition),
        );
        combined.#readers.push(
          await source.open({ ...context, maxRowsPerBatch, planned, offsets: offsetsOf(i, context.offsets) }),
        );
      }
    } catch (error) {
      await combined.close('failed').catch(() => {});
      throw error;
    }
    combined.partitionCount = combined.offsets().size;
    return combined;
  }

  offsets(): Offsets {
    return merged(this.#readers.map((reader) => reader.offsets()));
  }

  async recover(planned: readonly OffsetRange[] | undefined): Promise<InputBatch> {
    const recoveries = this.#readers.map((reader, source) => {
      const ranges = rangesOf(source, planned ?? []);
      return reader.recover(ranges.length > 0 ? ranges : undefined);
    });
    return batchOf(await settleAll(recoveries));
  }

  get gone(): string[] {
    return this.#readers.flatMap(({ gone = [] }, i) =>
      gone.map((partition) => qualifiedPartition(i, partition)),
    );
  }

  async discover(): Promise<void> {
    await settleAll(this.#readers.map(async (reader) => reader.discover?.()));
  }

  async latest(mayLag = false): Promise<Offsets> {
    return merged(await settleAll(this.#readers.map((reader) => reader.latest(mayLag))));
  }

  read(request: ReadRequest): Promise<InputBatch | undefined> {
    const [reader] = this.#readers;
    if (!reader || this.#readers.length > 1 || this.order) return this.#readAll(request);
    const { upTo } = request;
    return reader
      .read(upTo ? { ...request, upTo: offsetsOf(0, upTo) } : request)
      .then((part) => part && batchOf([part]));
  }

  acknowledge(receipts: readonly Receipt[]): Promise<unknown> {
    const sent: Promise<unknown>[] = [];
    this.#readers.forEach((reader, index) => {
      const own = receipts.filter(([source]) => source === index).map(([, receipt]) => receipt);
      if (reader.acknowledge && own.length > 0) sent.push(reader.acknowledge(own));
    });
    return sent.length === 1 ? (sent[0] as Promise<unknown>) : Promise.all(sent);
  }

  async #readAll({ limit, upTo, signal, paced }: ReadRequest): Promise<InputBatch | undefined> {
    const readers = this.#readers;
    const share = Math.max(Math.floor(limit / readers.length), 1);
    // Once one source has rows, the others stop waiting for theirs.
    const others = upTo || readers.length === 1 ? undefined : new AbortController();
    const enough = () => others?.abort();
    if (others && signal.aborted) return undefined;
    if (others) signal.addEventListener('abort', enough);
    const round = this.order && new OfferRound(this.order, readers.length, limit, signal, enough);
    const reads = readers.map(async (reader, i) => {
      let part: SourceBatch<unknown> | undefined;
      try {
        part = await reader.read({
          limit: share,
          upTo: upTo && offsetsOf(i, upTo),
          signal: others?.signal ?? signal,
          paced,
          turn: round?.turnOf(i),
        });
        return part;
      } finally {
        round?.ended(i, rowsIn(part?.ranges ?? []));
        enough();
      }
    });
    const parts = await settleAll(reads).finally(() => signal.removeEventListener('abort', enough));
    return parts.some(Boolean) ? { ...batchOf(parts), heldBack: round?.heldBack } : undefined;
  }

  async retain(offsets: Offsets): Promise<void> {
    await settleAll(this.#readers.map(async (reader, i) => reader.retain?.(offsetsOf(i, offsets))));
  }

  async close(outcome: ReaderOutcome): Promise<void> {
    await settleAll(this.#readers.map((reader) => reader.close(outcome)));
  }
}
