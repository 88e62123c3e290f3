import { z } from 'zod/v4';
import type { Place, Reader } from '../data-type.js';
import { attempt, FieldValue } from '../readers/raw-values.js';
import { inside } from '../readers/reader.js';
import { flatTypeOf, zodReader } from './zod-reader.js';
import { accepts, CHILD_KEYS, coerces, defOf, isAnyJson, lazyInner, type ZodType } from './zod-types.js';

/*
 * What `z.preprocess` returns exists only while zod runs, so no reader can convert it beforehand. The schema is therefore
 * copied, with a step in each pipe that converts the value for the pipe's second half. Types without a pipe are shared.
 */

type Copies = ReadonlyMap<ZodType, () => ZodType>;

function copyWith(schema: ZodType, changes: Record<string, unknown>): ZodType {
  // Descriptors, since a default is a getter that must run for each row. Names with an underscore are zod's caches.
  const kept = Object.entries(Object.getOwnPropertyDescriptors(defOf(schema))).filter(
    ([key]) => !key.startsWith('_') && !(key in changes),
  );
  return (schema as z.ZodType).clone(Object.defineProperties(changes, Object.fromEntries(kept)) as never);
}

function converting(out: ZodType, place: Place): ZodType {
  const def = defOf(out);
  const flat = flatTypeOf(out);
  if (def.type === 'transform' || flat?.kind === 'string' || coerces(def)) return out;
  // A type that contains itself is not whole yet.
  let read: Reader | undefined;
  const convert = (value: unknown) => {
    if (
      value === null ||
      value === undefined ||
      (place.isField && typeof value !== 'string' && typeof value !== 'object')
    )
      return value;
    if (!flat && accepts(out, value)) return value;
    const raw = place.isField && typeof value === 'string' ? new FieldValue(value) : value;
    read ??= zodReader(out, place);
    return attempt(() => read?.(raw, 0, false), value);
  };
  return z.pipe(z.transform(convert), out);
}

function changesOf(schema: ZodType, place: Place, copies: Copies): Record<string, unknown> {
  const def = defOf(schema);
  if (def.type === 'lazy')
    return isAnyJson(schema) ? {} : { getter: () => copyOf(lazyInner(schema), place, copies) };
  const changes: Record<string, unknown> = {};
  const holdsItems = ['array', 'record', 'tuple', 'object'].includes(def.type);
  for (const key of CHILD_KEYS) {
    const held = (def as unknown as Record<string, ZodType | ZodType[] | undefined>)[key];
    const children = [held ?? []].flat();
    const copied = children.map((child) => copyOf(child, holdsItems ? inside(place) : place, copies));
    // A codec has its own function between the two halves.
    if (key === 'out' && def.type === 'pipe' && !def.transform)
      copied[0] = converting(copied[0] as ZodType, place);
    if (copied.some((child, i) => child !== children[i]))
      changes[key] = Array.isArray(held) ? copied : copied[0];
  }
  if (def.type !== 'object') return changes;
  const shape = Object.entries(def.shape).map(
    ([name, child]) => [name, copyOf(child, inside(place, name), copies)] as const,
  );
  return shape.some(([name, child]) => child !== def.shape[name])
    ? { ...changes, shape: Object.fromEntries(shape) }
    : changes;
}

function copyOf(schema: ZodType, place: Place, copies: Copies): ZodType {
  const around = copies.get(schema);
  if (around) return z.lazy(around);
  const changes = changesOf(
    schema,
    place,
    new Map(copies).set(schema, () => copy),
  );
  const copy: ZodType = Object.keys(changes).length > 0 ? copyWith(schema, changes) : schema;
  return copy;
}

export const withConvertingPipes = (schema: ZodType, place: Place) => copyOf(schema, place, new Map());
