import { z } from 'zod/v4';
import { nonEmptyText, parseOptions } from '../../options/parse-options.js';
import type { AnyRow, DataType } from '../../schema/data-type.js';
import { columnGetter } from '../../schema/own-property.js';
import { ValueError } from '../../schema/value-error.js';

/** Folds a group's rows into a result. `add` and `merge` may change the state in place, but must return it. */
export interface Fold<Row, State, Result> {
  initial(): State;
  add(state: State, row: Row): State;
  /** Joins the states of two sessions, the earlier first. Only session windows need it. */
  merge?(earlier: State, later: State): State;
  /** Default: the state itself. */
  result?(state: State): Result;
}

/** Adds certain rows to a state, in their order, and returns the state. */
export type Adder = (state: unknown) => unknown;

export interface AnyFold extends Fold<AnyRow, unknown, unknown> {
  /** Does what `add` would do for each row. A fold has it if it can read the rows once for many states. */
  adderOf?(rows: readonly AnyRow[]): Adder;
}

export const adderOf = (fold: AnyFold, rows: readonly AnyRow[]): Adder =>
  fold.adderOf?.(rows) ?? ((before) => rows.reduce((state, row) => fold.add(state, row), before));

declare const types: unique symbol;

/** What the type checker knows of an aggregator: the row or column that it takes, and what it gives. */
export interface Aggregator<Row = never, Column extends string = never, Result = unknown> {
  readonly [types]: { readonly takes: (row: Row) => void; readonly column: Column; readonly result: Result };
}

/** Stands for "the column's own type" as a result. */
export interface SameAsColumn {
  readonly [types]: 'same';
}

/** Stands for "a list of the column's non-null values" as a result. */
export interface ListOfColumn {
  readonly [types]: 'list';
}

/** Stands for "the value of `Column` in the row that `By` picks" as a result. */
export interface PickedBy<Column extends string, By extends string> {
  readonly [types]: readonly [Column, By];
}

type ValueOf<Row, Column> = Row[Column & keyof Row];

type NullIfAbsent<Value> = undefined extends Value ? null : null extends Value ? null : never;

export type ResultOf<Row, A> =
  A extends Aggregator<never, infer Column, infer Result>
    ? [Result] extends [SameAsColumn]
      ?
          | Exclude<Row[Column & keyof Row], undefined>
          | (undefined extends Row[Column & keyof Row] ? null : never)
      : [Result] extends [ListOfColumn]
        ? NonNullable<ValueOf<Row, Column>>[]
        : [Result] extends [PickedBy<infer Picked, infer By>]
          ? Exclude<ValueOf<Row, Picked>, undefined> | NullIfAbsent<ValueOf<Row, Picked | By>>
          : Result
    : never;

/** An aggregator as it is at run time. */
export interface AggregatorSpec {
  /** Goes into the checkpoint, which refuses a change. */
  readonly signature: string;
  readonly column?: string | undefined;
  /** The columns that it reads beside that one. */
  readonly otherColumns?: readonly string[];
  /** The type of the result: a fixed one, the column's, one made from the column's, or as the values show. */
  readonly type?: DataType | 'same' | ((column: DataType) => DataType) | undefined;
  /** Set if the result is the number of different values, which the engine may then count by itself. */
  readonly distinct?: boolean;
  /** Set if a result that is text is a decimal, whatever `type` says. */
  readonly numeric?: boolean;
  /** Set if the state is made of nothing but values of the column. Other states that hold such values have `visitHeld`. */
  readonly stateIs?: 'a value' | 'a list of values';
  /** Shows the input values that a state holds, and puts what `visit` returns in their place. */
  visitHeld?(state: unknown, visit: (column: string, value: unknown) => unknown): void;
  /** `typeOf` gives the type of an input column, which tells for one whether its text stands for numbers. */
  fold(typeOf: (column: string) => DataType): AnyFold;
}

export const aggregatorOption = z.custom<AggregatorSpec>(
  (value) => typeof (value as AggregatorSpec | undefined)?.fold === 'function',
  'an aggregator such as count()',
);

export const COUNT: DataType = { kind: 'safeint' };

export type ValueFold<State> = Fold<unknown, State, unknown>;

/** An aggregator of the values of one column. Its fold sees no nulls, unless `keepsNulls` is set. */
export function onColumn<A, State>(
  kind: string,
  column: string,
  traits: Pick<AggregatorSpec, 'type' | 'distinct' | 'numeric' | 'stateIs' | 'visitHeld'> & {
    keepsNulls?: boolean;
  },
  make: (type: DataType) => ValueFold<State>,
): A {
  const get = columnGetter(parseOptions(kind, nonEmptyText, column));
  const spec: AggregatorSpec = {
    ...traits,
    signature: `${kind}(${column})`,
    column,
    fold(typeOf) {
      const inner = make(typeOf(column)) as ValueFold<unknown>;
      const read = (row: AnyRow) => get(row) ?? null;
      const addValue = (state: unknown, value: unknown) => {
        try {
          return value === null && !traits.keepsNulls ? state : inner.add(state, value);
        } catch (error) {
          throw ValueError.inside(error, column);
        }
      };
      return {
        ...inner,
        add: (state, row) => addValue(state, read(row)),
        adderOf(rows) {
          const values = rows.map(read);
          return (state) => values.reduce(addValue, state);
        },
      };
    },
  };
  return Object.freeze(spec) as A;
}
