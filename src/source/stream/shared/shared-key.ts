import { BEGINNING, compareIds } from '../../../redis/entry-id.js';
import { CommandWriter } from '../../../redis/protocol/command-writer.js';
import { isReply } from '../../../redis/protocol/reply-error.js';
import { show } from '../../../show.js';
import { BUFFER_BYTES, MAX_REPLY_BYTES } from '../../size-limits.js';
import { PartitionGone } from '../../source-connector.js';
import type { ConsumerGroup } from '../consumer-group.js';
import type { KeySlice } from '../entries.js';
import { Entries } from '../entries.js';
import { type LossCheck, lagOf, type Position, startingAt } from '../position.js';
import { fetchStreamInfo, readStreamInfo, STREAM_INFO, type StreamInfo } from '../stream-info.js';

const STREAM_AND_GROUPS = `${STREAM_INFO}
return {info, redis.call('XINFO', 'GROUPS', stream)}`;

const GONE = ['no group', 'no stream'] as const;

/** One key of a shared source. Other workers move its group too, so it asks where that stands before each read. */
export class SharedKey {
  readonly key: string;
  position: Position = { id: BEGINNING, passed: null };
  /** Entries that any worker holds. */
  pending = 0;
  #info: StreamInfo | undefined;
  #lastEntryBytes = 1;

  constructor(
    readonly group: ConsumerGroup,
    readonly loss: LossCheck,
    /** Whether a pattern found it, in which case a deleted stream is not made again. */
    readonly isDiscovered = false,
  ) {
    this.key = group.key;
  }

  get lastId(): string {
    return this.#info?.lastId ?? BEGINNING;
  }

  get entryBytes(): number {
    return Math.max(this.#info?.entryBytes ?? 0, this.#lastEntryBytes);
  }

  /** Entries that no worker has been given. */
  get backlog(): number | null {
    return lagOf(this.position, this.#info);
  }

  /** Whether entries are waiting, up to an end offset if one is given. */
  isBehind(end = this.lastId): boolean {
    return this.#info?.length !== 0 && [end, this.lastId].every((id) => compareIds(this.position.id, id) < 0);
  }

  /** Creates the group at `start`, an id or `'latest'`, unless it exists. */
  async join(start = 'latest'): Promise<void> {
    if (await this.#look()) return;
    const info = await fetchStreamInfo(this.group.connection, this.key);
    const id = start === 'latest' ? (info?.lastId ?? BEGINNING) : start;
    await this.group.create(info ? startingAt(id, info) : { id, passed: null });
    await this.#look();
  }

  async refresh({ id } = this.position): Promise<void> {
    if (await this.#look()) return;
    if (this.isDiscovered && !(await fetchStreamInfo(this.group.connection, this.key)))
      throw new PartitionGone(this.key);
    this.loss.report(
      `it, or its group ${show(this.group.name)} with the list of what was pending up to ${id}, was deleted`,
    );
    const info = await fetchStreamInfo(this.group.connection, this.key);
    await this.join(info && compareIds(info.lastId, id) >= 0 ? id : BEGINNING);
  }

  /**
   * Resolves to nothing if other workers were quicker, and to several parts if the entries are too large for one
   * batch. Those of a reply that is dropped stay pending, and are claimed a batch at a time.
   */
  async read(consumer: string, count: number): Promise<KeySlice[]> {
    const { connection, key, name } = this.group;
    const reply = await connection.send(
      new CommandWriter().command('XREADGROUP', 'GROUP', name, consumer, 'COUNT', count, 'STREAMS', key, '>'),
      {
        tolerate: GONE,
        maxBytes: count > 1 ? MAX_REPLY_BYTES : undefined,
        expectedBytes: count * this.entryBytes,
      },
    );
    if (reply.atError || reply.number() <= 0) {
      // All that was known of has been delivered, or deleted.
      this.position = { id: this.lastId, passed: null };
      return [];
    }
    reply.number();
    reply.bulk();
    let rest = Entries.read(key, reply);
    this.#lastEntryBytes = rest.bytes / rest.length;
    const parts: KeySlice[] = [];
    while (rest.length > 0) {
      const fitting = Math.max(rest.countWithin(BUFFER_BYTES), 1);
      parts.push(this.#pass(rest.slice(0, fitting)));
      rest = rest.slice(fitting);
    }
    return parts;
  }

  #pass(entries: Entries): KeySlice {
    const { key, position: from } = this;
    this.position = {
      id: entries.idAt(entries.length - 1),
      passed: from.passed === null ? null : from.passed + entries.length,
    };
    return { range: { partition: key, from, to: this.position, count: entries.length }, entries: [entries] };
  }

  /** Resolves to whether the group exists. Its count and the stream's must be of one moment. */
  async #look(): Promise<boolean> {
    const { connection, key } = this.group;
    const reply = await connection
      .send(new CommandWriter().command('EVAL', STREAM_AND_GROUPS, 1, key))
      .catch((error) => {
        if (!isReply(error, ...GONE)) throw error;
      });
    if (!reply) return false;
    reply.number();
    const info = readStreamInfo(reply);
    const found = this.group.findIn(reply.value(), info, true);
    if (!found) return false;
    const position =
      found.position.id === BEGINNING && found.position.passed === null
        ? found.position
        : this.loss.check(found.position, info);
    // At worst this gives out again what another worker has just read.
    if (
      found.position.passed !== null &&
      position.passed !== null &&
      position.passed !== found.position.passed
    )
      await this.group.moveTo(position);
    [this.#info, this.position, this.pending] = [info, position, found.pending];
    return true;
  }
}
