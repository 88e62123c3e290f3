// The functions that make, measure and rearrange arrays.
import type { SqlType } from '../../../duckdb/sql-type.js';
import { castTo } from '../casts.js';
import { arrayType, commonType, isNested, unified } from '../common-type.js';
import { corrected, entry } from '../entries.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { INT, TEXT, unlessNull } from '../sql-pieces.js';
import { bind, each, failure, hasNull, joinTexts, structOf, withoutNulls } from './list-pieces.js';
import { sorted } from './ordering.js';
import { sequence } from './sequence.js';

/** An entry whose only argument must be an array. */
const onArray = (body: (list: string, element: SqlType) => string | undefined) =>
  entry([1, 1], ([{ sql, type }]) => (type.kind === 'array' ? body(sql, type.element) : undefined));

/** Brings an array and a new item to one type. The result is null for a null array. */
function adding(
  [array, item]: readonly [Argument, Argument],
  more: readonly string[],
  body: (list: string, item: string, ...more: string[]) => string,
): string | undefined {
  const type = array.type.kind === 'array' ? commonType([array.type.element, item.type]) : undefined;
  if (!type) return undefined;
  return bind([castTo(array, arrayType(type)), castTo(item, type), ...more], (list, added, ...others) =>
    unlessNull([list], body(list, added, ...others)),
  );
}

/** A position beyond either end is reached by filling the gap with nulls. */
function inserted(list: string, item: string, position: string): string {
  const before = `CASE WHEN ${position} > 0 THEN ${position} - 1 ELSE len(${list}) + ${position} + 1 END`;
  const result = bind([before], (n) =>
    each(
      `generate_series(least(${n}, 0), greatest(len(${list}), ${n}))`,
      (i) =>
        `CASE WHEN ${i} = ${n} THEN ${item} WHEN ${i} >= 0 THEN ${list}[${i} + CAST(${i} < ${n} AS INTEGER)] END`,
    ),
  );
  return `CASE WHEN ${position} = 0 THEN ${failure('array_insert counts from 1, or from -1 at the end')} WHEN ${position} IS NOT NULL THEN ${result} END`;
}

function sliced(list: string, start: string, length: string): string {
  const first = `(CASE WHEN ${start} < 0 THEN len(${list}) + ${start} + 1 ELSE ${start} END)`;
  return unlessNull(
    [list, start, length],
    `CASE WHEN ${start} = 0 OR ${length} < 0 THEN ${failure('slice needs a start other than 0 and a length of 0 or more')} WHEN ${first} < 1 THEN [] ELSE list_slice(${list}, ${first}, ${first} + ${length} - 1) END`,
  );
}

const extreme = (aggregate: 'min' | 'max') =>
  onArray((list, element) =>
    isNested(element)
      ? `${sorted(list, element, aggregate === 'min' ? 'ASC' : 'DESC', 'LAST')}[1]`
      : `list_${aggregate}(${list})`,
  );

const size = entry([1, 1], ([{ sql, type }], call) => {
  if (type.kind === 'string') call.differs('Spark takes only an array or a map');
  return `coalesce(CAST(${type.kind === 'map' ? 'cardinality' : 'len'}(${sql}) AS INTEGER), -1)`;
});

export const ARRAYS: FunctionTable = {
  array: entry([0, Infinity], (args, call) => {
    const items = unified(args);
    const kinds = new Set(args.map(({ type }) => type.kind).filter((kind) => kind !== 'null'));
    if (!items) call.differs('Spark has no common type for its items');
    else if (kinds.size > 1 && (kinds.has('string') || kinds.has('float'))) call.corrected();
    return `list_value(${(items ?? args.map(({ sql }) => sql)).join(', ')})`;
  }),
  size,
  cardinality: corrected(size),
  array_size: entry([1, 1], ([{ sql, type }]) =>
    type.kind === 'array' || type.kind === 'null' ? `CAST(len(${sql}) AS INTEGER)` : undefined,
  ),
  array_append: corrected(
    entry([2, 2], ([array, item]) => adding([array, item], [], (list, x) => `list_append(${list}, ${x})`)),
  ),
  array_prepend: entry([2, 2], ([array, item]) =>
    adding([array, item], [], (list, x) => `list_prepend(${x}, ${list})`),
  ),
  array_insert: entry([3, 3], ([array, position, item]) =>
    adding([array, item], [castTo(position, INT)], inserted),
  ),
  array_repeat: entry([2, 2], ([item, count]) =>
    bind([item.sql, castTo(count, INT)], (x, n) => each(`range(${n})`, () => x)),
  ),
  array_compact: onArray(withoutNulls),
  array_min: extreme('min'),
  array_max: extreme('max'),
  array_join: entry([2, 3], ([array, separator, filler], call) => {
    if (array.type.kind !== 'array') return undefined;
    const values = [castTo(array, arrayType(TEXT), call), castTo(separator, TEXT)];
    return bind(filler ? [...values, castTo(filler, TEXT)] : values, (list, between, ...fill) => {
      const texts = filler ? each(list, (item) => `coalesce(${item}, ${fill[0]})`) : withoutNulls(list);
      const parts = each(texts, (text, at) => `CASE WHEN ${at} > 1 THEN ${between} ELSE '' END || ${text}`);
      return unlessNull([between, ...fill], joinTexts(parts, ''));
    });
  }),
  arrays_zip: entry([1, Infinity], (args) => {
    if (!args.every(({ type }) => type.kind === 'array' || type.kind === 'null')) return undefined;
    return bind(
      args.map(({ sql, type }) => (type.kind === 'null' ? `CAST(${sql} AS INTEGER[])` : sql)),
      (...lists) => {
        const longest = `greatest(${lists.map((list) => `len(${list})`).join(', ')})`;
        const row = (at: string) =>
          structOf(lists.map((list, i) => [args[i]?.name ?? `${i}`, `${list}[${at}]`]));
        return unlessNull(lists, each(`generate_series(1, ${longest})`, row));
      },
    );
  }),
  flatten: corrected(
    onArray((list, element) =>
      element.kind === 'array'
        ? bind([list], (lists) => `CASE WHEN NOT ${hasNull(lists)} THEN flatten(${lists}) END`)
        : undefined,
    ),
  ),
  slice: entry([3, 3], ([array, start, length]) =>
    array.type.kind === 'array'
      ? bind([array.sql, castTo(start, INT), castTo(length, INT)], sliced)
      : undefined,
  ),
  sort_array: entry(
    [1, 2],
    ([{ sql, type }, ascending]) => {
      if (type.kind !== 'array') return undefined;
      if (!ascending || ascending.constant === 'true') return sorted(sql, type.element, 'ASC', 'FIRST');
      return ascending.constant === 'false' ? sorted(sql, type.element, 'DESC', 'LAST') : undefined;
    },
    [1],
  ),
  shuffle: onArray((list) =>
    bind([list], (items) => `list_select(${items}, list_grade_up(${each(items, () => 'random()')}))`),
  ),
  sequence,
};
