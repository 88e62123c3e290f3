import { MillraceError } from '../../errors.js';
import type { Json } from '../../json.js';
import { describeAddress } from '../../redis/address.js';
import type { Connection } from '../../redis/connection.js';
import type { Fence } from '../../redis/fencing/fence.js';
import { limitsOf } from '../../redis/limits.js';
import { internalKey } from '../../redis/own-keys.js';
import { type Argument, CommandWriter } from '../../redis/protocol/command-writer.js';
import { isReply, wrapReplyError } from '../../redis/protocol/reply-error.js';
import { INTEGER } from '../../redis/protocol/reply-framer.js';
import type { Reply, ReplyReader } from '../../redis/protocol/reply-reader.js';
import { type Replicas, ReplicaWait } from '../../redis/replica-wait.js';
import { show } from '../../show.js';
import { ChangeLines, readChanges } from '../change-log.js';
import type { StateFiles } from '../checkpoint-store.js';
import { applyChanges, changeBetween } from '../document-change.js';
import { corrupt, parseSealed, seal } from '../envelope.js';

// Every change is by the latest owner, and to the revision that it knows: a failover may have brought back an older one.
const GUARD = `
local fence, checkpoint, files, token, revision = KEYS[1], KEYS[2], KEYS[3], ARGV[1], ARGV[2]
if redis.call('GET', fence) ~= token then return redis.error_reply('FENCED there is a later owner') end
if (redis.call('HGET', checkpoint, 'revision') or '0') ~= revision then return redis.error_reply('STALE another revision') end`;

// A document that is too large for one command comes in pieces, which are staged until the last has come.
// `offset` is how many bytes came before this piece. Only the last piece has a next revision.
const SAVE = `${GUARD}
local nextRevision, offset, piece = ARGV[3], tonumber(ARGV[4]), ARGV[5]
local staged = offset > 0 and redis.call('HGET', checkpoint, 'staged') or ''
if #staged ~= offset then return redis.error_reply('STALE another piece') end
if nextRevision == '' then return redis.call('HSET', checkpoint, 'staged', staged .. piece) end
redis.call('HSET', checkpoint, 'revision', nextRevision, 'document', staged .. piece)
local lines = tonumber(redis.call('HGET', checkpoint, 'lines') or 0)
for number = 1, lines do redis.call('HDEL', checkpoint, number) end
if offset > 0 or lines > 0 then redis.call('HDEL', checkpoint, 'staged', 'lines') end
return redis.call('SADD', files, '')`;

// Most saves add only a line to the log of changes, whose lines are the fields 1, 2 and so on.
const LOG = `${GUARD}
local nextRevision, number, line = ARGV[3], ARGV[4], ARGV[5]
return redis.call('HSET', checkpoint, 'revision', nextRevision, 'lines', number, number, line)`;

// Gives the revision, the document's length, a piece of it, and with the last piece the log. The length is -1 if there
// is no document. If the piece and the log have more bytes than `most`, it gives only their size.
const LOAD = `
local checkpoint, from, to, most = KEYS[1], ARGV[1] + 1, tonumber(ARGV[2]), tonumber(ARGV[3])
local revision, document, lines = unpack(redis.call('HMGET', checkpoint, 'revision', 'document', 'lines'))
local log = {}
if lines and to >= #(document or '') then
  for number = 1, tonumber(lines) do log[number] = redis.call('HGET', checkpoint, number) or '?' end
end
local piece, text = string.sub(document or '', from, to), table.concat(log)
if most and #piece + #text > most then return #piece + #text end
return {revision, document and #document or -1, piece, text}`;

// A file is a sorted set of pieces, by offset. A piece ends where the next begins.
const WRITE = `${GUARD}
local file, name, offset, piece = KEYS[4], ARGV[3], ARGV[4], ARGV[5]
redis.call('SADD', files, name)
redis.call('ZREMRANGEBYSCORE', file, offset, '+inf')
return redis.call('ZADD', file, offset, piece)`;

const REMOVE = `${GUARD}
local file, name = KEYS[4], ARGV[3]
redis.call('DEL', file)
return redis.call('SREM', files, name)`;

const MAX_LOG_BYTES = 64 * 1024;
/** A load first expects no more than this, so that the loads of many tasks can share a round trip. */
const SMALL_BYTES = 16 * 1024;
const MAX_PIECE_BYTES = 2 ** 20;
/** What a script and its keys take of a command. */
const HEAD_BYTES = 4096;
/** In the set of files, this tells a lost document from a new checkpoint. */
const CREATED_FLAG = '';

const NEWLINE = 10;

interface Fetched {
  readonly revision: Reply;
  readonly text: Buffer | undefined;
  readonly log: Buffer;
}

/** The document and the files of one checkpoint in Redis, all in one hash slot. Changing them takes a fence. */
export class RedisRecord {
  readonly location: string;
  readonly #connection: Connection;
  readonly #name: string;
  readonly #fence: Fence | undefined;
  readonly #replicas: ReplicaWait;
  readonly #pieceBytes: number;
  readonly #guardedKeys: readonly string[];
  #revision = 0;
  /** What this owner has last saved, and the log that has led there from the stored document. */
  #saved: { readonly document: Json; readonly lines: ChangeLines; readonly count: number } | undefined;

  constructor(connection: Connection, name: string, fence?: Fence, replicas?: Replicas) {
    this.location = `${show(name)} in Redis at ${describeAddress(connection.address)}`;
    this.#connection = connection;
    this.#name = name;
    this.#fence = fence;
    this.#guardedKeys = ['fence', 'checkpoint', 'files'].map((purpose) => this.#key(purpose));
    const { maxCommandBytes, maxReplyBytes } = limitsOf(connection.address);
    this.#pieceBytes = Math.floor(Math.min(MAX_PIECE_BYTES, maxCommandBytes - HEAD_BYTES, maxReplyBytes / 2));
    this.#replicas = new ReplicaWait(replicas);
  }

  /** With replicas to wait for, what it gives is on them too: the last owner may have stopped before it was. */
  async load(): Promise<Json | undefined> {
    const [flag, { revision, text, log }] = await Promise.all([
      this.#send(new CommandWriter().command('SISMEMBER', this.#key('files'), CREATED_FLAG)),
      this.#fetch().catch((error) => this.#fetchWithoutScript(error)),
    ]);
    const created = flag.number();
    this.#revision = Number(revision);
    if (!text && (created || revision !== null)) throw corrupt(this.#key('checkpoint'), 'is missing');
    const key = this.#key('checkpoint');
    let document = text && parseSealed(key, text);
    if (document !== undefined && log.length > 0) {
      // Redis stores a line whole or not at all, so this log has no torn end.
      if (log.at(-1) !== NEWLINE) throw corrupt(key, 'has a log of changes that is cut short');
      document = applyChanges(key, document, readChanges(key, log));
    }
    if (document !== undefined && this.#replicas.wanted) await this.save(document);
    // The document may have an earlier version, beside which no log may be kept.
    this.#saved = undefined;
    return document;
  }

  async save(document: Json): Promise<void> {
    const saved = this.#saved;
    this.#saved = undefined;
    const line = saved?.lines.next(changeBetween(saved.document, document));
    const isLogged = saved && line && saved.lines.bytes <= Math.min(MAX_LOG_BYTES, this.#pieceBytes / 2);
    if (isLogged) await this.#change(LOG, undefined, this.#revision + 1, saved.count + 1, line);
    else await this.#replace(document);
    this.#saved = isLogged
      ? { ...saved, document, count: saved.count + 1 }
      : { document, lines: new ChangeLines(), count: 0 };
    this.#revision++;
    if (this.#replicas.wanted) await this.#replicas.wait();
  }

  async #replace(document: Json): Promise<void> {
    const text = Buffer.from(seal(document));
    for (let at = 0; at < text.length; at += this.#pieceBytes) {
      const end = at + this.#pieceBytes;
      await this.#change(
        SAVE,
        undefined,
        end < text.length ? '' : this.#revision + 1,
        at,
        text.subarray(at, end),
      );
    }
  }

  /** Replicas get these before the document that makes them count. */
  readonly files: StateFiles = {
    write: async (name, offset, bytes) => {
      for (let at = 0; at === 0 || at < bytes.length; at += this.#pieceBytes) {
        const piece = Buffer.concat([
          Buffer.from(`${offset + at}:`),
          bytes.subarray(at, at + this.#pieceBytes),
        ]);
        await this.#change(WRITE, name, name, offset + at, piece);
      }
    },

    read: async (name, start, length) => {
      const key = this.#key('file', name);
      const size = this.#pieceBytes;
      // A reply has the bytes that are asked for, their offsets, and perhaps the earlier part of the first piece.
      const expectedBytes = Math.min(2 * size, 2 * length + Math.min(start, size));
      const fetch = async (...range: Argument[]) =>
        piecesIn(await this.#send(new CommandWriter().command('ZRANGE', key, ...range), expectedBytes));
      const after = (from: number) => fetch(`(${from}`, Math.min(from + size, start + length - 1), 'BYSCORE');
      const pieces = (
        await Promise.all([fetch(start, '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, 1), after(start)])
      ).flat();
      for (let from = start + size; from < start + length - 1; from += size)
        for (const piece of await after(from)) pieces.push(piece);
      return Buffer.concat(
        pieces.map(({ offset, bytes }, i) =>
          bytes.subarray(Math.max(start - offset, 0), (pieces[i + 1]?.offset ?? start + length) - offset),
        ),
      );
    },

    retain: async (names) => {
      const all = (
        await this.#send(new CommandWriter().command('SMEMBERS', this.#key('files')))
      ).value() as string[];
      for (const name of all)
        if (name !== CREATED_FLAG && !names.includes(name)) await this.#change(REMOVE, name, name);
    },
  };

  /** The owner may save while another reads, which then begins again. */
  async #fetch(): Promise<Fetched> {
    const pieces: Buffer[] = [];
    // The log, which has at most half a piece, comes on top.
    const size = Math.floor(1.5 * this.#pieceBytes);
    const ask = (at: number, bytes: number, most: number | '' = '') =>
      this.#send(
        new CommandWriter().command('EVAL', LOAD, 1, this.#key('checkpoint'), at, at + size, most),
        bytes,
      );
    for (let at = 0, first: Reply | undefined; ; ) {
      let reply = await (at === 0 ? ask(0, SMALL_BYTES, SMALL_BYTES) : ask(at, size));
      if (reply.buffer[0] === INTEGER) reply = await ask(0, Math.min(reply.number() + SMALL_BYTES, size));
      reply.number();
      const [revision, length] = [reply.value(), reply.number()];
      if (at > 0 && revision !== first) return this.#fetch();
      reply.bulk();
      pieces.push(reply.bytes());
      [first, at] = [revision, at + size];
      reply.bulk();
      if (at >= length)
        return { revision, text: length < 0 ? undefined : Buffer.concat(pieces), log: reply.bytes() };
    }
  }

  /** A user who only inspects checkpoints may have no right to scripts. */
  async #fetchWithoutScript(error: unknown): Promise<Fetched> {
    if (!isReply((error as Error).cause, 'denied')) throw error;
    const get = async (...fields: Argument[]) =>
      (
        await this.#send(new CommandWriter().command('HMGET', this.#key('checkpoint'), ...fields))
      ).value() as (string | null)[];
    const [revision = null, text, count] = await get('revision', 'document', 'lines');
    const [now, ...lines] = await get('revision', ...Array.from({ length: Number(count) }, (_, i) => i + 1));
    // Lines are only added, until the document is replaced. Then they start again from 1.
    if (now !== revision && (await get('document'))[0] !== text) return this.#fetchWithoutScript(error);
    const log = Buffer.from(lines.map((line) => line ?? '?').join(''));
    return { revision, text: typeof text === 'string' ? Buffer.from(text) : undefined, log };
  }

  #key(purpose: string, ...details: string[]): string {
    return internalKey(this.#connection.address, purpose, this.#name, ...details);
  }

  #change(script: string, file: string | undefined, ...args: Argument[]): Promise<unknown> {
    const keys = file === undefined ? this.#guardedKeys : [...this.#guardedKeys, this.#key('file', file)];
    const head = ['EVAL', script, keys.length, ...keys, this.#fence?.token ?? '', this.#revision];
    return this.#send(new CommandWriter(3072).list(head, args));
  }

  #send(commands: CommandWriter, expectedBytes?: number): Promise<ReplyReader> {
    return this.#connection
      .send(commands, { answered: this.#replicas.answered, expectedBytes })
      .catch((error) => {
        if (this.#fence && isReply(error, 'fenced')) throw this.#fence.takenOver();
        if (!isReply(error, 'stale'))
          throw wrapReplyError(error, 'CHECKPOINT_FAILED', `Cannot use the checkpoint ${this.location}`);
        throw new MillraceError(
          'CHECKPOINT_FAILED',
          `The checkpoint ${this.location} is not as it was last saved, and is read anew.`,
          { retriable: true },
        );
      });
  }
}

function piecesIn(reply: ReplyReader): { offset: number; bytes: Buffer }[] {
  return Array.from({ length: reply.number() }, () => {
    reply.bulk();
    const colon = reply.buffer.indexOf(':', reply.start);
    return {
      offset: Number(reply.buffer.toString('latin1', reply.start, colon)),
      bytes: reply.buffer.subarray(colon + 1, reply.end),
    };
  });
}
