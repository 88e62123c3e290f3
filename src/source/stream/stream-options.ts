import { z } from 'zod/v4';
import { partitionCount, partitionKeys } from '../../keys/partitions.js';
import { didYouMean } from '../../options/did-you-mean.js';
import { type Duration, delay } from '../../options/duration.js';
import {
  flag,
  invalidOption,
  names,
  nonEmptyText,
  oneOf,
  optionsObject,
  positiveInteger,
} from '../../options/parse-options.js';
import { parseRedisOptions, type RedisOptions } from '../../redis/address.js';
import { idBefore, parseId } from '../../redis/entry-id.js';
import type { Format } from '../../schema/formats/format.js';
import { formatOption, withFormatOfOptions } from '../../schema/formats/format.js';
import { isRecord } from '../../schema/own-property.js';
import { ALL_TEXT, checkEpochUnits, type Schema, schemaOption } from '../../schema/row-schema.js';
import type { ReadOptions } from '../../schema/values/codec.js';
import { readOptions } from '../../schema/values/codec.js';
import { show } from '../../show.js';
import { warn } from '../../warnings.js';
import { type BadRowPolicy, badRowOption } from '../bad-rows.js';
import { readSizes } from '../size-limits.js';

/** An entry id is exclusive; a Date includes the entries of that millisecond. */
export type StartAt = 'latest' | 'earliest' | (string & {}) | Date;

/** The options of `readStream`. */
export interface ReadStreamOptions<S extends Schema = Schema> extends RedisOptions, ReadOptions {
  /** The stream keys. These or `keysPattern` are required, here or in `options`. */
  keys?: string | readonly string[];
  /** Reads every stream whose key matches this pattern, as SCAN takes it, and those that appear later. */
  keysPattern?: string;
  /** How long to wait between two searches for new streams. Default: 10 seconds. */
  discoverEvery?: Duration;
  /** How a row lies in its entry. Default: a field for each column. */
  format?: Format;
  /** Default: every field as text. Columns named `_id` and `_stream` get the entry's id and key. */
  schema?: S;
  /** The consumer group, which one query at a time may use. Default: `spark-source`. */
  group?: string;
  /** Consumers are named `<prefix>-1` to `<prefix>-<parallelism>`. Default: `consumer`. */
  consumerPrefix?: string;
  /** Consumers per key. Default: 1. */
  parallelism?: number;
  /** COUNT of one XREADGROUP. Default: 100. */
  readBatchSize?: number;
  /** BLOCK of one read. A long one makes an idle query cheap. Default: 500 ms, and some seconds while nothing comes. */
  readBlock?: Duration;
  /** The most entries of one key that are read and not yet acknowledged. Default: no limit. */
  maxPending?: number;
  /** Where a key starts the first time. Default: where the group is, or else the latest entry. */
  startAt?: StartAt | Readonly<Record<string, StartAt>>;
  /** What to do with an entry that does not fit the schema. Default: `'fail'`. */
  onBadRow?: BadRowPolicy;
  /** What to do when entries were trimmed before they were processed. Default: `'fail'`. */
  onDataLoss?: 'fail' | 'warn';
  /** `false` reads with NOACK, which is faster and needs a checkpoint. */
  ack?: boolean;
  /** How processes share the work: one reads; all compete for entries; or they divide the keys. Default: `'exclusive'`. */
  sharing?: 'exclusive' | 'shared' | 'partitioned';
  /** When shared: how long a worker may be silent before its entries are claimed. Default: 10 seconds. */
  claimAfter?: Duration;
  /** When shared: an entry that was delivered this often and never finished is a dead letter. Default: 5. */
  maxDeliveries?: number;
  /** Reads `<key>:0` to `<key>:<partitions - 1>` for each key, as `toStream` writes them. */
  partitions?: number;
  /** When partitioned: the column or columns that decide which key a row is in. State must be keyed by them. */
  partitionBy?: string | readonly string[];
  /** Removes entries that every group has finished, and that no retained batch needs. Default: false. */
  trim?: boolean;
}

const WHERE = 'readStream';

const shape = {
  keys: names.optional(),
  keysPattern: nonEmptyText.optional(),
  discoverEvery: delay(1).optional(),
  format: formatOption.optional(),
  schema: schemaOption.optional(),
  group: nonEmptyText.default('spark-source'),
  consumerPrefix: nonEmptyText.default('consumer'),
  parallelism: positiveInteger.max(1000, 'at most 1000').default(1),
  readBatchSize: positiveInteger.default(100),
  readBlock: delay(1).transform(Math.ceil).optional(),
  maxPending: z.int('a whole number from 3 up').min(3).optional(),
  startAt: z.unknown().optional(),
  streamOffsets: z.string('JSON text').optional(),
  onBadRow: badRowOption,
  onDataLoss: oneOf('fail', 'warn').default('fail'),
  ack: flag.default(true),
  sharing: oneOf('exclusive', 'shared', 'partitioned').default('exclusive'),
  claimAfter: delay(200).transform(Math.ceil).default(10_000),
  maxDeliveries: z.int('a whole number from 2 up').min(2).default(5),
  partitions: partitionCount.optional(),
  partitionBy: names.default([]),
  trim: flag.default(false),
  ...readOptions,
};

const sparkOffsets = optionsObject({
  offsets: z
    .custom<Record<string, unknown>>(isRecord)
    .transform(Object.entries)
    .pipe(z.array(z.tuple([z.string(), z.object({ groupName: z.string().optional(), offset: z.string() })]))),
});

function parseStart(option: string, value: unknown): string {
  if (value === 'latest' || value === '$') return 'latest';
  if (value === 'earliest') return '0-0';
  const id =
    value instanceof Date && !Number.isNaN(value.getTime())
      ? idBefore(value)
      : typeof value === 'string' && parseId(value);
  if (id) return id;
  throw invalidOption(
    WHERE,
    `option ${show(option)} must be "latest", "earliest", an entry id or a Date but is ${show(value)}.`,
  );
}

function parseSparkOffsets(text: string, group: string): [string, string][] {
  let offsets: z.output<typeof sparkOffsets>['offsets'];
  try {
    offsets = sparkOffsets.parse(JSON.parse(text)).offsets;
  } catch {
    const form = '{"offsets":{"<key>":{"groupName":"g","offset":"<id>"}}}';
    throw invalidOption(WHERE, `option "stream.offsets" must look like ${form} but is ${show(text)}.`);
  }
  return offsets.map(([key, { groupName = group, offset }]) => {
    if (groupName !== group) {
      const used = `the group in use is ${show(group)}; set stream.group.name to change it`;
      warn(
        'INVALID_OPTION',
        `${WHERE}: groupName ${show(groupName)} in stream.offsets is ignored, and ${used}.`,
      );
    }
    return [key, offset];
  });
}

function checkKeySelection({
  keys,
  keysPattern,
  discoverEvery,
  partitions,
  sharing,
}: z.output<z.ZodObject<typeof shape>>): void {
  const refuse = (problem: string) => invalidOption(WHERE, problem);
  if (keysPattern === undefined) {
    if (!keys)
      throw refuse(
        'option "keys" must be a name or a list of names but is missing. Give it, or "keysPattern".',
      );
    if (discoverEvery !== undefined) throw refuse('"discoverEvery" needs "keysPattern".');
  } else if (keys || partitions !== undefined) {
    throw refuse(`give "keysPattern" or "${keys ? 'keys' : 'partitions'}", not both.`);
  } else if (sharing === 'partitioned') {
    throw refuse(
      'with sharing: "partitioned", all workers must agree on one fixed list of keys, so "keysPattern" cannot be used. Give "keys", or use sharing: "shared".',
    );
  }
}

export type StreamOptions = ReturnType<typeof parseStreamOptions>;

export function parseStreamOptions(input: unknown) {
  const {
    startAt,
    streamOffsets,
    schema: given = ALL_TEXT,
    ...options
  } = parseRedisOptions(WHERE, shape, withFormatOfOptions(WHERE, input));
  const { group, onBadRow, partitions, keysPattern, keys: named = [] } = options;
  const schema = (options.format && given.inPayload?.()) ?? given;
  checkEpochUnits(options, schema);
  checkKeySelection(options);
  const keys = partitions === undefined ? named : named.flatMap((key) => partitionKeys(key, partitions));
  if (options.sharing === 'shared' && !options.ack)
    throw invalidOption(WHERE, 'sharing: "shared" recovers from the pending list, so it needs ack: true.');
  if (startAt !== undefined && streamOffsets !== undefined)
    throw invalidOption(WHERE, 'give "startAt" or "stream.offsets", not both.');
  const option = streamOffsets === undefined ? 'startAt' : 'stream.offsets';
  let starts: [string, unknown][] = startAt === undefined ? [] : keys.map((key) => [key, startAt]);
  if (isRecord(startAt)) starts = Object.entries(startAt);
  if (streamOffsets !== undefined) starts = parseSparkOffsets(streamOffsets, group);
  for (const [key] of starts) {
    if (keysPattern === undefined && !keys.includes(key))
      throw invalidOption(
        WHERE,
        `${show(option)} names ${show(key)}, which is not in "keys".${didYouMean(key, keys)}`,
      );
  }
  if (typeof onBadRow === 'object' && keys.includes(onBadRow.deadLetter)) {
    throw invalidOption(
      WHERE,
      `dead letters in ${show(onBadRow.deadLetter)} would be read again without end. Use another key.`,
    );
  }
  return {
    ...options,
    keys,
    schema,
    ...readSizes(),
    /** How many tasks the query has, if this is one of them. */
    tasks: 0,
    /** An id or `'latest'`, for the keys that were given a start. */
    startAt: new Map(starts.map(([key, start]) => [key, parseStart(option, start)])),
    /** The same for the keys that a pattern matches at the first start. */
    startOfAll: startAt === undefined || isRecord(startAt) ? undefined : parseStart(option, startAt),
    /** The keys whose group is put back to their start, even without a checkpoint. */
    resetsGroup: new Set(streamOffsets === undefined ? [] : starts.map(([key]) => key)),
  };
}
