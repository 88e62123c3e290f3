import { sqlError } from '../../duckdb/sql-text.js';
import { sqlTypeFor } from '../../duckdb/sql-type.js';
import type { Window } from '../../steps/aggregate/windows.js';
import { hopping, sessionWindow } from '../../steps/aggregate/windows.js';
import { expression, parseTemplate, slot, withArguments } from '../parser.js';
import type { GroupWindow, Node } from '../tree.js';
import {
  allOf,
  column,
  conjuncts,
  field,
  find,
  idOf,
  idsIn,
  nameOf,
  STAR,
  selectFrom,
  subquery,
} from '../tree.js';

const CALLS = { spark_window: 'window', session_window: 'session_window' } as Readonly<
  Record<string, string>
>;

export const WINDOW_TYPE = sqlTypeFor({
  kind: 'struct',
  fields: ['start', 'end'].map((name) => ({ name, type: { kind: 'timestamp' }, nullable: true })),
});

export const isWindowCall = ({ function_name: name = '' }: Node) => Object.hasOwn(CALLS, name);

/** Spark's `window_time`. */
export async function lastMoment(window: Node): Promise<Node> {
  return {
    ...(await expression`${field(window, 'end')} - INTERVAL 1 MICROSECOND`),
    lastMomentOf: () => window,
  };
}

/** The `window(…)` or `session_window(…)` of a SELECT as it was written, with the name of its column. */
export function windowCallOf(select: Node): { name: string; time: Node; window: Window } | undefined {
  const [call, ...others] = find(
    [select.group_expressions, select.select_list],
    (node) => isWindowCall(node) || node.class === 'SUBQUERY',
  ).filter(isWindowCall);
  if (!call) return undefined;
  const name = CALLS[call.function_name ?? ''] as string;
  const lengthsOf = ({ children = [] }: Node) => children.slice(1).map((length) => length.value?.value);
  const timeOf = ({ children = [] }: Node) => nameOf(children[0]) ?? JSON.stringify(children[0]);
  const [time] = call.children ?? [];
  const lengths = lengthsOf(call);
  const [size, step = size] = lengths;
  const isSame = (other: Node) =>
    other.function_name === call.function_name &&
    timeOf(other) === timeOf(call) &&
    `${lengthsOf(other)}` === `${lengths}`;
  if (
    !time ||
    typeof size !== 'string' ||
    typeof step !== 'string' ||
    lengths.length > (name === 'window' ? 2 : 1) ||
    !others.every(isSame)
  )
    throw sqlError(
      "A query may have one window, written window(column, '10 minutes'), window(column, '10 minutes', '5 minutes') or session_window(column, '10 minutes'). The lengths are literals, and a start offset is not supported.",
    );
  return {
    name,
    time,
    window: name === 'window' ? hopping('time', size, step) : sessionWindow('time', size),
  };
}

async function withSessions(select: Node, { id, time }: GroupWindow, gap: number): Promise<Node> {
  if ((select.group_sets?.length ?? 0) > 1)
    throw sqlError(
      'On a table, session_window(…) cannot stand beside ROLLUP, CUBE or GROUPING SETS. Write a query for each set.',
    );
  const keys = (select.group_expressions ?? []).filter((key) => !idsIn(key).includes(id));
  const [previous, session] = [column(`${id} previous`), column(`${id} session`)];
  const over = async (call: string, extra = '') =>
    withArguments(
      await parseTemplate(`${call} OVER (PARTITION BY ${['1', ...keys.map((_, i) => slot(i + 3))]}${extra})`),
      [time, previous, session, ...keys],
    );
  const length = `to_milliseconds(${gap})`;
  const bounds = await Promise.all(['min', 'max'].map((name) => over(`${name}(${slot(0)})`, `, ${slot(2)}`)));
  const layers: Node[] = [
    { ...(await over(`lag(${slot(0)})`, ` ORDER BY ${slot(0)}`)), alias: idOf(previous) },
    {
      ...(await over(
        `count(CASE WHEN ${slot(0)} > ${slot(1)} + ${length} THEN 1 END)`,
        ` ORDER BY ${slot(0)}`,
      )),
      alias: idOf(session),
    },
    {
      ...(await expression`{'start': ${bounds[0] as Node}, 'end': ${bounds[1] as Node} + ${length}}`),
      alias: id,
    },
  ];
  const where_clause = allOf([...conjuncts(select.where_clause), await expression`${time} IS NOT NULL`]);
  const from_table = layers.reduce(
    (from, item, i) => subquery({ ...selectFrom([STAR, item], from), ...(i === 0 && { where_clause }) }),
    select.from_table as Node,
  );
  return { ...select, from_table, where_clause: null };
}

/** For rows that are all at hand: gives each row of a SELECT its windows, as a column. */
export async function withWindowColumn(select: Node, found: GroupWindow): Promise<Node> {
  const { id, time, window } = found;
  if (window.kind === 'session') return withSessions(select, found, window.gap);
  const { size, step } = window;
  const starts =
    await expression`range(CAST(floor((epoch_ms(${time}) - ${size}) / ${step}) AS BIGINT) * ${step} + ${step}, epoch_ms(${time}) + 1, ${step})`;
  const windows =
    await expression`unnest(list_transform(${starts}, lambda s: {'start': epoch_ms(s), 'end': epoch_ms(s + ${size})}))`;
  return {
    ...select,
    from_table: subquery(selectFrom([STAR, { ...windows, alias: id }], select.from_table as Node)),
  };
}
