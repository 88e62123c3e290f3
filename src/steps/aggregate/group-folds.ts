import { columnLike, detached } from '../../rows/row-values.js';
import { type AnyRow, type Column, VOID } from '../../schema/data-type.js';
import { setOwn } from '../../schema/own-property.js';
import type { AggregatorSpec, AnyFold } from './aggregators.js';

/** An aggregate's grouping columns and named aggregators. States are kept in the order of the names, whatever the order given. */
export class GroupFolds {
  readonly specs: readonly AggregatorSpec[];
  folds: readonly AnyFold[] = [];
  readonly #by: readonly string[];
  readonly #outputs: readonly { readonly name: string; readonly index: number }[];

  constructor(by: readonly string[], values: readonly (readonly [string, AggregatorSpec])[]) {
    const sorted = values.toSorted(([a], [b]) => (a < b ? -1 : 1));
    this.specs = sorted.map(([, spec]) => spec);
    this.#by = by;
    this.#outputs = values.map((value) => ({ name: value[0], index: sorted.indexOf(value) }));
    this.adapt([]);
  }

  /** Fits the folds to the types of a batch's columns. */
  adapt(
    columns: readonly Column[],
    replace: (spec: AggregatorSpec) => AnyFold | undefined = () => undefined,
  ): void {
    this.folds = this.specs.map(
      (spec) => replace(spec) ?? spec.fold((name) => columnLike(name, columns).type),
    );
  }

  initial(): unknown[] {
    return this.folds.map((fold) => fold.initial());
  }

  row(
    group: readonly unknown[],
    states: readonly unknown[],
    window?: readonly [start: number, end: number],
  ): AnyRow {
    const row: AnyRow = {};
    for (let i = 0; i < this.#by.length; i++) setOwn(row, this.#by[i] as string, detached(group[i]));
    if (window) {
      row.window_start = new Date(window[0]);
      row.window_end = new Date(window[1]);
    }
    for (const { name, index } of this.#outputs) {
      const { result } = this.folds[index] as AnyFold;
      setOwn(row, name, detached(result ? result(states[index]) : states[index]));
    }
    return row;
  }

  columns(input: readonly Column[], windowed: boolean): Column[] {
    const bounds = (windowed ? ['window_start', 'window_end'] : []).map(
      (name): Column => ({ name, type: { kind: 'timestamp' }, nullable: true }),
    );
    const results = this.#outputs.map(({ name, index }): Column => {
      const { type = VOID, column } = this.specs[index] as AggregatorSpec;
      const like = columnLike(name, input, column);
      return type === 'same' ? like : { ...like, type: typeof type === 'function' ? type(like.type) : type };
    });
    return [...this.#by.map((name) => columnLike(name, input)), ...bounds, ...results];
  }
}
