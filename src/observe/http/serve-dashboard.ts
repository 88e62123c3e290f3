import { z } from 'zod/v4';
import { nonEmptyText, optionsObject, parseOptions } from '../../options/parse-options.js';
import type { Observed } from '../journal.js';

/** That of Spark's UI. */
export const DASHBOARD_PORT = 4040;

const WHERE = 'serveDashboard';

const schema = optionsObject({
  port: z.int('a port number from 0 to 65535').min(0).max(65535).default(DASHBOARD_PORT),
  host: nonEmptyText.default('127.0.0.1'),
  allowedHosts: z
    .array(
      z.string('a host name such as "jobs.example.com"').regex(/^[\w.-]+(:\d+)?$/),
      'a list of host names',
    )
    .default([]),
});

/**
 * Serves a live, read-only page on the mill's queries, and the routes of `metricsHandler`, until `close()` or
 * `mill.close()`. It has no login: whoever can reach the port can read errors and dead letters.
 *
 * @example
 * const { url } = await serveDashboard(mill, { port: 4040 });
 * console.log(`Dashboard: ${url}`);
 */
export async function serveDashboard(
  mill: Observed,
  options: {
    /** Default: 4040. 0 takes any free one. */
    port?: number;
    /** The address to listen on. Default: `127.0.0.1`. */
    host?: string;
    /** Names under which it may be called, beside `localhost`, `host` and IP addresses. */
    allowedHosts?: readonly string[];
  } = {},
): Promise<{ readonly url: string; close(): Promise<void> }> {
  const place = parseOptions(WHERE, schema, options);
  return (await import('./dashboard.js')).openDashboard(WHERE, mill, place);
}
