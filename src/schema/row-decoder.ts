import { ExpectedBulk, type ReplyReader } from '../redis/protocol/reply-reader.js';
import type { Field, Reader, RowReaders, RowSchema, ValueCheck } from './data-type.js';
import { type AnyRow, isNested } from './data-type.js';
import { setOwn } from './own-property.js';
import { type PlainField, plainField } from './readers/plain-fields.js';
import { FieldValue } from './readers/raw-values.js';
import { rowReaders } from './row-schema.js';
import { ValueError } from './value-error.js';
import type { Codec, ReadOptions } from './values/codec.js';
import { epochUnitAt } from './values/codec.js';
import { valueCodec } from './values/value-codec.js';

/** How one column is read. Slots are made in one place, with all their properties, so that V8 gives them one layout. */
interface Slot extends Pick<Field, 'name' | 'type' | 'nullable' | 'lenient'> {
  readonly index: number;
  readonly mixed: boolean;
  readonly keepsNull: boolean;
  readonly encodedName: ExpectedBulk;
  readonly codec: Codec;
  /** Set where the codec is not enough, as for JSON and unions. */
  readonly read: Reader | undefined;
  readonly readPlain: PlainField | undefined;
  /** Set if a test of each column can stand in for validation. */
  readonly check: ValueCheck | undefined;
  readonly keepsEmptyText: boolean;
  /** Whether every object inherits a property of this name. */
  readonly inherited: boolean;
  readonly isReserved: boolean;
}

function textAt(reader: ReplyReader): string {
  const text = reader.text();
  if (text === undefined) throw ValueError.expected('UTF-8 text, or declared as binary,', reader.bytes());
  return text;
}

/**
 * Builds typed rows from stream entries or hashes, one at a time: `begin`, then any of the
 * methods that give values, then `finish`. All but `begin` throw ValueError.
 */
export class RowDecoder {
  readonly #schema: RowSchema;
  readonly #slots: readonly Slot[];
  readonly #byName: ReadonlyMap<string, Slot>;
  /** The slot last seen at each position. Entries mostly list their fields in one order. */
  readonly #expected: (Slot | undefined)[] = [];
  readonly #values: unknown[];
  readonly #undeclared: [string, unknown][] = [];
  readonly #readers: RowReaders;
  readonly #nullValues: readonly string[] | undefined;

  /** `reserved` names the columns that the caller fills, whatever field of that name there may be. */
  constructor(schema: RowSchema, options: ReadOptions, reserved: readonly string[] = []) {
    this.#schema = schema;
    this.#readers = rowReaders(schema, { options, path: '', isField: true });
    this.#nullValues = options.nullValues;
    const { column, columnChecks } = this.#readers;
    this.#slots = schema.fields.map((field, index): Slot => {
      const { name, type, nullable, lenient, mixed = false, keepsNull = false } = field;
      const needsReader = mixed || isNested(type) || type.kind === 'variant';
      return {
        name,
        type,
        nullable,
        lenient,
        index,
        mixed,
        keepsNull,
        encodedName: new ExpectedBulk(name),
        codec: valueCodec(type, { timeZone: options.timeZone, epochUnit: epochUnitAt(options, name) }),
        read: needsReader ? column?.(name) : undefined,
        readPlain: column && !needsReader ? plainField(type, options) : undefined,
        check: columnChecks?.get(name),
        keepsEmptyText: type.kind === 'string' || !(nullable || field.optional),
        inherited: name in Object.prototype,
        isReserved: reserved.includes(name),
      };
    });
    this.#byName = new Map(this.#slots.map((slot) => [slot.name, slot]));
    this.#values = this.#slots.map(() => undefined);
  }

  /** A column's index, or -1. */
  indexOf(name: string): number {
    return this.#byName.get(name)?.index ?? -1;
  }

  begin(): void {
    const values = this.#values;
    for (let i = 0; i < values.length; i++) values[i] = undefined;
    if (this.#undeclared.length > 0) this.#undeclared.length = 0;
  }

  /** Reads an array of names and values, and returns how many pairs it had. */
  readPairs(reader: ReplyReader): number {
    const pairs = reader.number() / 2;
    for (let i = 0; i < pairs; i++) {
      let slot = this.#expected[i];
      if (slot === undefined || !reader.passIf(slot.encodedName)) {
        reader.bulk();
        const name = this.#schema.open ? textAt(reader) : reader.text();
        slot = name === undefined ? undefined : this.#byName.get(name);
        if (slot?.isReserved) {
          reader.bulk();
          continue;
        }
        if (i < 256) this.#expected[i] = slot;
        if (slot === undefined) {
          reader.bulk();
          if (this.#schema.open) this.#keepUndeclared(name as string, reader);
          continue;
        }
      }
      reader.bulk();
      this.readValue(slot.index, reader);
    }
    return pairs;
  }

  /** Takes a column's value from the string that the reader has just passed. */
  readValue(index: number, reader: ReplyReader): void {
    const slot = this.#slots[index] as Slot;
    this.#values[index] = slot.readPlain?.(reader) ?? this.#readField(slot, reader);
  }

  setText(index: number, text: string): void {
    const slot = this.#slots[index] as Slot;
    try {
      if (!this.#readers.column) this.#values[index] = new FieldValue(text);
      else this.#values[index] = slot.type.kind === 'binary' ? Buffer.from(text) : this.#parse(slot, text);
    } catch (error) {
      throw ValueError.inside(error, slot.name);
    }
  }

  /** Takes a value that is already typed. */
  setValue(name: string, value: unknown): void {
    const slot = this.#byName.get(name);
    try {
      if (slot && !this.#readers.column) this.#values[slot.index] = value;
      else if (slot)
        this.#values[slot.index] = slot.mixed ? slot.read?.(value, 0, false) : slot.codec.accept(value);
      else if (this.#schema.open) this.#undeclared.push([name, value]);
    } catch (error) {
      throw ValueError.inside(error, name);
    }
  }

  has(index: number): boolean {
    return this.#values[index] !== undefined;
  }

  /** Whether there are columns, apart from the reserved ones, and none has been given a value. */
  get isBlank(): boolean {
    let columns = 0;
    for (const { index, isReserved } of this.#slots) {
      if (isReserved) continue;
      if (this.#values[index] !== undefined) return false;
      columns++;
    }
    return columns > 0;
  }

  finish(): AnyRow {
    const { validate, column, columnChecks } = this.#readers;
    if (!column) return this.#finishWhole();
    const row: AnyRow = {};
    let isChecked = columnChecks?.size === this.#slots.length && this.#undeclared.length === 0;
    for (const slot of this.#slots) {
      let value = this.#values[slot.index];
      if (value === undefined || (value === null && !slot.keepsNull)) {
        if (!slot.nullable && !validate)
          throw ValueError.inside(ValueError.expected('present', undefined), slot.name);
        value = slot.nullable ? null : undefined;
      }
      isChecked &&= slot.check?.(value) === true;
      if (slot.inherited) setOwn(row, slot.name, value);
      else if (value !== undefined) row[slot.name] = value;
    }
    if (this.#undeclared.length > 0) for (const [name, value] of this.#undeclared) setOwn(row, name, value);
    return validate && !isChecked ? validate(row) : row;
  }

  /** Finishes a row whose schema is a union. Its columns have their types only once the union's member is known. */
  #finishWhole(): AnyRow {
    const { row: read, validate = (row) => row } = this.#readers;
    const given = this.#slots.flatMap(({ name, index }) =>
      this.has(index) ? [[name, this.#values[index]]] : [],
    );
    return validate(read(Object.fromEntries([...given, ...this.#undeclared]), 0, false) as AnyRow);
  }

  #readField(slot: Slot, reader: ReplyReader): unknown {
    try {
      if (!this.#readers.column) return new FieldValue(reader.textOrBytes());
      return slot.type.kind === 'binary' ? reader.bytes() : this.#parse(slot, textAt(reader));
    } catch (error) {
      throw ValueError.inside(error, slot.name);
    }
  }

  #parse(slot: Slot, text: string): unknown {
    if (text === '' && !slot.keepsEmptyText) return undefined;
    if (slot.type.kind !== 'string' && this.#nullValues?.includes(text)) return undefined;
    try {
      if (slot.read) return slot.read(new FieldValue(text), 0, false);
      return slot.codec.parse(text);
    } catch (error) {
      if (slot.lenient) return text;
      throw error;
    }
  }

  #keepUndeclared(name: string, reader: ReplyReader): void {
    try {
      const { column, rest } = this.#readers;
      const raw = column && !rest ? textAt(reader) : new FieldValue(reader.textOrBytes());
      this.#undeclared.push([name, column && rest ? rest(raw, 0, false) : raw]);
    } catch (error) {
      throw ValueError.inside(error, name);
    }
  }
}
