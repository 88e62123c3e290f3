import { type AnyRow, type Column, type DataType, isNested, typeName } from '../schema/data-type.js';
import { columnGetter, isRecord } from '../schema/own-property.js';
import { valueCodec } from '../schema/values/value-codec.js';
import { show } from '../show.js';

const WIDE = /[\u1100-\u115F\u2E80-\uA4CF\uAC00-\uD7A3\uF900-\uFAFF\uFE30-\uFE6F\uFF00-\uFF60\uFFE0-\uFFE6]/g;
const widthOf = (text: string) => text.length + (text.match(WIDE)?.length ?? 0);

/** Control characters in a value must not reach the terminal as commands. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => {
    const escaped = JSON.stringify(character).slice(1, -1);
    return escaped === character ? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}` : escaped;
  });
}

function cellText(value: unknown, type?: DataType): string {
  if (value === null || value === undefined) return 'NULL';
  if (value instanceof Uint8Array)
    return `[${Buffer.from(value).toString('hex').toUpperCase().replace(/..\B/g, '$& ')}]`;
  if (value instanceof Date && !Number.isNaN(value.getTime())) {
    return valueCodec({ kind: type?.kind === 'date' ? 'date' : 'timestamp' })
      .format(value)
      .replace(/\.?0{0,3}$/, (zeros) => (type?.kind === 'date' ? zeros : ''));
  }
  if (Array.isArray(value)) return `[${value.map((item) => cellText(item)).join(', ')}]`;
  if (isRecord(value))
    return `{${Object.entries(value)
      .map(([name, item]) => `${name} -> ${cellText(item)}`)
      .join(', ')}}`;
  return typeof value === 'object' ? show(value) : String(value);
}

/** Spark's ASCII grid. Cells are cut to `truncate` characters, unless that is 0. */
export function renderGrid(values: readonly unknown[], columns: readonly Column[], truncate: number): string {
  const rows = values.map((value): AnyRow => (isRecord(value) ? value : { value }));
  const names = [
    ...new Set([...columns.map(({ name }) => name), ...rows.flatMap((row) => Object.keys(row))]),
  ];
  const cut = (text: string) =>
    truncate > 0 && text.length > truncate ? `${text.slice(0, Math.max(truncate - 3, 0))}...` : text;
  const cells = names.map((name) => {
    const [get, type] = [columnGetter(name), columns.find((column) => column.name === name)?.type];
    return [printable(name), ...rows.map((row) => cut(printable(cellText(get(row), type))))];
  });
  const widths = cells.map((column) => column.reduce((widest, cell) => Math.max(widest, widthOf(cell)), 3));
  const line = (index: number) => {
    const padded = cells.map((column, at) => {
      const cell = column[index] as string;
      const padding = ' '.repeat((widths[at] as number) - widthOf(cell));
      return truncate > 0 ? padding + cell : cell + padding;
    });
    return `|${padded.join('|')}|`;
  };
  const rule = `+${widths.map((width) => '-'.repeat(width)).join('+')}+`;
  return [rule, line(0), rule, ...rows.map((_, index) => line(index + 1)), rule].join('\n');
}

function branches(name: string, type: DataType, note: string, indent: string): string[] {
  const line = `${indent}-- ${printable(name)}: ${isNested(type) ? type.kind : typeName(type)}${note}`;
  const deeper = `${indent}    |`;
  if (type.kind === 'array')
    return [line, ...branches('element', type.element, ' (containsNull = true)', deeper)];
  if (type.kind === 'map') {
    return [
      line,
      ...branches('key', type.key, '', deeper),
      ...branches('value', type.value, ' (valueContainsNull = true)', deeper),
    ];
  }
  return type.kind === 'struct' ? [line, ...fieldBranches(type.fields, deeper)] : [line];
}

function fieldBranches(columns: readonly Column[], indent: string): string[] {
  return columns.flatMap(({ name, type, nullable }) =>
    branches(name, type, ` (nullable = ${nullable})`, indent),
  );
}

/** Spark's schema tree. */
export function renderSchema(columns: readonly Column[]): string {
  return ['root', ...fieldBranches(columns, ' |')].join('\n');
}
