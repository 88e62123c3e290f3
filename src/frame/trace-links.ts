import { isObservable } from 'rxjs';
import { KnownOrigins, UNTRACED } from '../rows/origins.js';
import { isRecord } from '../schema/own-property.js';
import { withoutCarriedRows } from './carried-rows.js';
import type { Link } from './link.js';
import { ASYNCHRONOUS, AT_END } from './repeats.js';

/*
 * Finds the input row that brought each value of a pipe about. Idempotency keys rest on the answer, so these rules can never
 * change. A value is traced only on evidence, and is untraced otherwise. The evidence is, in this order:
 *
 * 1. It is an object that has passed an earlier link, as after `filter`, `delay`, or `bufferCount` and `mergeAll`.
 * 2. It came while one input was being delivered, as after `map`. That is no proof once the operator has kept an input
 *    back, if the value is an array or the operator is not RxJS's own.
 * 3. It came asynchronously, and has the `_id` of one input.
 *
 * `reduce` may fold many rows into the object of the first. So nothing is evidence where an operator gives fewer values
 * than it took, and gives them at the end or out of arrays or groups.
 *
 * A dead letter needs more evidence, since it holds the entry in place of the row. carried-rows.ts adds that.
 */

const idOf = (value: unknown) => (isRecord(value) && typeof value._id === 'string' ? value._id : undefined);

/** How many rows the values of a link hold, if those values are arrays or groups. */
function rowsInside({ values: all, start, upstream, opaque }: Link): number | undefined {
  const values = all.slice(start);
  if (!opaque && values.some(isObservable)) return upstream && upstream.values.length - upstream.start;
  if (!values.some(Array.isArray)) return undefined;
  return values.reduce((sum: number, value) => sum + (Array.isArray(value) ? value.length : 1), 0);
}

function traceLink(link: Link, upstream: Link, inputs: readonly number[], earlier: () => KnownOrigins) {
  const { values, opaque } = link;
  const causes = link.causes.toArray();
  if (causes.length === inputs.length && causes.every((cause, i) => cause === i && inputs[i] !== UNTRACED))
    return inputs;
  const inside = rowsInside(upstream);
  const mayFold = values.length - link.start < (inside ?? inputs.length - upstream.start);
  let ids: KnownOrigins | undefined;
  function byId(id: string): number {
    if (!ids) {
      ids = new KnownOrigins();
      for (const [i, input] of upstream.values.entries()) ids.add(idOf(input), inputs[i] as number);
    }
    return ids.get(id) ?? UNTRACED;
  }
  let [lastCause, keptBack] = [-1, false];
  return values.map((value, i) => {
    const cause = causes[i] as number;
    const ofOneEntry = Array.isArray(upstream.values[cause]) && inputs[cause] !== UNTRACED;
    if (
      mayFold &&
      (cause === AT_END || (inside !== undefined && !ofOneEntry)) &&
      upstream.values[cause] !== value
    )
      return UNTRACED;
    if (cause >= 0) {
      if (cause >= upstream.start) lastCause = Math.max(lastCause, upstream.start - 1);
      keptBack ||= cause > lastCause + 1;
      lastCause = cause;
      if (upstream.values[cause] === value) return inputs[cause] as number;
    }
    const known = earlier().get(value);
    if (known !== undefined) return known;
    if (cause >= 0)
      return keptBack && (opaque || Array.isArray(value)) ? UNTRACED : (inputs[cause] as number);
    const id = cause === ASYNCHRONOUS ? idOf(value) : undefined;
    return id === undefined ? UNTRACED : byId(id);
  });
}

/**
 * For each link up to `last`, the index of the pipe's input row that each value stems from. `links` are in the order in which they
 * were made, and `fed` gives the input row of each value of the first.
 */
export function traceLinks(
  links: readonly Link[],
  fed: readonly number[],
  last: Link,
): Map<Link, readonly number[]> {
  const traced = new Map<Link, readonly number[]>();
  const known = new KnownOrigins();
  let added = 0;
  function earlier(): KnownOrigins {
    for (; added < traced.size; added++) {
      const link = links[added] as Link;
      known.addObjects(link.values, traced.get(link) ?? []);
    }
    return known;
  }
  for (const link of links) {
    const { upstream } = link;
    traced.set(link, upstream ? traceLink(link, upstream, traced.get(upstream) ?? [], earlier) : fed);
    if (link === last) break;
  }
  return traced;
}

/** What `traceLinks` found for a link, but UNTRACED for each value that seems to be carried over from another input row. */
export function strictTrace(traced: ReadonlyMap<Link, readonly number[]>, link: Link): readonly number[] {
  const pointAt = (at: Link) => ({ values: at.values, origins: traced.get(at) ?? [] });
  const earlier = [...traced.keys()].filter((other) => other !== link);
  return withoutCarriedRows(pointAt(link), earlier.map(pointAt));
}
