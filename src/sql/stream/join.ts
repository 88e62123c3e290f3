import type { SqlType } from '../../duckdb/sql-type.js';
import { Stream } from '../../query/stream.js';
import { joinStep } from '../../steps/join/join.js';
import type { Step } from '../../steps/step.js';
import { WINDOW_TYPE } from '../bind/group-window.js';
import { typeOf, withType } from '../bind/types.js';
import { isNested } from '../functions/common-type.js';
import { expression } from '../parser.js';
import type { Node } from '../tree.js';
import { allOf, conjuncts, constant, field, idOf } from '../tree.js';
import type { StreamView, Views } from '../views.js';
import { typesOf } from '../views.js';
import type { Input } from './batch-operator.js';
import { earlyFilter } from './early-filter.js';
import type { JoinCondition, Sides, TimeBounds } from './join-condition.js';
import { isClosed, readCondition, sideOf } from './join-condition.js';
import { inputOf, NotIncremental, projected } from './per-batch.js';

const SIDES = ['left', 'right'] as const;
const NEEDS_BOUNDS =
  'an outer join of two streams needs a bound on both sides in time, as in ON a.id = b.id AND b.at BETWEEN a.at AND a.at + INTERVAL 1 HOUR';

/** State matches numbers of these types by their value. Other keys are cast to one type. */
const keyKind = ({ kind }: SqlType) => kind.replace(/byte|short|integer|long|double/, 'number');

async function alike([a, b]: readonly [Node, Node]): Promise<Node[]> {
  const [left, right] = [await typeOf(a), await typeOf(b)];
  if (
    keyKind(left) === keyKind(right) &&
    (!(left.kind === 'decimal' || isNested(left)) || left.sql === right.sql)
  )
    return [a, b];
  const { sql } = await typeOf(await expression`coalesce(${a}, ${b})`);
  return [await expression`CAST(${a} AS ${sql})`, await expression`CAST(${b} AS ${sql})`];
}

/** Equal times, and equal windows, bound a join as tightly as anything can. */
async function boundsOfKeys(keys: JoinCondition['keys']): Promise<TimeBounds[]> {
  const bounds: TimeBounds[] = [];
  for (const [a, b] of keys) {
    const type = await typeOf(a);
    const startOf = (window: Node) => field(withType(window, type), 'start');
    if (type.sql === WINDOW_TYPE.sql)
      bounds.push({ times: [startOf(a), startOf(b)], earliest: 0, latest: 0 });
    else if (type.kind === 'timestamp') bounds.push({ times: [a, b], earliest: 0, latest: 0 });
  }
  return bounds;
}

/** Whether watermarks can close the join shows only when the plan is bound. If they cannot, an inner join holds its rows for good. */
function stepFor(
  options: { on: string[]; how: string },
  bounded: readonly { columns: string[]; before: number; after: number }[],
): Step {
  const steps = bounded.map((stated) => joinStep({ ...options, within: 0 }, stated));
  const fallback = options.how === 'inner' ? joinStep(options) : (steps[0] as Step);
  return {
    ...fallback,
    bind(inputs, mode) {
      const fits = ({ columns }: (typeof bounded)[number]) =>
        mode === 'append' && columns.every((name, side) => inputs[side]?.eventTime?.columns.includes(name));
      return (steps[bounded.findIndex(fits)] ?? fallback).bind(inputs, mode);
    },
  };
}

/**
 * Runs the join of two streams on state. `where` are the conditions of the SELECT, which an inner join may use too.
 * Resolves to its rows, and to the conditions that they must still meet.
 */
export async function streamJoin(
  join: Node,
  given: readonly [Input, Input],
  where: readonly Node[],
  views: Views,
): Promise<{ input: Input; conditions: Node[] }> {
  if (
    !['INNER', 'LEFT', 'RIGHT'].includes(join.join_type ?? '') ||
    !['REGULAR', 'CROSS'].includes(join.ref_type ?? '')
  )
    throw new NotIncremental('a join of two streams must be inner, left or right');
  const inputs = join.join_type === 'RIGHT' ? ([given[1], given[0]] as const) : given;
  const isInner = join.join_type === 'INNER';
  const sides: Sides = [inputs[0].ids, inputs[1].ids];
  const on = conjuncts(join.condition);
  // Checkpoints know a join by its keys. So one that is complete with the plain columns of its ON has no further keys.
  const simple = await readCondition(on, sides, true);
  const isComplete = simple.keys.length > 0 && simple.bounds[0] !== undefined && isClosed(simple.bounds[0]);
  const { keys, bounds, others } =
    isComplete && (isInner || simple.others.every(({ isBound }) => isBound))
      ? simple
      : await readCondition([...on, ...(isInner ? where : [])], sides, false);
  const closed = [...bounds.filter(isClosed), ...(await boundsOfKeys(keys))];
  const residue = isInner ? [] : others.filter(({ isBound }) => !isBound).map(({ node }) => node);
  if (!isInner && closed.length === 0) throw new NotIncremental(NEEDS_BOUNDS);
  if (
    residue.some((node) => sideOf(node, sides) === undefined) ||
    (!isInner && (bounds.length > 1 || !bounds.every(isClosed)))
  )
    throw new NotIncremental(
      'the ON of an outer join of two streams may hold only equal keys, one pair of time bounds and conditions on one side',
    );

  const pairs = await Promise.all(
    (keys.length > 0 ? keys : [[constant(1), constant(1)] as const]).map(alike),
  );
  const candidates = isInner || bounds.length === 0 ? closed : closed.slice(0, 1);
  const timeNames: string[][] = candidates.map(() => []);
  const [left, right] = (await Promise.all(
    inputs.map(async (input, side) => {
      const own = inputOf(input.view, SIDES[side] as string).refs.map((ref, i) => ({
        ...ref,
        column_names: [input.ids[i] as string],
      }));
      const names = input.view.columns.map(({ name }) => `${SIDES[side]} ${name}`);
      const extra: [string, Node][] = [];
      for (const [i, { times }] of candidates.entries()) {
        const name = names[input.ids.indexOf(idOf(times[side]) ?? '')];
        timeNames[i]?.splice(side, 0, name ?? `time ${i} of ${SIDES[side]}`);
        if (name === undefined) extra.push([`time ${i} of ${SIDES[side]}`, times[side] as Node]);
      }
      // A row that fails the conditions on its own side gets no key, and so no partner.
      const condition = allOf(residue.filter((node) => sideOf(node, sides) === side));
      for (const [i, pair] of pairs.entries())
        extra.push([
          `key ${i}`,
          condition
            ? await expression`CASE WHEN ${condition} THEN ${pair[side] as Node} END`
            : (pair[side] as Node),
        ]);
      return projected(
        input,
        [...own, ...extra.map(([, node]) => node)],
        [...names, ...extra.map(([name]) => name)],
        views,
        isInner ? await earlyFilter([...on, ...where], sides, side) : null,
      );
    }),
  )) as [StreamView, StreamView];
  const step = stepFor(
    { on: pairs.map((_, i) => `key ${i}`), how: isInner ? 'inner' : 'left' },
    candidates.map(({ earliest, latest }, i) => ({
      before: -earliest,
      after: latest,
      columns: timeNames[i] as string[],
    })),
  );
  const kept = <T>(of: (view: StreamView) => readonly T[]) =>
    [left, right].flatMap((view, side) => of(view).slice(0, sides[side]?.length));
  const view: StreamView = {
    kind: 'stream',
    stream: Stream.withStep(left.stream, step, right.stream),
    columns: kept(({ columns }) => columns),
    types: kept((one) => typesOf(one, one.columns)),
  };
  return {
    input: { view, ids: sides.flat() },
    conditions: isInner ? others.map(({ node }) => node).filter((node) => !where.includes(node)) : [],
  };
}
