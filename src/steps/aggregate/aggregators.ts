import { z } from 'zod/v4';
import { usersFunction } from '../../faults.js';
import { callback, flag, optionsObject, parseOptions } from '../../options/parse-options.js';
import { detached, identityOf } from '../../rows/row-values.js';
import type { AnyRow, DataType } from '../../schema/data-type.js';
import { VOID } from '../../schema/data-type.js';
import {
  type Aggregator,
  type AggregatorSpec,
  type AnyFold,
  COUNT,
  type Fold,
  onColumn,
  type SameAsColumn,
  type ValueFold,
} from './aggregator-spec.js';
import { compare, plus, toNumber } from './numeric.js';

export { type AggregatorSpec, type AnyFold, aggregatorOption } from './aggregator-spec.js';

export const counting: Required<Omit<ValueFold<number>, 'result'>> = {
  initial: () => 0,
  add: (n) => n + 1,
  merge: (a, b) => a + b,
};

const countingRows: AnyFold = { ...counting, adderOf: (rows) => (n) => (n as number) + rows.length };

/**
 * The number of rows, or of a column's non-null values.
 *
 * @example
 * orders.aggregate({ by: ['shop'], values: { orders: count(), revenue: sum('amount') } });
 */
export function count<Column extends string = never>(
  column?: Column,
): Aggregator<unknown, NoInfer<Column>, number> {
  if (column !== undefined) return onColumn('count', column, { type: COUNT }, () => counting);
  return Object.freeze({ signature: 'count()', type: COUNT, fold: () => countingRows }) as never;
}

/** The sum of the non-null values, in the column's own type; exact for longs and decimals. */
export function sum<Column extends string>(column: Column): Aggregator<unknown, Column, SameAsColumn> {
  const type = (of: DataType): DataType =>
    of.kind !== 'decimal' ? VOID : of.precision === undefined ? of : { ...of, precision: 38 };
  return onColumn('sum', column, { type, numeric: true, stateIs: 'a value' }, () => ({
    initial: (): unknown => null,
    add: plus,
    merge: (a, b) => (b === null ? a : plus(a, b)),
  }));
}

/** The mean of the non-null values. */
export function avg<Column extends string>(column: Column): Aggregator<unknown, Column, number | null> {
  return onColumn<Aggregator<unknown, Column, number | null>, [number, number]>(
    'avg',
    column,
    { type: { kind: 'double' } },
    () => ({
      initial: () => [0, 0],
      add(state, value) {
        state[1] += toNumber(value);
        state[0]++;
        return state;
      },
      merge: (a, b) => [a[0] + b[0], a[1] + b[1]],
      result: ([n, total]) => (n === 0 ? null : total / n),
    }),
  );
}

function extreme<A>(kind: string, column: string, sign: number): A {
  return onColumn<A, unknown>(kind, column, { type: 'same', stateIs: 'a value' }, (type) => {
    const decimal = type.kind === 'decimal';
    const add = (best: unknown, value: unknown) =>
      value !== null && (sign * compare(best ?? value, value, decimal) < 0 || best === null)
        ? detached(value)
        : best;
    return { initial: () => null, add, merge: add };
  });
}

/** The least non-null value. */
export function min<Column extends string>(column: Column): Aggregator<unknown, Column, SameAsColumn> {
  return extreme('min', column, -1);
}

/** The greatest non-null value. */
export function max<Column extends string>(column: Column): Aggregator<unknown, Column, SameAsColumn> {
  return extreme('max', column, 1);
}

function edge<A>(kind: 'first' | 'last', column: string, options: unknown): A {
  const { ignoreNulls } = parseOptions(kind, optionsObject({ ignoreNulls: flag.default(false) }), options);
  return onColumn<A, unknown[]>(
    ignoreNulls ? `${kind} non-null` : kind,
    column,
    { type: 'same', stateIs: 'a list of values', keepsNulls: !ignoreNulls },
    () => ({
      initial: () => [],
      add: (held, value) => (kind === 'first' && held.length > 0 ? held : [detached(value)]),
      merge: (a, b) => ((kind === 'first' ? a.length > 0 : b.length === 0) ? a : b),
      result: ([value = null]) => value,
    }),
  );
}

/** The value in the first row to arrive. */
export function first<Column extends string>(
  column: Column,
  options: { ignoreNulls?: boolean } = {},
): Aggregator<unknown, Column, SameAsColumn> {
  return edge('first', column, options);
}

/** The value in the last row to arrive. */
export function last<Column extends string>(
  column: Column,
  options: { ignoreNulls?: boolean } = {},
): Aggregator<unknown, Column, SameAsColumn> {
  return edge('last', column, options);
}

/** The count, the mean, and the sum of squared distances from it, which does not cancel as a sum of squares would. */
type Moments = [number, number, number];

function mergeMoments([n, mean, squares]: Moments, [m, otherMean, otherSquares]: Moments): Moments {
  const [gap, total] = [otherMean - mean, n + m];
  return total === 0
    ? [0, 0, 0]
    : [total, mean + (gap * m) / total, squares + otherSquares + (gap * gap * n * m) / total];
}

function spread<A>(kind: string, column: string, fromVariance: (variance: number) => number): A {
  return onColumn<A, Moments>(kind, column, { type: { kind: 'double' } }, () => ({
    initial: () => [0, 0, 0],
    add: (state, value) => mergeMoments(state, [1, toNumber(value), 0]),
    merge: mergeMoments,
    result: ([n, , squares]) => (n < 2 ? null : fromVariance(squares / (n - 1))),
  }));
}

/** The sample standard deviation of the non-null values; null for fewer than two. */
export function stddev<Column extends string>(column: Column): Aggregator<unknown, Column, number | null> {
  return spread('stddev', column, Math.sqrt);
}

/** The sample variance of the non-null values; null for fewer than two. */
export function variance<Column extends string>(column: Column): Aggregator<unknown, Column, number | null> {
  return spread('variance', column, (value) => value);
}

/** The exact number of different non-null values, all of which are held in state. */
export function countDistinct<Column extends string>(column: Column): Aggregator<unknown, Column, number> {
  return onColumn<Aggregator<unknown, Column, number>, Set<string>>(
    'countDistinct',
    column,
    { type: COUNT, distinct: true },
    () => ({
      initial: () => new Set(),
      add: (seen, value) => seen.add(identityOf(value)),
      merge: (a, b) => new Set([...a, ...b]),
      result: (seen) => seen.size,
    }),
  );
}

const custom = optionsObject({
  initial: callback(),
  add: callback(),
  merge: callback().optional(),
  result: callback().optional(),
  version: z.union([z.string(), z.number()], 'text or a number').optional(),
});

/**
 * An aggregator of your own. Change `version` when its state changes form, so that an old checkpoint is refused.
 *
 * @example
 * const hot = aggregator({ initial: () => 0, add: (n, row: { temperature: number }) => n + Number(row.temperature > 30) });
 */
export function aggregator<Row, State, Result = State>(
  fold: Fold<Row, State, Result> & { version?: string | number },
): Aggregator<Row, never, NoInfer<Result>> {
  const { version } = parseOptions('aggregator', custom, fold);
  const own = fold as AnyFold;
  const add = (state: unknown, row: AnyRow) => {
    const next = own.add(state, row);
    if (next === undefined) throw new TypeError("An aggregator's add must return the state.");
    return next;
  };
  const spec: AggregatorSpec = {
    signature: `aggregator(${version ?? ''})`,
    fold: () => ({
      initial: usersFunction(() => own.initial()),
      add: usersFunction(add),
      merge: own.merge && usersFunction(own.merge.bind(own)),
      result: own.result && usersFunction(own.result.bind(own)),
    }),
  };
  return Object.freeze(spec) as never;
}
