import type { OffsetRange } from '../../checkpoint/offsets.js';
import { compareIds } from '../../redis/entry-id.js';
import type { CommandWriter } from '../../redis/protocol/command-writer.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import type { Fields } from '../../schema/formats/entry-format.js';

/** The rows of entries that were decoded before their batch asked for them. Those from `next` on have not been tried. */
export interface EarlyRows {
  readonly rows: unknown[];
  next: number;
}

/** Consecutive entries of one key, left undecoded in the reply that brought them. */
export class Entries {
  private constructor(
    readonly key: string,
    readonly reply: ReplyReader,
    /** Where each entry's id begins. */
    readonly starts: readonly number[],
    /** Where the last entry ends. */
    readonly end: number,
    /** Shared with its slices. */
    readonly early: EarlyRows = { rows: [], next: 0 },
    /** Its first entry's place in `early`. */
    readonly offset = 0,
  ) {}

  /** Notes where entries lie, as `collect` passes over the arrays that hold them. */
  static collector(key: string, reply: ReplyReader) {
    const starts: number[] = [];
    let end = 0;
    return {
      collect(): number {
        const count = reply.number();
        for (let i = 0; i < count; i++) {
          reply.number();
          starts.push(reply.position);
          reply.skip(2);
        }
        if (count > 0) end = reply.position;
        return count;
      },
      entries: () => new Entries(key, reply, starts, end),
    };
  }

  /** Passes one array of entries. */
  static read(key: string, reply: ReplyReader): Entries {
    const collector = Entries.collector(key, reply);
    collector.collect();
    return collector.entries();
  }

  get length(): number {
    return this.starts.length;
  }

  get bytes(): number {
    return this.bytesOf(0, this.length);
  }

  /** How much of the reply the entries from `start` up to `end` take. */
  bytesOf(start: number, end: number): number {
    return (this.starts[end] ?? this.end) - (this.starts[start] ?? this.end);
  }

  /** How many of the first entries fit in so many bytes. */
  countWithin(bytes: number): number {
    if (this.bytes <= bytes) return this.length;
    let count = 0;
    while (count < this.length && this.bytesOf(0, count + 1) <= bytes) count++;
    return count;
  }

  /** Moves the reply to an entry's fields, with its id as the last string passed. */
  seek(index: number): ReplyReader {
    this.reply.position = this.starts[index] as number;
    this.reply.bulk();
    return this.reply;
  }

  idAt(index: number): string {
    return this.seek(index).text() as string;
  }

  /** How many of the entries have an id up to `id`. */
  countUpTo(id: string, bound: 'inclusive' | 'exclusive' = 'inclusive'): number {
    let [low, high] = [0, this.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (compareIds(this.idAt(middle), id) < (bound === 'inclusive' ? 1 : 0)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  slice(start: number, end = this.length): Entries {
    if (start === 0 && end === this.length) return this;
    return new Entries(
      this.key,
      this.reply,
      this.starts.slice(start, end),
      this.starts[end] ?? this.end,
      this.early,
      this.offset + start,
    );
  }

  fields(index: number): Fields {
    const reply = this.seek(index);
    const fields: (string | Buffer)[] = [];
    for (let left = reply.number(); left > 0; left--) fields.push(reply.bulk() ? reply.textOrBytes() : '');
    return fields;
  }

  rawFields(index: number): Buffer[] {
    const reply = this.seek(index);
    return Array.from({ length: reply.number() }, () => (reply.bulk() ? reply.bytes() : Buffer.alloc(0)));
  }

  writeId(commands: CommandWriter, index: number): void {
    const { buffer, start, end } = this.seek(index);
    commands.slice(buffer, start, end);
  }
}

/** The entries of one key in a batch. */
export interface KeySlice {
  readonly range: OffsetRange;
  readonly entries: readonly Entries[];
  /** Those of the entries that are pending in the group, if not all are. The others follow them, and were read by range. */
  readonly delivered?: readonly Entries[];
  /** The ids to acknowledge, where those are not just the entries' own. */
  readonly pending?: readonly string[];
  /** Entries that have been delivered too often to be run again. */
  readonly spent?: Entries;
  /** Set if the group has not passed all of the entries, and is to be moved past them after their commit. */
  readonly movesGroup?: boolean;
}
