/*
 * Writes the usual values as MessagePack, byte for byte as msgpackr does. msgpackr must be given a copy of a value, in
 * which every object has become a Map. For the state of a join, that copy and the library's general code were a third
 * of all the work. Values that are rare, such as Sets or a negative zero, are still left to msgpackr.
 */

const INITIAL_BYTES = 16 * 1024;
/** A buffer that has grown past this size is not kept for the next value. */
const KEPT_BYTES = 2 ** 21;
/** Up to this many bytes, a text has its size in the byte that gives its type. */
const SHORT_TEXT = 31;
/** No header and no number takes more. */
const HEADER_BYTES = 10;

const [NIL, FALSE, TRUE, FLOAT64] = [0xc0, 0xc2, 0xc3, 0xcb];
const [INT8, INT16, INT32, INT64] = [0xd0, 0xd1, 0xd2, 0xd3];
const [UINT8, UINT16, UINT32] = [0xcc, 0xcd, 0xce];
const [SHORT_STRING, STRING8, STRING16] = [0xa0, 0xd9, 0xda];
const [SHORT_ARRAY, ARRAY16, SHORT_MAP, MAP16] = [0x90, 0xdc, 0x80, 0xde];
const [EXTENSION4, EXTENSION8, TIMESTAMP] = [0xd6, 0xd7, 0xff];

const textHeaderBytes = (size: number) => (size <= SHORT_TEXT ? 1 : size <= 0xff ? 2 : 3);

export class Packer {
  readonly #maxDepth: number;
  readonly #packRare: (value: unknown, depth: number) => Uint8Array;
  #buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  #view = new DataView(this.#buffer.buffer);
  #length = 0;

  /** `packRare` is given each value that this class does not write, and each that lies deeper than `maxDepth`. */
  constructor(maxDepth: number, packRare: (value: unknown, depth: number) => Uint8Array) {
    this.#maxDepth = maxDepth;
    this.#packRare = packRare;
  }

  pack(value: unknown): Buffer {
    // A getter inside the value may pack another value, which is then written after the bytes so far.
    const start = this.#length;
    try {
      this.#write(value, 0);
      return Buffer.from(this.#buffer.subarray(start, this.#length));
    } finally {
      this.#length = start;
      if (start === 0 && this.#buffer.length > KEPT_BYTES) this.#resize(INITIAL_BYTES);
    }
  }

  #write(value: unknown, depth: number): void {
    this.#reserve(HEADER_BYTES);
    if (this.#writeUsual(value, depth)) return;
    const bytes = this.#packRare(value, depth);
    this.#reserve(bytes.length);
    this.#buffer.set(bytes, this.#length);
    this.#length += bytes.length;
  }

  // Each of the following methods returns false, and has added nothing, for a value that it does not take.

  #writeUsual(value: unknown, depth: number): boolean {
    if (typeof value === 'string') return this.#text(value);
    if (typeof value === 'number') return this.#number(value);
    if (typeof value === 'bigint') return this.#bigint(value);
    if (value === null || typeof value === 'boolean') {
      this.#buffer[this.#length++] = value === null ? NIL : value ? TRUE : FALSE;
      return true;
    }
    if (typeof value !== 'object' || depth > this.#maxDepth) return false;
    if (Array.isArray(value)) return value.constructor === Array && this.#array(value, depth);
    const prototype = Object.getPrototypeOf(value);
    if (prototype === Object.prototype) return this.#object(value as Record<string, unknown>, depth);
    return prototype === Date.prototype && this.#date((value as Date).getTime());
  }

  #array(items: readonly unknown[], depth: number): boolean {
    const { length } = items;
    if (!this.#count(SHORT_ARRAY, ARRAY16, length)) return false;
    for (let i = 0; i < length; i++) this.#write(items[i], depth + 1);
    return true;
  }

  #object(object: Record<string, unknown>, depth: number): boolean {
    const names = Object.keys(object);
    if (!this.#count(SHORT_MAP, MAP16, names.length)) return false;
    for (const name of names) {
      this.#write(name, depth + 1);
      this.#write(object[name], depth + 1);
    }
    return true;
  }

  #count(shortType: number, longType: number, count: number): boolean {
    if (count > 0xffff) return false;
    if (count < 16) this.#buffer[this.#length++] = shortType | count;
    else this.#view.setUint16(this.#begin(longType, 2), count);
    return true;
  }

  #number(value: number): boolean {
    const view = this.#view;
    if (Object.is(value, -0)) return false;
    if (value >>> 0 === value) {
      if (value < 0x80) this.#buffer[this.#length++] = value;
      else if (value <= 0xff) view.setUint8(this.#begin(UINT8, 1), value);
      else if (value <= 0xffff) view.setUint16(this.#begin(UINT16, 2), value);
      else view.setUint32(this.#begin(UINT32, 4), value);
    } else if (value >> 0 !== value) view.setFloat64(this.#begin(FLOAT64, 8), value);
    else if (value >= -0x20) this.#buffer[this.#length++] = 0x100 + value;
    else if (value >= -0x80) view.setInt8(this.#begin(INT8, 1), value);
    else if (value >= -0x8000) view.setInt16(this.#begin(INT16, 2), value);
    else view.setInt32(this.#begin(INT32, 4), value);
    return true;
  }

  #bigint(value: bigint): boolean {
    // BigInt arithmetic is slow, and most longs are small enough to be split as numbers.
    const number = Number(value);
    if (!Number.isSafeInteger(number)) return false;
    const at = this.#begin(INT64, 8);
    this.#view.setInt32(at, Math.floor(number / 2 ** 32));
    this.#view.setUint32(at + 4, number >>> 0);
    return true;
  }

  /** MessagePack's timestamp: the seconds, after the nanoseconds shifted by two bits if there are any. */
  #date(time: number): boolean {
    if (!(time >= 0 && time < 2 ** 32 * 1000)) return false;
    const seconds = Math.floor(time / 1000);
    const ms = time - seconds * 1000;
    const at = ms === 0 ? this.#begin(EXTENSION4, 5) : this.#begin(EXTENSION8, 9);
    this.#buffer[at] = TIMESTAMP;
    if (ms > 0) this.#view.setUint32(at + 1, ms * 4e6);
    this.#view.setUint32(this.#length - 4, seconds);
    return true;
  }

  #text(text: string): boolean {
    if (text.length > 0xffff) return false;
    this.#reserve(HEADER_BYTES + 3 * text.length);
    if (text.length <= SHORT_TEXT && this.#shortAscii(text)) return true;
    // The text is encoded behind the header that it would have as ASCII, and is moved if it turns out to be longer.
    const start = this.#length;
    const guess = start + textHeaderBytes(text.length);
    const size = this.#buffer.write(text, guess);
    if (size > 0xffff || (size !== text.length && !text.isWellFormed())) return false;
    const at = start + textHeaderBytes(size);
    if (at !== guess) this.#buffer.copyWithin(at, guess, guess + size);
    if (size <= SHORT_TEXT) this.#buffer[start] = SHORT_STRING | size;
    else if (size <= 0xff) this.#view.setUint8(this.#begin(STRING8, 1), size);
    else this.#view.setUint16(this.#begin(STRING16, 2), size);
    this.#length = at + size;
    return true;
  }

  /** For short text a loop beats the runtime's encoder. */
  #shortAscii(text: string): boolean {
    const buffer = this.#buffer;
    const at = this.#length + 1;
    const size = text.length;
    let bits = 0;
    for (let i = 0; i < size; i++) {
      const code = text.charCodeAt(i);
      bits |= code;
      buffer[at + i] = code;
    }
    if (bits > 127) return false;
    this.#begin(SHORT_STRING | size, size);
    return true;
  }

  /** Writes a type, leaves room for so many bytes, and returns where that room begins. */
  #begin(type: number, bytes: number): number {
    const at = this.#length + 1;
    this.#buffer[at - 1] = type;
    this.#length = at + bytes;
    return at;
  }

  #reserve(bytes: number): void {
    if (this.#length + bytes > this.#buffer.length) this.#resize(2 * (this.#length + bytes));
  }

  #resize(bytes: number): void {
    const buffer = Buffer.allocUnsafeSlow(bytes);
    this.#buffer.copy(buffer, 0, 0, this.#length);
    this.#buffer = buffer;
    this.#view = new DataView(buffer.buffer);
  }
}
