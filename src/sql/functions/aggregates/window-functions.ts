import { castTo } from '../casts.js';
import { entry } from '../entries.js';
import type { FunctionTable } from '../spark-function.js';
import { asItIs } from './aggregates.js';

/** Spark accepts arguments here and ranks by the window's order all the same. */
const ranking = (name: string) => entry([0, Infinity], () => `${name}()`);

const shifted = (name: string) =>
  entry([1, 3], ([value, offset, fallback], call) => {
    const otherwise =
      fallback && (value.type.kind === 'null' ? fallback.sql : castTo(fallback, value.type, call));
    return `${name}(${[value.sql, offset?.sql, otherwise].filter(Boolean).join(', ')})`;
  });

export const WINDOW_FUNCTIONS: FunctionTable = {
  row_number: asItIs('row_number', [0, 0]),
  rank: ranking('rank'),
  dense_rank: ranking('dense_rank'),
  percent_rank: ranking('percent_rank'),
  cume_dist: asItIs('cume_dist', [0, 0]),
  ntile: asItIs('ntile'),
  lag: shifted('lag'),
  lead: shifted('lead'),
  nth_value: asItIs('nth_value', [2, 2]),
};
