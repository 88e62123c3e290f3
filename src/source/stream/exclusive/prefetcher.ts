import type { Offsets } from '../../../checkpoint/offsets.js';
import { MillraceError } from '../../../errors.js';
import { invariant } from '../../../faults.js';
import { wrapReplyError } from '../../../redis/protocol/reply-error.js';
import { ReplyTooLarge } from '../../../redis/transport/node-connection.js';
import { show } from '../../../show.js';
import type { Turn } from '../../read-order.js';
import { describeKeys } from '../../source-checks.js';
import type { ReadRequest, SourceContext } from '../../source-connector.js';
import type { KeySlice } from '../entries.js';
import type { EntryDecoder } from '../entry-decoder.js';
import type { StreamOptions } from '../stream-options.js';
import { evenShares, withinBytes } from './batch-shares.js';
import type { Fetcher, KeyReads } from './fetcher.js';
import type { KeyBuffer } from './key-buffer.js';
import { isFarBehind } from './range-reads.js';
import { budgetOf, countOfWait, MAX_SHARERS, type ReadLimits } from './read-budget.js';

/*
 * Reading one batch at a time leaves Node idle while Redis answers, and Redis idle while the sink runs. Reading ahead
 * without a bound fills the heap, and lets one busy key starve the others.
 *
 * Take three keys with backlogs of 1,000,000, 50 and 0 entries, and batches of 10,000. While a batch runs, the prefetcher
 * buffers up to 5,000 entries for each of the two keys that are behind, and looks at the quiet key in the same round.
 * The next batch then has the 50 entries, and is filled up from the large backlog.
 *
 * At most one round of reads is under way, the buffers hold about one batch in rows and in bytes, and each key's entries
 * are handed out in order. Buffered entries are in no batch yet, so a crash only has them read again.
 */

/** Outlives a reader. After a reply that was too large or never came, rounds start again from one entry and double. */
export interface FetchLimit {
  rows: number;
}

export interface PrefetcherSession {
  readonly keyBuffers: readonly KeyBuffer[];
  readonly options: StreamOptions;
  readonly context: SourceContext;
  readonly fetchLimit: FetchLimit;
}

/** Reads a bounded way ahead while there is a backlog, and otherwise only when asked. */
export class Prefetcher {
  readonly #session: PrefetcherSession;
  readonly #keyBuffers: readonly KeyBuffer[];
  readonly #fetcher: Fetcher;
  readonly #decoder: EntryDecoder;
  #round: Promise<void> | undefined;
  #failure: { error: unknown } | undefined;
  #halted = false;
  #isWatching = false;
  #inOrder = false;
  #batches = 0;
  #upTo: Offsets | undefined;
  /** Where the search starts for the next keys to have their turn: keys that are behind, and quiet keys. */
  readonly #next = { behind: 0, quiet: 0 };
  /** Ends the present wait for a round. */
  #resolve: (() => void) | undefined;
  readonly #wake = () => this.#resolve?.();
  /** The signal of the latest wait. Most waits have the same signal, so one listener serves them all. */
  #signal: AbortSignal | undefined;

  constructor(session: PrefetcherSession, fetcher: Fetcher, decoder: EntryDecoder) {
    this.#session = session;
    this.#keyBuffers = session.keyBuffers;
    this.#fetcher = fetcher;
    this.#decoder = decoder;
  }

  /** Whether no read is under way, so that a command on the reading connection would not wait behind a read. */
  get isIdle(): boolean {
    return this.#round === undefined && !this.#halted;
  }

  /** Whether a read has been blocking since the streams were last found empty, which shows that they still are. */
  get isWatching(): boolean {
    return this.#isWatching;
  }

  /** Gives the entries of the next batch. What was read before a failure is handed out before that failure is thrown. */
  async next(request: ReadRequest): Promise<KeySlice[] | undefined> {
    const { limit, upTo, signal, turn } = request;
    const stop = turn?.stop ?? signal;
    this.#upTo = upTo;
    this.#inOrder ||= turn !== undefined;
    while (!stop.aborted) {
      const available = this.#keyBuffers.map((keyBuffer) => keyBuffer.available(upTo));
      const isFilling = this.#needsMore(available, request);
      if (!isFilling && available.some(Boolean)) {
        const nth = this.#batches++;
        const fitting = withinBytes(this.#keyBuffers, available, this.#session.options.bufferBytes, nth);
        return this.#take(
          turn ? await this.#choose(turn, fitting, available) : evenShares(fitting, limit, nth),
        );
      }
      if (this.#failure) throw this.#failure.error;
      if (isFilling) this.#refill();
      else if (upTo || signal.aborted) break;
      else this.#waitForEntries();
      await this.#roundOrAbort(isFilling ? stop : signal);
    }
    return undefined;
  }

  /** Has the server's state checked even if nothing new is known of, unless a read is under way. */
  look(): void {
    if (this.isIdle && this.#keyBuffers.every((keyBuffer) => keyBuffer.rows === 0))
      this.#drain(this.#wanting());
  }

  /** Keeps a read blocking until an entry comes. It does nothing if entries are known of already. */
  watch(): void {
    this.#isWatching =
      this.#fetcher.canBlock &&
      !this.#failure &&
      this.#keyBuffers.every(({ rows, behind, groupAt }) => rows === 0 && !behind && groupAt === undefined);
    if (this.#isWatching) this.#waitForEntries();
  }

  /** Starts no more rounds, and resolves when the round under way has ended. */
  async halt(): Promise<void> {
    this.#halted = true;
    this.#signal?.removeEventListener('abort', this.#wake);
    this.#fetcher.halt();
    await this.#round;
  }

  /** Whether the next batch should wait for entries that are known to exist and are not yet read. */
  #needsMore(available: readonly number[], { limit, upTo, turn }: ReadRequest): boolean {
    const wanting = this.#wanting().filter((keyBuffer) => !keyBuffer.hasReached(upTo));
    if (wanting.length === 0) return false;
    if (!turn) return !this.#failure && available.reduce((sum, count) => sum + count, 0) < limit;
    // A merge by time cannot pass over a key that has no entries at hand.
    const limits = this.#limits();
    const isLow = (keyBuffer: KeyBuffer) =>
      keyBuffer.rows < Math.min(budgetOf(keyBuffer, limits.keysBehind, limits).share / 2, turn.limit);
    return wanting.some((keyBuffer) => keyBuffer.rows === 0 || (!this.#failure && isLow(keyBuffer)));
  }

  /** Lets a query that reads in time order decide how many entries of each key to take. */
  async #choose(turn: Turn, fitting: readonly number[], available: readonly number[]): Promise<number[]> {
    const offering = [...this.#keyBuffers.entries()].filter(([i]) => fitting[i]);
    const chosen = await turn.choose(
      offering.map(([i, keyBuffer]) => {
        const count = Math.min(fitting[i] as number, turn.limit + 1);
        return {
          partition: keyBuffer.key,
          count,
          hasMore:
            (keyBuffer.behind && !keyBuffer.hasReached(this.#upTo)) || count < (available[i] as number),
          rowAt: (index) => keyBuffer.at(index, (entries, at) => this.#decoder.peek(entries, at)),
          idAt: (index) => keyBuffer.at(index, (entries, at) => entries.idAt(at)),
        };
      }),
    );
    const counts = fitting.map(() => 0);
    for (const [nth, [i, keyBuffer]] of offering.entries()) {
      keyBuffer.demand = chosen[nth] as number;
      counts[i] = keyBuffer.demand;
    }
    return counts;
  }

  #take(counts: readonly number[]): KeySlice[] | undefined {
    const parts: KeySlice[] = [];
    this.#keyBuffers.forEach((keyBuffer, i) => {
      if (counts[i]) parts.push(keyBuffer.take(counts[i]));
    });
    this.#refill();
    return parts.length > 0 ? parts : undefined;
  }

  #limits(): ReadLimits {
    const { options, context, fetchLimit } = this.#session;
    return {
      maxRows: context.maxRowsPerBatch,
      bufferBytes: options.bufferBytes,
      maxReplyBytes: this.#fetcher.maxReplyBytes,
      readBatchSize: options.readBatchSize,
      parallelism: options.parallelism,
      // As many entries may be in the running batch, and again in the batch that is being acknowledged.
      keyRows: options.ack ? Math.floor((options.maxPending ?? Infinity) / 3) : Infinity,
      replyRows: fetchLimit.rows,
      inOrder: this.#inOrder,
      keysBehind: this.#keyBuffers.reduce((sum, { behind }) => sum + Number(behind), 0),
    };
  }

  /** The keys that the next round should read: those that are behind and have room, as far as it is their turn. */
  #wanting(): KeyBuffer[] {
    const behind = this.#keyBuffers.filter((keyBuffer) => keyBuffer.behind);
    if (behind.length === 0) return behind;
    const limits = this.#limits();
    if (behind.length <= MAX_SHARERS || this.#inOrder)
      return behind.filter((keyBuffer) => budgetOf(keyBuffer, behind.length, limits).room > 0);
    // Entries past the end offset do not count, or they could fill the buffer and keep other keys from reaching it.
    const holders = this.#keyBuffers.filter((keyBuffer) => keyBuffer.available(this.#upTo) > 0);
    let rows = holders.reduce((left, keyBuffer) => left - keyBuffer.rows, limits.maxRows);
    let bytes = holders.reduce((left, keyBuffer) => left - keyBuffer.bytes, limits.bufferBytes);
    return this.#inTurn('behind').filter((keyBuffer) => {
      if (rows <= 0 || bytes <= 0) return false;
      if (!keyBuffer.behind || keyBuffer.rows > 0 || keyBuffer.hasReached(this.#upTo)) return false;
      const { count, reads } = budgetOf(keyBuffer, MAX_SHARERS, limits);
      const expected = Math.max(Math.min(count * reads, keyBuffer.backlog ?? Infinity), 1);
      rows -= expected;
      bytes -= expected * keyBuffer.entryBytes;
      return true;
    });
  }

  #inTurn(kind: 'behind' | 'quiet'): KeyBuffer[] {
    return [...this.#keyBuffers.slice(this.#next[kind]), ...this.#keyBuffers.slice(0, this.#next[kind])];
  }

  #refill(): void {
    const wanting = this.isIdle ? this.#wanting() : [];
    if (wanting.length > 0) this.#drain(wanting);
  }

  /** Quiet keys come along, or a backlog on one key would hide new entries on the others. */
  #drain(wanting: readonly KeyBuffer[]): void {
    if (this.#failure) return;
    const quiet = this.#inTurn('quiet')
      .filter((keyBuffer) => !keyBuffer.behind && keyBuffer.rows === 0)
      .slice(0, MAX_SHARERS);
    const after = (served: readonly KeyBuffer[]) => this.#keyBuffers.indexOf(served.at(-1) as KeyBuffer) + 1;
    if (wanting.length > 0) this.#next.behind = after(wanting);
    if (quiet.length > 0) this.#next.quiet = after(quiet);
    const limits = this.#limits();
    const isFar = isFarBehind(this.#keyBuffers, this.#session.options, this.#session.context);
    const readsOf = (keyBuffer: KeyBuffer, sharers: number): KeyReads => {
      const { reads, count } = budgetOf(keyBuffer, sharers, limits);
      return keyBuffer.groupAt !== undefined || isFar(keyBuffer)
        ? { keyBuffer, way: 'range', reads: 1, count: reads * count }
        : { keyBuffer, way: 'group', reads, count };
    };
    const plan = [
      ...wanting.map((keyBuffer) => readsOf(keyBuffer, Math.min(limits.keysBehind, MAX_SHARERS))),
      ...quiet.map((keyBuffer) => readsOf(keyBuffer, wanting.length + quiet.length)),
    ];
    this.#follow(this.#fetcher.drain(plan, limits.replyRows));
  }

  /** Only XREADGROUP can wait, and it needs every group to stand at its cursor. The next commit moves a group that trails. */
  #waitForEntries(): void {
    if (this.#keyBuffers.some(({ groupAt }) => groupAt !== undefined)) this.#session.context.flush();
    else if (this.isIdle && !this.#failure)
      this.#follow(this.#fetcher.wait(this.#keyBuffers, countOfWait(this.#keyBuffers, this.#limits())));
  }

  #follow(round: Promise<void>): void {
    invariant(this.#round === undefined, 'at most one round of reads is under way');
    const { fetchLimit, options } = this.#session;
    this.#round = round.then(
      () => {
        fetchLimit.rows *= 2;
        this.#roundEnded();
      },
      (error) => {
        // A server may also take too long over a large reply, or hang up rather than hold it.
        const isLost = error instanceof MillraceError && error.code === 'CONNECTION_FAILED';
        if (isLost || error instanceof ReplyTooLarge) fetchLimit.rows = 1;
        this.#failure = {
          error: wrapReplyError(error, 'READ_FAILED', `Cannot read ${describeKeys(options.keys.map(show))}`),
        };
        this.#roundEnded();
      },
    );
  }

  #roundEnded(): void {
    this.#round = undefined;
    if (this.#isWatching) this.watch();
    this.#refill();
    this.#wake();
  }

  #roundOrAbort(signal: AbortSignal): Promise<void> | undefined {
    if (signal.aborted) return undefined;
    if (signal !== this.#signal) {
      this.#signal?.removeEventListener('abort', this.#wake);
      signal.addEventListener('abort', this.#wake);
      this.#signal = signal;
    }
    return new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }
}
