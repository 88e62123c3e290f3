import type { AnyRow, DataType } from '../data-type.js';
import { EMPTY_ROW_FIELD } from '../data-type.js';
import { isRecord } from '../own-property.js';
import { FieldValue } from '../readers/raw-values.js';
import { IndexedValues, isJsonText } from '../readers/reader.js';
import { ValueError } from '../value-error.js';
import { MAX_DEPTH } from '../values/flat-codec.js';
import type { EntryFormat } from './entry-format.js';
import { jsonText, portable, typeInside } from './portable.js';

/*
 * Spring Data Redis writes a field for each value inside an object: `address.city`, `items.[0].sku`, `tags.[eye-color]`.
 * It has no way to write an empty array or a null inside one, so such a value is written whole, as JSON.
 */

/** A name, or a key in brackets. Jackson's mapper puts no dot before the bracket. */
const SEGMENT = /\[(.*?)\](?=$|\.|\[\d+\])\.?|([^.[]+|\[[^.]*)\.?|\./gsy;
/** Names the Java class, also beside a simple value in a list of objects. */
const TYPE_HINT = '_class';

class Branch extends Map<string, Branch | FieldValue | ValueError> {
  /** Whether all its keys were in brackets. */
  isIndexed = true;
}

function insert(root: Branch, name: string, value: FieldValue): void {
  const segments = /[.[]/.test(name) ? [...name.matchAll(SEGMENT)] : [[name, undefined, name]];
  let branch = root;
  for (const [depth, [, bracketed, plain = '']] of segments.entries()) {
    const key = bracketed ?? plain;
    const found = branch.get(key);
    const isLast = depth === segments.length - 1;
    branch.isIndexed &&= bracketed !== undefined;
    if (depth > MAX_DEPTH)
      return void branch.set(key, new ValueError(`is nested more than ${MAX_DEPTH} deep`));
    if (found instanceof FieldValue && !isLast && name.endsWith(`.${TYPE_HINT}`)) return;
    const isHintOnly = found instanceof Branch && found.size === 1 && found.has(TYPE_HINT);
    if (found && !isHintOnly && found instanceof Branch === isLast)
      return void branch.set(key, new ValueError('has both a field of its own and fields inside it'));
    if (isLast) return void branch.set(key, value);
    const next = found instanceof Branch ? found : new Branch();
    branch.set(key, next);
    branch = next;
  }
}

function rawValue(node: Branch | FieldValue | ValueError, isRoot = false): unknown {
  if (!(node instanceof Branch)) return node;
  if (node.isIndexed && !isRoot && [...node.keys()].every((_, index) => node.has(String(index))))
    return IndexedValues.from({ length: node.size }, (_, index) =>
      rawValue(node.get(String(index)) as Branch),
    );
  return Object.fromEntries([...node].map(([key, child]) => [key, rawValue(child)]));
}

const isPlainName = (name: string) => /^[^.[]+$/.test(name);
const fitsBrackets = (name: string) => !name.includes(']');

function scalarText(value: unknown): string | Buffer {
  return Buffer.isBuffer(value) ? value : Object.is(value, -0) ? '-0' : String(value);
}

function flatten(
  fields: (string | Buffer)[],
  path: string,
  value: unknown,
  type: DataType | undefined,
): void {
  if (type?.kind === 'variant') {
    // A reader takes such a field for JSON if it can.
    const text = jsonText(value);
    const plain = typeof value === 'string' || Buffer.isBuffer(value) ? value : '';
    fields.push(path, plain.length > 0 && !isJsonText(plain.toString()) ? plain : text);
  } else if (Array.isArray(value) || isRecord(value)) {
    const entries = Object.entries(value);
    const isStruct = type?.kind === 'struct';
    const isWhole =
      entries.length === 0 ||
      entries.some(([name, item]) => (item === null && !isStruct) || !fitsBrackets(name)) ||
      entries.every(([, item]) => item === null);
    if (isWhole) return void fields.push(path, jsonText(value));
    const inBrackets = Array.isArray(value) || type?.kind === 'map';
    for (const [name, item] of entries)
      flatten(
        fields,
        `${path}.${inBrackets || !isPlainName(name) ? `[${name}]` : name}`,
        item,
        typeInside(type, name),
      );
  } else if (value !== null) fields.push(path, scalarText(value));
}

export const flattenedFormat: EntryFormat = {
  name: 'flattened',
  absentIsEmpty: true,

  read(fields, target) {
    const root = new Branch();
    for (let at = 0; at < fields.length; at += 2) {
      const name = fields[at];
      if (typeof name === 'string' && name !== EMPTY_ROW_FIELD)
        insert(root, name, new FieldValue(fields[at + 1] as string | Buffer));
    }
    return target.row(rawValue(root, true), false);
  },

  encoder(columns) {
    const type = { kind: 'struct', fields: columns } as const;
    return (row) => {
      const fields: (string | Buffer)[] = [];
      for (const [name, value] of Object.entries(portable(row, type, (scalar) => scalar) as AnyRow)) {
        if (!isPlainName(name) && !fitsBrackets(name))
          throw ValueError.inside(new ValueError('has a name that cannot be flattened'), name);
        flatten(fields, isPlainName(name) ? name : `[${name}]`, value, typeInside(type, name));
      }
      return fields;
    };
  },
};
