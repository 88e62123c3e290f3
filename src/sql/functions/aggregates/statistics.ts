// The aggregates that describe the spread of one column, or how two columns move together.
import { asNumber, castTo } from '../casts.js';
import { corrected, entry, named } from '../entries.js';
import { bind, each } from '../nested/list-pieces.js';
import type { FunctionTable } from '../spark-function.js';
import { DOUBLE, unlessNull } from '../sql-pieces.js';

const spread = (name: string) => entry([1, 1], ([value]) => `${name}(${asNumber(value).sql})`);

/**
 * Gives `result` the mean of a power of the distances from the mean, and their variance. Sums of powers would need
 * less state, but they lose every digit for values that are large and close together, such as times.
 */
const fromMoment = (power: 3 | 4, result: (moment: string, variance: string) => string) =>
  corrected(
    entry([1, 1], ([value]) =>
      bind([`list(${castTo(value, DOUBLE)})`], (values) =>
        bind([`list_avg(${values})`], (mean) => {
          const moment = (n: number) => `list_avg(${each(values, (x) => `pow(${x} - ${mean}, ${n})`)})`;
          return `CASE WHEN list_min(${values}) <> list_max(${values}) THEN ${result(moment(power), moment(2))} END`;
        }),
      ),
    ),
  );

const ofPairs = (body: (y: string, x: string) => string) =>
  entry([2, 2], ([y, x]) => body(castTo(y, DOUBLE), castTo(x, DOUBLE)));

const paired = (name: string) => ofPairs((y, x) => `${name}(${y}, ${x})`);

/** Where a column does not vary, Spark gives null and DuckDB gives NaN. */
const ifVarying = (name: string, ...spreads: string[]) =>
  corrected(
    ofPairs((y, x) => {
      const varying = spreads.map((sum) => `${sum}(${y}, ${x}) <> 0`);
      return `CASE WHEN ${varying.join(' AND ')} THEN ${name}(${y}, ${x}) END`;
    }),
  );

export const STATISTICS: FunctionTable = {
  ...named('stddev std', spread('stddev')),
  stddev_samp: spread('stddev_samp'),
  stddev_pop: spread('stddev_pop'),
  ...named('variance var_samp', spread('var_samp')),
  var_pop: spread('var_pop'),
  skewness: fromMoment(3, (moment, variance) => `${moment} / pow(${variance}, 1.5)`),
  kurtosis: fromMoment(4, (moment, variance) => `${moment} / pow(${variance}, 2) - 3`),
  corr: ifVarying('corr', 'regr_sxx', 'regr_syy'),
  covar_pop: paired('covar_pop'),
  covar_samp: paired('covar_samp'),
  regr_count: ofPairs((y, x) => `count(${unlessNull([y, x], '1')})`),
  regr_avgx: ofPairs((y, x) => `avg(${unlessNull([y], x)})`),
  regr_avgy: ofPairs((y, x) => `avg(${unlessNull([x], y)})`),
  regr_sxx: paired('regr_sxx'),
  regr_syy: paired('regr_syy'),
  regr_sxy: paired('regr_sxy'),
  regr_slope: ifVarying('regr_slope', 'regr_sxx'),
  regr_intercept: paired('regr_intercept'),
  // The order matters only where a column does not vary, and there Spark 3.5 has the two cases the other way round.
  regr_r2: corrected(ofPairs((y, x) => `regr_r2(${x}, ${y})`)),
};
