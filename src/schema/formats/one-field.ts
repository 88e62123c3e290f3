import { show } from '../../show.js';
import type { AnyRow } from '../data-type.js';
import { setOwn } from '../own-property.js';
import { FieldValue, isRawObject, shown } from '../readers/raw-values.js';
import { ValueError } from '../value-error.js';
import type { EntryFormat } from './entry-format.js';
import { fieldNamed, listNames, namesOf, payloadError } from './entry-format.js';

/** The field that is written if none is named. */
export const DEFAULT_FIELD = 'data';

/** Parses a field's value, and gives the payload to `take`. */
export type ParsePayload = (
  value: string | Buffer,
  field: string,
  take: (payload: unknown, rounded: boolean) => AnyRow,
) => AnyRow;

/** Reads entries that hold the whole row in one field. With no name given, that is `data` or else the only field. */
export function readOneField(named: string | undefined, parse: ParsePayload): EntryFormat['read'] {
  return (fields, target) => {
    const field = named ?? (fields.length === 2 ? String(fields[0]) : DEFAULT_FIELD);
    const value = fieldNamed(fields, field);
    if (value === undefined)
      throw new ValueError(
        `must have the field ${show(field)} of its format, but has ${listNames(namesOf(fields))}. Give the format the name of the payload's field`,
      );
    return parse(value, field, (payload, rounded) => {
      if (!isRawObject(payload)) throw payloadError(field, 'an object', shown(payload));
      for (let at = fields.length - 2; at >= 0; at -= 2) {
        const name = fields[at];
        if (name !== field && typeof name === 'string' && !Object.hasOwn(payload, name) && target.wants(name))
          setOwn(payload, name, new FieldValue(fields[at + 1] as string | Buffer));
      }
      return target.row(payload, rounded);
    });
  };
}
