import type { Connection } from '../../redis/connection.js';
import type { BatchIdentity } from '../../redis/fencing/write-identity.js';
import type { AnyRow } from '../../schema/data-type.js';
import { BadRows } from '../bad-rows.js';
import type { DecodedRange, SourceBatch, SourceContext, SourceEntry } from '../source-connector.js';
import { AckQueue } from './ack-queue.js';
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

/** Makes batches of entries: decodes their rows, and acknowledges them. */
export class StreamBatches {
  readonly decoder: EntryDecoder;
  readonly #options: StreamOptions;
  readonly #acks: AckQueue;
  readonly #badRows: BadRows;

  constructor(options: StreamOptions, connection: Connection, context: SourceContext) {
    this.#options = options;
    this.#acks = new AckQueue(connection, options.group);
    this.decoder = new EntryDecoder(options, context.warn);
    this.#badRows = new BadRows(options, context);
  }

  of(parts: readonly KeySlice[], { lag, pending }: Pick<SourceBatch, 'lag' | 'pending'>): SourceBatch {
    const { ack } = this.#options;
    return {
      ranges: parts.map(({ range }) => range),
      lag,
      pending,
      commitsAtOnce: ack && this.#options.maxPending !== undefined,
      rows: (identity) => this.rows(parts, identity),
      acknowledge: this.#acks.prepare(parts, ack),
      mergesAcknowledgements: true,
      label: (offset) => (offset as Position).id,
    };
  }

  async rows(
    parts: readonly Pick<KeySlice, 'entries' | 'spent'>[],
    identity: BatchIdentity,
  ): Promise<DecodedRange[]> {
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
    await this.#badRows.flush(identity);
    return lists;
  }
}
