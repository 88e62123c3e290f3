import { Stream } from '../../query/stream.js';
import { topNStep } from '../../steps/top-n/top-n.js';
import { isExpression } from '../bind/expressions.js';
import { WINDOW_TYPE } from '../bind/group-window.js';
import { aggregateTest, typeOf, withType } from '../bind/types.js';
import { expression, printExpression } from '../parser.js';
import type { Node } from '../tree.js';
import { conjuncts, field, find, isColumn, rewrite, sameExpression, selectFrom } from '../tree.js';
import type { StreamView, Views } from '../views.js';
import { sortable } from './folds.js';
import { batchTable, inputOf, NotIncremental, perBatch } from './per-batch.js';

/** For columns of a subquery by their index, the highest value that the query around it lets through. */
export type RankLimits = ReadonlyMap<number, number>;

const isRowNumber = (node: Node) => node.type === 'WINDOW_ROW_NUMBER';

/** The highest whole value of `subject` that one of the conditions allows. */
export function limitOn(isSubject: (node: Node) => boolean, conditions: readonly Node[]): number | undefined {
  const limits = conditions.flatMap(({ class: kind, type = '', left, right, input, upper }) => {
    const isFlipped = right !== undefined && isSubject(right);
    const [subject, bound] = kind === 'BETWEEN' ? [input, upper] : isFlipped ? [right, left] : [left, right];
    const value = bound?.value?.type.id === 'INTEGER' ? Number(bound.value.value) : undefined;
    const below = isFlipped ? 'COMPARE_GREATERTHAN' : 'COMPARE_LESSTHAN';
    if (!subject || !isSubject(subject) || value === undefined) return [];
    if (type === below) return [value - 1];
    return kind === 'BETWEEN' || type === 'COMPARE_EQUAL' || type === `${below}OREQUALTO` ? [value] : [];
  });
  return limits.length > 0 ? Math.max(Math.min(...limits), 1) : undefined;
}

/** The one OVER of a SELECT, if it is a row_number with a limit. */
export function rankingOf(select: Node, limits: RankLimits): { call: Node; n: number } | undefined {
  const items = select.select_list ?? [];
  const [call, ...others] = find([items, select.qualify], (node) => node.class === 'WINDOW');
  if (
    !call ||
    !isRowNumber(call) ||
    !call.orders?.length ||
    !others.every((other) => sameExpression(call, other))
  )
    return undefined;
  // The translation of row_number may have cast it.
  const isRank = (node: Node) => isRowNumber(node.class === 'CAST' ? (node.child as Node) : node);
  const found = [
    ...items.flatMap((item, i) => (isRank(item) ? (limits.get(i) ?? []) : [])),
    limitOn(isRank, conjuncts(select.qualify)) ?? Infinity,
  ];
  const n = Math.min(...found);
  return n === Infinity ? undefined : { call, n };
}

/** Runs a SELECT with a limited row_number as `topN`. `compile` runs it without that. */
export async function streamRanking(
  select: Node,
  { call, n }: { call: Node; n: number },
  compile: (select: Node) => Promise<StreamView>,
  views: Views,
): Promise<StreamView> {
  const hasRank = (node: Node) => find(node, isRowNumber).length > 0;
  const [items, isAggregate] = [select.select_list ?? [], await aggregateTest()];
  if (find(items, (node) => node.function_name === 'unnest').length > 0)
    throw new NotIncremental('a generator beside row_number() must go into a query around it');
  // The parts of the result that do not depend on the rank are worked out before it.
  const isKept = (node: Node) =>
    isExpression(node) && !hasRank(node) && (items.includes(node) || isColumn(node) || isAggregate(node));
  const kept = find([items, select.qualify], (node) => isKept(node) || isRowNumber(node)).filter(isKept);
  const by: Node[] = [];
  for (const node of call.partitions ?? []) {
    const type = await typeOf(node);
    by.push(node, ...(type.sql === WINDOW_TYPE.sql ? [field(withType(node, type), 'start')] : []));
  }
  const orders: { node: Node; descending: boolean }[] = [];
  for (const { expression: node, type, null_order: nulls } of call.orders ?? []) {
    const descending = type === 'DESCENDING';
    if (/FIRST|LAST/.test(nulls))
      orders.push({ node: await expression`${node} IS NULL`, descending: nulls.endsWith('FIRST') });
    orders.push({ node: await sortable(node), descending });
  }
  const all = [...kept, ...orders.map(({ node }) => node), ...by];
  // The checkpoint knows the order and the groups by their names. So that held rows never change their meaning, the
  // first of those names also lists the kept columns.
  const labels = await Promise.all(all.map(labelOf));
  const names = labels.map((label, i) =>
    i < kept.length
      ? `column ${i}`
      : `${i - kept.length} ${label}${i === kept.length ? ` keeping ${labels.slice(0, i).join(', ')}` : ''}`,
  );
  const rows = await compile({
    ...select,
    select_list: all.map((node, i) => ({ ...node, alias: names[i] })),
    qualify: null,
    modifiers: [],
  });
  const step = topNStep({
    by: names.slice(all.length - by.length),
    orderBy: orders.map(({ descending }, i) => ({ column: names[kept.length + i], descending })),
    n,
  });
  const ranked = inputOf(
    {
      ...rows,
      stream: Stream.withStep(rows.stream, step),
      columns: [...rows.columns, { name: 'rank', type: { kind: 'long' }, nullable: false }],
      isAggregated: true,
    },
    'ranked',
  );
  const replaced = <T>(tree: T): T =>
    rewrite(tree, (node) => {
      const ref = isRowNumber(node) ? ranked.refs.at(-1) : ranked.refs[kept.indexOf(node)];
      return ref && { ...ref, alias: node.alias };
    });
  return perBatch(
    [ranked],
    { ...selectFrom(replaced(items), batchTable(ranked)), where_clause: replaced(select.qualify) },
    views,
  );
}

const labelOf = async (node: Node) =>
  (await printExpression((node.writtenItem ?? node.written)?.() ?? node)).replace(/#\d+\b/g, '');
