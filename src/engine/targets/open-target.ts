import { MillraceError } from '../../errors.js';
import { requireCommands } from '../../redis/check/require-commands.js';
import type { Connection } from '../../redis/connection.js';
import { WriteGuard } from '../../redis/fencing/write-guard.js';
import { internalKey } from '../../redis/own-keys.js';
import { TransactionAborted } from '../../redis/protocol/check-replies.js';
import { ReplyError } from '../../redis/protocol/reply-error.js';
import { ClusterRouter } from '../../redis/transport/cluster-router.js';
import type { SendOptions } from '../../redis/transport/node-connection.js';
import type { ProgressTracker } from './progress-tracker.js';
import { ShardedTarget } from './sharded-target.js';
import { SingleTarget } from './single-target.js';
import type { Target } from './target.js';
import { UntrackedTarget } from './untracked-target.js';

/** Counts the guards, so that each has a trip key of its own, even where two connections lead to one server. */
let guards = 0;

/** Finds out what kind of target a server is, before an attempt's first write to it. `options` go with every write. */
export async function openTarget(
  connection: Connection,
  tracker: ProgressTracker,
  options: SendOptions,
): Promise<Target> {
  const { checkpoint, fencingToken } = tracker;
  const { durable, fence, document } = checkpoint;
  if (durable)
    await requireCommands(connection, [{ guarded: true, purpose: 'for the output', code: 'WRITE_FAILED' }]);
  const route = await connection.route();
  if (route instanceof ClusterRouter)
    return durable
      ? new ShardedTarget(connection, route, options, tracker)
      : new UntrackedTarget(connection, options, undefined, fence);

  const record = tracker.recordOn(connection);
  const found = await tracker.claim(connection, record);
  const guard = new WriteGuard(connection, {
    trip: internalKey(connection.address, 'trip', document.queryId, fencingToken, String(++guards)),
    fencingToken,
    fence: await fence?.keyFor(connection),
    progress: found && record,
  });
  const outcome = await guard.trial().catch((error) => {
    if (!(error instanceof ReplyError || error instanceof TransactionAborted)) throw error;
    // Without a checkpoint the guard only saves a round trip. With one, an error that may pass must not turn it off.
    if (!durable) return 'refused';
    throw new MillraceError('WRITE_FAILED', `Cannot try the guard against late writes. ${error.message}`, {
      cause: error,
      retriable: true,
    });
  });
  if (durable && outcome === 'leaks')
    tracker.warn(
      'WRITE_FAILED',
      `Redis at ${record.name} runs a transaction although a key that it watches has changed, so a delayed write of an earlier attempt can overwrite a newer row. Check the server, and any proxy before it.`,
    );
  const working = outcome === 'works' ? guard : undefined;
  return found
    ? new SingleTarget(connection, options, working, tracker, found)
    : new UntrackedTarget(connection, options, working, fence);
}
