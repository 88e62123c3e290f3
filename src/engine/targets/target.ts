import type { MaybePromise } from '../../async/maybe-promise.js';
import type { Expectation } from '../../redis/expectation.js';
import type { Commands } from '../../redis/protocol/command-writer.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';

/**
 * How one attempt writes to one server. There are three classes:
 *
 * - `UntrackedTarget` keeps no target progress, because the query has no checkpoint or the user may not store one there.
 * - `SingleTarget` is one server with one target progress.
 * - `ShardedTarget` is a cluster, each of whose primaries has its own target progress.
 */
export interface Target {
  /** Whether `write` takes expectations. */
  readonly checksExpectations: boolean;
  /** Does whatever must be answered before these commands may be sent. */
  prepare(commands: Commands): Promise<void> | undefined;
  write(commands: Commands, expectations?: readonly Expectation[]): Promise<ReplyReader | undefined>;
  /** Ends the writes of a commit. Afterwards the server's progress vouches for all of them. */
  advance(): MaybePromise<void>;
  /** Sends something on each socket that the commit still needs, since a server may close a socket that is idle. */
  keepAlive(): Promise<unknown>;
}
