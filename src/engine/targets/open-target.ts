import { requireCommands } from '../../redis/check/require-commands.js';
import type { Connection } from '../../redis/connection.js';
import { WriteGuard } from '../../redis/fencing/write-guard.js';
import { internalKey } from '../../redis/own-keys.js';
import { ReplyError } from '../../redis/protocol/reply-error.js';
import { ClusterRouter } from '../../redis/transport/cluster-router.js';
import type { SendOptions } from '../../redis/transport/node-connection.js';
import type { ProgressTracker } from './progress-tracker.js';
import { ShardedTarget } from './sharded-target.js';
import { SingleTarget } from './single-target.js';
import type { Target } from './target.js';
import { UntrackedTarget } from './untracked-target.js';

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
    trip: internalKey(connection.address, 'trip', document.queryId, fencingToken),
    fencingToken,
    fence: await fence?.keyFor(connection),
    progress: found && record,
  });
  const works = await guard.works().catch((error) => {
    // Without a checkpoint the guard only saves a round trip, so no error of the server's need stop the query.
    if (durable || !(error instanceof ReplyError)) throw error;
  });
  return found
    ? new SingleTarget(connection, options, works ? guard : undefined, tracker, found)
    : new UntrackedTarget(connection, options, works ? guard : undefined, fence);
}
