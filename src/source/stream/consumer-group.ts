import { MillraceError } from '../../errors.js';
import type { Connection } from '../../redis/connection.js';
import { BEGINNING, compareIds } from '../../redis/entry-id.js';
import { limitsOf } from '../../redis/limits.js';
import { bounded } from '../../redis/protocol/bounded.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { isReply } from '../../redis/protocol/reply-error.js';
import type { Reply } from '../../redis/protocol/reply-reader.js';
import { show } from '../../show.js';
import { type Position, startingAt } from './position.js';
import type { StreamInfo } from './stream-info.js';

const PAGE = 5000;
/** Mostly nothing is pending. A small first page lets the questions about many keys share a round trip. */
const FIRST_PAGE = 8;
/** About what XPENDING says of one entry. */
const PENDING_BYTES = 120;

const ABSENT = ['no group', 'no stream'] as const;

const toMap = (pairs: Reply[]) =>
  new Map(pairs.flatMap((name, i) => (i % 2 ? [] : [[name, pairs[i + 1]] as const])));

/** A position as XGROUP takes it. */
export const placeOf = ({ id, passed }: Position) => (passed === null ? [id] : [id, 'ENTRIESREAD', passed]);

export function inDoubt(key: string, reason: string): MillraceError {
  return new MillraceError('GROUP_MOVED', `Stream ${show(key)}: ${reason}.`, { retriable: true });
}

/** Turns a reply that says the stream or group is gone into a reason to recover. Other errors pass unchanged. */
export function groupGone(error: unknown, key: string, group: string): unknown {
  return isReply(error, ...ABSENT, 'unblocked')
    ? inDoubt(key, `the stream or its group ${show(group)} is gone`)
    : error;
}

/** One stream's consumer group. It mirrors the checkpoint, or stands in for it where there is none. */
export class ConsumerGroup {
  constructor(
    readonly connection: Connection,
    readonly key: string,
    readonly name: string,
  ) {}

  /** Where the group stands, or undefined if it does not exist. Its count is `trusted` if we are the ones who keep it right. */
  async position(info: StreamInfo, trusted: boolean): Promise<Position | undefined> {
    const found = this.findIn(await this.connection.call('XINFO', 'GROUPS', this.key), info, trusted);
    return found?.pending ? { ...found.position, pendingAfter: BEGINNING } : found?.position;
  }

  /** The same from a reply to XINFO GROUPS, with how many entries are pending. */
  findIn(
    groups: Reply,
    info: StreamInfo,
    trusted: boolean,
  ): { position: Position; pending: number } | undefined {
    const group = (groups as Reply[][]).map(toMap).find((facts) => facts.get('name') === this.name);
    if (!group) return undefined;
    const id = group.get('last-delivered-id') as string;
    const counted = (group.get('entries-read') ?? null) as number | null;
    const gone = (info.added ?? 0) - info.length;
    const trimmedUpTo = info.firstId === undefined || compareIds(info.firstId, id) > 0;
    // Redis's count drifts after trimming and XDEL, so it is used only where it could be true.
    const plausible =
      counted !== null &&
      (trimmedUpTo ? trusted && counted <= gone : counted > gone && counted < (info.added ?? 0));
    const position =
      plausible && compareIds(id, info.lastId) < 0 ? { id, passed: counted } : startingAt(id, info);
    return { position, pending: group.get('pending') as number };
  }

  /** Puts the group at a position, creating the stream, the group and its consumers as needed. */
  async moveTo(position: Position, consumers: readonly string[] = []): Promise<void> {
    const { key, name } = this;
    const addConsumers = () => {
      const commands = new CommandWriter();
      for (const consumer of consumers) commands.command('XGROUP', 'CREATECONSUMER', key, name, consumer);
      return this.connection.send(commands, { tolerate: [...ABSENT, 'out of memory'] });
    };
    const move = new CommandWriter().command('XGROUP', 'SETID', key, name, ...placeOf(position));
    const [moved] = await Promise.all([this.connection.send(move, { tolerate: ABSENT }), addConsumers()]);
    // Creating is refused at maxmemory even if the group exists, so it is tried only when the move has failed.
    if (!moved.atError) return;
    await this.create(position);
    await addConsumers();
  }

  /** Leaves a group that exists as it is. */
  async create(position: Position): Promise<void> {
    const command = new CommandWriter().command(
      'XGROUP',
      'CREATE',
      this.key,
      this.name,
      ...placeOf(position),
      'MKSTREAM',
    );
    await this.connection.send(command, { tolerate: ['group exists'] });
  }

  /** Gives back what was read past a position. In this order, a crash in between skips nothing. */
  async handBack(position: Position): Promise<void> {
    await this.connection.call('XGROUP', 'SETID', this.key, this.name, ...placeOf(position));
    await this.clear(`(${position.id}`, '+');
  }

  /** The first pending ids between two bounds, written as for XRANGE. */
  async pending(start: string, end: string, limit: number): Promise<string[]> {
    const page = Math.min(PAGE, Math.floor(limitsOf(this.connection.address).maxReplyBytes / PENDING_BYTES));
    const ids: string[] = [];
    for (let from = start; ids.length < limit; from = `(${ids.at(-1)}`) {
      const count = Math.min(ids.length === 0 ? FIRST_PAGE : page, limit - ids.length);
      const reply = await this.connection
        .send(new CommandWriter().command('XPENDING', this.key, this.name, from, end, count), {
          expectedBytes: count * PENDING_BYTES,
        })
        .catch((error) => {
          throw groupGone(error, this.key, this.name);
        });
      const entries = reply.value() as string[][];
      for (const [id] of entries) ids.push(id as string);
      if (entries.length < count) break;
    }
    return ids;
  }

  async acknowledge(ids: readonly string[]): Promise<void> {
    await this.connection.send(bounded(this.connection.address, ['XACK', this.key, this.name], ids));
  }

  /** Acknowledges all that is pending between two bounds. */
  async clear(start: string, end: string): Promise<void> {
    for (let found = PAGE; found === PAGE; ) {
      const ids = await this.pending(start, end, PAGE);
      await this.acknowledge(ids);
      found = ids.length;
    }
  }
}
