// DuckDB plans a query that calls now() again for every run, so that it can put the time into the plan. Far more queries
// call now() than seem to: a cast of text to a timestamp does, since the text may be a time of today with no date. So a
// statement that is kept gets the time as a parameter.
import { parseTemplate } from '../parser.js';
import type { Node } from '../tree.js';
import { rewriteAsync } from '../tree.js';

/**
 * Replaces the calls of now() with parameters for the time in microseconds, which are numbered from `first`. Each call
 * gets its own parameter, since DuckDB would also plan a query again that uses one parameter twice.
 */
export async function withClockParameters(
  given: Node,
  first: number,
): Promise<{ query: Node; count: number }> {
  let count = 0;
  const query = await rewriteAsync(given, (node) => {
    if (node.function_name !== 'now') return undefined;
    // The function shields the parameter from a cast around now(), after which DuckDB would no longer be sure of its type.
    const clock = parseTemplate(`make_timestamptz(CAST($${first + count++} AS BIGINT))`);
    return clock.then((call) => ({ ...call, alias: node.alias }));
  });
  return { query, count };
}
