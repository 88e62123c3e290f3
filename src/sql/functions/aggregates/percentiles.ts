// The aggregates that depend on the order or the frequency of values.
import { sqlError } from '../../../duckdb/sql-text.js';
import { isNumeric } from '../../../duckdb/sql-type.js';
import { asNumber, castTo } from '../casts.js';
import type { Value } from '../common-type.js';
import { corrected, entry, named } from '../entries.js';
import { bind, each, fieldAt, tupleOf } from '../nested/list-pieces.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { DOUBLE, LONG } from '../sql-pieces.js';
import { asItIs, ofIntervals } from './aggregates.js';

/** The fraction, or the array of fractions, of a percentile. */
function fractionsOf({ constant, type }: Argument): number[] {
  const texts = (type.kind === 'array' ? constant?.slice(1, -1).split(', ') : [constant]) ?? [''];
  const fractions = texts.map((text) => (text ? Number(text) : Number.NaN));
  if (!fractions.every((fraction) => fraction >= 0 && fraction <= 1))
    throw sqlError('A percentile must be a literal from 0 to 1, or an array of such literals.');
  return fractions;
}

const interpolated = (value: string, fraction: number) =>
  `quantile_cont(CAST(${value} AS DOUBLE), ${fraction})`;

/** Each value is repeated as often as its frequency says. */
function weighted(value: string, fraction: number, frequency: Argument): string {
  const pairs = `list(${tupleOf([`CAST(${value} AS DOUBLE)`, castTo(frequency, LONG)])})`;
  const repeated = each(pairs, (pair) => each(`range(${fieldAt(pair, 1)})`, () => fieldAt(pair, 0)));
  return `list_aggregate(flatten(${repeated}), 'quantile_cont', ${fraction})`;
}

function exact(value: Value, fraction: number, frequency?: Argument): string | undefined {
  const of = (amount: string) =>
    frequency ? weighted(amount, fraction, frequency) : interpolated(amount, fraction);
  if (value.type.kind === 'interval') return ofIntervals(value.sql, (amount) => `trunc(${of(amount)})`);
  return isNumeric(value.type) || ['string', 'null'].includes(value.type.kind)
    ? of(castTo(value, DOUBLE))
    : undefined;
}

const percentile = entry(
  [2, 3],
  ([value, wanted, frequency], call) => {
    const results = fractionsOf(wanted).map((fraction) => exact(value, fraction, frequency));
    if (results.includes(undefined)) {
      call.differs('Spark takes only numbers and intervals');
      return frequency ? undefined : `quantile_cont(${value.sql}, ${wanted.sql})`;
    }
    if (wanted.type.kind !== 'array') return results[0];
    return bind([`[${results.join(', ')}]`], (list) => `CASE WHEN ${list}[1] IS NOT NULL THEN ${list} END`);
  },
  [1],
);

const approximate = entry(
  [2, 3],
  ([value, wanted]) => {
    const fractions = fractionsOf(wanted).join(', ');
    return `quantile_disc(${asNumber(value).sql}, ${wanted.type.kind === 'array' ? `[${fractions}]` : fractions})`;
  },
  [1],
);

export const PERCENTILES: FunctionTable = {
  percentile,
  median: corrected(entry([1, 1], ([value]) => exact(value, 0.5))),
  ...named('percentile_approx approx_percentile', approximate),
  mode: asItIs('mode'),
};
