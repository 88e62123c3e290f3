import type { SqlType } from '../../duckdb/sql-type.js';
import { isNumeric, isWhole, sqlTypeFor } from '../../duckdb/sql-type.js';
import type { AnyRow } from '../../schema/data-type.js';
import type { AggregatorSpec, AnyFold, Fold as StateFold } from '../../steps/aggregate/aggregator-spec.js';
import { onColumn } from '../../steps/aggregate/aggregator-spec.js';
import {
  avg,
  count,
  countDistinct,
  first,
  last,
  max,
  min,
  stddev,
  sum,
  variance,
} from '../../steps/aggregate/aggregators.js';
import { approxCountDistinct } from '../../steps/aggregate/approx-count-distinct.js';
import { approxPercentile } from '../../steps/aggregate/approx-percentile.js';
import { collectList, collectSet } from '../../steps/aggregate/collect.js';
import { maxBy, minBy } from '../../steps/aggregate/extreme-by.js';
import { constantText, isConstant, typeOf } from '../bind/types.js';
import { expression, parseTemplate, slot, withArguments } from '../parser.js';
import type { Node } from '../tree.js';
import { constant, field, find } from '../tree.js';
import { NotIncremental } from './per-batch.js';

/** One aggregator, and the expressions that it takes. */
export interface Fold {
  /** Tells the folds of one call apart in the checkpoint. */
  readonly suffix?: string;
  readonly args: readonly Node[];
  /** The type of its result. Default: that of the first argument. */
  readonly type?: SqlType;
  aggregator(...columns: string[]): unknown;
}

/** How one of DuckDB's aggregates runs on state. `result` makes its value of those of the folds. */
export interface Folding {
  readonly folds: readonly Fold[];
  result?(...values: Node[]): Promise<Node>;
}

interface Call {
  readonly args: readonly [Node, ...Node[]];
  readonly type: SqlType;
  readonly resultType: SqlType;
  readonly hasFilter: boolean;
  /** The expression where the call's FILTER holds, and otherwise null. */
  filtered(value: Node): Promise<Node>;
}

type Rule = (call: Call) => Promise<Folding | undefined>;

const [LONG, DOUBLE] = [sqlTypeFor({ kind: 'long' }), sqlTypeFor({ kind: 'double' })];
/** Up to this many values a percentile is exact, as Spark's is for few. */
const EXACT_VALUES = 1000;

const isNested = ({ kind }: SqlType) => ['array', 'map', 'struct', 'interval', 'other'].includes(kind);

/** Text that sorts as the value does. */
export async function sortable(value: Node): Promise<Node> {
  if (!isNested(await typeOf(value))) return value;
  return expression`CASE WHEN ${value} IS NOT NULL THEN hex(create_sort_key(${value}, 'ASC NULLS FIRST')) END`;
}

const plain =
  (aggregator: Fold['aggregator'], type?: SqlType): Rule =>
  async ({ args: [value], filtered }) => ({ folds: [{ args: [await filtered(value)], aggregator, type }] });

// Multiplying by a long one widens small integers, as Spark's sum does.
const numeric =
  (aggregator: Fold['aggregator']): Rule =>
  async (call) =>
    isNumeric(call.type) || call.type.kind === 'null'
      ? plain(
          aggregator,
          isWhole(call.resultType) ? LONG : call.resultType,
        )({ ...call, args: [await expression`(${call.args[0]}) * CAST(1 AS BIGINT)`] })
      : undefined;

const ofPopulation =
  (outer: string): Rule =>
  async (call) => {
    const [sample] = (await numeric(variance)(call))?.folds ?? [];
    return (
      sample && {
        folds: [sample, { ...sample, suffix: 'count', aggregator: count, type: LONG }],
        result: (spread, n) =>
          expression`CASE WHEN ${n} > 0 THEN ${outer}(coalesce(${spread} * (${n} - 1) / ${n}, 0)) END`,
      }
    );
  };

/** An interval is text in state, as DuckDB prints it. DuckDB orders intervals with 30 days to the month. */
function secondsIn(interval: string): number {
  const days = { year: 360, month: 30, day: 1 };
  const [, sign, hours = 0, minutes = 0, seconds = 0] = /(-?)(\d+):(\d+):([\d.]+)/.exec(interval) ?? [];
  const time = (sign ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  return [...interval.matchAll(/(-?\d+) (year|month|day)/g)].reduce(
    (sum, [, amount, unit]) => sum + Number(amount) * days[unit as keyof typeof days] * 86_400,
    time,
  );
}

function extremeInterval(kind: string, sign: number): Fold['aggregator'] {
  const add = (best: unknown, value: unknown) =>
    best === null || (value !== null && sign * (secondsIn(value as string) - secondsIn(best as string)) > 0)
      ? value
      : best;
  return (column) =>
    onColumn(kind, column, { type: 'same', stateIs: 'a value' }, () => ({
      initial: (): unknown => null,
      add,
      merge: add,
    }));
}

const extreme =
  (kind: 'min' | 'max'): Rule =>
  async (call) => {
    if (call.type.kind === 'interval') return plain(extremeInterval(kind, kind === 'max' ? 1 : -1))(call);
    if (isNested(call.type) && call.type.kind !== 'other')
      return picked(kind === 'max' ? maxBy : minBy, false)({ ...call, args: [call.args[0], call.args[0]] });
    return plain(kind === 'max' ? max : min)(call);
  };

function picked(aggregator: Fold['aggregator'], takesNulls: boolean): Rule {
  return async ({ args: [value, by], filtered }) => {
    if (!by) return undefined;
    const order = await sortable(by);
    const usable = takesNulls ? order : await expression`CASE WHEN ${value} IS NOT NULL THEN ${order} END`;
    return { folds: [{ args: [value, await filtered(usable)], aggregator }] };
  };
}

/** In a struct, a null value can be told from a row that the FILTER leaves out. */
const boxed = async ({ args: [value], filtered }: Call) => filtered(await expression`{'value': ${value}}`);

const edge =
  (aggregator: typeof first): Rule =>
  async (call) =>
    call.hasFilter
      ? {
          folds: [
            { args: [await boxed(call)], aggregator: (column) => aggregator(column, { ignoreNulls: true }) },
          ],
          result: async (box) => field(box, 'value'),
        }
      : plain((column) => aggregator(column))(call);

const collected =
  (aggregator: Fold['aggregator']): Rule =>
  async (call) => {
    const box = await boxed(call);
    const element = await typeOf(box);
    return {
      folds: [{ args: [box], aggregator, type: { kind: 'array', element, sql: `${element.sql}[]` } }],
      result: (boxes) =>
        expression`CASE WHEN len(${boxes}) > 0 THEN list_transform(${boxes}, lambda box: box.value) END`,
    };
  };

const bitwise =
  (kind: string, combine: (a: bigint, b: bigint) => bigint): Rule =>
  async (call) => {
    const add = (held: unknown, value: unknown) =>
      held === null || value === null ? (held ?? value) : combine(held as bigint, value as bigint);
    const aggregator = (column: string) =>
      onColumn(kind, column, { type: 'same' }, () => ({ initial: (): unknown => null, add, merge: add }));
    const folding = await plain(aggregator)({
      ...call,
      args: [await expression`CAST(${call.args[0]} AS BIGINT)`],
    });
    return folding && { ...folding, result: (value) => expression`CAST(${value} AS ${call.resultType.sql})` };
  };

/** Holds the values while they are few, and a sketch of them always. */
function percentile(column: string, share: number): AggregatorSpec {
  const sketching = approxPercentile(column, share) as unknown as AggregatorSpec;
  type State = [values: number[] | null, sketch: unknown];
  const few = (values: number[] | null | undefined) =>
    values && values.length <= EXACT_VALUES ? values : null;
  return {
    ...sketching,
    signature: `percentile(${column})`,
    fold(types) {
      const inner = sketching.fold(types);
      const fold: StateFold<AnyRow, State, unknown> = {
        initial: () => [[], inner.initial()],
        add([values, sketch], row) {
          if (row[column] !== null) values?.push(row[column] as number);
          return [few(values), inner.add(sketch, row)];
        },
        merge: (a, b) => [few(b[0] && a[0]?.concat(b[0])), inner.merge?.(a[1], b[1])],
        result([values, sketch]) {
          if (!values) return inner.result?.(sketch);
          const rank = values.length - Math.floor(values.length - values.length * share);
          return Float64Array.from(values).sort()[Math.max(rank, 1) - 1] ?? null;
        },
      };
      return fold as AnyFold;
    },
  };
}

const quantiles: Rule = async ({ args: [value, shares], type, filtered }) => {
  if (!shares || !isNumeric(type) || !(await isConstant(shares))) return undefined;
  const text = (await constantText(shares)) ?? '';
  const args = [await filtered(await expression`CAST(${value} AS DOUBLE)`)];
  const folds = (text.match(/[\d.]+(e-?\d+)?/g) ?? []).map((share, i) => ({
    suffix: `${i}`,
    args,
    type: DOUBLE,
    aggregator: (column: string) => percentile(column, Number(share)),
  }));
  const casts = folds.map((_, i) => `CAST(${slot(i)} AS ${type.sql})`);
  const sql = text.startsWith('[') ? `CASE WHEN ${slot(0)} IS NOT NULL THEN [${casts}] END` : `${casts}`;
  return { folds, result: async (...values) => withArguments(await parseTemplate(sql), values) };
};

/** By DuckDB's name, with " distinct" after it for that form. */
const RULES: Readonly<Record<string, Rule>> = {
  count: plain(count, LONG),
  count_star: plain(count, LONG),
  'count distinct': plain(countDistinct, LONG),
  approx_count_distinct: plain(approxCountDistinct, LONG),
  sum: numeric(sum),
  avg: numeric(avg),
  stddev: numeric(stddev),
  stddev_samp: numeric(stddev),
  variance: numeric(variance),
  var_samp: numeric(variance),
  stddev_pop: ofPopulation('sqrt'),
  var_pop: ofPopulation(''),
  min: extreme('min'),
  max: extreme('max'),
  bool_and: extreme('min'),
  bool_or: extreme('max'),
  first: edge(first),
  last: edge(last),
  any_value: plain((column) => first(column, { ignoreNulls: true })),
  arg_min: picked(minBy, false),
  arg_max: picked(maxBy, false),
  arg_min_null: picked(minBy, true),
  arg_max_null: picked(maxBy, true),
  list: collected(collectList),
  'list distinct': collected(collectSet),
  bit_and: bitwise('bit_and', (a, b) => a & b),
  bit_or: bitwise('bit_or', (a, b) => a | b),
  bit_xor: bitwise('bit_xor', (a, b) => a ^ b),
  quantile_disc: quantiles,
};

const WITH_TWO_ARGUMENTS = /^(arg_|quantile)/;

export async function foldingOf(call: Node): Promise<Folding> {
  const name = `${call.function_name}${call.distinct ? ' distinct' : ''}`;
  const [value = constant(1), ...more] = call.children ?? [];
  const { filter } = call;
  const fits =
    Object.hasOwn(RULES, name) &&
    !call.order_bys?.orders.length &&
    more.length === Number(WITH_TWO_ARGUMENTS.test(name));
  const folding = fits
    ? await RULES[name]?.({
        args: [value, ...more],
        type: await typeOf(value),
        resultType: await typeOf({ ...call, typed: undefined }),
        hasFilter: Boolean(filter),
        filtered: async (one) => (filter ? expression`CASE WHEN ${filter} THEN ${one} END` : one),
      })
    : undefined;
  if (folding) return folding;
  const written = find(call.written?.() ?? call, (node) => node.class === 'FUNCTION')[0]?.function_name;
  throw new NotIncremental(
    `${written} in this form has no incremental state. Counts, sums, averages, extremes, spreads, collect_list, collect_set and percentile_approx do`,
  );
}
