import { EventLoopYield } from '../async/event-loop-yield.js';
import { describeRow } from '../calls/batch-scope.js';
import type { CallContext, CallOptions, Handler } from '../calls/call-options.js';
import { callShape } from '../calls/call-options.js';
import { RowCaller } from '../calls/row-caller.js';
import { MillraceError, withNote } from '../errors.js';
import { fromUserCode } from '../faults.js';
import { callback, invalidOption, optionsObject, parseOptions } from '../options/parse-options.js';
import { UNTRACED } from '../rows/origins.js';
import { Batch } from './batch.js';
import type { Sink } from './sink.js';

/**
 * Calls a function with each batch. After a crash it may get the same batch again, with `replayed` set.
 *
 * @example
 * foreachBatch((batch) => batch.write({ table: 'readings' }));
 */
export function foreachBatch<Row>(handle: (batch: Batch<Row>, batchId: number) => unknown): Sink<Row> {
  parseOptions('foreachBatch', callback(), handle);
  return { description: 'foreachBatch', write: (batch) => handle(batch, batch.id) };
}

/**
 * Calls a function with each row, under limits on concurrency and time, with retries, and with a policy for rows that
 * fail. Rows are seen at least once, so give the service `idempotencyKey`.
 *
 * @example
 * stream.writeStream(
 *   foreach((row, { idempotencyKey }) => notify(row.sensor, idempotencyKey), { concurrency: 8, onError: 'skip' }),
 * );
 */
export function foreach<Row>(
  handle: (row: Row, context: CallContext) => unknown,
  options: CallOptions<NoInfer<Row>> | undefined,
): Sink<Row>;
/**
 * Calls a function with each row in order, and waits for each call. Rows are seen at least once.
 *
 * @example
 * stream.writeStream(foreach((row) => notify(row.sensor)));
 */
export function foreach<Row>(handle: (row: Row) => unknown): Sink<Row>;
export function foreach<Row>(given: unknown, options?: unknown): Sink<Row> {
  const handle = parseOptions('foreach', callback<Handler>(), given);
  // `handlers.map(foreach)` passes an index.
  if (options === undefined || typeof options === 'number')
    return { description: 'foreach', write: (batch) => callInTurn(handle as (row: Row) => unknown, batch) };
  const calls = parseOptions('foreach', optionsObject(callShape), options);
  const caller = new RowCaller(handle, calls, 'ignored');
  return {
    description: 'foreach',
    calls,
    async write(batch) {
      const running = Batch.runningOf(batch);
      if (!running)
        throw invalidOption(
          'foreach',
          'with options it takes only the batch of a query. Test it with testDriver.',
        );
      await caller.run(running.scope.uniqueName('foreach'), running, running.columns, running.scope);
    },
  };
}

/** Without options there is nothing to count or time, and a row costs no more than its call. */
async function callInTurn<Row>(handle: (row: Row) => unknown, batch: Batch<Row>): Promise<void> {
  const running = Batch.runningOf(batch);
  const watcher = running?.scope.watcher;
  const eventLoop = new EventLoopYield();
  let index = 0;
  try {
    for (const row of batch.rows) {
      const result = handle(row);
      const waits = typeof result === 'object' && result !== null;
      if (waits) await result;
      const yields = eventLoop.isDue;
      if (yields) await eventLoop.yield();
      if (waits || yields) watcher?.progressed();
      index++;
    }
  } catch (error) {
    if (!running || error instanceof MillraceError) throw error;
    const row = describeRow(running.scope, running.origins('strict')[index] ?? UNTRACED, batch.rows[index]);
    const remedy =
      handle.length > 1 && error instanceof TypeError
        ? 'The function gets its second argument only if foreach is given options, such as {}.'
        : 'Fix the cause and restart, or give foreach the options retry and onError.';
    throw withNote(fromUserCode(error, `Batch ${batch.id}: the sink`), `${row} ${remedy}`);
  }
}
