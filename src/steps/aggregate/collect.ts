import { detached } from '../../rows/row-values.js';
import type { DataType } from '../../schema/data-type.js';
import { compareSpellings, compareValues, lowerBound } from '../value-order.js';
import { type Aggregator, type AggregatorSpec, type ListOfColumn, onColumn } from './aggregator-spec.js';

const listOf = (column: string): Pick<AggregatorSpec, 'type' | 'visitHeld'> => ({
  type: (element: DataType) => ({ kind: 'array', element }),
  visitHeld(list: unknown[], visit) {
    for (const [i, value] of list.entries()) list[i] = visit(column, value);
  },
});

/**
 * The non-null values in the order of their arrival, all of which are held in state.
 *
 * @example
 * orders.aggregate({ by: ['shop'], values: { amounts: collectList('amount') } });
 */
export function collectList<Column extends string>(
  column: Column,
): Aggregator<unknown, Column, ListOfColumn> {
  return onColumn('collectList', column, listOf(column), () => ({
    initial: (): unknown[] => [],
    add(list, value) {
      list.push(detached(value));
      return list;
    },
    merge: (earlier, later) => earlier.concat(later),
  }));
}

/**
 * The different non-null values in ascending order, all of which are held in state.
 *
 * @example
 * orders.aggregate({ window: tumbling('at', '1 hour'), values: { shops: collectSet('shop') } });
 */
export function collectSet<Column extends string>(column: Column): Aggregator<unknown, Column, ListOfColumn> {
  return onColumn('collectSet', column, listOf(column), (type) => {
    function add(sorted: unknown[], value: unknown): unknown[] {
      const at = lowerBound(sorted, (held) => compareValues(held, value, type));
      if (compareValues(sorted[at], value, type) !== 0) sorted.splice(at, 0, detached(value));
      else if (compareSpellings(value, sorted[at]) < 0) sorted[at] = detached(value);
      return sorted;
    }
    return {
      initial: (): unknown[] => [],
      add,
      merge: (earlier: unknown[], later: unknown[]) => later.reduce(add, earlier),
    };
  });
}
