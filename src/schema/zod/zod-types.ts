import type { z } from 'zod/v4';

export type ZodType = z.core.$ZodType;
export type Def = z.core.$ZodTypes['_zod']['def'];

export const defOf = (schema: ZodType) => schema._zod.def as Def;
export const lazyInner = (schema: ZodType) => (schema as z.core.$ZodLazy)._zod.innerType;
export const accepts = (schema: ZodType, value: unknown) => (schema as z.ZodType).safeParse(value).success;

/** The members of a definition that hold a type, or a list of types. An object's `shape` comes on top of these. */
export const CHILD_KEYS = [
  'innerType',
  'element',
  'valueType',
  'catchall',
  'in',
  'out',
  'left',
  'right',
  'rest',
  'options',
  'items',
];

function childrenOf(schema: ZodType): ZodType[] {
  const def = defOf(schema);
  if (def.type === 'lazy') return [lazyInner(schema)];
  const held = CHILD_KEYS.flatMap(
    (key) => (def as unknown as Record<string, ZodType | ZodType[] | undefined>)[key] ?? [],
  );
  return def.type === 'object' ? [...held, ...Object.values(def.shape)] : held;
}

/** A z.lazy may make new types without end. */
const MAX_TYPES_SEARCHED = 2000;

/** Whether the type, or any type inside it, passes a test. */
export function contains(schema: ZodType, test: (def: Def) => boolean): boolean {
  const found = new Set([schema]);
  for (const type of found) {
    if (test(defOf(type))) return true;
    if (found.size < MAX_TYPES_SEARCHED) for (const child of childrenOf(type)) found.add(child);
  }
  return false;
}

export const coerces = (def: Def) => 'coerce' in def && def.coerce === true;

export function isBytes(def: Def): boolean {
  const passes = (value: unknown) => {
    try {
      return def.type === 'custom' && Boolean(def.fn(value));
    } catch {
      return false;
    }
  };
  return passes(Buffer.alloc(0)) && !passes('');
}

/** Whether this is `z.json()`. */
export function isAnyJson(schema: ZodType): boolean {
  const inner = defOf(schema).type === 'lazy' ? defOf(lazyInner(schema)) : undefined;
  if (inner?.type !== 'union') return false;
  const members = inner.options.map(defOf);
  const last = members.at(-1);
  return (
    members.map(({ type }) => type).join() === 'string,number,boolean,null,array,record' &&
    last?.type === 'record' &&
    defOf(last.valueType).type === 'lazy'
  );
}

/** Whether a type says that it takes null, may have an answer of its own for null, or refuses null. */
export function nullnessOf(schema: ZodType, depth = 0): 'declared' | 'possible' | 'refused' {
  const def = defOf(schema);
  const of = (inner: ZodType) => nullnessOf(inner, depth + 1);
  if (def.type === 'nullable' || (def.type !== 'catch' && schema._zod.values?.has(null))) return 'declared';
  if (depth > 50 || isAnyJson(schema) || coerces(def)) return 'possible';
  if (def.type === 'union') {
    const members = def.options.map(of);
    return (['declared', 'possible'] as const).find((nullness) => members.includes(nullness)) ?? 'refused';
  }
  if (def.type === 'lazy') return of(lazyInner(schema));
  if (def.type === 'pipe') return of(def.in);
  if (['any', 'unknown', 'transform', 'custom', 'catch'].includes(def.type)) return 'possible';
  return 'innerType' in def ? of(def.innerType) : 'refused';
}
