import { show } from '../../show.js';
import type { Column } from '../data-type.js';
import { EMPTY_ROW_FIELD, isNested } from '../data-type.js';
import type { Fields } from './entry-format.js';
import { listNames, namesOf } from './entry-format.js';

function formatThatFits(fields: Fields, columns: readonly Column[]): string | undefined {
  const names = namesOf(fields);
  if (
    names.some((name) =>
      columns.some((column) => isNested(column.type) && name.startsWith(`${column.name}.`)),
    )
  )
    return 'Format.flattened()';
  for (const [i, name] of names.entries()) {
    const value = fields[2 * i + 1] as string | Buffer;
    if (columns.some((column) => column.name === name) || name === 'key') continue;
    const first = typeof value === 'string' ? undefined : (value[0] as number);
    if (first !== undefined && (first >> 4 === 8 || first === 0xde || first === 0xdf))
      return `Format.msgpack(${show(name)})`;
    if (typeof value !== 'string' || !/^\s*\{/.test(value)) continue;
    return /"op"\s*:/.test(value) && /"after"\s*:/.test(value)
      ? 'Format.debezium()'
      : `Format.json(${show(name)})`;
  }
  return undefined;
}

/** Says why an entry that has a field for each column gives a row of nulls, or leaves a nested column null. */
export function describeMismatch(fields: Fields, columns: readonly Column[]): string | undefined {
  const names = namesOf(fields).filter((name) => name !== EMPTY_ROW_FIELD);
  const fits = formatThatFits(fields, columns);
  const remedy = fits ? `The entry seems to need format: ${fits}.` : 'Check the names in the schema.';
  if (names.length === 0 || columns.length === 0) return undefined;
  if (!columns.some(({ name }) => names.includes(name)))
    return `No column of the schema is among the entry's fields, which are ${listNames(names)}. ${remedy}`;
  const absent = columns.filter(({ name }) => !names.includes(name));
  const isInPayload = fields.some(
    (value, at) => at % 2 === 1 && absent.some(({ name }) => value.includes(JSON.stringify(name))),
  );
  return fits === 'Format.flattened()' || (fits && isInPayload)
    ? `The entry's fields are ${listNames(names)}. ${remedy}`
    : undefined;
}
