import type { z } from 'zod/v4';
import type { ValueCheck } from '../data-type.js';
import { coerces, defOf, type ZodType } from './zod-types.js';

/*
 * zod makes a result object for each value and a copy of each row, although most types only ask whether a value is a
 * number or a text. Such a type is called plain here, and a simple test stands in for zod.
 *
 * The test can only accept. A row that fails it goes to zod, so every refusal and every message is zod's own. A type is
 * not plain if it can change a value, runs a function of the user's, or has a check that this file does not know.
 */

const NUMBER_FORMATS: Record<string, ((value: number) => boolean) | undefined> = {
  safeint: Number.isSafeInteger,
  int32: (value) => (value | 0) === value,
  uint32: (value) => value >>> 0 === value,
};

function numberCheck(def: z.core.$ZodCheckDef): ((value: number) => boolean) | undefined {
  const {
    check,
    format,
    value: bound,
    inclusive,
  } = def as { check: string; format?: string; value?: unknown; inclusive?: boolean };
  if (check === 'number_format') return NUMBER_FORMATS[format ?? ''];
  if (typeof bound !== 'number') return undefined;
  if (check === 'greater_than') return inclusive ? (value) => value >= bound : (value) => value > bound;
  if (check === 'less_than') return inclusive ? (value) => value <= bound : (value) => value < bound;
  return undefined;
}

function plainNumber(def: z.core.$ZodNumberDef): ValueCheck | undefined {
  // A type such as z.int() is itself a check.
  const checks = [
    ...('check' in def ? [def as z.core.$ZodCheckDef] : []),
    ...(def.checks ?? []).map(({ _zod }) => _zod.def),
  ];
  let passes: ValueCheck = Number.isFinite;
  for (const check of checks) {
    const [earlier, next] = [passes, numberCheck(check)];
    if (!next) return undefined;
    passes = (value) => earlier(value) && next(value as number);
  }
  return passes;
}

const UNCHECKED: Record<string, ValueCheck | undefined> = {
  string: (value) => typeof value === 'string',
  boolean: (value) => typeof value === 'boolean',
  bigint: (value) => typeof value === 'bigint',
  date: (value) => value instanceof Date && !Number.isNaN(value.getTime()),
};

/** Whether a type has checks or refinements beyond its kind. */
export const hasChecks = (schema: ZodType) =>
  'check' in defOf(schema) || Boolean(defOf(schema).checks?.length);

/** A type without the `optional()` and `nullable()` around it. */
export function unwrapped(schema: ZodType): { inner: ZodType; isOptional: boolean; isNullable: boolean } {
  const def = defOf(schema);
  if ((def.type !== 'optional' && def.type !== 'nullable') || hasChecks(schema))
    return { inner: schema, isOptional: false, isNullable: false };
  return { ...unwrapped(def.innerType), [def.type === 'optional' ? 'isOptional' : 'isNullable']: true };
}

/** The test for a plain type that holds no other values. */
export function plainCheck(schema: ZodType): ValueCheck | undefined {
  const def = defOf(schema);
  if (coerces(def)) return undefined;
  if (def.type === 'number') return plainNumber(def);
  if (hasChecks(schema)) return undefined;
  if (def.type !== 'enum' && def.type !== 'literal') return UNCHECKED[def.type];
  const values = new Set<unknown>(schema._zod.values);
  return [...values].every((value) => typeof value === 'string') ? (value) => values.has(value) : undefined;
}

/** The properties of an object type that strips all others and has no refinement. */
export function plainShape(schema: ZodType): [name: string, type: ZodType][] | undefined {
  const def = defOf(schema);
  if (def.type !== 'object' || def.catchall || hasChecks(schema)) return undefined;
  const properties = Object.entries(def.shape);
  return properties.some(([name]) => name in Object.prototype) ? undefined : properties;
}

/** A test for each column, if the row's type is plain throughout. An absent value is undefined. */
export function columnChecks(schema: ZodType): Map<string, ValueCheck> | undefined {
  const shape = plainShape(schema);
  if (!shape) return undefined;
  const checks = new Map<string, ValueCheck>();
  for (const [name, type] of shape) {
    const { inner, isOptional, isNullable } = unwrapped(type);
    const passes = plainCheck(inner);
    if (!passes) return undefined;
    const orLacks: ValueCheck = (value) =>
      value === undefined ? isOptional : value === null ? isNullable : passes(value);
    checks.set(name, inner === type ? passes : orLacks);
  }
  return checks;
}
