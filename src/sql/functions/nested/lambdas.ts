// The functions that take a lambda.
import type { SqlType } from '../../../duckdb/sql-type.js';
import { castTo } from '../casts.js';
import { arrayType, commonType } from '../common-type.js';
import { entry, named } from '../entries.js';
import { type Argument, type FunctionTable, letIn, type SparkFunction } from '../spark-function.js';
import { INT, unlessNull } from '../sql-pieces.js';
import { fold } from './fold.js';
import { bind, distinctItems, each, fieldAt, hasNull, keep, tupleOf } from './list-pieces.js';
import { sorted } from './ordering.js';

/** The body of a lambda, with these values for its parameters. */
const applied = ({ sql, parameters = [] }: Argument, ...values: string[]) =>
  parameters.reduceRight((body, name, i) => letIn(name, `${values[i]}`, body), sql);

const takes = ({ parameters }: Argument, ...counts: number[]) => counts.includes(parameters?.length ?? 0);
const elementOf = (array: Argument | undefined) =>
  array?.type.kind === 'array' ? array.type.element : undefined;
const indexOf = (position: string) => `CAST(${position} - 1 AS INTEGER)`;

/** An entry of some values and then a lambda, which has a parameter for each of `types` or for the first `fewest`. */
function higherOrder(
  values: 1 | 2,
  types: (before: readonly Argument[]) => readonly SqlType[] | undefined,
  body: (lambda: Argument, first: Argument, second: Argument) => string,
  fewest?: number,
): SparkFunction {
  return {
    arity: [values + 1, values + 1],
    parameterTypes: types,
    translate(args) {
      const [first, second, lambda, most] = [args[0], args[1], args[values], types(args)?.length];
      if (!first || !second || !lambda || !most || !takes(lambda, most, fewest ?? most)) return undefined;
      return body(lambda, first, second);
    },
  };
}

const itemAnd =
  (...more: SqlType[]) =>
  ([array]: readonly Argument[]) => {
    const element = elementOf(array);
    return element && [element, ...more];
  };

const withIndex = (over: typeof each) =>
  higherOrder(
    1,
    itemAnd(INT),
    (lambda, { sql }) => over(sql, (item, at) => applied(lambda, item, indexOf(at))),
    1,
  );

/** One answer of `decisive` settles the result. Without one, a null answer leaves the result unknown. */
const quantifier = (decisive: boolean) =>
  higherOrder(1, itemAnd(), (lambda, { sql }) =>
    bind(
      [each(sql, (item) => `CAST(${applied(lambda, item)} AS BOOLEAN)`)],
      (answers) =>
        `CASE WHEN list_contains(${answers}, ${decisive}) THEN ${decisive} WHEN NOT ${hasNull(answers)} THEN ${!decisive} END`,
    ),
  );

const onEntries = (body: (entries: string, result: (pair: string) => string) => string) =>
  higherOrder(
    1,
    ([map]) => (map?.type.kind === 'map' ? [map.type.key, map.type.value] : undefined),
    (lambda, { sql }) =>
      `map_from_entries(${body(`map_entries(${sql})`, (pair) => applied(lambda, fieldAt(pair, 0), fieldAt(pair, 1)))})`,
  );

function zippedMapTypes([a, b]: readonly Argument[]): SqlType[] | undefined {
  if (a?.type.kind !== 'map' || b?.type.kind !== 'map') return undefined;
  const key = commonType([a.type.key, b.type.key]);
  return key && [key, a.type.value, b.type.value];
}

function zipMaps(lambda: Argument, first: Argument, second: Argument): string {
  const [keyType = INT] = zippedMapTypes([first, second]) ?? [];
  const keysOf = (map: string, { type }: Argument) =>
    castTo(
      { sql: `map_keys(${map})`, type: arrayType(type.kind === 'map' ? type.key : type) },
      arrayType(keyType),
    );
  return bind([first.sql, second.sql], (a, b) =>
    bind([keysOf(a, first), keysOf(b, second), `map_values(${a})`, `map_values(${b})`], (ka, kb, va, vb) => {
      const pairs = each(distinctItems(`list_concat(${ka}, ${kb})`), (key) =>
        tupleOf([
          key,
          applied(lambda, key, `${va}[list_position(${ka}, ${key})]`, `${vb}[list_position(${kb}, ${key})]`),
        ]),
      );
      return unlessNull([a, b], `map_from_entries(${pairs})`);
    }),
  );
}

const aggregate: SparkFunction = {
  ...entry([3, 4], ([array, start, merge, finish]) => {
    if (!elementOf(array) || !takes(merge, 2) || (finish && !takes(finish, 1))) return undefined;
    const resultType = commonType([start.type, merge.type]) ?? start.type;
    const step = (result: string, item: string) => applied(merge, result, item);
    if (!finish) return fold({ list: array.sql, start: start.sql, resultType, step });
    return bind([array.sql, start.sql], (list, first) =>
      unlessNull([list], applied(finish, fold({ list, start: first, resultType, step }))),
    );
  }),
  parameterTypes([array, start, merge]) {
    const element = elementOf(array);
    if (!element || !start) return undefined;
    return merge ? [commonType([start.type, merge.type]) ?? start.type] : [start.type, element];
  },
};

/** SQL has no sort with a comparator, so each item is ranked by how many items come before it. */
function sortedBy(list: string, comparator: Argument): string {
  return bind([list], (items) => {
    const ranks = each(items, (item, at) =>
      tupleOf([`len(${keep(items, (other) => `${applied(comparator, other, item)} < 0`)})`, at]),
    );
    return `list_select(${items}, list_grade_up(${ranks}))`;
  });
}

const arraySort: SparkFunction = {
  ...entry([1, 2], ([array, comparator], call) => {
    const element = elementOf(array);
    if (!element) return undefined;
    if (comparator) return takes(comparator, 2) ? sortedBy(array.sql, comparator) : undefined;
    call.corrected();
    return sorted(array.sql, element, 'ASC', 'LAST');
  }),
  parameterTypes([array]) {
    const element = elementOf(array);
    return element && [element, element];
  },
};

export const LAMBDAS: FunctionTable = {
  transform: withIndex(each),
  filter: withIndex(keep),
  exists: quantifier(true),
  forall: quantifier(false),
  ...named('aggregate reduce', aggregate),
  array_sort: arraySort,
  zip_with: higherOrder(
    2,
    ([first, second]) => {
      const [a, b] = [elementOf(first), elementOf(second)];
      return a && b && [a, b];
    },
    (lambda, first, second) =>
      bind([first.sql, second.sql], (a, b) => {
        const positions = `generate_series(1, greatest(len(${a}), len(${b})))`;
        return unlessNull(
          [a, b],
          each(positions, (at) => applied(lambda, `${a}[${at}]`, `${b}[${at}]`)),
        );
      }),
  ),
  map_filter: onEntries((entries, result) => keep(entries, result)),
  transform_keys: onEntries((entries, result) =>
    each(entries, (pair) => tupleOf([result(pair), fieldAt(pair, 1)])),
  ),
  transform_values: onEntries((entries, result) =>
    each(entries, (pair) => tupleOf([fieldAt(pair, 0), result(pair)])),
  ),
  map_zip_with: higherOrder(2, zippedMapTypes, zipMaps),
};
