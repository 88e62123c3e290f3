import { show } from '../../show.js';
import type { AnyRow } from '../data-type.js';
import { setOwn } from '../own-property.js';
import { Epoch, isRawObject, shown } from '../readers/raw-values.js';
import { ValueError } from '../value-error.js';
import type { EpochUnit } from '../values/codec.js';
import { MAX_DEPTH } from '../values/flat-codec.js';
import type { EntryFormat, PayloadTarget } from './entry-format.js';
import { fieldNamed, listNames, NO_ROW, namesOf } from './entry-format.js';
import { jsonInField } from './json.js';

/*
 * Debezium Server's Redis sink writes an entry for each change. In its compact layout the only field has the event's key
 * as its name and the event as its value. In its extended layout those are the fields `key` and `value`, and headers follow.
 * Unless schemas are turned off, each is wrapped as `{ schema, payload }`.
 */

const OPERATIONS = ['c', 'u', 'd', 'r'];
/** The first is what the sink writes for a null value, unless `null.value` is set. */
const TOMBSTONES = ['default', '', 'null'];
/** Stands for a large value that an update did not change. The second is the same as bytes. */
const UNAVAILABLE = ['__debezium_unavailable_value', 'X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=='];

const UNITS = new Map<unknown, EpochUnit>([
  ['io.debezium.time.Date', 'd'],
  ['io.debezium.time.Timestamp', 'ms'],
  ['io.debezium.time.MicroTimestamp', 'us'],
  ['io.debezium.time.NanoTimestamp', 'ns'],
  ['org.apache.kafka.connect.data.Date', 'd'],
  ['org.apache.kafka.connect.data.Timestamp', 'ms'],
]);
/** PostgreSQL's limit. */
const MAX_SCALE = 16_383;

/** A decimal whose digits are a big-endian two's complement number, in base64. */
function decimalOf(base64: string, givenScale: unknown): string | ValueError {
  const [bytes, scale] = [Buffer.from(base64, 'base64'), Number(shown(givenScale))];
  if (
    bytes.length === 0 ||
    bytes.length > 2 ** 16 ||
    bytes.toString('base64') !== base64 ||
    !(Number.isInteger(scale) && Math.abs(scale) <= MAX_SCALE)
  )
    return ValueError.expected('a decimal in base64, with a scale,', base64);
  const unscaled = BigInt.asIntN(8 * bytes.length, BigInt(`0x${bytes.toString('hex')}`));
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale));
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

const fieldsOf = (schema: unknown) =>
  isRawObject(schema) && Array.isArray(schema.fields) ? schema.fields.filter(isRawObject) : [];

/** Applies what the event's own schema says of a value: the unit of a time, or the scale of a decimal. */
function withLogicalType(value: unknown, schema: unknown, depth = 0): unknown {
  if (
    value === null ||
    value === undefined ||
    value instanceof ValueError ||
    !isRawObject(schema) ||
    depth > MAX_DEPTH
  )
    return value;
  const unit = UNITS.get(schema.name);
  if (unit) return new Epoch(value, unit);
  if (schema.name === 'org.apache.kafka.connect.data.Decimal' && typeof value === 'string')
    return decimalOf(value, isRawObject(schema.parameters) ? schema.parameters.scale : undefined);
  if (Array.isArray(value)) return value.map((item) => withLogicalType(item, schema.items, depth + 1));
  if (!isRawObject(value)) return value;
  if (schema.name === 'io.debezium.data.VariableScaleDecimal')
    return decimalOf(String(value.value), value.scale);
  for (const field of fieldsOf(schema))
    if (typeof field.field === 'string' && Object.hasOwn(value, field.field))
      setOwn(value, field.field, withLogicalType(value[field.field], field, depth + 1));
  return value;
}

function unwrapped(json: unknown): { payload: unknown; schema?: unknown } {
  return isRawObject(json) && 'payload' in json && 'schema' in json && !('op' in json)
    ? (json as { payload: unknown })
    : { payload: json };
}

function rowOf(
  values: unknown,
  schema: unknown,
  op: string,
  target: PayloadTarget,
  rounded: boolean,
): AnyRow {
  if (!isRawObject(values))
    throw ValueError.inside(ValueError.expected('an object', shown(values)), op === 'd' ? 'before' : 'after');
  for (const [name, value] of Object.entries(values))
    if (UNAVAILABLE.includes((Array.isArray(value) ? value[0] : value) as string))
      setOwn(
        values,
        name,
        new ValueError('was left out of the change by the database. Set REPLICA IDENTITY FULL on the table'),
      );
  withLogicalType(values, schema);
  if (target.wants('_op')) values._op = op;
  try {
    return target.row(values, rounded);
  } catch (error) {
    const isBytes =
      error instanceof ValueError && /(decimal|a) number but is "[\w+/]+=*"$/.test(error.problem);
    throw ValueError.noting(
      error,
      isBytes
        ? 'If that is a decimal in base64, set decimal.handling.mode to "string" in the connector.'
        : undefined,
    );
  }
}

export function debeziumFormat(): EntryFormat {
  const [parseEvent, parsePart] = [jsonInField(), jsonInField()];
  return {
    name: 'debezium',
    read(fields, target) {
      const extended = fieldNamed(fields, 'value');
      if (extended === undefined && fields.length !== 2)
        throw new ValueError(
          `must have one field, or the fields "key" and "value", but has ${listNames(namesOf(fields))}`,
        );
      const [key, value] = extended === undefined ? fields : [fieldNamed(fields, 'key'), extended];
      if (TOMBSTONES.includes(value as string)) return NO_ROW;
      return parseEvent<AnyRow | typeof NO_ROW>(
        value as string,
        extended === undefined ? String(key) : 'value',
        (json, rounded) => {
          const { payload: event, schema } = unwrapped(json);
          if (event === null) return NO_ROW;
          if (!isRawObject(event) || !('op' in event))
            throw new ValueError(
              'is no change event, as it has no "op". Read events that a transform has unwrapped with Format.json',
            );
          const op = event.op as string;
          if (!OPERATIONS.includes(op))
            throw ValueError.inside(
              ValueError.expected(
                `one of ${OPERATIONS.map(show).join(', ')}${op === 't' ? ', since no row can stand for a truncate,' : ''}`,
                shown(op),
              ),
              'op',
            );
          const side = op === 'd' ? 'before' : 'after';
          const values = event[side] ?? null;
          // MongoDB's connector gives a document as text.
          if (typeof values === 'string')
            return parsePart(values, side, (document, isRounded) =>
              rowOf(document, undefined, op, target, isRounded),
            );
          if (values !== null || op !== 'd' || typeof key !== 'string' || !key.startsWith('{'))
            return rowOf(
              values,
              fieldsOf(schema).find(({ field }) => field === side),
              op,
              target,
              rounded,
            );
          return parsePart(key, 'key', (keyJson, isRounded) => {
            const { payload, schema: keySchema } = unwrapped(keyJson);
            return rowOf(payload, keySchema, op, target, isRounded);
          });
        },
      );
    },
  };
}
