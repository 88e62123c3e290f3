import type { Offsets } from '../../../checkpoint/offsets.js';
import type { MillraceError } from '../../../errors.js';
import { invariant } from '../../../faults.js';
import { compareIds } from '../../../redis/entry-id.js';
import { show } from '../../../show.js';
import { UNMEASURED_BYTES } from '../../size-limits.js';
import { type ConsumerGroup, inDoubt } from '../consumer-group.js';
import type { Entries, KeySlice } from '../entries.js';
import { type LossCheck, lagOf, type Position, positionAt } from '../position.js';
import type { StreamInfo } from '../stream-info.js';

/** Entries are read through the consumer group, which makes them pending, or by range, as range-reads.ts explains. */
export type ReadWay = 'group' | 'range';

/** Entries that were read ahead, with the positions on either side. */
interface Chunk {
  readonly entries: Entries;
  readonly before: Position;
  readonly end: Position;
  readonly way: ReadWay;
}

function advance({ passed }: Position, entries: Entries): Position {
  return { id: entries.idAt(entries.length - 1), passed: passed === null ? null : passed + entries.length };
}

/** One key of a source: how far it has been handed out, and what has been read beyond that. */
export class KeyBuffer {
  readonly key: string;
  /** After the last entry handed out. */
  position: Position;
  /** After the last entry read. */
  cursor: Position;
  /** Every entry up to this id has been read. */
  scannedId: string;
  /** Set while the group trails the cursor, because entries were read by range: the id at which the group stands. */
  groupAt: string | undefined;
  /** The latest figures from the server. */
  info: StreamInfo | undefined;
  /** How many entries a query that reads in time order last took. */
  demand = 0;
  rows = 0;
  bytes = 0;
  #chunks: Chunk[] = [];
  #entryBytes = 0;

  constructor(
    readonly group: ConsumerGroup,
    readonly loss: LossCheck,
    position: Position,
  ) {
    this.key = group.key;
    this.position = position;
    this.cursor = position;
    this.scannedId = position.id;
  }

  /** Whether the stream is known to hold more than has been read. */
  get behind(): boolean {
    return this.info !== undefined && compareIds(this.info.lastId, this.scannedId) > 0;
  }

  /** Whether an entry's size has been seen. */
  get isMeasured(): boolean {
    return this.#entryBytes > 0;
  }

  /** A guess at the size of the entries to come. */
  get entryBytes(): number {
    return this.#entryBytes || UNMEASURED_BYTES;
  }

  /** Entries after the last one handed out, or null if Redis cannot tell. */
  get lag(): number | null {
    return lagOf(this.position, this.info);
  }

  /** Entries after the last one read, or null if Redis cannot tell. */
  get backlog(): number | null {
    return lagOf(this.cursor, this.info);
  }

  /** How many of the entries that wait are pending in the group. */
  get pending(): number {
    return this.#chunks.reduce((sum, { entries, way }) => sum + (way === 'group' ? entries.length : 0), 0);
  }

  /** Whether every entry up to the key's end offset has been read. */
  hasReached(upTo: Offsets | undefined): boolean {
    const end = upTo?.get(this.key) as string | undefined;
    return end !== undefined && compareIds(this.scannedId, end) >= 0;
  }

  groupMovedTo(id: string): void {
    this.groupAt = id === this.cursor.id ? undefined : id;
  }

  /** Warns that the group is not where it was left, and gives the error that has it put back. */
  movedByAnother(): MillraceError {
    const message = `someone else has read from or moved the group ${show(this.group.name)}, which is put back`;
    this.loss.warn(
      'GROUP_MOVED',
      `Stream ${show(this.key)}: ${message}. Give each reader a group of its own.`,
    );
    return inDoubt(this.key, message);
  }

  /** Only before the first read. */
  jumpTo(position: Position, groupAt?: string): void {
    this.groupAt = groupAt;
    this.position = position;
    this.cursor = position;
    this.scannedId = position.id;
  }

  observe(info: StreamInfo): void {
    // Figures come on two connections, so older ones may come later.
    if (!this.info || compareIds(info.lastId, this.info.lastId) >= 0) this.info = info;
    this.#entryBytes = Math.max(this.#entryBytes, info.entryBytes);
  }

  /**
   * Takes in what a read gave, and the stream's figures from right after it. `exhausted` means that
   * nothing followed then. Returns whether entries were missed, which the group's own count ignores.
   */
  receive(entries: Entries, info: StreamInfo, exhausted: boolean, way: ReadWay): boolean {
    invariant(way === 'range' || this.groupAt === undefined, 'a group that trails is not read from');
    const known = this.cursor.passed;
    const rescued =
      info.firstId === undefined ? entries.length : entries.countUpTo(info.firstId, 'exclusive');
    const before = this.loss.check(this.cursor, info, rescued);
    this.cursor = before;
    if (info.entryBytes > 0) this.#entryBytes = 0;
    if (entries.length > 0) {
      if (way === 'range') this.groupAt ??= before.id;
      const { id, passed } = advance(before, entries);
      this.cursor = positionAt(id, info, passed);
      this.#chunks.push({ entries, before, end: this.cursor, way });
      this.rows += entries.length;
      this.bytes += entries.bytes;
      this.#entryBytes = entries.bytes / entries.length;
    }
    const reached = exhausted ? info.lastId : this.cursor.id;
    if (compareIds(reached, this.scannedId) > 0) this.scannedId = reached;
    this.observe(info);
    return known !== null && before.passed !== null && before.passed !== known;
  }

  /** How many entries wait to be handed out, counting none after the key's end offset. */
  available(upTo: Offsets | undefined): number {
    const end = upTo?.get(this.key) as string | undefined;
    if (end === undefined || compareIds(this.cursor.id, end) <= 0) return this.rows;
    return this.#chunks.reduce((sum, { entries }) => sum + entries.countUpTo(end), 0);
  }

  /** Looks at one of the entries that wait. */
  at<T>(index: number, look: (entries: Entries, index: number) => T): T {
    let [chunk, at] = [0, index];
    while (at >= (this.#chunks[chunk] as Chunk).entries.length)
      at -= (this.#chunks[chunk++] as Chunk).entries.length;
    return look((this.#chunks[chunk] as Chunk).entries, at);
  }

  /** The size of the first entry that waits. */
  get nextBytes(): number {
    return this.#chunks[0]?.entries.bytesOf(0, 1) ?? 0;
  }

  /** How many of the entries that wait fit in so many bytes. */
  countWithin(bytes: number): number {
    let [count, left] = [0, bytes];
    for (const { entries } of this.#chunks) {
      count += entries.countWithin(left);
      left -= entries.bytes;
    }
    return count;
  }

  take(count: number): KeySlice {
    const from = this.position;
    const taken: Entries[] = [];
    const delivered: Entries[] = [];
    for (let left = count; left > 0; ) {
      const chunk = this.#chunks.shift() as Chunk;
      const entries = chunk.entries.slice(0, Math.min(left, chunk.entries.length));
      const whole = entries === chunk.entries;
      this.position = whole ? chunk.end : advance(chunk.before, entries);
      if (!whole)
        this.#chunks.unshift({ ...chunk, entries: chunk.entries.slice(left), before: this.position });
      taken.push(entries);
      if (chunk.way === 'group') delivered.push(entries);
      left -= entries.length;
    }
    this.rows -= count;
    this.bytes = this.#chunks.reduce((sum, { entries }) => sum + entries.bytes, 0);
    return {
      range: { partition: this.key, from, to: this.position, count },
      entries: taken,
      delivered,
      movesGroup: delivered.length < taken.length,
    };
  }
}
