// Decides whether DuckDB's plan of a query may be kept from batch to batch.
import type { Node } from '../tree.js';
import { conjuncts, idsIn, nodesIn } from '../tree.js';

/** DuckDB takes these functions of its own for constants although they read the clock, so a kept plan would stop time. */
const freezesClock = ({ function_name: name = '' }: Node) => /^(age|current_localtime(stamp)?)$/.test(name);

/** Recursion, samples, and joins such as ASOF have operators with state of their own, which no test shows to start afresh. */
const isUnusual = (node: Node) =>
  Boolean(node.cte_name || node.sample) ||
  (node.type === 'JOIN' && node.ref_type !== 'REGULAR' && node.ref_type !== 'CROSS');

/** Whether the conditions of a join or a SELECT compare columns only by ranges, as `ip BETWEEN first AND last` does. */
function pairsByRange(node: Node): boolean {
  const comparisons = conjuncts(node.condition ?? node.where_clause).filter(({ left, right, input, lower }) =>
    [left ?? input, right ?? lower].every((side) => idsIn(side).length > 0),
  );
  return comparisons.length > 0 && comparisons.every(({ type }) => type !== 'COMPARE_EQUAL');
}

/** A join by range is planned for each batch because a kept plan cannot use DuckDB's fast way to run it. See `Statement`. */
export function hasLastingPlan(query: Node): boolean {
  const nodes = nodesIn(query);
  const joinsByRange = nodes.some(({ type }) => type === 'JOIN') && nodes.some(pairsByRange);
  return !joinsByRange && !nodes.some((node) => freezesClock(node) || isUnusual(node));
}
