import { andThen, type MaybePromise } from '../../async/maybe-promise.js';
import type { Json } from '../../json.js';
import type { BatchIdentity } from '../../redis/fencing/write-identity.js';
import type { AnyRow } from '../../schema/data-type.js';
import { BadRows } from '../bad-rows.js';
import type { DecodedRange, SourceBatch, SourceContext, SourceEntry } from '../source-connector.js';
import type { Entries, KeySlice } from './entries.js';
import { EntryDecoder } from './entry-decoder.js';
import { describeEntry } from './entry-rows.js';
import type { Position } from './position.js';
import type { StreamOptions } from './stream-options.js';

function entryAt(entries: Entries, index: number): Required<SourceEntry> {
  const { key } = entries;
  const id = entries.idAt(index);
  return {
    get where() {
      return describeEntry(entries, index);
    },
    key,
    id,
    fields: () => entries.rawFields(index),
  };
}

function entryAmong(chunks: readonly Entries[], index: number): SourceEntry {
  let [chunk, at] = [0, index];
  while (at >= (chunks[chunk] as Entries).length) at -= (chunks[chunk++] as Entries).length;
  return entryAt(chunks[chunk] as Entries, at);
}

const idOf = (offset: Json) => (offset as Position).id;

/** Makes batches of entries, and decodes their rows. */
export class StreamBatches {
  readonly decoder: EntryDecoder;
  readonly #options: StreamOptions;
  readonly #badRows: BadRows;

  constructor(options: StreamOptions, context: SourceContext) {
    this.#options = options;
    this.decoder = new EntryDecoder(options, context.warn);
    this.#badRows = new BadRows(options, context);
  }

  of(
    parts: readonly KeySlice[],
    { lag, pending, receipt }: Pick<SourceBatch, 'lag' | 'pending' | 'receipt'>,
  ): SourceBatch {
    const { ack } = this.#options;
    return {
      ranges: parts.map(({ range }) => range),
      lag,
      pending,
      commitsAtOnce: ack && this.#options.maxPending !== undefined,
      rows: (identity) => this.rows(parts, identity),
      receipt,
      label: idOf,
    };
  }

  rows(
    parts: readonly Pick<KeySlice, 'entries' | 'spent'>[],
    identity: BatchIdentity,
  ): MaybePromise<DecodedRange[]> {
    const lists = parts.map((part) => {
      const rows: AnyRow[] = [];
      const skipped: number[] = [];
      let rowless = 0;
      for (const entries of part.entries) {
        this.decoder.decode(entries, rows, (i, failure) => {
          skipped.push(rows.length + skipped.length);
          if (failure) this.#badRows.add(failure.error, entryAt(entries, i));
          else rowless++;
        });
      }
      const reason = `was delivered ${this.#options.maxDeliveries} times and never finished`;
      for (let i = 0; part.spent && i < part.spent.length; i++)
        this.#badRows.giveUp(entryAt(part.spent, i), reason);
      return { rows, skipped, rowless, entryAt: (index: number) => entryAmong(part.entries, index) };
    });
    return andThen(this.#badRows.flush(identity), () => lists);
  }
}
