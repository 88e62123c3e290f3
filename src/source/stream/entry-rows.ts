import type { AnyRow } from '../../schema/data-type.js';
import type { EntryFormat, NO_ROW } from '../../schema/formats/entry-format.js';
import { PayloadDecoder } from '../../schema/formats/payload-decoder.js';
import { describeMismatch } from '../../schema/formats/suggest-format.js';
import { RowDecoder } from '../../schema/row-decoder.js';
import { ValueError } from '../../schema/value-error.js';
import { show } from '../../show.js';
import type { Mismatched } from '../bad-rows.js';
import type { Entries } from './entries.js';
import type { StreamOptions } from './stream-options.js';

/** Gives an entry's row. Throws ValueError. */
export type EntryRows = (entries: Entries, index: number) => AnyRow | typeof NO_ROW;

const RESERVED = ['_id', '_stream'];

export const describeEntry = (entries: Entries, index: number) =>
  `Stream ${show(entries.key)}, entry ${entries.idAt(index)}`;

/** For entries that have a field for each column. It reads them where they lie in the reply. */
export function fieldRows(options: StreamOptions, mismatched: Mismatched): EntryRows {
  const { schema } = options;
  const decoder = new RowDecoder(schema, options, RESERVED);
  const [idColumn, keyColumn] = RESERVED.map((name) => decoder.indexOf(name)) as [number, number];
  const columns =
    schema.reshapes && schema.open ? [] : schema.fields.filter(({ name }) => !RESERVED.includes(name));
  let isFirst = true;
  return (entries, index) => {
    const reply = entries.seek(index);
    decoder.begin();
    if (idColumn >= 0) decoder.readValue(idColumn, reply);
    if (keyColumn >= 0) decoder.setText(keyColumn, entries.key);
    decoder.readPairs(reply);
    const mismatch =
      isFirst || decoder.isBlank ? describeMismatch(entries.fields(index), columns) : undefined;
    isFirst = false;
    if (!mismatch) return decoder.finish();
    try {
      const row = decoder.finish();
      mismatched(describeEntry(entries, index), mismatch);
      return row;
    } catch (error) {
      isFirst = true;
      throw ValueError.noting(error, mismatch.includes('format:') ? mismatch : undefined);
    }
  };
}

export function payloadRows(options: StreamOptions, format: EntryFormat, mismatched: Mismatched): EntryRows {
  const decoder = new PayloadDecoder(options.schema, format, options, RESERVED);
  const needsId = options.schema.fields.some(({ name }) => name === '_id');
  return (entries, index) => {
    const row = decoder.decode(entries.fields(index), [
      needsId ? entries.idAt(index) : undefined,
      entries.key,
    ]);
    if (decoder.mismatch) mismatched(describeEntry(entries, index), decoder.mismatch);
    return row;
  };
}
