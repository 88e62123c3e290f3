import { z } from 'zod/v4';
import type { DataType, NestedType, Place, Reader } from '../data-type.js';
import { isNested } from '../data-type.js';
import { allLargeAsBigint, attempt, FieldValue, largeAsBigint, refuseLarge } from '../readers/raw-values.js';
import {
  arrayReader,
  inside,
  jsonOrField,
  keepAsItIs,
  mapReader,
  objectReader,
  type Property,
  untypedReader,
} from '../readers/reader.js';
import { flatReader } from '../readers/type-reader.js';
import { ValueError } from '../value-error.js';
import type { Member } from './union-reader.js';
import { discriminatorOf, unionReader } from './union-reader.js';
import { traitsOf } from './zod-traits.js';
import {
  coerces,
  contains,
  defOf,
  isAnyJson,
  isBytes,
  lazyInner,
  nullnessOf,
  type ZodType,
} from './zod-types.js';

interface ZodPlace extends Place {
  /** The readers of the types around it, for a type that contains itself. */
  readonly outer: ReadonlyMap<ZodType, Reader>;
  /** Set inside a union, a tuple, an intersection or a lazy type, where `z.coerce` gets a JSON value as it is. */
  readonly coerces?: boolean;
  /** Set inside a union whose members are told apart by trial. */
  readonly onTrial?: boolean;
  /** Set inside an intersection, whose other side may declare what this side does not. */
  readonly keepsRaw?: boolean;
}

const passOn: Reader = (value) => value;

/** Leaves a value that does not convert for zod to deal with. */
function leniently(read: Reader): Reader {
  return (value, depth, rounded) => {
    try {
      return read(value, depth, rounded);
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      return attempt(() => keepAsItIs(value, depth, rounded));
    }
  };
}

function emptyOf(schema: ZodType): (() => unknown) | undefined {
  const { type } = defOf(schema);
  return type === 'array' ? () => [] : type === 'record' ? () => ({}) : undefined;
}

function propertyOf(name: string, schema: ZodType, place: ZodPlace): Property {
  const [nullness, optional] = [nullnessOf(schema), schema._zod.optin !== undefined];
  const empty = place.absentIsEmpty ? emptyOf(schema) : undefined;
  return {
    name,
    read: readerOf(schema, inside(place, name)),
    mayLack: optional || nullness === 'declared',
    dropsNull: optional && nullness === 'refused',
    whenAbsent: nullness === 'declared' && !optional ? () => null : empty,
  };
}

function restOf({ catchall }: z.core.$ZodObjectDef, place: ZodPlace): Reader | undefined {
  const kind = catchall && defOf(catchall).type;
  const isTyped = catchall && kind !== 'never' && kind !== 'unknown' && kind !== 'any';
  if (isTyped)
    return readerOf(catchall, {
      ...inside(place),
      coerces: place.path !== '',
      isField: place.path === '' && place.isField,
    });
  if (place.keepsRaw) return passOn;
  if (catchall && kind !== 'never') return keepAsItIs;
  // Only the names matter: a strict object refuses them, and so may another member of a union.
  return catchall || place.onTrial ? (...raw) => attempt(() => keepAsItIs(...raw), null) : undefined;
}

function eitherReader(schema: ZodType, { options }: z.core.$ZodUnionDef, place: ZodPlace): Reader {
  const valued = options.filter((option) => !['null', 'undefined'].includes(defOf(option).type));
  if (valued.length === 1) return readerOf(valued[0] as ZodType, place);
  const kinds = new Set(valued.map((option) => flatTypeOf(option)?.kind));
  const type = valued[0] && flatTypeOf(valued[0]);
  if (type && kinds.size === 1) return flatReader(type, place);
  const within = { ...place, coerces: true, onTrial: place.onTrial || !discriminatorOf(schema, valued) };
  const members = valued.map((option) => ({ schema: option, read: readerOf(option, within) }));
  // A field is JSON to a union that has no member for text.
  return unionReader(
    schema,
    members,
    { ...place, isField: place.isField && valued.some(takesText) },
    place.path === '',
  );
}

function literalMember(value: z.core.util.Literal, place: ZodPlace): Member {
  const schema = z.literal(value);
  return { schema, read: readerOf(schema, place) };
}

function takesText(schema: ZodType): boolean {
  const def = defOf(schema);
  if (def.type === 'union') return def.options.some(takesText);
  if (def.type === 'pipe') return takesText(def.in);
  if ('innerType' in def) return takesText(def.innerType);
  return (
    ['any', 'unknown', 'transform'].includes(def.type) ||
    flatTypeOf(schema)?.kind === 'string' ||
    [...(schema._zod.values ?? [])].some((value) => typeof value === 'string')
  );
}

/** The type of a number, a text and the like, without any wrapper. */
export function flatTypeOf(schema: ZodType): Exclude<DataType, NestedType> | undefined {
  const def = defOf(schema);
  if (isBytes(def)) return { kind: 'binary' };
  if (
    !['string', 'template_literal', 'number', 'nan', 'bigint', 'boolean', 'date', 'enum', 'literal'].includes(
      def.type,
    )
  )
    return undefined;
  const { type } = traitsOf(schema, '', [], true);
  return isNested(type) || type.kind === 'variant' ? undefined : type;
}

function newReader(schema: ZodType, place: ZodPlace): Reader {
  const def = defOf(schema);
  const loose = { ...place, coerces: true };
  const flat = flatTypeOf(schema);
  if (flat) {
    const read = flatReader(flat, place, place.onTrial);
    if (!coerces(def) || (!place.coerces && flat.kind !== 'string')) return read;
    const [converted, asItIs] = [leniently(read), untypedReader(largeAsBigint, place)];
    return (value, depth, rounded) =>
      (value instanceof FieldValue ? converted : asItIs)(value, depth, rounded);
  }
  switch (def.type) {
    case 'object': {
      const properties = Object.entries(def.shape).map(([name, inner]) => propertyOf(name, inner, place));
      return objectReader(properties, restOf(def, place), place);
    }
    case 'array':
    case 'record': {
      const item = readerOf(def.type === 'array' ? def.element : def.valueType, inside(place));
      return (def.type === 'array' ? arrayReader : mapReader)(() => item, place);
    }
    case 'tuple': {
      const items = def.items.map((item) => readerOf(item, inside(loose)));
      const rest = def.rest ? readerOf(def.rest, inside(loose)) : keepAsItIs;
      return arrayReader((index) => items[index] ?? rest, place);
    }
    case 'union':
      return eitherReader(schema, def, place);
    case 'intersection': {
      const sides = [def.left, def.right].map((side) => readerOf(side, { ...loose, keepsRaw: true }));
      const readers = place.keepsRaw ? sides : [...sides, keepAsItIs];
      return (value, depth, rounded) =>
        readers.reduce((raw, read) => (raw === null ? raw : read(raw, depth, rounded)), value);
    }
    case 'lazy': {
      if (isAnyJson(schema)) return flatReader({ kind: 'variant' }, place);
      let read: Reader | undefined;
      return jsonOrField((value, depth, rounded) => {
        read ??= readerOf(lazyInner(schema), { ...loose, isField: loose.isField && place.path === '' });
        return read(value, depth, rounded);
      });
    }
    case 'catch':
      return leniently(readerOf(def.innerType, place));
    case 'pipe': {
      if (defOf(def.in).type !== 'transform') return readerOf(def.in, place);
      const wantsLongs = contains(def.out, ({ type }) => type === 'bigint');
      return untypedReader(wantsLongs ? allLargeAsBigint : largeAsBigint, place);
    }
    case 'enum':
    case 'literal':
      return unionReader(
        schema,
        [...(schema._zod.values ?? [])]
          .filter((value) => value !== null && value !== undefined)
          .map((value) => literalMember(value as z.core.util.Literal, place)),
        place,
        false,
      );
    default:
      return 'innerType' in def ? readerOf(def.innerType, place) : untypedReader(refuseLarge, place);
  }
}

function readerOf(schema: ZodType, place: ZodPlace): Reader {
  const known = place.outer.get(schema);
  if (known) return known;
  const outer = new Map(place.outer).set(schema, (value, depth, rounded) => read(value, depth, rounded));
  const read: Reader = newReader(schema, { ...place, outer });
  return read;
}

/** Converts raw values to what a zod type takes as its input. It leaves all checks to zod. */
export const zodReader = (schema: ZodType, place: Place) => readerOf(schema, { ...place, outer: new Map() });
