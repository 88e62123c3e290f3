import type { Reader } from '../data-type.js';
import { type AnyRow, type DataType, isNested, type NestedType, VARIANT } from '../data-type.js';
import { isOwn, isRecord, setOwn } from '../own-property.js';
import { FieldValue } from '../readers/raw-values.js';
import { typeReader } from '../readers/type-reader.js';
import { ValueError } from '../value-error.js';
import type { Codec, TimeOptions } from './codec.js';
import { flatCodec } from './flat-codec.js';
import { formatDouble } from './number-codecs.js';

/** A type's codec for where it stands inside JSON. */
interface Node {
  accept(value: unknown): unknown;
  toJson(value: unknown): string;
}

/** JSON.stringify is a call into the runtime, which costs more than a look at short text. */
function quoted(text: string): string {
  if (text.length > 32) return JSON.stringify(text);
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code < 32 || code === 34 || code === 92 || code >= 0xd800) return JSON.stringify(text);
  }
  return `"${text}"`;
}

function leaf(type: Exclude<DataType, NestedType>, time: TimeOptions): Node {
  const { accept, format } = flatCodec(type, time);
  switch (type.kind) {
    case 'string':
      return { accept, toJson: quoted as Node['toJson'] };
    case 'float':
    case 'double':
      // JSON has no NaN and no Infinity, so those are quoted like times.
      return {
        accept,
        toJson: (value) => (Number.isFinite(value) ? formatDouble(value as number) : `"${value}"`),
      };
    case 'binary':
    case 'decimal':
    case 'date':
    case 'timestamp':
      return { accept, toJson: (value) => quoted(format(value)) };
    default:
      return { accept, toJson: format };
  }
}

function acceptItem(node: Node, value: unknown, place: string | number): unknown {
  try {
    return value === null || value === undefined ? null : node.accept(value);
  } catch (error) {
    throw ValueError.inside(error, place);
  }
}

const toJson = (node: Node, value: unknown) => (value === null ? 'null' : node.toJson(value));

function arrayNode(element: Node): Node {
  return {
    accept(value) {
      if (!Array.isArray(value)) throw ValueError.expected('an array', value);
      const items: unknown[] = [];
      for (let i = 0; i < value.length; i++) items.push(acceptItem(element, value[i], i));
      return items;
    },
    toJson(value) {
      let text = '';
      for (const item of value as unknown[]) text += (text === '' ? '[' : ',') + toJson(element, item);
      return text === '' ? '[]' : `${text}]`;
    },
  };
}

/** A property of an object, with the text that leads up to its value as the first property and as a later one. */
interface Property {
  readonly name: string;
  readonly node: Node;
  readonly first: string;
  readonly later: string;
}

const REMEMBERED_PROPERTIES = 64;

/** Maps and structs are both plain objects; `nodeOf` gives a property's node, if it may exist. */
function objectNode(nodeOf: (name: string) => Node | undefined, required: readonly string[]): Node {
  const undeclared = leaf(VARIANT as { kind: 'variant' }, {});
  /** The property last seen at each position. Objects mostly list their properties in one order. */
  const expected: Property[] = [];
  const propertyAt = (position: number, name: string): Property => {
    const last = expected[position];
    if (last?.name === name) return last;
    const label = `${quoted(name)}:`;
    const property = { name, node: nodeOf(name) ?? undeclared, first: `{${label}`, later: `,${label}` };
    if (position < REMEMBERED_PROPERTIES) expected[position] = property;
    return property;
  };
  return {
    accept(value) {
      if (!isRecord(value)) throw ValueError.expected('an object', value);
      const result: AnyRow = {};
      let position = 0;
      for (const name in value) {
        if (!isOwn(value, name)) continue;
        const { node } = propertyAt(position++, name);
        const item = value[name];
        if (item !== undefined) setOwn(result, name, acceptItem(node, item, name));
      }
      for (const name of required)
        if (!Object.hasOwn(result, name) || result[name] === null)
          throw ValueError.inside(ValueError.expected('present', undefined), name);
      return result;
    },
    toJson(value) {
      let text = '';
      let position = 0;
      for (const name in value as AnyRow) {
        if (!isOwn(value as AnyRow, name)) continue;
        const { node, first, later } = propertyAt(position, name);
        text += (position++ === 0 ? first : later) + toJson(node, (value as AnyRow)[name]);
      }
      return text === '' ? '{}' : `${text}}`;
    },
  };
}

function nodeFor(type: DataType, time: TimeOptions): Node {
  if (!isNested(type)) return leaf(type, time);
  if (type.kind === 'array') return arrayNode(nodeFor(type.element, time));
  if (type.kind === 'map') {
    const value = nodeFor(type.value, time);
    return objectNode(() => value, []);
  }
  const fields = new Map(type.fields.map((field) => [field.name, nodeFor(field.type, time)]));
  return objectNode(
    (name) => fields.get(name),
    type.fields.filter((field) => !field.nullable).map((field) => field.name),
  );
}

/** The codec of any type. Arrays, maps, structs and variants are JSON. */
export function valueCodec(type: DataType, time: TimeOptions = {}): Codec {
  if (!isNested(type) && type.kind !== 'variant') return flatCodec(type, time);
  const node = nodeFor(type, time);
  let read: Reader | undefined;
  return {
    parse(text) {
      read ??= typeReader(type, { options: time, path: '*', isField: true });
      return read(new FieldValue(text), 0, false);
    },
    accept: node.accept,
    format: node.toJson,
  };
}
