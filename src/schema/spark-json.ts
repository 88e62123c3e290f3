import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod/v4';
import { show } from '../show.js';
import { type Column, type DataType, SIMPLE_KINDS } from './data-type.js';

/** A type in Spark's schema JSON. */
export type SparkType =
  | string
  | { type: 'array'; elementType: SparkType; containsNull?: boolean }
  | { type: 'map'; keyType: SparkType; valueType: SparkType; valueContainsNull?: boolean }
  | { type: 'struct'; fields: SparkField[] };

export interface SparkField {
  name: string;
  type: SparkType;
  nullable: boolean;
  metadata: Record<string, unknown>;
}

/** Holds the exact type of a column for which Spark has only a near one. */
const EXACT_TYPE = 'millrace.type';
const NEAREST: Partial<Record<string, string>> = {
  safeint: 'long',
  variant: 'string',
  decimal: 'decimal(38,18)',
};

const sparkType: z.ZodType<SparkType> = z.lazy(() =>
  z.union([
    z.string(),
    z.object({ type: z.literal('array'), elementType: sparkType }),
    z.object({ type: z.literal('map'), keyType: sparkType, valueType: sparkType }),
    sparkStruct,
  ]),
);

export const sparkStruct = z.object({
  type: z.literal('struct'),
  fields: z.array(
    z.object({
      name: z.string(),
      type: sparkType,
      nullable: z.boolean().default(true),
      metadata: z.record(z.string(), z.unknown()).default({}),
    }),
  ),
});

function toSpark(type: DataType, exact: boolean): SparkType {
  switch (type.kind) {
    case 'array':
      return { type: 'array', elementType: toSpark(type.element, exact), containsNull: true };
    case 'map':
      return {
        type: 'map',
        keyType: toSpark(type.key, exact),
        valueType: toSpark(type.value, exact),
        valueContainsNull: true,
      };
    case 'struct':
      return {
        type: 'struct',
        fields: type.fields.map((field) => ({ ...field, type: toSpark(field.type, exact), metadata: {} })),
      };
    default:
      if (type.kind === 'decimal' && type.precision !== undefined)
        return `decimal(${type.precision},${type.scale})`;
      return exact ? type.kind : (NEAREST[type.kind] ?? type.kind);
  }
}

export function toSparkField({ name, type, nullable }: Column): SparkField {
  const [near, exact] = [toSpark(type, false), toSpark(type, true)];
  return {
    name,
    type: near,
    nullable,
    metadata: isDeepStrictEqual(near, exact) ? {} : { [EXACT_TYPE]: JSON.stringify(exact) },
  };
}

function fromSpark(type: SparkType): DataType {
  if (typeof type !== 'string') {
    if (type.type === 'array') return { kind: 'array', element: fromSpark(type.elementType) };
    if (type.type === 'map')
      return { kind: 'map', key: fromSpark(type.keyType), value: fromSpark(type.valueType) };
    return { kind: 'struct', fields: type.fields.map(fromSparkField) };
  }
  const kind = SIMPLE_KINDS.find((name) => name === type);
  if (kind) return { kind };
  if (type === 'decimal') return { kind: 'decimal' };
  const [, precision, scale] = /^decimal\((\d+),\s*(\d+)\)$/.exec(type) ?? [];
  if (precision === undefined) throw new Error(`the type ${show(type)} is not supported`);
  return { kind: 'decimal', precision: Number(precision), scale: Number(scale) };
}

export function fromSparkField({ name, type, nullable, metadata }: SparkField): Column {
  const exact = metadata[EXACT_TYPE];
  return {
    name,
    type: fromSpark(typeof exact === 'string' ? sparkType.parse(JSON.parse(exact)) : type),
    nullable,
  };
}
