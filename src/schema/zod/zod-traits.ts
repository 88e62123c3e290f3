import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod/v4';
import { invalidOption } from '../../options/parse-options.js';
import { show } from '../../show.js';
import type { DataType, Field } from '../data-type.js';
import { childTypes, STRING, VARIANT } from '../data-type.js';
import { coerces, contains, type Def, defOf, isBytes, nullnessOf } from './zod-types.js';

type Traits = Omit<Field, 'name'>;

/** Wrappers such as `optional` count too. */
const MAX_ZOD_DEPTH = 256;

const holdsNoJson = (def: Def) => def.type === 'date' || def.type === 'bigint' || isBytes(def);

const changesValue = (def: Def) =>
  def.type === 'pipe' || def.checks?.some((check) => check._zod.def.check === 'overwrite') === true;

function takesAnyText(schema: z.core.$ZodType): boolean {
  const def = defOf(schema);
  return def.type === 'string' && !def.checks?.length && !('format' in def);
}

export function numberType(def: z.core.$ZodNumberDef): DataType {
  const formats = [def, ...(def.checks ?? []).map((check) => check._zod.def)].map(
    (part) => (part as { format?: string }).format,
  );
  if (formats.includes('int32')) return { kind: 'integer' };
  if (formats.includes('safeint') || formats.includes('uint32')) return { kind: 'safeint' };
  return { kind: formats.includes('float32') ? 'float' : 'double' };
}

function literalTraits(value: unknown): Traits {
  const kinds = { string: 'string', number: 'double', bigint: 'long', boolean: 'boolean' } as const;
  const kind = kinds[typeof value as keyof typeof kinds] ?? 'void';
  return { ...plain({ kind }), nullable: value === null, optional: value === undefined };
}

function plain(type: DataType): Traits {
  return { type, nullable: false, optional: false, transformed: false, lenient: false };
}

function eitherOf(options: readonly Traits[], nested: boolean): Traits {
  const types = options.map((option) => option.type).filter((type) => type.kind !== 'void');
  const same = types.every((type) => JSON.stringify(type) === JSON.stringify(types[0]));
  const asText = !nested && types.some((type) => type.kind === 'string');
  const any = (trait: Exclude<keyof Traits, 'type'>) => options.some((option) => option[trait]);
  return {
    type: same ? (types[0] ?? STRING) : asText ? STRING : VARIANT,
    nullable: any('nullable'),
    optional: any('optional'),
    lenient: any('lenient'),
    transformed: any('transformed'),
    mixed: any('mixed') || (!same && asText),
  };
}

/** What a zod type wants as input. `nested` is set inside JSON. `outer` holds the types around it, to notice recursion. */
export function traitsOf(
  schema: z.core.$ZodType,
  name: string,
  outer: readonly z.core.$ZodType[],
  nested: boolean,
): Traits {
  if (outer.includes(schema)) return { ...plain(VARIANT), mixed: contains(schema, holdsNoJson) };
  if (outer.length > MAX_ZOD_DEPTH)
    throw invalidOption(
      `Schema, column ${show(name)}`,
      `zod types may nest ${MAX_ZOD_DEPTH} deep. Use z.lazy for one that contains itself.`,
    );
  const def = defOf(schema);
  const same = (inner: z.core.$ZodType) => traitsOf(inner, name, [...outer, schema], nested);
  const child = (inner: z.core.$ZodType) => traitsOf(inner, name, [...outer, schema], true);
  const container = (type: DataType, children: readonly Traits[]): Traits => ({
    ...plain(type),
    transformed: children.some((traits) => traits.transformed),
    mixed: children.some((traits) => traits.mixed),
  });
  const untyped: Traits = { ...plain(nested ? VARIANT : STRING), optional: true };
  const variant = (): Traits => ({ ...plain(VARIANT), mixed: contains(schema, holdsNoJson) });
  switch (def.type) {
    case 'string':
    case 'template_literal':
      return plain(STRING);
    case 'number':
      return plain(numberType(def));
    case 'bigint':
      return plain({ kind: 'long' });
    case 'boolean':
      return plain({ kind: 'boolean' });
    case 'date':
      return plain({ kind: 'timestamp' });
    case 'null':
      return literalTraits(null);
    case 'undefined':
      return literalTraits(undefined);
    case 'enum':
    case 'literal':
      return eitherOf([...(schema._zod.values ?? [])].map(literalTraits), nested);
    case 'union': {
      const either = eitherOf(def.options.map(same), nested);
      if (either.type.kind === 'variant') return { ...either, mixed: either.mixed || variant().mixed };
      return !nested && def.options.some(takesAnyText) ? { ...either, mixed: false } : either;
    }
    case 'nan':
      return plain({ kind: 'double' });
    case 'nullable':
      return { ...same(def.innerType), nullable: true };
    case 'optional':
    case 'default':
    case 'prefault':
      return { ...same(def.innerType), optional: true };
    case 'catch':
      return { ...same(def.innerType), optional: true, lenient: true };
    case 'readonly':
    case 'nonoptional':
      return same(def.innerType);
    case 'pipe':
      return { ...same(def.in), transformed: true };
    case 'array': {
      const element = child(def.element);
      return container({ kind: 'array', element: element.type }, [element]);
    }
    case 'record': {
      const value = child(def.valueType);
      return container({ kind: 'map', key: STRING, value: value.type }, [value]);
    }
    case 'object': {
      const children = Object.entries(def.shape).map(([field, inner]) => ({ name: field, ...child(inner) }));
      return container(
        { kind: 'struct', fields: children.map(({ name, type }) => ({ name, type, nullable: true })) },
        children,
      );
    }
    case 'tuple':
    case 'intersection':
    case 'lazy':
      return variant();
    case 'custom':
      return isBytes(def) ? plain({ kind: 'binary' }) : untyped;
    case 'any':
    case 'unknown':
      return untyped;
    case 'transform':
      return { ...untyped, mixed: true };
    default:
      throw invalidOption(
        `Schema, column ${show(name)}`,
        `z.${def.type}() has no form in Redis. Use text, numbers, dates, bytes, arrays or objects.`,
      );
  }
}

export function fieldOf(name: string, schema: z.core.$ZodType, inPayload: boolean): Field {
  return {
    name,
    ...traitsOf(schema, name, [], inPayload),
    keepsNull: nullnessOf(schema) !== 'refused' && !contains(schema, coerces),
    changesValue: contains(schema, changesValue),
  };
}

/** The columns of rows that may have any of these lists of columns. */
export function mergeFields(members: readonly (readonly Field[])[]): Field[] {
  const names = new Set(members.flat().map(({ name }) => name));
  return [...names].map((name) => {
    const fields = members.flat().filter((field) => field.name === name);
    const either = eitherOf(fields, true);
    const differs = fields.some(({ type }) => type.kind !== 'void' && !isDeepStrictEqual(type, either.type));
    return {
      name,
      ...either,
      optional: either.optional || fields.length < members.length,
      mixed: either.mixed || (differs && !fields.every(({ type }) => holdsOnlyJson(type))),
      varies: differs,
      changesValue: fields.some((field) => field.changesValue),
      keepsNull: fields.some(({ keepsNull }) => keepsNull),
    };
  });
}

const holdsOnlyJson = (type: DataType): boolean =>
  !['timestamp', 'long', 'binary'].includes(type.kind) && childTypes(type).every(holdsOnlyJson);
