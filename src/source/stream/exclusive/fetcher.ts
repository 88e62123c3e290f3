import type { Connection, RoutedConnection } from '../../../redis/connection.js';
import { BEGINNING, compareIds } from '../../../redis/entry-id.js';
import { USUAL_BLOCK_MS } from '../../../redis/idle-pace.js';
import { limitsOf } from '../../../redis/limits.js';
import { CommandWriter } from '../../../redis/protocol/command-writer.js';
import { isReply } from '../../../redis/protocol/reply-error.js';
import type { ReplyReader } from '../../../redis/protocol/reply-reader.js';
import { show } from '../../../show.js';
import { describeKeys } from '../../source-checks.js';
import type { SourceContext } from '../../source-connector.js';
import { groupGone, inDoubt } from '../consumer-group.js';
import { Entries } from '../entries.js';
import type { EntryWatch } from '../entry-watch.js';
import { wasReplaced } from '../position.js';
import { readStreamInfo } from '../stream-info.js';
import type { StreamOptions } from '../stream-options.js';
import type { KeyBuffer } from './key-buffer.js';
import { PROBE, seenKey } from './seen-id.js';

/** With more keys than this, a wait is followed by probes of only those that need one. */
const PROBES_PER_WAIT = 16;
/** After a wait this long, one quiet key is probed, so that an idle query's commands do not grow with its keys. */
const LONG_BLOCK_MS = 2000;

export interface KeyReads {
  readonly keyBuffer: KeyBuffer;
  readonly reads: number;
  readonly count: number;
}

export interface FetcherSession {
  readonly options: StreamOptions;
  /** For XREADGROUP alone, since it blocks. */
  readonly reading: RoutedConnection;
  readonly watch: EntryWatch;
  readonly context: SourceContext;
}

type Collector = ReturnType<typeof Entries.collector>;

/**
 * Makes one round trip of XREADGROUPs and hands the entries to their keys. Each key's reads are followed
 * by a probe. It shows what should have come first, so that a group moved by someone else is noticed, and it gives the
 * stream's figures, which show whether entries were trimmed.
 */
export class Fetcher {
  readonly #connection: Connection;
  readonly #options: StreamOptions;
  readonly #consumers: readonly string[];
  /** Each stream's last id as known before the round, which the probes must not fall short of. */
  readonly #knownIds = new Map<KeyBuffer, string>();
  readonly #watch: EntryWatch;
  readonly #context: SourceContext;
  readonly #received: (entries: Entries) => void;
  #turn = 0;
  #probedAt = -Infinity;
  #nextQuiet = 0;
  #lastWaitFound = true;
  #halted = false;

  constructor(
    { reading: connection, options, watch, context }: FetcherSession,
    consumers: readonly string[],
    received: (entries: Entries) => void,
  ) {
    this.#received = received;
    this.#connection = connection;
    this.#options = options;
    this.#consumers = consumers;
    this.#watch = watch;
    this.#context = context;
  }

  get maxReplyBytes(): number {
    return limitsOf(this.#connection.address).maxReplyBytes;
  }

  /** False where `wait` has to poll. */
  get canBlock(): boolean {
    return !this.#watch.polls;
  }

  /** Reads what is there, in as many round trips as the size of the replies calls for. After a lost reply, `maxRows` is low. */
  async drain(plan: readonly KeyReads[], maxRows = Infinity): Promise<void> {
    let [trip, bytes, rows]: [KeyReads[], number, number] = [[], 0, 0];
    for (const own of plan) {
      const { keyBuffer, reads, count } = own;
      // Keys that have never had an entry are unlikely to get large ones all at once.
      const expected = keyBuffer.isMeasured ? reads * count * keyBuffer.entryBytes : 0;
      if (trip.length > 0 && (bytes + expected > this.maxReplyBytes || rows + reads * count > maxRows)) {
        await this.#trip(trip);
        [trip, bytes, rows] = [[], 0, 0];
      }
      trip.push(own);
      bytes += expected;
      rows += reads * count;
    }
    await this.#trip(trip);
  }

  /** A transaction for each key keeps a stranger's read from falling between two of ours. */
  async #trip(plan: readonly KeyReads[], transaction = true): Promise<void> {
    const commands = new CommandWriter(3072);
    for (const { keyBuffer, reads, count } of plan) {
      if (transaction) commands.command('MULTI');
      for (let i = 0; i < reads; i++) this.#read(commands, count, [], [keyBuffer]);
      this.#probe(commands, keyBuffer);
      if (transaction) commands.command('EXEC');
    }
    let reply: ReplyReader;
    try {
      reply = await this.#send(
        commands,
        plan.some(({ reads, count }) => reads * count > 1) ? this.#options.replyBytes : undefined,
        0,
      );
    } catch (error) {
      // A full server queues nothing, and reading on may be what frees its memory.
      // It is one read a key then, which leaves no gap for a stranger's.
      const singly = plan.map((reads) => ({ ...reads, reads: 1 }));
      if (transaction && isReply(error, 'out of memory')) return this.#trip(singly, false);
      throw error;
    }
    for (const { keyBuffer, reads, count } of plan) {
      if (transaction) {
        reply.skip(reads + 2);
        reply.number();
      }
      const collector = Entries.collector(keyBuffer.key, reply);
      let last = 0;
      for (let i = 0; i < reads; i++) last = this.#collect(reply, () => collector);
      reply.position = await this.#receive(keyBuffer, collector.entries(), reply, last < count);
    }
  }

  /** Returns as soon as any of the keys has an entry, which it has then read, or when a wait is over. */
  async wait(keyBuffers: readonly KeyBuffer[], count: number): Promise<void> {
    const watch = this.#watch;
    const blockMs = this.#lastWaitFound ? (this.#options.readBlock ?? USUAL_BLOCK_MS) : watch.idleBlockMs;
    if (watch.groups.length === 1) return this.#readAndProbe(keyBuffers, [keyBuffers], count, blockMs, true);
    const byKey = new Map(keyBuffers.map((keyBuffer) => [keyBuffer.key, keyBuffer]));
    const bufferOf = (key: string) => byKey.get(key) as KeyBuffer;
    if (watch.polls) {
      const groups = watch.groups.map((keys) => keys.map(bufferOf));
      await this.#readAndProbe(keyBuffers, groups, count, this.#options.readBlock ?? USUAL_BLOCK_MS, false);
      if (this.#lastWaitFound) return watch.found();
    }
    const woken = (await watch.wait((key) => bufferOf(key).cursor.id)).map(bufferOf);
    if (watch.polls || this.#halted) return;
    const due = woken.length > 0 ? woken : this.#dueForProbe(keyBuffers, new Map(), watch.idleBlockMs);
    await this.drain(due.map((keyBuffer) => ({ keyBuffer, reads: 1, count })));
  }

  /** Ends a wait that is not a read. */
  halt(): void {
    this.#halted = true;
    this.#watch.end();
  }

  /** One read for each group of keys. `everyMs` is how long it blocks, or else how often quiet keys are probed. */
  async #readAndProbe(
    keyBuffers: readonly KeyBuffer[],
    groups: readonly (readonly KeyBuffer[])[],
    count: number,
    everyMs: number,
    blocks: boolean,
  ): Promise<void> {
    const commands = new CommandWriter(3072);
    for (const group of groups) this.#read(commands, count, blocks ? ['BLOCK', everyMs] : [], group);
    const most = everyMs < LONG_BLOCK_MS || this.#lastWaitFound ? PROBES_PER_WAIT : 1;
    const probesAll = blocks && keyBuffers.length <= most;
    if (probesAll) for (const keyBuffer of keyBuffers) this.#probe(commands, keyBuffer);
    const reply = await this.#send(
      commands,
      count > 1 ? this.#options.replyBytes : undefined,
      blocks ? everyMs : 0,
    );
    const collectors = new Map<string, Collector>();
    const collectorOf = (key: string) =>
      collectors.get(key) ?? (collectors.set(key, Entries.collector(key, reply)).get(key) as Collector);
    for (const _ of groups) this.#collect(reply, () => collectorOf(reply.text() as string));
    this.#lastWaitFound = collectors.size > 0;
    const probed = probesAll ? keyBuffers : this.#dueForProbe(keyBuffers, collectors, everyMs);
    const later = new CommandWriter();
    if (!probesAll) for (const keyBuffer of probed) this.#probe(later, keyBuffer);
    const probes = probesAll ? reply : await this.#send(later, undefined, 0);
    for (const keyBuffer of probed)
      probes.position = await this.#receive(keyBuffer, collectorOf(keyBuffer.key).entries(), probes);
  }

  /** The keys that gave entries, and now and then some of the others in turn. */
  #dueForProbe(
    keyBuffers: readonly KeyBuffer[],
    gave: ReadonlyMap<string, unknown>,
    everyMs: number,
  ): KeyBuffer[] {
    const now = performance.now();
    const most = everyMs < LONG_BLOCK_MS ? PROBES_PER_WAIT : 1;
    const quiet = now - this.#probedAt >= everyMs ? most : 0;
    const first = this.#nextQuiet;
    if (quiet > 0) [this.#probedAt, this.#nextQuiet] = [now, (first + quiet) % keyBuffers.length];
    return keyBuffers.filter(
      ({ key }, i) => gave.has(key) || (i - first + keyBuffers.length) % keyBuffers.length < quiet,
    );
  }

  #read(
    commands: CommandWriter,
    count: number,
    block: readonly (string | number)[],
    keyBuffers: readonly KeyBuffer[],
  ): void {
    const { group, ack } = this.#options;
    const consumer = this.#consumers[this.#turn++ % this.#consumers.length] as string;
    const head = [
      'XREADGROUP',
      'GROUP',
      group,
      consumer,
      'COUNT',
      count,
      ...block,
      ...(ack ? [] : ['NOACK']),
      'STREAMS',
    ];
    commands.list(head, [...keyBuffers.map(({ key }) => key), ...keyBuffers.map(() => '>')]);
  }

  #probe(commands: CommandWriter, keyBuffer: KeyBuffer): void {
    const { key, group, cursor, info } = keyBuffer;
    this.#knownIds.set(keyBuffer, info?.lastId ?? BEGINNING);
    const keys = this.#context.checkpointed ? [key, seenKey(group)] : [key];
    commands.command(
      'EVAL',
      PROBE,
      keys.length,
      ...keys,
      cursor.id,
      this.#context.queryId,
      group.name,
      cursor.passed ?? '',
    );
  }

  async #send(commands: CommandWriter, maxBytes: number | undefined, blockMs: number): Promise<ReplyReader> {
    try {
      return await this.#connection.send(commands, { blockMs, maxBytes });
    } catch (error) {
      throw groupGone(error, describeKeys(this.#options.keys), this.#options.group);
    }
  }

  /** Passes one XREADGROUP reply. `collectorFor` is called with a key as the last string passed. */
  #collect(reply: ReplyReader, collectorFor: () => Collector): number {
    let count = 0;
    for (let streams = reply.number(); streams > 0; streams--) {
      reply.number();
      reply.bulk();
      count += collectorFor().collect();
    }
    return count;
  }

  /** Reads a key's probe. `exhausted` is given only where it saw the same moment as the reads. */
  async #receive(
    keyBuffer: KeyBuffer,
    entries: Entries,
    reply: ReplyReader,
    exhausted?: boolean,
  ): Promise<number> {
    const knownId = this.#knownIds.get(keyBuffer) ?? BEGINNING;
    reply.number();
    const info = readStreamInfo(reply);
    const [expected, nextBytes = 0] = reply.value() as [id?: string, bytes?: number];
    const end = reply.position;
    const first = entries.length > 0 ? entries.idAt(0) : undefined;
    info.entryBytes = Math.max(info.entryBytes, nextBytes);
    if (wasReplaced(keyBuffer.cursor, info) || compareIds(info.lastId, knownId) < 0)
      throw inDoubt(keyBuffer.key, 'the stream has gone back');
    const repeated = first !== undefined && compareIds(first, keyBuffer.cursor.id) <= 0;
    const skipped =
      expected !== undefined && (first === undefined ? exhausted : compareIds(expected, first) < 0);
    if (repeated || skipped) {
      const message = `someone else has read from or moved the group ${show(keyBuffer.group.name)}, which is put back`;
      keyBuffer.loss.warn(
        'GROUP_MOVED',
        `Stream ${show(keyBuffer.key)}: ${message}. Give each reader a group of its own.`,
      );
      throw inDoubt(keyBuffer.key, message);
    }
    const from = keyBuffer.cursor.id;
    const missed = keyBuffer.receive(entries, info, exhausted ?? expected === undefined);
    this.#received(entries);
    if (missed) {
      await keyBuffer.group.moveTo(keyBuffer.cursor);
      await keyBuffer.group.clear(`(${from}`, first === undefined ? keyBuffer.scannedId : `(${first}`);
    }
    return end;
  }
}
