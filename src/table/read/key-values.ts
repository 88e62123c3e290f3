import { z } from 'zod/v4';
import { invalidOption } from '../../options/parse-options.js';
import { type DataType, VOID } from '../../schema/data-type.js';
import { ValueError } from '../../schema/value-error.js';
import type { TimeOptions } from '../../schema/values/codec.js';
import { valueFormatter } from '../../schema/values/format-value.js';
import { valueCodec } from '../../schema/values/value-codec.js';
import { show } from '../../show.js';
import { joinKey } from '../row-key.js';

/** The value of one key column. */
export type KeyValue = string | number | bigint | boolean | Date;

const isKeyValue = (value: unknown) =>
  ['string', 'number', 'bigint', 'boolean'].includes(typeof value) || value instanceof Date;

/** Gives each key as a list of its parts. */
export const keyValuesOption = z.array(
  z
    .custom<KeyValue | readonly KeyValue[]>(
      (value) => (Array.isArray(value) ? Array.from(value).every(isKeyValue) : isKeyValue(value)),
      'text, a number, a bigint, a boolean, a Date, or an array of these for a composite key,',
    )
    .transform((value) => [value].flat()),
  'a list of key values',
);

/** Refuses a key that has not one part for each key column. A key with no named column has one part. */
export function checkKeyParts(keys: readonly (readonly KeyValue[])[], keyColumns: readonly string[]): void {
  const count = Math.max(keyColumns.length, 1);
  const index = keys.findIndex((parts) => parts.length !== count);
  const parts = keys[index];
  if (!parts) return;
  const expected =
    count === 1 ? 'one value' : `an array of ${count} values, for ${keyColumns.map(show).join(', ')},`;
  const received = show(parts.length === 1 ? parts[0] : parts);
  throw invalidOption(
    'readTable',
    `option "keyValues.${index}" must be ${expected} but is ${received}. Give a value for each key column.`,
  );
}

function unlessRefused(convert: () => string): string | undefined {
  try {
    return convert();
  } catch (error) {
    if (error instanceof ValueError) return undefined;
    throw error;
  }
}

/**
 * Spells a value as the writer spells it in a column of this type. Text is parsed first, since the id in a URL is text
 * whatever the column is. A value that the column cannot hold, such as "abc" for an int, keeps its own spelling and so
 * finds no row. Throws ValueError.
 */
function partFormatter(type: DataType, time: TimeOptions): (value: KeyValue) => string {
  const ownSpelling = valueFormatter(time);
  if (type.kind === 'void') return (value) => ownSpelling(value) as string;
  const codec = valueCodec(type, time);
  const written = (value: KeyValue) => codec.format(codec.accept(value));
  return (value) => {
    if (value instanceof Date && type.kind !== 'string') return written(value);
    const exact = unlessRefused(() => written(value));
    if (exact !== undefined) return exact;
    // Such a number may have been rounded to the key of another row.
    if (Number.isInteger(value) && !Number.isSafeInteger(value) && ['long', 'string'].includes(type.kind))
      throw ValueError.expected('a bigint or text, since it has more digits than a number keeps,', value);
    const text = ownSpelling(value) as string;
    return unlessRefused(() => codec.format(codec.parse(text))) ?? text;
  };
}

/** How the values of a table's key are spelled. */
export interface KeySpelling extends TimeOptions {
  /** The type of each key column, where it is known. */
  readonly types: readonly (DataType | undefined)[];
  /** Whether text is taken to be spelled as in the key already. */
  readonly keepsText: boolean;
}

/** What follows `<table>:` in each key. */
export function formatKeys(keys: readonly (readonly KeyValue[])[], spelling: KeySpelling): string[] {
  const formatters = spelling.types.map((type) => partFormatter(type ?? VOID, spelling));
  const untyped = partFormatter(VOID, spelling);
  const format = (value: KeyValue, i: number) =>
    ((spelling.keepsText && typeof value === 'string' ? undefined : formatters[i]) ?? untyped)(value);
  return keys.map((parts, index) => {
    try {
      return joinKey(parts.map(format));
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      throw invalidOption(
        'readTable',
        `option "keyValues.${index}" ${error.problem}. Give a value of the key column's type.`,
      );
    }
  });
}
