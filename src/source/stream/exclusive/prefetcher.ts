import type { Offsets } from '../../../checkpoint/offsets.js';
import { MillraceError } from '../../../errors.js';
import { compareIds } from '../../../redis/entry-id.js';
import { wrapReplyError } from '../../../redis/protocol/reply-error.js';
import { ReplyTooLarge } from '../../../redis/transport/node-connection.js';
import { show } from '../../../show.js';
import type { Turn } from '../../read-order.js';
import { UNMEASURED_BYTES } from '../../size-limits.js';
import { describeKeys } from '../../source-checks.js';
import type { ReadRequest } from '../../source-connector.js';
import type { KeySlice } from '../entries.js';
import type { EntryDecoder } from '../entry-decoder.js';
import { lagOf } from '../position.js';
import type { StreamOptions } from '../stream-options.js';
import type { Fetcher, KeyReads } from './fetcher.js';
import type { KeyBuffer } from './key-buffer.js';

/*
 * Reading one batch at a time leaves Node idle while Redis answers, and Redis idle while the sink runs. Reading ahead
 * without a bound fills the heap, and lets one busy key starve the others.
 *
 * Take three keys with backlogs of 1,000,000, 50 and 0 entries, and batches of 10,000. While a batch runs, the prefetcher
 * buffers up to 5,000 entries for each of the two keys that are behind, and looks at the quiet key in the same round.
 * The next batch then has the 50 entries, and is filled up from the large backlog.
 *
 * Invariant: at most one round of reads is under way, the buffers hold about one batch in rows and in bytes, and each
 * key's entries are handed out in order. Buffered entries are in no batch yet, so a crash only has them read again.
 */

/** Redis serves nobody else during a round. */
const ROUND_ROWS = 5000;
const ROUND_READS = 500;
/** More keys than this take turns, since a few entries from each would cost many commands and a large plan. */
const MAX_SHARERS = 50;

/** Outlives a reader. After a reply that was too large or never came, rounds start again from one entry and double. */
export interface FetchLimit {
  rows: number;
}

/** Reads a bounded way ahead while there is a backlog, and otherwise only when asked. */
export class Prefetcher {
  readonly #keyBuffers: readonly KeyBuffer[];
  readonly #fetcher: Fetcher;
  readonly #options: StreamOptions;
  readonly #maxRows: number;
  readonly #fetchLimit: FetchLimit;
  /** The most entries that a key may hold. As many may be in the running batch, and in the one being acknowledged. */
  readonly #keyRows: number;
  #round: Promise<void> | undefined;
  #failure: { error: unknown } | undefined;
  #wake: (() => void) | undefined;
  #halted = false;
  #isWatching = false;
  /** Whether the query reads in time order, for which every key that is behind must have entries at hand. */
  #inOrder = false;
  #turn = 0;
  /** How many keys were behind at the last look. */
  #behind = 1;
  #upTo: Offsets | undefined;
  /** Where the search starts for the next keys to have their turn: those that are behind, and quiet ones. */
  readonly #next = { behind: 0, quiet: 0 };

  constructor(
    keyBuffers: readonly KeyBuffer[],
    fetcher: Fetcher,
    options: StreamOptions,
    maxRows: number,
    fetchLimit: FetchLimit,
  ) {
    this.#keyBuffers = keyBuffers;
    this.#fetcher = fetcher;
    this.#options = options;
    this.#maxRows = maxRows;
    this.#fetchLimit = fetchLimit;
    this.#keyRows = options.ack ? Math.floor((options.maxPending ?? Infinity) / 3) : Infinity;
  }

  /** What was read before a failure is handed out first. */
  async next({ limit, upTo, signal }: ReadRequest): Promise<KeySlice[] | undefined> {
    this.#upTo = upTo;
    while (!signal.aborted) {
      const available = this.#keyBuffers.map((keyBuffer) =>
        keyBuffer.available(endOffsetOf(keyBuffer, upTo)),
      );
      const ready = available.reduce((sum, count) => sum + count, 0);
      const filling = !this.#failure && this.#wanting().some((keyBuffer) => !reached(keyBuffer, upTo));
      if (ready >= limit || (ready > 0 && !filling)) {
        const parts = this.#take(this.#affordable(available), limit);
        this.#refill();
        return parts;
      }
      if (this.#failure) throw this.#failure.error;
      if (upTo && !filling) break;
      if (filling) this.#refill();
      else this.#start(() => this.#fetcher.wait(this.#keyBuffers, this.#countOfWait()));
      await this.#roundOrAbort(signal);
    }
    return undefined;
  }

  /** Like `next`, but the query decides how many entries of each key are taken. */
  async nextInOrder(
    { upTo, signal }: ReadRequest,
    turn: Turn,
    decoder: EntryDecoder,
  ): Promise<KeySlice[] | undefined> {
    this.#upTo = upTo;
    this.#inOrder = true;
    const hasMore = (keyBuffer: KeyBuffer) => keyBuffer.behind && !reached(keyBuffer, upTo);
    while (!turn.stop.aborted) {
      const available = this.#keyBuffers.map((keyBuffer) =>
        keyBuffer.available(endOffsetOf(keyBuffer, upTo)),
      );
      const wanting = this.#wanting().filter(hasMore);
      const filling = wanting.some(
        (keyBuffer) =>
          keyBuffer.rows === 0 ||
          (!this.#failure && keyBuffer.rows < Math.min(this.#share(keyBuffer) / 2, turn.limit)),
      );
      if (!filling && available.some(Boolean)) {
        const affordable = this.#affordable(available);
        const offering = [...this.#keyBuffers.entries()].filter(([i]) => affordable[i]);
        const counts = await turn.choose(
          offering.map(([i, keyBuffer]) => {
            const count = Math.min(affordable[i] as number, turn.limit + 1);
            return {
              partition: keyBuffer.key,
              count,
              hasMore: hasMore(keyBuffer) || count < (available[i] as number),
              rowAt: (index) => keyBuffer.at(index, (entries, at) => decoder.peek(entries, at)),
              idAt: (index) => keyBuffer.at(index, (entries, at) => entries.idAt(at)),
            };
          }),
        );
        const parts = offering.flatMap(([, keyBuffer], i) => {
          keyBuffer.demand = counts[i] as number;
          return keyBuffer.demand > 0 ? [keyBuffer.take(keyBuffer.demand)] : [];
        });
        this.#turn++;
        this.#refill();
        return parts.length > 0 ? parts : undefined;
      }
      if (this.#failure) throw this.#failure.error;
      if (!filling && (upTo || signal.aborted)) break;
      if (filling) this.#refill();
      else this.#start(() => this.#fetcher.wait(this.#keyBuffers, this.#countOfWait()));
      await this.#roundOrAbort(filling ? turn.stop : signal);
    }
    return undefined;
  }

  /** Has the server's state checked even if nothing new is known of, unless a read is under way. */
  look(): void {
    if (this.#keyBuffers.every((keyBuffer) => keyBuffer.rows === 0)) this.#drain(this.#wanting());
  }

  /** Whether a read has been blocking since the streams were last found empty, which shows that they still are. */
  get isWatching(): boolean {
    return this.#isWatching;
  }

  /** Keeps a read blocking until an entry comes. It does nothing if entries are known of already. */
  watch(): void {
    this.#isWatching =
      this.#fetcher.canBlock &&
      !this.#failure &&
      this.#keyBuffers.every(({ rows, behind }) => rows === 0 && !behind);
    if (this.#isWatching) this.#start(() => this.#fetcher.wait(this.#keyBuffers, this.#countOfWait()));
  }

  /** Starts no more rounds, and resolves when the one under way has ended. */
  async halt(): Promise<void> {
    this.#halted = true;
    this.#fetcher.halt();
    await this.#round;
  }

  #wanting(): KeyBuffer[] {
    const behind = this.#keyBuffers.filter((keyBuffer) => keyBuffer.behind);
    this.#behind = behind.length;
    if (behind.length <= MAX_SHARERS || this.#inOrder)
      return behind.filter((keyBuffer) => this.#room(keyBuffer, behind.length) > 0);
    // Entries past the end offset do not count, or they could fill the buffer and keep other keys from reaching it.
    const holders = this.#keyBuffers.filter(
      (keyBuffer) => keyBuffer.available(endOffsetOf(keyBuffer, this.#upTo)) > 0,
    );
    let rows = holders.reduce((left, keyBuffer) => left - keyBuffer.rows, this.#maxRows);
    let bytes = holders.reduce((left, keyBuffer) => left - keyBuffer.bytes, this.#options.bufferBytes);
    return this.#inTurn('behind').filter((keyBuffer) => {
      if (
        rows <= 0 ||
        bytes <= 0 ||
        !keyBuffer.behind ||
        keyBuffer.rows > 0 ||
        reached(keyBuffer, this.#upTo)
      )
        return false;
      const { count, reads } = this.#reads(keyBuffer, MAX_SHARERS);
      const expected = Math.max(Math.min(count * reads, backlogOf(keyBuffer)), 1);
      rows -= expected;
      bytes -= expected * keyBuffer.entryBytes;
      return true;
    });
  }

  #inTurn(kind: 'behind' | 'quiet'): KeyBuffer[] {
    return [...this.#keyBuffers.slice(this.#next[kind]), ...this.#keyBuffers.slice(0, this.#next[kind])];
  }

  #countOfWait(): number {
    const sharers = this.#keyBuffers.length;
    const most = sharers > MAX_SHARERS ? Math.ceil(this.#maxRows / sharers) : Infinity;
    const measured = this.#keyBuffers.filter(({ isMeasured }) => isMeasured);
    const bytes = measured.reduce(
      (sum, { entryBytes }) => sum + entryBytes,
      measured.length < sharers ? UNMEASURED_BYTES : 0,
    );
    return measured.reduce(
      (least, keyBuffer) => Math.min(least, this.#reads(keyBuffer, sharers).count),
      Math.min(
        most,
        this.#options.readBatchSize,
        this.#keyRows,
        this.#fetchLimit.rows,
        Math.max(Math.floor(this.#fetcher.maxReplyBytes / bytes), 1),
      ),
    );
  }

  /** How many entries a key may hold. In time order a dense key gives most of each batch, and needs more than its part. */
  #share({ demand }: KeyBuffer, sharers = this.#behind): number {
    return Math.max(Math.ceil(this.#maxRows / sharers), Math.min(2 * demand, this.#maxRows));
  }

  /** How many more entries a key may hold, while so many share the buffer. An empty key always has room. */
  #room(keyBuffer: KeyBuffer, sharers: number): number {
    const share = this.#share(keyBuffer, this.#inOrder ? Math.max(this.#behind, 1) : sharers);
    const rows = Math.min(share, this.#keyRows) - keyBuffer.rows;
    const bytes = this.#options.bufferBytes * Math.max(1 / sharers, keyBuffer.demand / this.#maxRows);
    const byBytes = Math.floor(
      (Math.min(bytes, this.#options.bufferBytes) - keyBuffer.bytes) / keyBuffer.entryBytes,
    );
    return Math.min(rows, keyBuffer.rows === 0 ? Math.max(byBytes, 1) : byBytes);
  }

  #reads(keyBuffer: KeyBuffer, sharers: number): KeyReads {
    const { readBatchSize, parallelism } = this.#options;
    const bytes = Math.min(this.#options.bufferBytes / sharers, this.#fetcher.maxReplyBytes);
    const affordable = Math.max(
      Math.min(
        Math.floor(bytes / keyBuffer.entryBytes),
        this.#fetchLimit.rows,
        this.#keyRows - keyBuffer.rows,
      ),
      1,
    );
    const isCrowded = this.#inOrder && this.#behind > MAX_SHARERS;
    const count = Math.min(readBatchSize, affordable, isCrowded ? this.#share(keyBuffer) : Infinity);
    const wanted = keyBuffer.behind
      ? Math.min(this.#room(keyBuffer, sharers), backlogOf(keyBuffer), Math.max(ROUND_ROWS / sharers, 200))
      : 0;
    const reads = Math.max(Math.min(Math.ceil(wanted / count), ROUND_READS), parallelism);
    return { keyBuffer, count, reads: Math.min(reads, Math.floor(affordable / count)) };
  }

  #refill(): void {
    const wanting = this.#round ? [] : this.#wanting();
    if (wanting.length > 0) this.#drain(wanting);
  }

  /** Quiet keys come along, or a backlog on one key would hide new entries on the others. */
  #drain(wanting: readonly KeyBuffer[]): void {
    this.#start(() => {
      const quiet = this.#inTurn('quiet')
        .filter((keyBuffer) => !keyBuffer.behind && keyBuffer.rows === 0)
        .slice(0, MAX_SHARERS);
      for (const [kind, served] of [
        ['behind', wanting],
        ['quiet', quiet],
      ] as const)
        if (served.length > 0) this.#next[kind] = this.#keyBuffers.indexOf(served.at(-1) as KeyBuffer) + 1;
      const sharers = Math.min(this.#keyBuffers.filter((keyBuffer) => keyBuffer.behind).length, MAX_SHARERS);
      return this.#fetcher.drain(
        [
          ...wanting.map((keyBuffer) => this.#reads(keyBuffer, sharers)),
          ...quiet.map((keyBuffer) => this.#reads(keyBuffer, wanting.length + quiet.length)),
        ],
        this.#fetchLimit.rows,
      );
    });
  }

  #start(round: () => Promise<void>): void {
    if (this.#round || this.#failure || this.#halted) return;
    const ended = () => {
      this.#round = undefined;
      if (this.#isWatching) this.watch();
      this.#refill();
      this.#wake?.();
    };
    this.#round = round().then(
      () => {
        this.#fetchLimit.rows *= 2;
        ended();
      },
      (error) => {
        // A server may also take too long over a large reply, or hang up rather than hold it.
        const lost = error instanceof MillraceError && error.code === 'CONNECTION_FAILED';
        if (lost || error instanceof ReplyTooLarge) this.#fetchLimit.rows = 1;
        this.#failure = {
          error: wrapReplyError(
            error,
            'READ_FAILED',
            `Cannot read ${describeKeys(this.#options.keys.map(show))}`,
          ),
        };
        ended();
      },
    );
  }

  #roundOrAbort(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        this.#wake = undefined;
        signal.removeEventListener('abort', wake);
        resolve();
      };
      this.#wake = wake;
      signal.addEventListener('abort', wake);
    });
  }

  /** Entries may have been far larger than was guessed, so what was read is not always fit for one batch. */
  #affordable(available: readonly number[]): readonly number[] {
    const holders = this.#keyBuffers.filter((_, i) => available[i]);
    if (holders.reduce((sum, { bytes }) => sum + bytes, 0) <= this.#options.bufferBytes) return available;
    const share = Math.floor(this.#options.bufferBytes / holders.length);
    const counts = available.map(() => 0);
    let left = this.#options.bufferBytes;
    // An entry may be larger than its key's share, or than a whole batch, so the keys take turns to be served first.
    for (const i of available.keys()) {
      const index = (i + this.#turn) % available.length;
      const keyBuffer = this.#keyBuffers[index] as KeyBuffer;
      const bytes = Math.max(share, keyBuffer.nextBytes);
      if (!available[index] || (bytes > left && left < this.#options.bufferBytes)) continue;
      counts[index] = Math.min(available[index], keyBuffer.countWithin(bytes));
      left -= bytes;
    }
    return counts;
  }

  /** Shares the batch evenly among the keys. Who gets the odd rows takes turns. */
  #take(available: readonly number[], limit: number): KeySlice[] {
    const size = this.#keyBuffers.length;
    if (size === 1) return [(this.#keyBuffers[0] as KeyBuffer).take(Math.min(available[0] as number, limit))];
    const turn = this.#turn++ % size;
    const order = available
      .map((_, i) => (i + turn) % size)
      .sort((a, b) => (available[a] as number) - (available[b] as number));
    const shares = available.map(() => 0);
    let left = limit;
    order.forEach((index, served) => {
      shares[index] = Math.min(available[index] as number, Math.ceil(left / (size - served)));
      left -= shares[index];
    });
    return this.#keyBuffers.flatMap((keyBuffer, index) =>
      shares[index] ? [keyBuffer.take(shares[index])] : [],
    );
  }
}

function backlogOf({ cursor, info }: KeyBuffer): number {
  return lagOf(cursor, info) ?? Infinity;
}

function endOffsetOf(keyBuffer: KeyBuffer, upTo: Offsets | undefined): string | undefined {
  return upTo?.get(keyBuffer.key) as string | undefined;
}

function reached(keyBuffer: KeyBuffer, upTo: Offsets | undefined): boolean {
  const end = endOffsetOf(keyBuffer, upTo);
  return end !== undefined && compareIds(keyBuffer.scannedId, end) >= 0;
}
