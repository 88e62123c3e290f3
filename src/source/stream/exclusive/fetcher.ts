import type { Connection, RoutedConnection } from '../../../redis/connection.js';
import { BEGINNING, compareIds } from '../../../redis/entry-id.js';
import { USUAL_BLOCK_MS } from '../../../redis/idle-pace.js';
import { limitsOf } from '../../../redis/limits.js';
import { CommandWriter, encodedArguments } from '../../../redis/protocol/command-writer.js';
import { isReply } from '../../../redis/protocol/reply-error.js';
import type { ReplyReader } from '../../../redis/protocol/reply-reader.js';
import { describeKeys } from '../../source-checks.js';
import type { SourceContext } from '../../source-connector.js';
import { groupGone, inDoubt } from '../consumer-group.js';
import { Entries } from '../entries.js';
import type { EntryWatch } from '../entry-watch.js';
import { wasReplaced } from '../position.js';
import { readStreamInfo } from '../stream-info.js';
import type { StreamOptions } from '../stream-options.js';
import type { KeyBuffer, ReadWay } from './key-buffer.js';
import { PROBE, seenKey } from './seen-id.js';

/** With more keys than this, a wait is followed by probes of only the keys that need one. */
const PROBES_PER_WAIT = 16;
/** After a wait this long, one quiet key is probed, so that an idle query's commands do not grow with its keys. */
const LONG_BLOCK_MS = 2000;

const EVAL_PROBE = encodedArguments('EVAL', PROBE);

/** One key's part of a round: so many reads of `count` entries each. */
export interface KeyReads {
  readonly keyBuffer: KeyBuffer;
  readonly way: ReadWay;
  readonly reads: number;
  readonly count: number;
}

export interface FetcherSession {
  readonly options: StreamOptions;
  /** The source's own connection, since its reads block. */
  readonly reading: RoutedConnection;
  readonly watch: EntryWatch;
  readonly context: SourceContext;
}

type Collector = ReturnType<typeof Entries.collector>;

/** What is known of a key's probe before its reply. */
interface Probe {
  /** The arguments that are the same in all of the key's probes. */
  readonly head: Buffer;
  /** The stream's last id as it was known when the probe was sent. The probe must not fall short of it. */
  knownId: string;
}

/**
 * Makes one round of reads, and hands the entries to their keys. Each key's reads are followed by a probe. The probe shows
 * which entry should have come first, so that a group moved by someone else is noticed. It also gives the stream's figures,
 * which show whether entries were trimmed or the server has gone back.
 */
export class Fetcher {
  readonly maxReplyBytes: number;
  readonly #connection: Connection;
  readonly #options: StreamOptions;
  /** For each consumer, the arguments with which its reads begin. */
  readonly #readHeads: readonly Buffer[];
  readonly #probes = new Map<KeyBuffer, Probe>();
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
    this.maxReplyBytes = limitsOf(connection.address).maxReplyBytes;
    this.#received = received;
    this.#connection = connection;
    this.#options = options;
    this.#readHeads = consumers.map((consumer) =>
      encodedArguments('XREADGROUP', 'GROUP', options.group, consumer, 'COUNT'),
    );
    this.#watch = watch;
    this.#context = context;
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

  /** Resolves as soon as any of the keys has an entry, which it has then read, or when a wait is over. */
  wait(keyBuffers: readonly KeyBuffer[], count: number): Promise<void> {
    const watch = this.#watch;
    if (watch.groups.length > 1) return this.#waitInGroups(keyBuffers, count);
    const blockMs = this.#lastWaitFound ? (this.#options.readBlock ?? USUAL_BLOCK_MS) : watch.idleBlockMs;
    return this.#readAndProbe(keyBuffers, [keyBuffers], count, blockMs, true);
  }

  /** Ends a wait that is not a read. */
  halt(): void {
    this.#halted = true;
    this.#watch.end();
  }

  /** A transaction for each key keeps a stranger's read from falling between two of ours. */
  async #trip(plan: readonly KeyReads[], transaction = true): Promise<void> {
    const commands = new CommandWriter(3072);
    for (const { keyBuffer, way, reads, count } of plan) {
      if (transaction) commands.command('MULTI');
      if (way === 'range')
        commands.command('XRANGE', keyBuffer.key, `(${keyBuffer.cursor.id}`, '+', 'COUNT', count);
      else for (let i = 0; i < reads; i++) this.#addRead(commands, count, undefined, [keyBuffer]);
      this.#addProbe(commands, keyBuffer);
      if (transaction) commands.command('EXEC');
    }
    let reply: ReplyReader;
    try {
      reply = await this.#send(
        commands,
        plan.some(({ reads, count }) => reads * count > 1),
        0,
      );
    } catch (error) {
      // A full server queues nothing, and reading on may be what frees its memory. So each key then gets a single read
      // without a transaction, which leaves no gap for a stranger's read either.
      const singly = plan.map((reads) => ({ ...reads, reads: 1 }));
      if (transaction && isReply(error, 'out of memory')) return this.#trip(singly, false);
      throw error;
    }
    for (const { keyBuffer, way, reads, count } of plan) {
      if (transaction) {
        reply.skip(reads + 2);
        reply.number();
      }
      const collector = Entries.collector(keyBuffer.key, reply);
      let last = 0;
      for (let i = 0; i < reads; i++)
        last = way === 'range' ? collector.collect() : this.#collect(reply, () => collector);
      const mending = this.#receive(
        keyBuffer,
        way,
        collector.entries(),
        reply,
        transaction ? last < count : undefined,
      );
      if (mending) await mending;
    }
  }

  /** For keys that one read cannot name together. */
  async #waitInGroups(keyBuffers: readonly KeyBuffer[], count: number): Promise<void> {
    const watch = this.#watch;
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
    await this.drain(due.map((keyBuffer) => ({ keyBuffer, way: 'group', reads: 1, count })));
  }

  /** Makes one read for each group of keys. `everyMs` is how long the read blocks, or else how often quiet keys are probed. */
  async #readAndProbe(
    keyBuffers: readonly KeyBuffer[],
    groups: readonly (readonly KeyBuffer[])[],
    count: number,
    everyMs: number,
    blocks: boolean,
  ): Promise<void> {
    const commands = new CommandWriter(3072);
    for (const group of groups) this.#addRead(commands, count, blocks ? everyMs : undefined, group);
    const most = everyMs < LONG_BLOCK_MS || this.#lastWaitFound ? PROBES_PER_WAIT : 1;
    const probesAll = blocks && keyBuffers.length <= most;
    if (probesAll) for (const keyBuffer of keyBuffers) this.#addProbe(commands, keyBuffer);
    const reply = await this.#send(commands, count > 1, blocks ? everyMs : 0);
    const collectors = new Map<string, Collector>();
    const collectorOf = (key: string) =>
      collectors.get(key) ?? (collectors.set(key, Entries.collector(key, reply)).get(key) as Collector);
    for (const _ of groups) this.#collect(reply, collectorOf);
    this.#lastWaitFound = collectors.size > 0;
    const probed = probesAll ? keyBuffers : this.#dueForProbe(keyBuffers, collectors, everyMs);
    const probes = probesAll ? reply : await this.#sendProbes(probed);
    for (const keyBuffer of probed) {
      const mending = this.#receive(keyBuffer, 'group', collectorOf(keyBuffer.key).entries(), probes);
      if (mending) await mending;
    }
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

  #addRead(
    commands: CommandWriter,
    count: number,
    blockMs: number | undefined,
    keyBuffers: readonly KeyBuffer[],
  ): void {
    const { ack } = this.#options;
    commands
      .begin(7 + (blockMs === undefined ? 0 : 2) + (ack ? 0 : 1) + 2 * keyBuffers.length)
      .encoded(this.#readHeads[this.#turn++ % this.#readHeads.length] as Buffer)
      .argument(count);
    if (blockMs !== undefined) commands.argument('BLOCK').argument(blockMs);
    if (!ack) commands.argument('NOACK');
    commands.argument('STREAMS');
    for (const { key } of keyBuffers) commands.argument(key);
    for (const _ of keyBuffers) commands.argument('>');
  }

  #addProbe(commands: CommandWriter, keyBuffer: KeyBuffer): void {
    const { key, group, cursor, info } = keyBuffer;
    const { checkpointed, queryId } = this.#context;
    let probe = this.#probes.get(keyBuffer);
    if (!probe) {
      const keys = checkpointed ? [key, seenKey(group)] : [key];
      probe = { head: encodedArguments(keys.length, ...keys, queryId, group.name), knownId: BEGINNING };
      this.#probes.set(keyBuffer, probe);
    }
    probe.knownId = info?.lastId ?? BEGINNING;
    commands
      .begin(checkpointed ? 9 : 8)
      .encoded(EVAL_PROBE)
      .encoded(probe.head)
      .argument(cursor.id)
      .argument(cursor.passed ?? '');
  }

  #sendProbes(keyBuffers: readonly KeyBuffer[]): Promise<ReplyReader> {
    const commands = new CommandWriter();
    for (const keyBuffer of keyBuffers) this.#addProbe(commands, keyBuffer);
    return this.#send(commands, false, 0);
  }

  /** A reply that is too large is given up only if `canShrink`, since a single entry must be read whatever its size. */
  #send(commands: CommandWriter, canShrink: boolean, blockMs: number): Promise<ReplyReader> {
    const { keys, group, replyBytes } = this.#options;
    return this.#connection
      .send(commands, { blockMs, maxBytes: canShrink ? replyBytes : undefined })
      .catch((error) => {
        throw groupGone(error, describeKeys(keys), group);
      });
  }

  /** Reads one XREADGROUP reply, and gives each stream's entries to that stream's collector. Returns how many there were. */
  #collect(reply: ReplyReader, collectorOf: (key: string) => Collector): number {
    let count = 0;
    for (let streams = reply.number(); streams > 0; streams--) {
      reply.number();
      reply.bulk();
      count += collectorOf(reply.text() as string).collect();
    }
    return count;
  }

  /**
   * Reads a key's probe from the reply, checks the entries against it, and hands them to the key. `exhausted` says whether the
   * read reached the stream's end, and is given only where the probe saw the same moment as the read. It gives a promise if
   * the group must be put right, because entries were lost.
   */
  #receive(
    keyBuffer: KeyBuffer,
    way: ReadWay,
    entries: Entries,
    reply: ReplyReader,
    exhausted?: boolean,
  ): Promise<void> | undefined {
    const { knownId } = this.#probes.get(keyBuffer) as Probe;
    const { cursor } = keyBuffer;
    reply.number();
    const info = readStreamInfo(reply);
    const noteWentBack = reply.number() === 1;
    const [expected, nextBytes = 0] = reply.value() as [id?: string, bytes?: number];
    const end = reply.position;
    const first = entries.length > 0 ? entries.idAt(0) : undefined;
    info.entryBytes = Math.max(info.entryBytes, nextBytes);
    // A group that has gone back gives old entries again, but a read by range has only the note to go by.
    if (
      wasReplaced(cursor, info) ||
      compareIds(info.lastId, knownId) < 0 ||
      (way === 'range' && noteWentBack)
    )
      throw inDoubt(keyBuffer.key, 'the stream has gone back');
    const repeated = first !== undefined && compareIds(first, cursor.id) <= 0;
    const skipped =
      expected !== undefined && (first === undefined ? exhausted : compareIds(expected, first) < 0);
    if (repeated || skipped) throw keyBuffer.movedByAnother();
    const missed = keyBuffer.receive(entries, info, exhausted ?? expected === undefined, way);
    this.#received(entries);
    // The entries may lie in the same reply, and looking at them has moved its position.
    reply.position = end;
    if (!missed || keyBuffer.groupAt !== undefined) return undefined;
    const { group, scannedId } = keyBuffer;
    return group
      .moveTo(keyBuffer.cursor)
      .then(() => group.clear(`(${cursor.id}`, first === undefined ? scannedId : `(${first}`))
      .then(() => {
        reply.position = end;
      });
  }
}
