// A join of two streams holds each row until its partners have come. In
//
//   SELECT … FROM bid b JOIN auction a ON b.auction = a.id WHERE a.category = 10
//
// an auction of another category can never reach the result, so the join need not hold it or pair it with its bids.
// The filter before the join only saves work. The whole condition is still tested after the join, which also covers
// the rows that a checkpoint already holds.
import { unstableTest } from '../bind/types.js';
import { expression } from '../parser.js';
import type { Node } from '../tree.js';
import { allOf, find } from '../tree.js';
import type { Sides } from './join-condition.js';
import { sideOf } from './join-condition.js';

/** The filter for one side of an inner join. It drops only rows that would fail the conditions at any later time. */
export async function earlyFilter(
  conditions: readonly Node[],
  sides: Sides,
  side: number,
): Promise<Node | null> {
  const own = conditions.filter((node) => sideOf(node, sides) === side);
  if (own.length === 0) return null;
  const isUnstable = await unstableTest();
  const mayChange = (node: Node) => node.class === 'SUBQUERY' || isUnstable(node);
  const lasting = allOf(own.filter((node) => find(node, mayChange).length === 0));
  // A row on which the test raises an error is kept, so that it fails the query only if it finds a partner.
  return lasting && expression`coalesce(TRY(CASE WHEN ${lasting} THEN true ELSE false END), true)`;
}
