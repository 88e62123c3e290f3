// The functions that look for equal items in arrays.
import { isWhole } from '../../../duckdb/sql-type.js';
import { castTo } from '../casts.js';
import { arrayType, commonType, unified } from '../common-type.js';
import { corrected, entry } from '../entries.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { unlessNull } from '../sql-pieces.js';
import { bind, distinctItems, hasNull, keep } from './list-pieces.js';

/** Brings an array and the item to look for to one type. The result is null if either is null. */
export function searching(
  array: Pick<Argument, 'sql' | 'type'>,
  item: Argument,
  body: (list: string, item: string) => string,
): string {
  const element = array.type.kind === 'array' ? array.type.element : undefined;
  // Spark refuses to look for text among dates or fractions, but version 1 read the text as an item.
  const readsText = element && item.type.kind === 'string' && !isWhole(element);
  const type = readsText ? element : element && commonType([element, item.type]);
  const values = type ? [castTo(array, arrayType(type)), castTo(item, type)] : [array.sql, item.sql];
  return bind(values, (list, sought) => unlessNull([list, sought], body(list, sought)));
}

const onTwo = (body: (first: string, second: string) => string) =>
  entry([2, 2], (args) => {
    const lists = args.every(({ type }) => type.kind === 'array' || type.kind === 'null') && unified(args);
    return lists ? bind(lists, (a, b) => unlessNull([a, b], body(a, b))) : undefined;
  });

const whereFound = (test: 'IS NULL' | 'IS NOT NULL') =>
  onTwo((a, b) => keep(distinctItems(a), (item) => `list_position(${b}, ${item}) ${test}`));

export const ARRAY_SETS: FunctionTable = {
  array_contains: corrected(
    entry([2, 2], ([array, item]) =>
      searching(
        array,
        item,
        (list, x) =>
          `CASE WHEN list_contains(${list}, ${x}) THEN true WHEN NOT ${hasNull(list)} THEN false END`,
      ),
    ),
  ),
  array_position: entry([2, 2], ([array, item]) =>
    searching(array, item, (list, x) => `CAST(coalesce(list_position(${list}, ${x}), 0) AS BIGINT)`),
  ),
  array_remove: entry([2, 2], ([array, item]) =>
    searching(array, item, (list, x) => keep(list, (other) => `${other} IS DISTINCT FROM ${x}`)),
  ),
  array_distinct: corrected(
    entry([1, 1], ([{ sql, type }]) => (type.kind === 'array' ? distinctItems(sql) : undefined)),
  ),
  array_union: onTwo((a, b) => distinctItems(`list_concat(${a}, ${b})`)),
  array_intersect: corrected(whereFound('IS NOT NULL')),
  array_except: whereFound('IS NULL'),
  arrays_overlap: onTwo(
    (a, b) =>
      `CASE WHEN list_has_any(${a}, ${b}) THEN true WHEN len(${a}) = 0 OR len(${b}) = 0 OR NOT (${hasNull(a)} OR ${hasNull(b)}) THEN false END`,
  ),
};
