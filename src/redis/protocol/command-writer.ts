import { ARRAY, BULK, CR, LF } from './reply-framer.js';

export type Argument = string | number | Uint8Array;

/** Encoded commands, ready to send. */
export type Commands = Pick<CommandWriter, 'count' | 'starts' | 'length' | 'bytes'>;

/** Past these lengths the runtime's copy beats a loop. */
const SHORT = 48;
const SHORT_TEXT = 20;
const HEADER_BYTES = 16;
const MAX_SMALL = 2 ** 30 - 1;

function digitCount(value: number): number {
  let count = 1;
  for (let bound = 10; value >= bound; bound *= 10) count++;
  return count;
}

// These two return where they stopped writing.

function digits(buffer: Buffer, at: number, value: number): number {
  const end = at + digitCount(value);
  for (let i = end - 1, left = value | 0; i >= at; i--, left = (left / 10) | 0) buffer[i] = 48 + (left % 10);
  return end;
}

function header(buffer: Buffer, start: number, type: number, size: number): number {
  buffer[start] = type;
  let at = start + 1;
  if (size < 10) buffer[at++] = 48 + size;
  else at = digits(buffer, at, size);
  buffer[at] = CR;
  buffer[at + 1] = LF;
  return at + 2;
}

/** Encodes any number of commands into one buffer, with no allocation per command. */
export class CommandWriter {
  /** Where each command begins. */
  readonly starts: number[] = [];
  length = 0;
  #buffer: Buffer;
  #view: DataView | undefined;

  constructor(capacity = 512) {
    this.#buffer = Buffer.allocUnsafe(capacity);
  }

  /** How many replies the commands will get. */
  get count(): number {
    return this.starts.length;
  }

  command(...parts: readonly Argument[]): this {
    return this.list(parts);
  }

  /** Like `command`, for more arguments than fit on the stack. */
  list(head: readonly Argument[], tail: readonly Argument[] = []): this {
    this.begin(head.length + tail.length);
    for (const part of head) this.argument(part);
    for (const part of tail) this.argument(part);
    return this;
  }

  /** Starts a command, which `size` calls of `argument` or `slice` must complete. */
  begin(size: number): this {
    this.starts.push(this.length);
    this.#reserve(HEADER_BYTES);
    this.#header(ARRAY, size);
    return this;
  }

  argument(value: Argument): this {
    if (typeof value === 'object') return this.slice(value, 0, value.length);
    if (typeof value === 'number' && (value & MAX_SMALL) === value) return this.#small(value | 0);
    const text = typeof value === 'string' ? value : String(value);
    if (text.length <= SHORT_TEXT ? this.#ascii(text) : text.length <= 1000 && this.#likelyAscii(text))
      return this;
    const size = Buffer.byteLength(text);
    this.#reserve(size + HEADER_BYTES);
    this.#header(BULK, size);
    this.#buffer.write(text, this.length);
    this.#endLine(this.length + size);
    return this;
  }

  slice(source: Uint8Array, start: number, end: number): this {
    const size = end - start;
    this.#reserve(size + HEADER_BYTES);
    this.#header(BULK, size);
    const buffer = this.#buffer;
    const at = this.length;
    if (size > SHORT) buffer.set(source.subarray(start, end), at);
    else for (let i = 0; i < size; i++) buffer[at + i] = source[start + i] as number;
    this.#endLine(at + size);
    return this;
  }

  /** Like `argument`, four bytes at a time. */
  constant({ words, size }: Constant): this {
    this.#reserve(4 * words.length);
    this.#view ??= new DataView(this.#buffer.buffer, this.#buffer.byteOffset, this.#buffer.length);
    const view = this.#view;
    const at = this.length;
    for (let i = 0; i < words.length; i++) view.setInt32(at + 4 * i, words[i] as number, true);
    this.length = at + size;
    return this;
  }

  /** Adds arguments that another writer has encoded. */
  encoded(bytes: Uint8Array): this {
    this.#reserve(bytes.length);
    this.#buffer.set(bytes, this.length);
    this.length += bytes.length;
    return this;
  }

  /** Adds the commands of another writer, from the index `from` up to `to`. */
  append(commands: Commands, from = 0, to = commands.count): this {
    const { starts, length } = commands;
    const [start, end] = [starts[from] ?? length, starts[to] ?? length];
    for (let i = from; i < to; i++) this.starts.push((starts[i] as number) - start + this.length);
    this.#reserve(end - start);
    this.length += commands.bytes().copy(this.#buffer, this.length, start, end);
    return this;
  }

  bytes(): Buffer {
    return this.#buffer.subarray(0, this.length);
  }

  #ascii(text: string): boolean {
    const size = text.length;
    this.#reserve(size + HEADER_BYTES);
    const buffer = this.#buffer;
    const at = header(buffer, this.length, BULK, size);
    let all = 0;
    for (let i = 0; i < size; i++) {
      const code = text.charCodeAt(i);
      all |= code;
      buffer[at + i] = code;
    }
    if (all > 127) return false;
    this.#endLine(at + size);
    return true;
  }

  /** Saves measuring the text first. */
  #likelyAscii(text: string): boolean {
    const size = text.length;
    this.#reserve(3 * size + HEADER_BYTES);
    const at = header(this.#buffer, this.length, BULK, size);
    if (this.#buffer.write(text, at) !== size) return false;
    this.#endLine(at + size);
    return true;
  }

  /** Spares a whole number its string. */
  #small(value: number): this {
    this.#reserve(2 * HEADER_BYTES);
    const buffer = this.#buffer;
    this.#endLine(digits(buffer, header(buffer, this.length, BULK, digitCount(value)), value));
    return this;
  }

  #header(type: number, size: number): void {
    this.length = header(this.#buffer, this.length, type, size);
  }

  #endLine(at: number): void {
    this.#buffer[at] = CR;
    this.#buffer[at + 1] = LF;
    this.length = at + 2;
  }

  #reserve(size: number): void {
    if (this.length + size <= this.#buffer.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.#buffer.length * 2, this.length + size));
    this.#buffer.copy(larger, 0, 0, this.length);
    this.#buffer = larger;
    this.#view = undefined;
  }
}

/** An argument that every row has, such as a column's name, encoded once. */
export class Constant {
  readonly size: number;
  readonly words: Int32Array;

  constructor(text: string) {
    const bytes = new CommandWriter(64).argument(text).bytes();
    const padded = Buffer.concat([bytes], bytes.length + 3);
    this.size = bytes.length;
    this.words = Int32Array.from({ length: padded.length >> 2 }, (_, i) => padded.readInt32LE(4 * i));
  }
}

/** Encodes arguments once, for `encoded` to copy into many commands. It suits long arguments, such as a script. */
export function encodedArguments(...values: readonly Argument[]): Buffer {
  const writer = new CommandWriter();
  for (const value of values) writer.argument(value);
  return Buffer.from(writer.bytes());
}
