import { quoteName } from '../../duckdb/sql-text.js';
import type { SqlType } from '../../duckdb/sql-type.js';
import type { Argument, SparkFunction } from '../functions/spark-function.js';
import { letIn } from '../functions/spark-function.js';
import { parseTemplate, slot, slotIndex, withArguments } from '../parser.js';
import type { Node } from '../tree.js';
import { allOf, column, field, find, nodesIn, PARAMETER, rewriteAsync } from '../tree.js';
import type { Binder } from './scope.js';
import { aggregateTest, constantText, isConstant, isVolatile, typeOf, withType } from './types.js';

/** An argument that has been bound. A lambda is its body, with the ids of its parameters. */
export interface BoundArgument {
  readonly node: Node;
  readonly name?: string | undefined;
  readonly parameters?: readonly string[] | undefined;
}

const WINDOW_FUNCTIONS =
  /^(row_number|rank|dense_rank|percent_rank|cume_dist|ntile|lag|lead|first_value|last_value|nth_value)$/;
/** Past this many nodes, an argument that a translation repeats is evaluated once instead. */
const MAX_REPEATED = 300;

export async function argumentsOf(
  bound: readonly BoundArgument[],
  constants: readonly number[] = [],
): Promise<Argument[]> {
  const args: Argument[] = [];
  for (const [i, { node, name, parameters }] of bound.entries()) {
    const isKnown =
      !parameters && (node.class === 'CONSTANT' || (constants.includes(i) && (await isConstant(node))));
    args.push({
      sql: slot(i),
      type: await typeOf(node),
      constant: isKnown ? await constantText(node) : undefined,
      name,
      parameters: parameters?.map(quoteName),
    });
  }
  return args;
}

const sizeOf = (tree: Node) => nodesIn(tree).filter((node) => node.class !== undefined).length;

/** Gives the template's own aggregates the DISTINCT, FILTER, ORDER BY and OVER of the call. */
async function withClauses(template: Node, call: Node, isCombining: (node: Node) => boolean): Promise<Node> {
  const count = find(template, isCombining).length;
  let index = 0;
  const combine = async (own: Node): Promise<Node> => {
    const filter = allOf([own.filter, call.filter, call.filter_expr].flatMap((one) => one ?? []));
    const distinct = Boolean(own.distinct || call.distinct);
    if (call.class !== 'WINDOW') {
      const part = count > 1 ? ++index : undefined;
      const written: Node['written'] =
        call.written &&
        ((rename) =>
          part ? field(call.written?.(rename) as Node, `${part}`) : (call.written?.(rename) as Node));
      const order_bys = call.order_bys?.orders.length ? call.order_bys : own.order_bys;
      return { ...own, filter, distinct, order_bys, written };
    }
    const children = own.children ?? [];
    const shell = await parseTemplate(
      `${quoteName(own.function_name ?? '')}(${children.map((_, i) => slot(i))}) OVER ()`,
    );
    const { type, function_name, offset_expr, default_expr, children: kept } = withArguments(shell, children);
    // DuckDB's first and last take no FILTER over a window, and the only one that Spark has for them is IGNORE NULLS.
    const skipsNulls = type !== 'WINDOW_AGGREGATE' && filter !== null;
    const ignore_nulls = type !== 'WINDOW_AGGREGATE' && Boolean(call.ignore_nulls || skipsNulls);
    const parts = { type, function_name, offset_expr, default_expr, children: kept, distinct, ignore_nulls };
    return { ...call, ...parts, alias: own.alias, filter_expr: skipsNulls ? null : filter };
  };
  return rewriteAsync(template, (node) => (isCombining(node) ? combine(node) : undefined));
}

/** Puts the arguments into a template. Those that are repeated and large or random, or that no lambda may hold, are evaluated once outside it. */
async function instantiated(template: Node, bound: readonly BoundArgument[], binder: Binder): Promise<Node> {
  const nodes = bound.map(({ node }) => node);
  const uses = find(template, (node) => slotIndex(node) !== undefined).map(slotIndex);
  const hasLambda = find(template, (node) => node.class === 'LAMBDA').length > 0;
  const repeats = (i: number) => uses.filter((use) => use === i).length - 1;
  const isCostly = (node: Node, i: number) =>
    repeats(i) * sizeOf(node) > MAX_REPEATED ||
    ((repeats(i) > 0 || hasLambda) && isVolatile(node)) ||
    (hasLambda && find(node, (part) => part.class === 'SUBQUERY').length > 0);
  if (!bound.some(({ node, parameters }, i) => !parameters && isCostly(node, i)))
    return withArguments(template, nodes);
  const once: number[] = [];
  for (const [i, { node, parameters }] of bound.entries())
    if (!parameters && (isCostly(node, i) || !(await isConstant(node)))) once.push(i);
  const name = binder.newId(PARAMETER.slice(0, -1));
  const body = withArguments(
    template,
    nodes.map((node, i) => (once.includes(i) ? field(column(name), `a${i}`) : node)),
  );
  const values = `{${once.map((i) => `'a${i}': ${slot(i)}`)}}`;
  return withArguments(await parseTemplate(letIn(quoteName(name), values, slot(nodes.length))), [
    ...nodes,
    body,
  ]);
}

/**
 * Says a call of one of Spark's functions in DuckDB's SQL. `call` has its clauses bound.
 * Resolves to undefined if the table has no translation for these arguments.
 */
export async function translated(
  name: string,
  entry: SparkFunction,
  call: Node,
  bound: readonly BoundArgument[],
  binder: Binder,
  target?: SqlType,
): Promise<Node | undefined> {
  if (bound.length < entry.arity[0] || bound.length > entry.arity[1]) return undefined;
  const args = await argumentsOf(bound, entry.constants);
  const differences = entry.difference === undefined ? [] : [entry.difference];
  let isCorrected = false;
  const sql = entry.translate(args, {
    target,
    differs: (how) => differences.push(how),
    corrected() {
      isCorrected = true;
    },
  });
  for (const how of sql === undefined
    ? differences.slice(Number(entry.difference !== undefined))
    : differences)
    binder.warn(name, how);
  if (sql === undefined) return undefined;
  const isAggregate = await aggregateTest();
  const isCombining = (node: Node) =>
    isAggregate(node) ||
    (call.class === 'WINDOW' && node.class === 'FUNCTION' && WINDOW_FUNCTIONS.test(node.function_name ?? ''));
  const template = await parseTemplate(sql);
  const typed = bound.map((one, i) => ({ ...one, node: withType(one.node, (args[i] as Argument).type) }));
  const node =
    find(template, isCombining).length > 0
      ? withArguments(
          await withClauses(template, call, isCombining),
          typed.map((one) => one.node),
        )
      : await instantiated(template, typed, binder);
  return { ...withType(node, await typeOf(node)), corrected: isCorrected ? () => name : node.corrected };
}
