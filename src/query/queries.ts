import type { NamedCaller } from '../async/awaited-by.js';
import { checkServers } from '../engine/check-servers.js';
import { Execution } from '../engine/execution.js';
import { Worker } from '../engine/partitioned/worker.js';
import type { BoundPlan } from '../engine/plan/bind-plan.js';
import type { QueryRun } from '../engine/query-run.js';
import { Reporter } from '../engine/reporter.js';
import { MillraceError } from '../errors.js';
import { fromOwnCode } from '../faults.js';
import type { Pool } from '../redis/pool.js';
import { Query } from './query.js';

/** The queries of one `connect()`. */
export class Queries {
  readonly #pool: Pool;
  readonly #observe: (reporter: Reporter) => void;
  readonly #live = new Map<Promise<Query>, NamedCaller>();
  #closed = false;

  /** `observe` gets each query's reporter before its first event. */
  constructor(pool: Pool, observe: (reporter: Reporter) => void) {
    this.#pool = pool;
    this.#observe = observe;
  }

  async start(plan: BoundPlan): Promise<Query> {
    if (this.#closed) throw new MillraceError('CLOSED', 'This Millrace is closed. Call connect() again.');
    const reporter = new Reporter(plan);
    this.#observe(reporter);
    const starting = this.#run(plan, reporter).then(
      (run) => new Query(run),
      (error) => {
        reporter.publish({ type: 'failed', error: fromOwnCode(error, 'The query'), awaited: true });
        throw error;
      },
    );
    const forget = () => this.#live.delete(starting);
    this.#live.set(starting, reporter.callUser);
    starting.then((query) => query.ended).then(forget, forget);
    return starting;
  }

  async #run(plan: BoundPlan, reporter: Reporter): Promise<QueryRun> {
    await checkServers(plan, this.#pool, reporter.warn);
    return (plan.sources[0]?.tasks ? Worker : Execution).start(plan, this.#pool, reporter);
  }

  /** What calls the users' code in each query that has not ended. */
  get userCallers(): NamedCaller[] {
    return [...this.#live.values()];
  }

  async close(timeoutMs: number | undefined): Promise<void> {
    this.#closed = true;
    await Promise.allSettled([...this.#live.keys()].map(async (starting) => (await starting).end(timeoutMs)));
  }
}
