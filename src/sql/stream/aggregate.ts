import { sqlError } from '../../duckdb/sql-text.js';
import type { SqlType } from '../../duckdb/sql-type.js';
import { rowTypeOf } from '../../duckdb/sql-type.js';
import { Stream } from '../../query/stream.js';
import type { Column } from '../../schema/data-type.js';
import { show } from '../../show.js';
import { aggregateStep } from '../../steps/aggregate/aggregate.js';
import type { Window } from '../../steps/aggregate/windows.js';
import type { Step } from '../../steps/step.js';
import { bound } from '../../steps/step.js';
import { idsOfFrom } from '../bind/from.js';
import { WINDOW_TYPE } from '../bind/group-window.js';
import { aggregateTest, typeOf, withType } from '../bind/types.js';
import { writtenName } from '../bind/written.js';
import { expression } from '../parser.js';
import type { Node } from '../tree.js';
import {
  column,
  field,
  find,
  idOf,
  idsIn,
  isColumn,
  nameInId,
  rewrite,
  STAR,
  sameExpression,
  selectFrom,
  subquery,
} from '../tree.js';
import type { StreamView, Views } from '../views.js';
import { typesOf } from '../views.js';
import type { Input } from './batch-operator.js';
import { foldingOf } from './folds.js';
import { batchTable, inputOf, NotIncremental, perBatch } from './per-batch.js';

/** The rows that a SELECT reads: its FROM with the batch in the stream's place. */
export interface Rows {
  readonly input: Input;
  readonly from: Node;
  readonly where: Node | null | undefined;
  /** What the checkpoint calls a column of a join of two streams. */
  readonly rename?: (id: string) => string | undefined;
}

interface Named {
  readonly node: Node;
  readonly name: string;
}

const SET = 'grouping set';
const WINDOW = 'window';

/** The aggregate calls of a SELECT itself, each once, without those of its subqueries. */
export async function aggregatesOf({ select_list, having, qualify, modifiers }: Node): Promise<Node[]> {
  const isAggregate = await aggregateTest();
  const calls = find(
    [select_list, having, qualify, modifiers],
    (node) => isAggregate(node) || node.class === 'SUBQUERY',
  ).filter(isAggregate);
  return calls.filter((call, i) => calls.findIndex((other) => sameExpression(call, other)) === i);
}

/** Rows and checkpoints know keys and values by their written form, so that a changed expression is refused at a restart. */
function labeller({ rename }: Rows) {
  const used = new Set<string>();
  return async (role: string, written: Node['written'], node: Node, suffix?: string) => {
    const text = await writtenName(
      written?.(rename) ??
        rewrite(node, (part) => (isColumn(part) ? column(nameInId(idOf(part) ?? '')) : undefined)),
    );
    const label = [role, text, suffix ?? []].flat().join(' ');
    let unique = label;
    for (let n = 2; used.has(unique); n++) unique = `${label} ${n}`;
    used.add(unique);
    return unique;
  };
}

/** Adds each group's window as a struct, as SQL sees it. */
function withWindow(view: StreamView, window: Window): StreamView {
  const bounds = ['start', 'end'].map(
    (name): Column => ({ name, type: { kind: 'timestamp' }, nullable: true }),
  );
  const columns: Column[] = [
    ...view.columns,
    { name: WINDOW, type: { kind: 'struct', fields: bounds }, nullable: true },
  ];
  const renamed = (name: string) => (name === 'window_start' ? WINDOW : name);
  const step: Step = {
    kind: 'sql',
    name: undefined,
    reads: [],
    rowByRow: true,
    bind: ([{ eventTime, groups, ...shape }]) =>
      bound({
        shape: {
          ...shape,
          columns,
          windows:
            eventTime && window.kind === 'fixed'
              ? { ...eventTime, columns: [WINDOW], size: window.size }
              : undefined,
          groups: groups && {
            ...groups,
            keys: groups.keys.map(renamed),
            closing: groups.closing && { ...groups.closing, column: renamed(groups.closing.column) },
          },
        },
        create:
          () =>
          ([{ rows }]) => ({
            rows: rows.map((row) => ({ ...row, [WINDOW]: { start: row.window_start, end: row.window_end } })),
            columns,
          }),
      }),
  };
  return { ...view, stream: Stream.withStep(view.stream, step), columns };
}

/** For ROLLUP and its like: repeats each row for each grouping set, with null in the keys that the set leaves out. */
async function expandedForSets(
  select: Node,
  rows: Rows,
  keys: readonly Named[],
): Promise<{ from: Node; keys: Named[] }> {
  const [sets, groups] = [select.group_sets ?? [], select.group_expressions ?? []];
  if (sets.length <= 1) return { from: rows.from, keys: [...keys] };
  const set = column(SET);
  const expanded: Named[] = [];
  for (const { node, name } of keys) {
    const having = [...sets.keys()].filter((i) =>
      sets[i]?.some((at) => sameExpression(groups[at] as Node, node)),
    );
    expanded.push({
      name,
      node:
        having.length === sets.length
          ? node
          : await expression`CASE WHEN ${set} IN (${[-1, ...having].join()}) THEN ${node} END`,
    });
  }
  const numbers = { ...(await expression`unnest([${[...sets.keys()].join()}])`), alias: SET };
  return {
    from: subquery(selectFrom([STAR, numbers], rows.from)),
    keys: [...expanded, { name: `${SET} of ${JSON.stringify(sets)}`, node: set }],
  };
}

/** GROUPING has a bit for each of its arguments, which is 1 where the row's set leaves it out. */
function groupingValue(
  { group_sets: sets = [], group_expressions: groups = [] }: Node,
  call: Node,
  set: Node | undefined,
): Promise<Node> {
  const values = sets.map((own) =>
    (call.children ?? []).reduce(
      (bits, key) => 2 * bits + Number(!own.some((at) => sameExpression(groups[at] as Node, key))),
      0,
    ),
  );
  return expression`CAST([${values.join()}][${set ?? 0} + 1] AS BIGINT)`;
}

async function keysOf(select: Node, label: ReturnType<typeof labeller>): Promise<Named[]> {
  const id = select.groupWindow?.().id;
  const keys: Named[] = [];
  for (const [i, node] of select.group_expressions?.entries() ?? []) {
    if (id !== undefined && idsIn(node).includes(id)) {
      if (idsIn(node).some((other) => other !== id) || !select.group_sets?.every((set) => set.includes(i)))
        throw new NotIncremental('a window must be a key by itself, and in every grouping set');
    } else if (!keys.some((key) => sameExpression(key.node, node))) {
      keys.push({ node, name: await label('key', node.writtenItem, node) });
      // The watermark closes a group by a time, and not by a struct.
      if ((await typeOf(node)).sql === WINDOW_TYPE.sql && (select.group_sets?.length ?? 0) <= 1)
        keys.push({
          node: field(withType(node, WINDOW_TYPE), 'start'),
          name: await label('start of', node.writtenItem, node),
        });
    }
  }
  return keys;
}

/** Splits a grouped SELECT in three: DuckDB works out keys and arguments, the state folds them, and DuckDB does the rest. */
export async function streamAggregate(
  rows: Rows,
  select: Node,
  aggregates: readonly Node[],
  views: Views,
): Promise<StreamView> {
  const label = labeller(rows);
  const windowed = select.groupWindow?.();
  const written = await keysOf(select, label);
  const { from, keys } = await expandedForSets(select, rows, written);
  const args: Named[] = [];
  const results: { name: string; type: SqlType; aggregator: unknown }[] = [];
  const foldings = [];
  for (const call of aggregates) {
    const folding = await foldingOf(call);
    foldings.push({ call, folding, first: results.length });
    for (const { suffix, args: own, type, aggregator } of folding.folds) {
      const names: string[] = [];
      for (const node of own) {
        names.push(await label('argument of', call.written, call, suffix));
        args.push({ node, name: names.at(-1) as string });
      }
      const name = (names[0] as string).replace('argument of', 'value');
      results.push({ name, type: type ?? (await typeOf(own[0] as Node)), aggregator: aggregator(...names) });
    }
  }
  const time = windowed && {
    node: windowed.time,
    name: await label('time', windowed.time.writtenItem, windowed.time),
  };
  const inputs = [...keys, ...args, ...(time ? [time] : [])];
  const items = inputs.map(({ node }, i) => ({ ...node, alias: `column ${i}` }));
  const before = await perBatch(
    [rows.input],
    { ...selectFrom(items, from), where_clause: rows.where },
    views,
    {
      names: inputs.map(({ name }) => name),
    },
  );

  const { view, ids } = rows.input;
  const step = aggregateStep(
    {
      by: keys.map(({ name }) => name),
      window: windowed && { ...windowed.window, column: time?.name },
      values: Object.fromEntries(results.map(({ name, aggregator }) => [name, aggregator])),
    },
    { keyedBy: keys.flatMap(({ node }) => view.columns[ids.indexOf(idOf(node) ?? '')]?.name ?? []) },
  );
  const types = [
    ...typesOf(before, before.columns).slice(0, keys.length),
    ...results.map(({ type }) => type),
  ];
  const folded: StreamView = {
    kind: 'stream',
    stream: Stream.withStep(before.stream, step),
    columns: [
      ...before.columns.slice(0, keys.length),
      ...results.map(({ name, type }) => ({ name, type: rowTypeOf(type), nullable: true })),
    ],
    types,
    isAggregated: true,
  };

  const groups = inputOf(windowed ? withWindow(folded, windowed.window) : folded, 'group');
  const { refs } = groups;
  const replacements = written.map(({ node }, i): [Node, Node] => [node, refs[i] as Node]);
  for (const { call, folding, first } of foldings) {
    const values = refs.slice(keys.length + first, keys.length + first + folding.folds.length);
    replacements.push([call, (await folding.result?.(...values)) ?? (values[0] as Node)]);
  }
  for (const call of find(
    [select.select_list, select.having, select.modifiers],
    (node) => node.type === 'GROUPING_FUNCTION',
  ))
    replacements.push([
      call,
      await groupingValue(select, call, keys.length > written.length ? refs[written.length] : undefined),
    ]);
  const replaced = <T>(tree: T, inSubquery = false): T =>
    rewrite(tree, (node) => {
      if (node.class === 'SUBQUERY' && !replacements.some(([from]) => sameExpression(from, node)))
        return { ...node, child: replaced(node.child, inSubquery), subquery: replaced(node.subquery, true) };
      // A subquery's count(*) is its own, although it looks like that of the query around it.
      if (inSubquery && node.class && idsIn(node).length === 0) return node;
      if (node.lastMomentOf) {
        const window = replaced(node.lastMomentOf());
        return { ...replaced({ ...node, lastMomentOf: undefined }), lastMomentOf: () => window };
      }
      const found =
        windowed && idOf(node) === windowed.id
          ? refs.at(-1)
          : replacements.find(([from]) => sameExpression(from, node))?.[1];
      if (found) return { ...found, alias: node.alias };
      const id = idOf(node);
      if (id !== undefined && idsOfFrom(select.from_table as Node).includes(id))
        throw sqlError(`The column ${show(nameInId(id))} must be in GROUP BY, or inside an aggregate.`);
      return undefined;
    });
  const modifiers = replaced(select.modifiers ?? []);
  const after = {
    ...selectFrom(replaced(select.select_list ?? []), batchTable(groups)),
    where_clause: replaced(select.having),
    qualify: replaced(select.qualify),
    modifiers,
  };
  const needsWhole =
    modifiers.length > 0 || hasOver(select)
      ? 'ORDER BY, LIMIT and OVER on a stream need the whole result. Set outputMode to "complete".'
      : undefined;
  return perBatch([groups], after, views, { needsWhole });
}

export const hasOver = ({ select_list, qualify }: Node) =>
  Boolean(qualify) ||
  find(select_list, (node) => node.class === 'WINDOW' || node.class === 'SUBQUERY').some(
    (node) => node.class === 'WINDOW',
  );
