import { isAscii, isUtf8 } from 'node:buffer';
import { ARRAY, BULK, ERROR, INTEGER, LF } from './reply-framer.js';

export type Reply = null | number | string | Reply[];

/** V8 copies a substring up to this length; a longer one would keep the whole reply alive. */
const COPIED_SUBSTRING = 12;
const WINDOW_BYTES = 32 * 1024;
const MINUS = 45;

/** A bulk string as a reply has it, with its length, for `ReplyReader.passIf`. */
export class ExpectedBulk {
  readonly size: number;
  /** Its bytes, four at a time. Those that are left over are part of `last`. */
  readonly words: Int32Array;
  /** Its last four bytes. */
  readonly last: number;

  constructor(text: string) {
    const bytes = Buffer.from(`$${Buffer.byteLength(text)}\r\n${text}\r\n`);
    this.size = bytes.length;
    this.words = Int32Array.from({ length: bytes.length >> 2 }, (_, i) => bytes.readInt32LE(4 * i));
    this.last = bytes.readInt32LE(bytes.length - 4);
  }
}

/** A cursor over complete RESP2 replies, which makes only the values that are asked for. */
export class ReplyReader {
  position = 0;
  /** The bounds of the string that `bulk` last passed. */
  start = 0;
  end = 0;
  #view: DataView | undefined;
  #window: string | undefined;
  #windowStart = 0;
  #windowEnd = 0;

  constructor(readonly buffer: Buffer) {}

  get atError(): boolean {
    return this.buffer[this.position] === ERROR;
  }

  /** Reads an integer, or the length of an array, which is -1 for nil. */
  number(): number {
    const { buffer } = this;
    let at = this.position + 1;
    const negative = buffer[at] === MINUS;
    if (negative) at++;
    let value = 0;
    for (let byte = buffer[at] as number; byte >= 48; byte = buffer[++at] as number)
      value = value * 10 + byte - 48;
    this.position = at + 2;
    return negative ? -value : value;
  }

  /** Passes a bulk string and notes its bounds. Returns false for nil. */
  bulk(): boolean {
    const size = this.number();
    if (size < 0) return false;
    this.start = this.position;
    this.end = this.position + size;
    this.position = this.end + 2;
    return true;
  }

  /** The last bulk string as text, or undefined if it is not UTF-8. */
  text(): string | undefined {
    const { buffer, start, end } = this;
    if (end - start <= COPIED_SUBSTRING) {
      // A call into the runtime costs more than a short value, so decode a stretch and cut from that.
      if (start < this.#windowStart || end > this.#windowEnd) this.#moveWindow();
      const window = this.#window;
      if (window !== undefined) return window.slice(start - this.#windowStart, end - this.#windowStart);
    }
    // Naming no encoding gives UTF-8, and saves looking the encoding up.
    const text = buffer.toString(undefined, start, end);
    // A stretch that is known to be ASCII needs no check.
    if (this.#window !== undefined && start >= this.#windowStart && end <= this.#windowEnd) return text;
    return text.includes('\uFFFD') && !isUtf8(buffer.subarray(start, end)) ? undefined : text;
  }

  /** A copy of the last bulk string. */
  bytes(): Buffer {
    return Buffer.from(this.buffer.subarray(this.start, this.end));
  }

  /** The last bulk string as text, or as bytes if it is not UTF-8. */
  textOrBytes(): string | Buffer {
    return this.text() ?? this.bytes();
  }

  /** Whether the last bulk string has these bytes. */
  equals(bytes: Uint8Array): boolean {
    const { buffer, start } = this;
    if (this.end - start !== bytes.length) return false;
    for (let i = 0; i < bytes.length; i++) if (buffer[start + i] !== bytes[i]) return false;
    return true;
  }

  /** Passes the next reply if it is this bulk string, and says whether it was. */
  passIf({ size, words, last }: ExpectedBulk): boolean {
    const { buffer, position } = this;
    if (position + size > buffer.length) return false;
    this.#view ??= new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    const view = this.#view;
    for (let i = 0; i < words.length; i++)
      if (view.getInt32(position + 4 * i, true) !== words[i]) return false;
    if (view.getInt32(position + size - 4, true) !== last) return false;
    this.position = position + size;
    return true;
  }

  /** Reads any reply, with strings and errors as text. */
  value(): Reply {
    const type = this.buffer[this.position];
    if (type === INTEGER) return this.number();
    if (type === BULK) return this.bulk() ? this.buffer.toString('utf8', this.start, this.end) : null;
    if (type === ARRAY) {
      const size = this.number();
      return size < 0 ? null : Array.from({ length: size }, () => this.value());
    }
    const start = this.position + 1;
    this.skip();
    return this.buffer.toString('utf8', start, this.position - 2);
  }

  /** Passes so many replies. This is the inner loop of finding entries, so it keeps its position in a variable. */
  skip(replies = 1): void {
    const { buffer } = this;
    let at = this.position;
    for (let left = replies; left > 0; left--) {
      const type = buffer[at++];
      if ((type !== BULK && type !== ARRAY) || buffer[at] === MINUS) {
        while (buffer[at++] !== LF);
        continue;
      }
      let size = 0;
      for (let byte = buffer[at] as number; byte >= 48; byte = buffer[++at] as number)
        size = size * 10 + byte - 48;
      at += 2;
      if (type === BULK) at += size + 2;
      else left += size;
    }
    this.position = at;
  }

  #moveWindow(): void {
    const stretch = this.buffer.subarray(this.start, this.start + WINDOW_BYTES);
    this.#windowStart = this.start;
    this.#windowEnd = this.start + stretch.length;
    this.#window = isAscii(stretch) ? stretch.toString('latin1') : undefined;
  }
}
