// Spark sorts a null inside a struct or an array first, and DuckDB sorts it last.
import type { SqlType } from '../../../duckdb/sql-type.js';
import { isNested } from '../common-type.js';
import { unlessNull } from '../sql-pieces.js';
import { bind, each, fieldAt, tupleOf } from './list-pieces.js';

const partKey = (part: string, type: SqlType) => tupleOf([`${part} IS NOT NULL`, orderKey(part, type)]);

/** A value that DuckDB orders as Spark orders `value`. It is null where `value` is null. */
export function orderKey(value: string, type: SqlType): string {
  if (type.kind === 'array') return each(value, (item) => partKey(item, type.element));
  if (type.kind !== 'struct') return value;
  return bind([value], (struct) =>
    unlessNull([struct], tupleOf(type.fields.map((field, i) => partKey(fieldAt(struct, i), field.type)))),
  );
}

export function sorted(list: string, element: SqlType, way: 'ASC' | 'DESC', nulls: 'FIRST' | 'LAST'): string {
  const order = `'${way}', 'NULLS ${nulls}'`;
  if (!isNested(element)) return `list_sort(${list}, ${order})`;
  return bind([list], (items) => {
    const keys = each(items, (item) => orderKey(item, element));
    return `list_select(${items}, list_grade_up(${keys}, ${order}))`;
  });
}
