import { isWhole, type SqlType } from '../../../duckdb/sql-type.js';
import { castTo } from '../casts.js';
import { commonType } from '../common-type.js';
import { entry } from '../entries.js';
import type { Argument } from '../spark-function.js';
import { LONG, TIMESTAMP, unlessNull } from '../sql-pieces.js';
import { bind, each, failure, keep } from './list-pieces.js';

const checked = (start: string, stop: string, amount: string, list: string) =>
  unlessNull(
    [start, stop, amount],
    `CASE WHEN ${start} = ${stop} THEN [${start}] WHEN ${amount} <> 0 AND (${amount} > 0) = (${start} < ${stop}) THEN ${list} ELSE ${failure('The step of a sequence must lead from its start to its stop')} END`,
  );

function numbers(args: readonly Argument[]): string {
  return bind(
    args.map((argument) => castTo(argument, LONG)),
    (start, stop, step = `(CASE WHEN ${start} <= ${stop} THEN 1 ELSE -1 END)`) =>
      checked(start, stop, step, `generate_series(${start}, ${stop}, ${step})`),
  );
}

/** Each time is counted from the start, so steps of a month from January 31 come back to March 31. */
function times(ends: readonly Argument[], given: Argument | undefined): string {
  const values = ends.map((end) => castTo(end, TIMESTAMP));
  return bind(
    given ? [...values, given.sql] : values,
    (start, stop, step = `to_days(CASE WHEN ${start} <= ${stop} THEN 1 ELSE -1 END)`) => {
      // DuckDB counts a month as 30 days here, so a few more steps are made and then dropped.
      const enough = `CAST((epoch(${stop}) - epoch(${start})) / epoch(${step}) * 1.02 AS BIGINT) + 2`;
      const list = keep(
        each(`range(${enough})`, (i) => `${start} + ${step} * ${i}`),
        (time) => `${time} BETWEEN least(${start}, ${stop}) AND greatest(${start}, ${stop})`,
      );
      return checked(start, stop, `epoch(${step})`, list);
    },
  );
}

const asListOf = (list: string, type: SqlType) => `CAST(${list} AS ${type.sql}[])`;

export const sequence = entry([2, 3], (args) => {
  const [start, stop, step] = args;
  const whole = commonType(args.map(({ type }) => type));
  if (whole && isWhole(whole)) return asListOf(numbers(args), whole);
  const time = commonType([start.type, stop.type]);
  if (time?.kind !== 'date' && time?.kind !== 'timestamp') return undefined;
  return step && step.type.kind !== 'interval' ? undefined : asListOf(times([start, stop], step), time);
});
