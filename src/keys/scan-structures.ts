import { z } from 'zod/v4';
import { numberIn } from '../options/number-text.js';
import { flag, invalidOption } from '../options/parse-options.js';
import { parseRedisOptions, type RedisOptions } from '../redis/address.js';
import type { Connection } from '../redis/connection.js';
import type { KeyName } from '../redis/key-name.js';
import { limitsOf } from '../redis/limits.js';
import { isInternalKey } from '../redis/own-keys.js';
import type { Pool } from '../redis/pool.js';
import { type Argument, CommandWriter } from '../redis/protocol/command-writer.js';
import { wrapReplyError } from '../redis/protocol/reply-error.js';
import type { ReplyReader } from '../redis/protocol/reply-reader.js';
import { inFlight, scanKeys } from '../redis/scan-keys.js';
import { inSmallerTrips } from '../redis/smaller-trips.js';
import type { RowSource } from '../rows/row-source.js';
import type { AnyRow } from '../schema/data-type.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';
import { access, exactlyOne, type KeyOptions, keyShape, selectionOf } from './scan-options.js';

/** Which keys to read. Give `keysPattern` or `keys`. Keys of another type are passed over. */
export interface ScanKeysOptions<Binary extends boolean = false> extends RedisOptions, KeyOptions {
  /** Gives keys, fields and values as Buffers. */
  binary?: Binary;
}

export interface ScanSortedSetsOptions<Binary extends boolean = false, Scores extends boolean = true>
  extends ScanKeysOptions<Binary> {
  /** The first and last rank in each key, inclusive. Negative ranks count from the end. */
  rank?: readonly [number, number];
  /** The lowest and highest score, inclusive. */
  score?: readonly [number | string, number | string];
  /** Default: true. */
  withScores?: Scores;
}

export type Text<Binary extends boolean> = Binary extends true ? Buffer : string;

interface Structure {
  readonly type?: string;
  /** The command that gives a key's size, and how many units of that are worth one element. */
  readonly size: readonly [command: string, perElement: number];
  /** The command that fetches a key, as what comes before and after its name. */
  readonly fetch?: readonly [command: string, ...rest: Argument[]];
  /** The columns after `key`, in the order of the reply. */
  readonly columns: readonly string[];
}

/** A key is fetched whole, and so as of one moment. Small ones travel together, with each element taken to be this large. */
const ELEMENT_BYTES = 500;

const STRUCTURES = {
  scanKeys: { size: ['EXISTS', 1], columns: [] },
  scanStrings: { type: 'string', size: ['STRLEN', ELEMENT_BYTES], fetch: ['GET'], columns: ['value'] },
  scanHashes: { type: 'hash', size: ['HLEN', 1], fetch: ['HGETALL'], columns: ['field', 'value'] },
  scanLists: { type: 'list', size: ['LLEN', 1], fetch: ['LRANGE', 0, -1], columns: ['value'] },
  scanSets: { type: 'set', size: ['SCARD', 1], fetch: ['SMEMBERS'], columns: ['value'] },
} satisfies Record<string, Structure>;

const shape = { ...keyShape, binary: flag.default(false) };
const score = z.preprocess(
  numberIn,
  z.custom<number>((value) => typeof value === 'number' && !Number.isNaN(value), 'a number'),
);
const rank = z.preprocess(numberIn, z.int('a whole number'));
const sortedShape = {
  ...shape,
  rank: z.tuple([rank, rank], 'a pair of ranks').optional(),
  score: z.tuple([score, score], 'a pair of scores').optional(),
  withScores: flag.default(true),
};

export const scoreText = (value: number) => String(value).replace('Infinity', 'inf');

async function* trips(
  connection: Connection,
  chunks: AsyncIterable<KeyName[]>,
  { size: [command, perElement], type }: Structure,
) {
  const { maxReplyBytes } = limitsOf(connection.address);
  for await (const chunk of chunks) {
    const commands = new CommandWriter(4096);
    const keys = chunk.filter((key) => !isInternalKey(connection.address, key));
    for (const key of keys) commands.command(command, key);
    const sizes = await connection.send(commands, { tolerate: ['wrong type'] });
    let trip: KeyName[] = [];
    let bytes = 0;
    for (const key of keys) {
      const size = sizes.value();
      if (typeof size !== 'number' || (size === 0 && type !== 'string')) continue;
      const own = (size / perElement) * ELEMENT_BYTES;
      if (trip.length > 0 && bytes + own > maxReplyBytes) {
        yield { trip, bytes };
        [trip, bytes] = [[], 0];
      }
      trip.push(key);
      bytes += own;
    }
    yield { trip, bytes };
  }
}

function readRows(
  reply: ReplyReader,
  name: KeyName,
  { type, fetch, columns }: Structure,
  binary: boolean,
  rows: AnyRow[],
): void {
  const text = (value: KeyName | undefined, column: string) => {
    if (typeof value === 'string') return value;
    throw ValueError.badRow(
      ValueError.inside(new ValueError('is not UTF-8 text'), column),
      `Key ${show(name)}`,
      'Set binary: true.',
    );
  };
  const key = binary ? Buffer.from(name) : text(name, 'key');
  if (!fetch) return void rows.push({ key });
  if (reply.atError) return void reply.value(); // The key has changed its type since it was measured.
  for (let left = type === 'string' ? 1 : reply.number() / columns.length; left > 0; left--) {
    const row: AnyRow = { key };
    for (const column of columns) {
      if (!reply.bulk()) return;
      if (column === 'score') row.score = Number(reply.text()?.replace('inf', 'Infinity'));
      else row[column] = binary ? reply.bytes() : text(reply.text(), column);
    }
    rows.push(row);
  }
}

function sourceOf(
  where: string,
  pool: Pool,
  options: ReturnType<typeof parseRedisOptions<typeof shape>>,
  structure: Structure,
): RowSource<AnyRow> {
  const { keysPattern, keys, binary } = options;
  exactlyOne(where, { keysPattern, keys });
  const kindOf = (name: string) => (name === 'score' ? 'double' : binary ? 'binary' : 'string');
  return {
    async *chunks() {
      const reach = access(pool, options, 'read');
      const { connection } = reach;
      const found = scanKeys(connection, selectionOf(options), { ...reach, type: structure.type });
      try {
        yield* inFlight(trips(connection, found, structure), reach.partitions, ({ trip: all, bytes }) =>
          inSmallerTrips(all, async (trip) => {
            const commands = new CommandWriter(4096);
            if (structure.fetch)
              for (const key of trip) commands.list([structure.fetch[0], key], structure.fetch.slice(1));
            const reply = await connection.send(commands, { tolerate: ['wrong type'], expectedBytes: bytes });
            const rows: AnyRow[] = [];
            for (const key of trip) readRows(reply, key, structure, binary, rows);
            return rows;
          }),
        );
      } catch (error) {
        throw wrapReplyError(error, 'READ_FAILED', `${where} failed`);
      }
    },
    columns: async () =>
      ['key', ...structure.columns].map((name) => ({ name, type: { kind: kindOf(name) }, nullable: false })),
    scans: () => true,
  };
}

export function structureSource(
  where: 'scanKeys' | 'scanStrings' | 'scanHashes' | 'scanLists' | 'scanSets',
  pool: Pool,
  input: unknown,
): RowSource<AnyRow> {
  return sourceOf(where, pool, parseRedisOptions(where, shape, input), STRUCTURES[where]);
}

export function sortedSetSource(pool: Pool, input: unknown): RowSource<AnyRow> {
  const where = 'scanSortedSets';
  const { rank, score, withScores, ...options } = parseRedisOptions(where, sortedShape, input);
  if (rank && score) throw invalidOption(where, 'give "rank" or "score", not both.');
  const range = score ? [...score.map(scoreText), 'BYSCORE'] : (rank ?? [0, -1]);
  return sourceOf(where, pool, options, {
    type: 'zset',
    size: ['ZCARD', 1],
    fetch: ['ZRANGE', ...range, ...(withScores ? ['WITHSCORES'] : [])],
    columns: withScores ? ['member', 'score'] : ['member'],
  });
}
