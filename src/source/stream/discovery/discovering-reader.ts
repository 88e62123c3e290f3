import { setTimeout as sleep } from 'node:timers/promises';
import { abortable } from '../../../async/abortable.js';
import type { OffsetRange, Offsets } from '../../../checkpoint/offsets.js';
import { messageOf } from '../../../errors.js';
import type { Json } from '../../../json.js';
import type { Warn } from '../../../warnings.js';
import type { ReaderOutcome, ReadRequest, SourceBatch, SourceReader } from '../../source-connector.js';

export interface Discovery {
  /** The reader of the keys that are known, unless there are none. */
  readonly reader: SourceReader | undefined;
  /** The offset that tells a later start that this one has been. */
  readonly started: readonly [partition: string, offset: Json];
  readonly gone: readonly string[];
  readonly everyMs: number;
  /** Looks for new keys, and has the source opened again if there are any. A signal puts it in the background. */
  search(signal?: AbortSignal): Promise<void>;
  /** Rethrows what reading threw, as PartitionGone if a key is missing. */
  explain(error: unknown): Promise<never>;
  readonly warn: Warn;
}

/** Reads the streams that a pattern had matched when it was opened, and looks for others in the background. */
export class DiscoveringReader implements SourceReader {
  readonly gone: readonly string[];
  readonly #discovery: Discovery;
  readonly #closed = new AbortController();

  constructor(discovery: Discovery) {
    this.#discovery = discovery;
    this.gone = discovery.gone;
    void this.#watch();
  }

  offsets(): Offsets {
    const { reader, started } = this.#discovery;
    return new Map([...(reader?.offsets() ?? []), started]);
  }

  async recover(planned: readonly OffsetRange[] | undefined): Promise<SourceBatch | undefined> {
    return this.#discovery.reader?.recover(planned).catch(this.#discovery.explain);
  }

  discover(): Promise<void> {
    return this.#discovery.search();
  }

  async latest(mayLag?: boolean): Promise<Offsets> {
    return (await this.#discovery.reader?.latest(mayLag).catch(this.#discovery.explain)) ?? new Map();
  }

  async read(request: ReadRequest): Promise<SourceBatch | undefined> {
    const { reader } = this.#discovery;
    if (reader) return reader.read(request).catch(this.#discovery.explain);
    if (!request.upTo) await abortable(new Promise(() => {}), request.signal).catch(() => {});
    return undefined;
  }

  async acknowledge(receipts: readonly unknown[]): Promise<void> {
    await this.#discovery.reader?.acknowledge?.(receipts).catch(this.#discovery.explain);
  }

  async retain(offsets: Offsets): Promise<void> {
    await this.#discovery.reader?.retain?.(offsets);
  }

  async close(outcome: ReaderOutcome): Promise<void> {
    this.#closed.abort();
    await this.#discovery.reader?.close(outcome);
  }

  async #watch(): Promise<void> {
    const { everyMs, search, warn } = this.#discovery;
    const { signal } = this.#closed;
    for (let failing = false; !signal.aborted; ) {
      try {
        await sleep(everyMs, undefined, { signal });
        await search(signal);
        failing = false;
      } catch (error) {
        if (!failing && !signal.aborted)
          warn(
            'READ_FAILED',
            `The search for new streams has failed, and will be repeated. ${messageOf(error)}`,
          );
        failing = true;
      }
    }
  }
}
