import type { Argument } from '../redis/protocol/command-writer.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { columnGetter } from '../schema/own-property.js';
import { ValueError } from '../schema/value-error.js';
import type { Codec, TimeOptions } from '../schema/values/codec.js';
import { valueCodec } from '../schema/values/value-codec.js';

/** Takes one column's value out of rows. Its methods give undefined for null, and throw ValueError. */
export class ColumnWriter {
  readonly name: string;
  readonly #nullable: boolean;
  readonly #binary: boolean;
  readonly #get: (row: AnyRow) => unknown;
  readonly #codec: Codec;

  constructor({ name, type, nullable }: Column, time: TimeOptions) {
    this.name = name;
    this.#nullable = nullable;
    this.#binary = type.kind === 'binary';
    this.#get = columnGetter(name);
    this.#codec = valueCodec(type, time);
  }

  value(row: AnyRow): unknown {
    const value = this.#get(row);
    try {
      if (value !== null && value !== undefined) return this.#codec.accept(value);
      if (this.#nullable) return undefined;
      throw ValueError.expected('present', value);
    } catch (error) {
      throw ValueError.inside(error, this.name);
    }
  }

  /** The value as a hash or a stream entry stores it. */
  field(row: AnyRow): string | Buffer | undefined {
    const value = this.value(row);
    return value === undefined ? undefined : this.#stored(value);
  }

  /** The same for what `value` gave, as an argument of a command, which takes a plain whole number as it is. */
  argument(value: unknown): Argument {
    return typeof value === 'number' && value > 0 && Number.isInteger(value) ? value : this.#stored(value);
  }

  #stored(value: unknown): string | Buffer {
    return this.#binary ? (value as Buffer) : this.#codec.format(value);
  }
}
