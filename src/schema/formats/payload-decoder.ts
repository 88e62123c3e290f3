import { show } from '../../show.js';
import type { AnyRow, RowSchema } from '../data-type.js';
import { FieldValue, isRawObject, shown } from '../readers/raw-values.js';
import { rowReaders } from '../row-schema.js';
import { ValueError } from '../value-error.js';
import type { ReadOptions } from '../values/codec.js';
import type { EntryFormat, Fields, PayloadTarget } from './entry-format.js';
import { listNames, type NO_ROW } from './entry-format.js';

const loosely = (name: string) => name.toLowerCase().replaceAll('_', '');

/** Builds typed rows from entries that a format reads. */
export class PayloadDecoder {
  /** Set if the latest payload had none of the schema's columns. */
  mismatch: string | undefined;
  readonly #format: EntryFormat;
  readonly #target: PayloadTarget;
  /** The columns that the caller fills, whatever property of that name there may be. */
  readonly #reserved: readonly string[];
  #reservedValues: readonly (string | undefined)[] = [];

  constructor(schema: RowSchema, format: EntryFormat, options: ReadOptions, reserved: readonly string[]) {
    const names = new Set(schema.fields.map(({ name }) => name));
    const wanted = [...names].filter((name) => !reserved.includes(name) && name !== '_op');
    const keepsAll = schema.open && (schema.rest !== undefined || !schema.validate);
    const {
      row: read,
      validate,
      fromPlainJson,
    } = rowReaders(schema, {
      options,
      path: '',
      isField: false,
      absentIsEmpty: format.absentIsEmpty,
    });
    this.#format = format;
    this.#reserved = reserved.map((name) => (names.has(name) ? name : ''));

    let isFirst = true;
    function describeMismatch(payload: AnyRow): string | undefined {
      // A column that another field of the entry has filled says nothing of the payload.
      const inPayload = (name: string) =>
        payload[name] !== undefined && !(format.field && payload[name] instanceof FieldValue);
      if (schema.reshapes || (!isFirst && wanted.some(inPayload))) return undefined;
      isFirst = false;
      const absent = wanted.filter((name) => payload[name] === undefined);
      const found = Object.keys(payload).filter((name) => !names.has(name));
      const misspelt = found.find((name) => absent.some((column) => loosely(column) === loosely(name)));
      if (misspelt)
        return `The payload has the property ${show(misspelt)}, which the schema spells otherwise. Names must match exactly.`;
      if (absent.length === 0 || found.length === 0 || wanted.some(inPayload)) return undefined;
      return `No column of the schema is among the payload's properties, which are ${listNames(found)}. Check the schema and the format.`;
    }

    this.#target = {
      wants: (name) => keepsAll || names.has(name),
      row: (payload, rounded) => {
        if (!isRawObject(payload)) throw ValueError.expected('an object', shown(payload));
        for (let i = 0; i < reserved.length; i++)
          if (this.#reserved[i]) payload[this.#reserved[i] as string] = this.#reservedValues[i];
        this.mismatch = describeMismatch(payload);
        const plainRow = rounded ? fromPlainJson?.(payload) : undefined;
        if (plainRow) return plainRow;
        try {
          const values = read(payload, 0, rounded) as AnyRow;
          return validate ? validate(values) : values;
        } catch (error) {
          throw ValueError.noting(error, this.mismatch);
        }
      },
    };
  }

  /** Throws ValueError. */
  decode(fields: Fields, reservedValues: readonly (string | undefined)[]): AnyRow | typeof NO_ROW {
    this.mismatch = undefined;
    this.#reservedValues = reservedValues;
    return this.#format.read(fields, this.#target);
  }
}
