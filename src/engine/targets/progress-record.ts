import slotOf from 'cluster-key-slot';
import type { CheckpointDocument } from '../../checkpoint/document.js';
import { fromLaterRelease } from '../../checkpoint/envelope.js';
import { NO_PROGRESS, type Progress, progressIn } from '../../checkpoint/progress.js';
import { epochOf } from '../../checkpoint/rewound.js';
import { describeAddress } from '../../redis/address.js';
import { type Connection, nodeFinder } from '../../redis/connection.js';
import { OWNER_OF } from '../../redis/fencing/write-guard.js';
import { internalKey, tagOfSlot } from '../../redis/own-keys.js';
import { CommandWriter, encodedArguments } from '../../redis/protocol/command-writer.js';
import { INTEGER } from '../../redis/protocol/reply-framer.js';
import type { ReplyReader } from '../../redis/protocol/reply-reader.js';
import type { SendOptions } from '../../redis/transport/node-connection.js';

/*
 * A target progress is a string of five words: "0 7 1700000000000000 2 1700000000000042". They are the epoch, the batch, the
 * fencing token of the latest attempt that has come to write, the format's version, and the serial. Version 1 has only the
 * first three words.
 *
 * An attempt's serials begin above its fencing token, which follows the clock. So they rise even where the server has gone
 * back and lost the higher serials of an earlier attempt.
 */

const VERSION = 2;

const REFUSE_IF_FENCED = `${OWNER_OF}
local stored = redis.call('GET', KEYS[1])
local token, serial = ownerOf(stored)
if (tonumber(token) or 0) > tonumber(ARGV[1]) then return redis.error_reply('FENCED a later run of this query has written here') end`;

// Puts the attempt's fencing token in the progress, and gives the progress. An absent progress is made from ARGV[2], unless
// that is empty. Guarded writes watch KEYS[2], so changing it drops any that an earlier attempt has under way.
const CLAIM = `${REFUSE_IF_FENCED}
if not stored and ARGV[2] == '' then return '' end
if token == ARGV[1] then return stored end
local before, after = string.match(stored or '', '^(%S+ %S+ )%S+(.*)$')
local claimed = before and before .. ARGV[1] .. after or ARGV[2]
if KEYS[2] then redis.call('SET', KEYS[2], '1 ' .. ARGV[1]) end
redis.call('SET', KEYS[1], claimed)
return claimed`;

// Counts one more transaction, unless the serial has fallen below ARGV[2]. ARGV[3] holds the first four words.
const ADVANCE = encodedArguments(
  'EVAL',
  `${REFUSE_IF_FENCED}
if token ~= ARGV[1] or serial < tonumber(ARGV[2]) then return redis.error_reply('STALE the server is BEHIND what it has confirmed') end
serial = math.max(serial, tonumber(token)) + 1
redis.call('SET', KEYS[1], ARGV[3] .. string.format(' %.0f', serial))
return serial`,
  1,
);

export const serverOfTarget = (name: string) => name.replace(/ \(slot \d+\)$/, '');

/** The slots in which a server with shards keeps the query's progress. */
export function progressSlots({ address }: Connection, { targets = {} }: CheckpointDocument): number[] {
  return Object.keys(targets).flatMap((name) => {
    const [, server, slot] = /^(.*) \(slot (\d+)\)$/s.exec(name) ?? [];
    return server === describeAddress(address) ? [Number(slot)] : [];
  });
}

/** The serial that an advance has given. The advance must be the last command of the request, or of its transaction. */
export function serialIn(replies: ReplyReader): number {
  replies.position = replies.buffer.lastIndexOf(INTEGER);
  const serial = replies.number();
  replies.position = 0;
  return serial;
}

/** Progress from an earlier epoch vouches only for the batches that no rewind has undone since. */
function progressOf(stored: string, { epoch, epochStarts = [] }: CheckpointDocument): Progress {
  const [storedEpoch = -1, batch = -1, , , serial] = stored.split(' ').map(Number);
  const rewinds = epoch - storedEpoch;
  if (!(rewinds >= 0 && rewinds <= epochStarts.length && batch >= 0)) return NO_PROGRESS;
  const firstUndone = Math.min(...epochStarts.slice(epochStarts.length - rewinds));
  return batch < firstUndone ? { batch, serial } : { batch: firstUndone - 1 };
}

/** The key in which one server, or the shard that has a slot, keeps a query's target progress. */
export class ProgressRecord {
  /** The target's name in the checkpoint. */
  readonly name: string;
  readonly key: string;
  /** Only a single server has this key. */
  readonly claimKey: string;
  readonly #connection: Connection;
  readonly #slot: number | undefined;
  readonly #fencingToken: string;

  constructor(connection: Connection, slot: number | undefined, queryId: string, fencingToken: string) {
    const { address } = connection;
    this.name = describeAddress(address) + (slot === undefined ? '' : ` (slot ${slot})`);
    this.key =
      slot === undefined
        ? internalKey(address, 'progress', queryId)
        : internalKey(address, 'progress', tagOfSlot(slot), queryId);
    this.claimKey = `${this.key}:claim`;
    this.#connection = connection;
    this.#slot = slot;
    this.#fencingToken = fencingToken;
  }

  /** What the checkpoint counts as written to the target. */
  committedIn({ targets, serials }: CheckpointDocument): Progress {
    return progressIn(targets, serials, this.name);
  }

  /**
   * Shuts earlier attempts out, and resolves to the progress. A replica or a snapshot holds what a server did up to some
   * moment, and the progress is never stored before its writes. So a server that has the progress has the writes too.
   */
  async claim(document: CheckpointDocument, options?: SendOptions): Promise<Progress> {
    const keys = this.#slot === undefined ? [this.key, this.claimKey] : [this.key];
    const claim = async (ifAbsent: Progress | undefined) => {
      const { batch, serial } = ifAbsent ?? {};
      const words = [document.epoch, batch, this.#fencingToken, ...(serial ? [VERSION, serial] : [])];
      const script = [
        'EVAL',
        CLAIM,
        keys.length,
        ...keys,
        this.#fencingToken,
        ifAbsent ? words.join(' ') : '',
      ];
      return (await this.#connection.send(new CommandWriter(2048).list(script), options)).value() as string;
    };
    const isExpected = this.committedIn(document).batch >= 0;
    const stored =
      (await claim(isExpected ? undefined : NO_PROGRESS)) ||
      (await claim(await this.#shownByMarkers(document)));
    const version = Number(stored.split(' ')[3] ?? 1);
    if (version > VERSION) throw fromLaterRelease(`The progress of this query at ${this.name}`, version);
    return progressOf(stored, document);
  }

  /** Adds the command that counts a transaction of a batch. It is refused as stale if the serial is below `least`. */
  addAdvance(commands: CommandWriter, epoch: number, batch: number, least: number): CommandWriter {
    const token = this.#fencingToken;
    return commands
      .begin(7)
      .encoded(ADVANCE)
      .argument(this.key)
      .argument(token)
      .argument(least)
      .argument(`${epoch} ${batch} ${token} ${VERSION}`);
  }

  /**
   * The progress that the append markers show. Any copy of a server that has a marker had the progress too, so a marker
   * without the progress means that the progress alone was evicted. A marker whose output is gone proves nothing.
   */
  async #shownByMarkers(document: CheckpointDocument): Promise<Progress> {
    const [connection, slot] = [this.#connection, this.#slot];
    const nodeOf = await nodeFinder(connection);
    const appends = (document.appends?.[describeAddress(connection.address)] ?? []).filter(
      ([key]) => slot === undefined || nodeOf(slotOf(key)) === nodeOf(slot),
    );
    const commands = new CommandWriter();
    for (const [key, field] of appends)
      commands.command('EXISTS', key).command('HGET', internalKey(connection.address, 'written', key), field);
    const replies = await connection.send(commands, { tolerate: ['denied'] });
    let shown = -1;
    for (const _ of appends) {
      if (replies.value() !== 1) return NO_PROGRESS;
      const [, batch, epoch] = /^(\d+) (\d+)\./.exec(String(replies.value()))?.map(Number) ?? [];
      if (batch !== undefined && epoch === epochOf(document, batch)) shown = Math.max(shown, batch);
    }
    const committed = this.committedIn(document);
    return shown >= committed.batch ? committed : { batch: shown };
  }
}
