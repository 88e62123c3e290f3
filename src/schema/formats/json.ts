import { ValueError } from '../value-error.js';
import { JsonParser } from '../values/json-parser.js';
import type { EntryFormat } from './entry-format.js';
import { payloadError } from './entry-format.js';
import { DEFAULT_FIELD, readOneField } from './one-field.js';
import { jsonText } from './portable.js';

/** Parses the JSON in a field. Text that is no JSON is an error that names the field. */
export function jsonInField(): <T>(
  value: string | Buffer,
  field: string,
  take: (json: unknown, rounded: boolean) => T,
) => T {
  const parser = new JsonParser();
  return (value, field, take) => {
    if (typeof value !== 'string') throw payloadError(field, 'JSON in UTF-8', value);
    let parsed = false;
    try {
      // .NET's UTF8Encoding can put a byte-order mark first.
      return parser.parse(value.charCodeAt(0) === 0xfeff ? value.slice(1) : value, (json, rounded) => {
        parsed = true;
        // Some serializers encode a text that is JSON already.
        return typeof json === 'string' && /^\s*\{/.test(json)
          ? parser.parse(json, take)
          : take(json, rounded);
      });
    } catch (error) {
      throw parsed || !(error instanceof ValueError) ? error : payloadError(field, 'JSON', value);
    }
  };
}

export function jsonFormat(field?: string): EntryFormat {
  return {
    name: 'json',
    field: field ?? DEFAULT_FIELD,
    read: readOneField(field, jsonInField()),
    encoder(fields) {
      const type = { kind: 'struct', fields } as const;
      return (row) => [field ?? DEFAULT_FIELD, jsonText(row, type)];
    },
  };
}
