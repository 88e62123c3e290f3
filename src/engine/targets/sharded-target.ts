import slotOf from 'cluster-key-slot';
import { settleAll } from '../../async/settle-all.js';
import { describeAddress } from '../../redis/address.js';
import type { Connection } from '../../redis/connection.js';
import { type Commands, CommandWriter } from '../../redis/protocol/command-writer.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import { splitCommands } from '../../redis/protocol/split-commands.js';
import type { ClusterRouter } from '../../redis/transport/cluster-router.js';
import type { NodeConnection, SendOptions } from '../../redis/transport/node-connection.js';
import { type ProgressRecord, progressSlots, serialIn } from './progress-record.js';
import type { ProgressTracker } from './progress-tracker.js';
import type { Target } from './target.js';

/*
 * Each primary of a cluster can go back by itself. Suppose that one of three restarts with a shorter AOF, and has lost
 * its part of batches 8 and 9. Progress that is kept on another primary would still say 9.
 *
 * So each primary keeps a target progress of its own, in one of its slots. A batch claims that progress before its first
 * write to the primary, and advances it after its last. No guard can do so, since a transaction keeps to one slot.
 *
 * Slots move, so a repair cannot tell which keys the loss has hit. It writes the lost batches to all primaries again, in
 * order. Rows then end as they were, and an append is skipped where its key has a later batch.
 *
 * Invariant: a batch's claim, writes and advance reach a primary on one socket. After a restart or a failover in between,
 * the batch is refused, and the next attempt looks at the progress again.
 */

export class ShardedTarget implements Target {
  readonly checksExpectations = false;
  readonly #connection: Connection;
  readonly #router: ClusterRouter;
  readonly #options: SendOptions;
  readonly #tracker: ProgressTracker;
  /** The primaries that the running batch has claimed. */
  readonly #claimed = new Set<NodeConnection>();
  /** The progress that those primaries keep, by slot. */
  readonly #records = new Map<number, ProgressRecord>();
  readonly #sessions = new Map<NodeConnection, number>();

  constructor(connection: Connection, router: ClusterRouter, options: SendOptions, tracker: ProgressTracker) {
    this.#connection = connection;
    this.#router = router;
    this.#options = { ...options, admits: (node) => this.#admits(node) };
    this.#tracker = tracker;
  }

  /** Claims the primaries of these commands. */
  async prepare(commands: Commands): Promise<void> {
    if (!this.#isSpared) {
      // Sending nothing has the router learn the layout.
      if (this.#claimed.size === 0) await this.#router.send(new CommandWriter(0));
      const unclaimed = new Map<NodeConnection, number>();
      for (const { key } of splitCommands(commands)) {
        const slot = key ? slotOf(key) : 0;
        const node = this.#router.ownerOf(slot);
        if (!this.#claimed.has(node) && !unclaimed.has(node)) unclaimed.set(node, slot);
      }
      await settleAll([...unclaimed].map(([node, slot]) => this.#claim(node, slot)));
    }
    await this.#tracker.checkpoint.fence?.confirm();
  }

  write(commands: Commands): Promise<ReplyReader | undefined> {
    return this.#isSpared ? Promise.resolve(undefined) : this.#connection.send(commands, this.#options);
  }

  async advance(): Promise<void> {
    const tracker = this.#tracker;
    await tracker.checkpoint.fence?.confirm();
    const advances = [...this.#records.values()].map((record) =>
      this.#connection.send(tracker.addAdvance(new CommandWriter(1024), record), this.#options).then(
        (replies) => tracker.advanced(record, serialIn(replies)),
        (error) => Promise.reject(tracker.explain(error, record)),
      ),
    );
    await settleAll(advances);
    for (const ofBatch of [this.#claimed, this.#records, this.#sessions]) ofBatch.clear();
  }

  keepAlive(): Promise<unknown> {
    return Promise.all(
      [...this.#records.values()].map((record) => this.#tracker.claim(this.#connection, record)),
    );
  }

  /** Whether the batch runs again only for the sake of other servers. */
  get #isSpared(): boolean {
    const { batch, checkpoint } = this.#tracker;
    return (
      batch.kind === 'repair' &&
      !checkpoint.document.repairFor?.includes(describeAddress(this.#connection.address))
    );
  }

  /** A primary that was not claimed is let in when a slot has moved to it, but not in the place of one that was claimed. */
  #admits(node: NodeConnection): boolean {
    if (this.#sessions.has(node)) return this.#sessions.get(node) === node.session;
    return [...this.#records.keys()].every((slot) => this.#sessions.has(this.#router.ownerOf(slot)));
  }

  /** A primary that keeps no progress yet begins to keep it in `firstSlot`. */
  async #claim(node: NodeConnection, firstSlot: number): Promise<void> {
    const [connection, tracker] = [this.#connection, this.#tracker];
    const known = progressSlots(connection, tracker.checkpoint.document).filter(
      (slot) => this.#router.ownerOf(slot) === node,
    );
    const answered = (by: NodeConnection) => {
      if (!this.#sessions.has(by)) this.#sessions.set(by, by.session);
    };
    const claims = (known.length > 0 ? known : [firstSlot]).map(async (slot) => {
      const record = tracker.recordOn(connection, slot);
      if (await tracker.claim(connection, record, { answered })) this.#records.set(slot, record);
    });
    await settleAll(claims);
    this.#claimed.add(node);
  }
}
