import {
  describeLayout,
  fetchLayout,
  isSameLayout,
  type Layout,
  REPARTITION_STEPS,
} from '../../keys/partition-layout.js';
import { partitionKeys } from '../../keys/partitions.js';
import type { Connection } from '../../redis/connection.js';
import { compareIds } from '../../redis/entry-id.js';
import { show } from '../../show.js';
import { Once, type Warn } from '../../warnings.js';
import { describeKeys } from '../source-checks.js';
import { ConsumerGroup } from './consumer-group.js';
import { fetchStreamInfo } from './stream-info.js';
import type { StreamOptions } from './stream-options.js';

/** Warns, once for each problem, if a partitioned stream is written in another layout than it is read in. */
export class LayoutWatch {
  readonly #connection: Connection;
  readonly #group: string;
  readonly #own: Layout;
  readonly #warn: Warn;
  /** The keys as the user gave them, without the number of a partition. */
  readonly #keys: readonly string[];
  readonly #lastSeen = new Map<string, Layout>();
  readonly #once = new Once();

  /** Of the tasks of a partitioned query, only the task of partition 0 finds a key to watch. */
  constructor(connection: Connection, options: StreamOptions, partitions: number, warn: Warn) {
    this.#connection = connection;
    this.#group = options.group;
    this.#own = { partitions, partitionBy: options.partitionBy };
    this.#warn = warn;
    this.#keys = options.keys.flatMap((key) => (key.endsWith(':0') ? [key.slice(0, -2)] : []));
  }

  /** It never rejects. */
  async check(): Promise<void> {
    await Promise.all(this.#keys.map((key) => this.#checkKey(key)));
  }

  async #checkKey(key: string): Promise<void> {
    const own = this.#own;
    const written = await fetchLayout(this.#connection, key);
    const before = this.#lastSeen.get(key);
    if (written) this.#lastSeen.set(key, written);
    const problem = written && this.#conflict(written, before);
    if (problem) {
      this.#warnOnce(
        `${show(key)} is written in ${describeLayout(written)}, but this query reads ${describeLayout(own)}. ${problem} Give all writers and readers one layout.`,
      );
      return;
    }
    // A writer may have had more partitions for a while. A writer that keeps no record shows only by its next stream.
    const beyond = partitionKeys(key, written?.widest ?? own.partitions + 1).slice(own.partitions);
    const hasUnread = await Promise.all(beyond.map((name) => this.#hasUnread(name).catch(() => false)));
    const unread = beyond.filter((_, i) => hasUnread[i]);
    if (unread.length > 0)
      this.#warnOnce(
        `this query reads ${describeLayout(own)} of ${show(key)}, but a writer with more partitions has left unread entries in ${describeKeys(unread.map(show))}. Read those streams, or delete them.`,
      );
  }

  #conflict(written: Layout, before: Layout | undefined): string | undefined {
    const { partitions, partitionBy } = this.#own;
    if (written.partitions > partitions) return 'It misses the rows of the other partitions.';
    if (written.partitions < partitions)
      return 'Rows with equal values may be in several partitions, out of order and apart from their state.';
    if (partitionBy.length === 0) return undefined;
    // Rows that are equal in the reader's columns stay together as long as the writer uses no other column.
    if (!written.partitionBy.every((column) => partitionBy.includes(column)))
      return 'Rows that share their state may be in different partitions.';
    if (before && !isSameLayout(before, written))
      return `It was written in ${describeLayout(before)} until now, so rows have moved away from their state.`;
    return undefined;
  }

  async #hasUnread(key: string): Promise<boolean> {
    const info = await fetchStreamInfo(this.#connection, key);
    if (!info?.length) return false;
    const position = await new ConsumerGroup(this.#connection, key, this.#group).position(info, false);
    return !position || position.pendingAfter !== undefined || compareIds(position.id, info.lastId) < 0;
  }

  #warnOnce(problem: string): void {
    if (this.#once.isDue(problem)) this.#warn('DATA_LOSS', `readStream: ${problem} ${REPARTITION_STEPS}`);
  }
}
