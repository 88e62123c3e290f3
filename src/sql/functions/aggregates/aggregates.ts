// The aggregates that count, add up, pick or collect values. A stream keeps state for each of DuckDB's aggregates in a
// translation, so what version 1 ran on streams stays one plain call.
import { isWhole } from '../../../duckdb/sql-type.js';
import { asNumber } from '../casts.js';
import { isNested, type Value } from '../common-type.js';
import { corrected, entry, named } from '../entries.js';
import { tupleOf } from '../nested/list-pieces.js';
import { orderKey } from '../nested/ordering.js';
import type { Argument, FunctionTable, SparkFunction } from '../spark-function.js';
import { intervalOfMicros, microsOf, monthsOf, unlessNull } from '../sql-pieces.js';

/** An entry for a function that DuckDB has with Spark's meaning. */
export const asItIs = (name: string, arity: SparkFunction['arity'] = [1, 1]): SparkFunction => ({
  arity,
  translate: (args) => `${name}(${args.map(({ sql }) => sql).join(', ')})`,
});

/** An interval of Spark's has months or a length of time, but never both. So each part is aggregated by itself. */
export const ofIntervals = (interval: string, aggregate: (amount: string) => string, cast = 'CAST') =>
  `(to_months(${cast}(${aggregate(monthsOf(interval))} AS INTEGER)) + ${intervalOfMicros(aggregate(microsOf(interval)))})`;

function sum(value: Value, cast?: 'TRY_CAST'): string {
  if (value.type.kind === 'interval') return ofIntervals(value.sql, (amount) => `sum(${amount})`, cast);
  const total = `sum(${asNumber(value).sql})`;
  return cast && isWhole(value.type) ? `TRY_CAST(${total} AS BIGINT)` : total;
}

const average = entry([1, 1], ([value], call) => {
  if (value.type.kind === 'timestamp')
    call.differs('it gives a timestamp, where Spark gives a number of seconds');
  if (value.type.kind !== 'interval') return `avg(${asNumber(value).sql})`;
  call.corrected();
  return ofIntervals(value.sql, (amount) => `round(avg(${amount}))`);
});

const extreme = (name: 'min' | 'max') =>
  entry([1, 1], ([{ sql, type }]) =>
    isNested(type) && type.kind !== 'map' ? `arg_${name}(${sql}, ${orderKey(sql, type)})` : `${name}(${sql})`,
  );

const extremeBy = (name: 'min' | 'max') =>
  corrected(entry([2, 2], ([value, by]) => `arg_${name}_null(${value.sql}, ${orderKey(by.sql, by.type)})`));

function pick(
  name: 'first' | 'last',
  { sql }: Argument,
  ignoresNulls: Argument | undefined,
): string | undefined {
  if (!ignoresNulls || ignoresNulls.constant === 'false') return `${name}(${sql})`;
  if (ignoresNulls.constant !== 'true') return undefined;
  return name === 'first' ? `any_value(${sql})` : `last(${sql}) FILTER (WHERE ${sql} IS NOT NULL)`;
}

const picking = (name: 'first' | 'last') => entry([1, 2], ([value, flag]) => pick(name, value, flag), [1]);

const collecting = (distinct: '' | 'DISTINCT ') =>
  entry([1, 1], ([{ sql }]) => `coalesce(list(${distinct}${sql}) FILTER (WHERE ${sql} IS NOT NULL), [])`);

export const AGGREGATES: FunctionTable = {
  count: entry([0, Infinity], (args) => {
    const values = args.map(({ sql }) => sql);
    return `count(${values.length > 1 ? unlessNull(values, tupleOf(values)) : values.join()})`;
  }),
  count_if: corrected(entry([1, 1], ([{ sql }]) => `count(CASE WHEN ${sql} THEN 1 END)`)),
  approx_count_distinct: entry([1, 2], ([{ sql }]) => `approx_count_distinct(${sql})`),
  sum: entry([1, 1], ([value]) => sum(value)),
  try_sum: entry([1, 1], ([value]) => sum(value, 'TRY_CAST')),
  ...named('avg mean', average),
  try_avg: entry([1, 1], ([value], call) => {
    const mean = average.translate([value], call);
    return mean && value.type.kind === 'interval' ? unlessNull([sum(value, 'TRY_CAST')], mean) : mean;
  }),
  min: extreme('min'),
  max: extreme('max'),
  min_by: extremeBy('min'),
  max_by: extremeBy('max'),
  ...named('first first_value', picking('first')),
  ...named('last last_value', picking('last')),
  any_value: corrected(picking('first')),
  collect_list: collecting(''),
  collect_set: collecting('DISTINCT '),
  array_agg: corrected(collecting('')),
  ...named('bool_and every', asItIs('bool_and')),
  ...named('bool_or any some', asItIs('bool_or')),
  bit_and: asItIs('bit_and'),
  bit_or: asItIs('bit_or'),
  bit_xor: asItIs('bit_xor'),
};
