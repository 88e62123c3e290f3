import { setTimeout as sleep } from 'node:timers/promises';
import type { RoutedConnection } from '../../redis/connection.js';
import { groupsBySlot } from '../../redis/connection.js';
import type { IdlePace } from '../../redis/idle-pace.js';
import { MAX_STRETCH, USUAL_BLOCK_MS } from '../../redis/idle-pace.js';
import type { Pool } from '../../redis/pool.js';
import { runsOf } from '../../redis/protocol/bounded.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { isReply } from '../../redis/protocol/reply-error.js';
import type { StreamOptions } from './stream-options.js';

/** Each group of keys blocks on a connection of its own. More groups than this are polled. */
const MAX_BLOCKED = 32;
/** The longest pause between polls of a few keys. With many it is a millisecond for each. */
const MAX_PAUSE_MS = 50;
const LONGEST_ID = '0'.repeat(14);
/** What a read has beside its keys and their ids. */
const READ_HEAD = new Array<string>(10).fill(' '.repeat(100));

/**
 * How a reader waits for entries. One read cannot block on keys of several slots, or on more keys than a command may
 * have, so the keys form groups that each wait with XREAD. That takes nothing, so a wait that is cut short leaves no entry pending.
 */
export class EntryWatch {
  /** The keys that one read may name together. */
  readonly groups: readonly (readonly string[])[];
  readonly #connect: () => RoutedConnection;
  readonly #options: StreamOptions;
  readonly #pace: IdlePace;
  readonly #connections: RoutedConnection[] = [];
  readonly #blocked = new Set<number>();
  readonly #woken = new Set<string>();
  readonly #ended = new AbortController();
  #failure: { error: unknown } | undefined;
  #wake = () => {};
  #polls: boolean;
  #pauseMs = 0;

  private constructor(
    groups: readonly (readonly string[])[],
    pool: Pool,
    options: StreamOptions,
    pace: IdlePace,
  ) {
    this.groups = groups;
    this.#connect = () => pool.dedicated(options.locate);
    this.#options = options;
    this.#pace = pace;
    this.#polls = groups.length > MAX_BLOCKED;
  }

  /** Also tells the query's pace how many commands the source's chores take. */
  static async open(pool: Pool, options: StreamOptions, pace: IdlePace): Promise<EntryWatch> {
    const { keys, locate, sharing, tasks, readBlock } = options;
    const connection = pool.get(locate);
    const groups = (await groupsBySlot(connection, keys, (key) => key)).flatMap((group) =>
      runsOf(connection.address, READ_HEAD, group, (key) => [key, LONGEST_ID]),
    );
    // A task's group passes to its successor with the checkpoint, so a long lease of the group keeps nobody waiting.
    if (tasks > 0) pace.addSource(Math.min(2 * tasks, 4 * MAX_STRETCH), readBlock);
    else
      pace.addSource(
        Math.min(sharing === 'shared' ? keys.length : groups.length * 0.75, MAX_STRETCH),
        readBlock,
      );
    return new EntryWatch(groups, pool, options, pace);
  }

  /** Whether `wait` only pauses, after which the reader must look at every key. */
  get polls(): boolean {
    return this.#polls;
  }

  /** How long a read blocks when nothing has come for a while. */
  get idleBlockMs(): number {
    return this.#pace.blockMs(this.#options.readBlock);
  }

  /** Resolves to the keys that have an entry after the id given for them, or to none when a wait is over. */
  async wait(idOf: (key: string) => string): Promise<string[]> {
    if (this.#polls) await this.#pause();
    else if (this.#woken.size === 0 && !this.#failure && !this.#ended.signal.aborted) {
      for (const index of this.groups.keys()) if (!this.#blocked.has(index)) void this.#block(index, idOf);
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    if (this.#failure) throw this.#failure.error;
    const woken = [...this.#woken];
    this.#woken.clear();
    return woken;
  }

  /** Has the pauses between polls begin again at their shortest. */
  found(): void {
    this.#pauseMs = 0;
  }

  end(): void {
    this.#ended.abort();
    for (const connection of this.#connections) connection.close();
    this.#wake();
  }

  async #block(index: number, idOf: (key: string) => string): Promise<void> {
    const [keys, blockMs] = [this.groups[index] as readonly string[], this.idleBlockMs];
    const read = new CommandWriter().list(
      ['XREAD', 'COUNT', 1, 'BLOCK', blockMs, 'STREAMS'],
      [...keys, ...keys.map(idOf)],
    );
    this.#blocked.add(index);
    try {
      this.#connections[index] ??= this.#connect();
      const reply = await this.#connections[index].send(read, { blockMs });
      for (let streams = reply.number(); streams > 0; streams--, reply.skip()) {
        reply.number();
        this.#woken.add(reply.value() as string);
      }
    } catch (error) {
      if (isReply(error, 'denied')) this.#polls = true;
      else if (!this.#ended.signal.aborted) this.#failure ??= { error };
    }
    this.#blocked.delete(index);
    this.#wake();
  }

  async #pause(): Promise<void> {
    const { keys, readBlock = USUAL_BLOCK_MS } = this.#options;
    this.#pauseMs = Math.min(this.#pauseMs * 2 || 1, Math.max(MAX_PAUSE_MS, keys.length), readBlock);
    await sleep(this.#pauseMs, undefined, { signal: this.#ended.signal }).catch(() => {});
  }
}
