import type { AnyRow } from '../../schema/data-type.js';
import { NO_ROW } from '../../schema/formats/entry-format.js';
import type { Warn } from '../../warnings.js';
import { mismatchWarner } from '../bad-rows.js';
import { checkEntrySize, MAX_ENTRY_BYTES } from '../size-limits.js';
import type { Entries } from './entries.js';
import type { EntryRows } from './entry-rows.js';
import { fieldRows, payloadRows } from './entry-rows.js';
import type { StreamOptions } from './stream-options.js';

/** Few enough that a reply or a finished sync waits only a fraction of a millisecond for its turn. */
const ROWS_PER_TURN = 128;
/** Larger entries wait for their batch, since as rows they would fill the heap. */
const MAX_EARLY_ENTRY_BYTES = 4096;

/** Turns entries into rows. Those that were read ahead, it decodes while the query waits for its sink. */
export class EntryDecoder {
  readonly #row: EntryRows;
  readonly #waiting: Entries[] = [];
  #turn: NodeJS.Immediate | undefined;

  constructor(options: StreamOptions, warn: Warn) {
    const mismatched = mismatchWarner(warn);
    this.#row = options.format
      ? payloadRows(options, options.format, mismatched)
      : fieldRows(options, mismatched);
  }

  /** Adds the entries' rows to `rows`, and tells `skipped` of each that gives none. The error is absent where the entry is in order. */
  decode(
    entries: Entries,
    rows: AnyRow[],
    skipped: (index: number, failure?: { error: unknown }) => void,
  ): void {
    const { early, offset, length } = entries;
    early.next = Math.max(early.next, offset + length);
    const large = entries.bytes > MAX_ENTRY_BYTES;
    for (let i = 0; i < length; i++) {
      try {
        if (large) checkEntrySize(entries.bytesOf(i, i + 1));
        const row = (early.rows[offset + i] as AnyRow | undefined) ?? this.#row(entries, i);
        if (row === NO_ROW) skipped(i);
        else rows.push(row);
      } catch (error) {
        skipped(i, { error });
      }
    }
    early.rows.fill(undefined, offset, offset + length);
  }

  /** An entry's row before its batch, or undefined if it gives none. */
  peek(entries: Entries, index: number): unknown {
    const { early, offset } = entries;
    const at = offset + index;
    if (entries.bytes > entries.length * MAX_EARLY_ENTRY_BYTES)
      return entries.bytesOf(index, index + 1) > MAX_ENTRY_BYTES ? undefined : this.#tryRow(entries, index);
    while (early.rows.length < early.next) early.rows.push(undefined);
    for (; early.next <= at; early.next++)
      early.rows.push(early.next < offset ? undefined : this.#tryRow(entries, early.next - offset));
    return early.rows[at];
  }

  /** Takes entries just as they were read. */
  ahead(entries: Entries): void {
    if (entries.length < ROWS_PER_TURN || entries.bytes > entries.length * MAX_EARLY_ENTRY_BYTES) return;
    this.#waiting.push(entries);
    this.#turn ??= setImmediate(() => this.#work());
  }

  stop(): void {
    clearImmediate(this.#turn);
    this.#waiting.length = 0;
  }

  #tryRow(entries: Entries, index: number): unknown {
    try {
      return this.#row(entries, index);
    } catch {
      return undefined; // Its batch will try again, and deal with the error.
    }
  }

  #work(): void {
    const entries = this.#waiting[0] as Entries;
    const { early } = entries;
    const end = Math.min(early.next + ROWS_PER_TURN, entries.length);
    while (early.rows.length < early.next && early.next < end) early.rows.push(undefined);
    for (; early.next < end; early.next++) early.rows.push(this.#tryRow(entries, early.next));
    if (early.next >= entries.length) this.#waiting.shift();
    this.#turn = this.#waiting.length > 0 ? setImmediate(() => this.#work()) : undefined;
  }
}
