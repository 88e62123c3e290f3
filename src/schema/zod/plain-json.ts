import type { AnyRow, Place } from '../data-type.js';
import { inside } from '../readers/reader.js';
import { ValueError } from '../value-error.js';
import { plainCheck, plainShape, unwrapped } from './plain-checks.js';
import { zodReader } from './zod-reader.js';
import { defOf, type ZodType } from './zod-types.js';

/*
 * A payload is usually copied twice: a reader converts its values, and then zod checks them. If all the types are plain,
 * one pass does both, and the objects that JSON.parse has made become the row.
 *
 * The pass converts values in place, and may then give up. That does no harm, because a reader takes a value that it has
 * already converted, such as a Date, as it is.
 */

/** Gives what the reader and zod would give together, or undefined to leave the value to them. May throw as a reader does. */
type Pass = (json: unknown) => unknown;

/** This also ends the descent into a type that contains itself. */
const MAX_PLAIN_DEPTH = 16;

interface Property {
  readonly name: string;
  readonly pass: Pass;
  readonly isOptional: boolean;
}

/** For an object whose properties are not those of its type, in the same order. */
function rebuilt(object: AnyRow, properties: readonly Property[]): AnyRow | undefined {
  const result: AnyRow = {};
  for (const { name, pass, isOptional } of properties) {
    const json = object[name];
    if (json === undefined && isOptional) continue;
    const value = pass(json);
    if (value === undefined) return undefined;
    result[name] = value;
  }
  return result;
}

function objectPass(properties: readonly Property[]): Pass {
  return (json) => {
    if (typeof json !== 'object' || json === null || json.constructor !== Object) return undefined;
    const object = json as AnyRow;
    let position = 0;
    for (const name in object) {
      const property = properties[position++];
      if (property?.name !== name) return rebuilt(object, properties);
      const item = object[name];
      const value = property.pass(item);
      if (value === undefined) return undefined;
      if (!Object.is(value, item)) object[name] = value;
    }
    return position === properties.length ? object : rebuilt(object, properties);
  };
}

function arrayPass(element: Pass): Pass {
  return (json) => {
    if (!Array.isArray(json)) return undefined;
    for (let i = 0; i < json.length; i++) {
      const value = element(json[i]);
      if (value === undefined) return undefined;
      json[i] = value;
    }
    return json;
  };
}

function passOfPresent(schema: ZodType, place: Place, depth: number): Pass | undefined {
  const def = defOf(schema);
  if (def.type === 'array') {
    const element = def.checks?.length ? undefined : passOf(def.element, inside(place), depth + 1);
    return element && arrayPass(element);
  }
  const shape = plainShape(schema);
  if (shape) {
    const properties: Property[] = [];
    for (const [name, type] of shape) {
      const pass = passOf(type, inside(place, name), depth + 1);
      if (!pass) return undefined;
      properties.push({ name, pass, isOptional: unwrapped(type).isOptional });
    }
    return objectPass(properties);
  }
  const passes = plainCheck(schema);
  if (!passes) return undefined;
  const read = zodReader(schema, place);
  return (json) => {
    if (json === undefined || (typeof json === 'object' && !(json instanceof Date))) return undefined;
    const value = read(json, depth, true);
    return passes(value) ? value : undefined;
  };
}

function passOf(schema: ZodType, place: Place, depth: number): Pass | undefined {
  const { inner, isNullable } = unwrapped(schema);
  const pass = depth > MAX_PLAIN_DEPTH ? undefined : passOfPresent(inner, place, depth);
  return pass && isNullable ? (json) => (json === null ? null : pass(json)) : pass;
}

/** See `RowReaders.fromPlainJson`. */
export function plainJsonReader(
  schema: ZodType,
  place: Place,
): ((json: AnyRow) => AnyRow | undefined) | undefined {
  const pass = passOf(schema, place, 0);
  if (!pass) return undefined;
  return (json) => {
    try {
      return pass(json) as AnyRow | undefined;
    } catch (error) {
      if (error instanceof ValueError) return undefined;
      throw error;
    }
  };
}
