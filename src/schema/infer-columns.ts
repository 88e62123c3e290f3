import { type AnyRow, type Column, type DataType, isNested, STRING, VARIANT, VOID } from './data-type.js';
import { isRecord } from './own-property.js';
import { ValueError } from './value-error.js';
import { checkDepth, MAX_DEPTH } from './values/flat-codec.js';

/** An object with more properties than this is a map: its names are data, and a schema must not grow with data. */
const MAX_STRUCT_FIELDS = 200;

const KINDS = { string: 'string', number: 'double', bigint: 'long', boolean: 'boolean' } as const;

function typeOf(value: unknown): DataType {
  const kind = KINDS[typeof value as keyof typeof KINDS];
  if (kind) return { kind };
  if (value instanceof Date) return { kind: 'timestamp' };
  if (value instanceof Uint8Array) return { kind: 'binary' };
  if (Array.isArray(value)) return { kind: 'array', element: VOID };
  if (isRecord(value)) return { kind: 'struct', fields: [] };
  throw ValueError.expected('text, a number, a boolean, a Date, a Buffer, an array or a plain object', value);
}

/** Whether values of the type are stored as the JSON that a variant would be. */
export function isPlainJson(type: DataType): boolean {
  if (type.kind === 'array') return isPlainJson(type.element);
  if (type.kind === 'map') return isPlainJson(type.value);
  if (type.kind === 'struct') return type.fields.every((field) => isPlainJson(field.type));
  return ['string', 'double', 'boolean', 'variant', 'void'].includes(type.kind);
}

function toMap(fields: readonly Column[]): DataType | undefined {
  const types = fields.map((field) => field.type).filter((type) => type.kind !== 'void');
  const first = JSON.stringify(types[0]);
  if (types.every((type) => JSON.stringify(type) === first))
    return { kind: 'map', key: STRING, value: types[0] ?? VOID };
  return types.every(isPlainJson) ? { kind: 'map', key: STRING, value: VARIANT } : undefined;
}

function widenFields(fields: readonly Column[], value: AnyRow, depth: number): readonly Column[] {
  let result: Column[] | undefined;
  let position = 0;
  for (const name of Object.keys(value)) {
    const current = result ?? fields;
    const index =
      current[position]?.name === name ? position : current.findIndex((field) => field.name === name);
    const field = current[index];
    position = index + 1;
    let type: DataType;
    try {
      type = widen(field?.type ?? VOID, value[name], depth);
    } catch (error) {
      throw ValueError.inside(error, name);
    }
    if (type === field?.type) continue;
    result ??= [...fields];
    result[field ? index : result.length] = { name, nullable: true, ...field, type };
  }
  return result ?? fields;
}

/**
 * The type that also covers `value`, and the same object if it already does. Only changes that leave
 * stored values readable are made; a value that still does not fit is for the codec to refuse.
 */
function widen(type: DataType, value: unknown, depth: number): DataType {
  if (value === null || value === undefined) return type;
  if (type.kind === 'void') return widen(typeOf(value), value, depth);
  if (depth === 0 && !isNested(type)) return type;
  checkDepth(depth);
  const inner = (current: DataType, item: unknown) => widen(current, item, depth + 1);
  if (type.kind === 'array' && Array.isArray(value)) {
    const element = value.reduce<DataType>(inner, type.element);
    return element === type.element ? type : { ...type, element };
  }
  if (type.kind === 'map' && isRecord(value)) {
    const widened = Object.values(value).reduce<DataType>(inner, type.value);
    return widened === type.value ? type : { ...type, value: widened };
  }
  if (type.kind === 'struct' && isRecord(value)) {
    const fields = widenFields(type.fields, value, depth + 1);
    if (fields === type.fields) return type;
    return (fields.length > MAX_STRUCT_FIELDS && toMap(fields)) || { kind: 'struct', fields };
  }
  const mixed = depth > 0 && type.kind !== 'variant' && isPlainJson(type) && typeOf(value).kind !== type.kind;
  return mixed && isPlainJson(typeOf(value)) ? VARIANT : type;
}

/**
 * Extends `columns` with what the row's values show: new nullable columns, and types for untyped ones.
 * Returns the same array if nothing is new. Throws ValueError.
 */
export function widenColumns(columns: readonly Column[], row: unknown): readonly Column[] {
  if (!isRecord(row)) throw ValueError.expected('an object', row);
  return widenFields(columns, row, 0);
}

type Covers = (value: unknown) => boolean;

/** A quick test for whether `widen` would leave a type as it is. Where it is false, only `widen` can tell. */
function covering(type: DataType, depth: number): Covers {
  if (type.kind === 'void' || type.kind === 'map' || depth > MAX_DEPTH)
    return (value) => value === null || value === undefined;
  if (type.kind === 'struct') return coverage(type.fields, depth + 1);
  if (type.kind === 'array') {
    const covers = covering(type.element, depth + 1);
    return (value) => Array.isArray(value) && value.every(covers);
  }
  if (type.kind === 'variant' || !isPlainJson(type)) return () => true;
  const expected = type.kind === 'double' ? 'number' : type.kind;
  return (value) => typeof value === expected || value === null;
}

/** A quick test for the usual row, which has just these columns, in order, and can show nothing new about their types. */
export function coverage(columns: readonly Column[], depth = 0): Covers {
  const names = columns.map(({ name }) => name);
  const tests = columns.map(({ type }) =>
    depth === 0 && type.kind !== 'void' && !isNested(type) ? undefined : covering(type, depth),
  );
  return (row) => {
    if (!isRecord(row)) return false;
    let position = 0;
    for (const name in row) {
      if (name !== names[position] || tests[position]?.(row[name]) === false) return false;
      position++;
    }
    return true;
  };
}

/** The type of a value on its own. Throws ValueError. */
export function inferType(value: unknown): DataType {
  return widen(VOID, value, 0);
}
