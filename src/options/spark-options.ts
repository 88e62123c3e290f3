import { isDeepStrictEqual } from 'node:util';
import { show } from '../show.js';
import { warn } from '../warnings.js';
import { nearOrAll } from './did-you-mean.js';
import { toMilliseconds } from './duration.js';
import { invalidOption } from './parse-options.js';
import type { FromText } from './text-options.js';
import { asBoolean, asInteger, asList, asText, sameOption } from './text-options.js';

/**
 * spark-redis's options, under their own names. Names ignore letter case, and values may be text.
 *
 * @example
 * mill.readStream({ options: { 'stream.keys': 'sensors', 'stream.parallelism': '4' } });
 */
export type SparkOptions = Readonly<Record<string, string | number | boolean | undefined>>;

const SETTINGS: readonly (readonly [sparkName: string, ours: string, FromText])[] = [
  ['host', 'host', asText],
  ['port', 'port', asInteger],
  ['user', 'user', asText],
  ['auth', 'password', asText],
  ['db', 'db', asInteger],
  ['timeout', 'timeout', asInteger],
  ['ssl', 'tls', asBoolean],
  ['scan.count', 'scanCount', asInteger],
  ['max.pipeline.size', 'maxPipelineSize', asInteger],
  // spark-redis has none of these.
  ['sentinels', 'sentinels', asList],
  ['master.name', 'masterName', asText],
  ['read.from.replicas', 'readFromReplicas', asBoolean],
  ['prefix', 'prefix', asText],
];

/** One unit, or `column:unit` for each of several columns. */
const asUnits: FromText = (text) =>
  text.includes(':')
    ? Object.fromEntries(text.split(',').map((pair) => pair.trim().split(/\s*:\s*(?=\w+$)/)))
    : text;

/** `column=value`, as a test of a row. */
const asCondition: FromText = (text) => {
  const [, column, value] = /^\s*([^=]+?)\s*=\s*'?(.*?)'?\s*$/.exec(text) ?? [];
  if (column === undefined)
    throw invalidOption('delete.when', `expected column=value, such as _op=d, but received ${show(text)}.`);
  return (row: Record<string, unknown>) => {
    if (!(column in row))
      throw invalidOption(
        'delete.when',
        `the rows have no column ${show(column)}.${nearOrAll(column, Object.keys(row), 'columns')}`,
      );
    return String(row[column]) === value;
  };
};

/** A duration, as the time before which entries are trimmed. */
const asCutoff: FromText = (text) => {
  const ms = toMilliseconds(text);
  if (!(ms > 0))
    throw invalidOption(
      'stream.max.age',
      `expected a duration, such as "7 days", but received ${show(text)}.`,
    );
  return () => new Date(Date.now() - ms);
};

const SERVER_TRANSLATIONS: typeof SETTINGS = [
  ...['', 'spark.redis.', 'redis.'].flatMap((prefix) =>
    SETTINGS.map(([name, ours, convert]) => [prefix + name, ours, convert] as const),
  ),
  ['dbNum', 'db', asInteger],
];

const isBound = (ours: string) => ours === 'scanCount' || ours === 'maxPipelineSize';

/** The options that say where a server is, and how to talk to it. */
export function serverOptions(options: SparkOptions): SparkOptions {
  return Object.fromEntries(
    Object.entries(options).filter(([name]) =>
      SERVER_TRANSLATIONS.some(([sparkName, ours]) => sameOption(sparkName, name) && !isBound(ours)),
    ),
  );
}

const TRANSLATIONS: typeof SETTINGS = [
  ...SERVER_TRANSLATIONS,
  ['stream.keys', 'keys', asList],
  ['stream.keys.pattern', 'keysPattern', asText],
  ['stream.discover.every', 'discoverEvery', asText],
  // Those that take a format have taken these two out by now.
  ['stream.format', 'formatName', asText],
  ['stream.format.field', 'formatField', asText],
  ['stream.offsets', 'streamOffsets', asText],
  ['stream.group.name', 'group', asText],
  ['stream.consumer.prefix', 'consumerPrefix', asText],
  ['stream.parallelism', 'parallelism', asInteger],
  ['stream.read.batch.size', 'readBatchSize', asInteger],
  ['stream.read.block', 'readBlock', asInteger],
  ['stream.sharing', 'sharing', asText],
  ['stream.partitions', 'partitions', asInteger],
  ['stream.partition.by', 'partitionBy', asList],
  ['stream.trim', 'trim', asBoolean],
  ['stream.max.len', 'maxLen', asInteger],
  ['stream.max.age', 'minId', asCutoff],
  ['stream.min.id', 'minId', asText],
  ['stream.approximate', 'approximate', asBoolean],
  ['timeZone', 'timeZone', asText],
  ['epochUnit', 'epochUnit', asUnits],
  ['nullValues', 'nullValues', asList],
  ['checkpointLocation', 'checkpoint', asText],
  ['table', 'table', asText],
  ['keys.pattern', 'keysPattern', asText],
  ['key.column', 'keyColumn', asText],
  ['model', 'model', (value) => value.toLowerCase()],
  ['delete.when', 'deleteWhen', asCondition],
  ['ttl', 'ttl', asInteger],
  ['infer.schema', 'inferSchema', asBoolean],
  ['filter.keys.by.type', 'filterKeysByType', asBoolean],
  ['partitions.number', 'partitions', asInteger],
  ['iterator.grouping.size', 'groupingSize', asInteger],
];

/**
 * Replaces `input.options` with the options of ours that it stands for.
 * `accepted` names the ones that the caller has a use for; the others get a warning.
 */
export function translateSparkOptions(where: string, input: unknown, accepted: readonly string[]): unknown {
  if (typeof input !== 'object' || input === null || !('options' in input)) return input;
  const { options, ...rest } = input;
  if (options === undefined) return rest;
  if (typeof options !== 'object' || options === null) {
    throw invalidOption(where, 'option "options" must be an object of spark-redis options.');
  }
  const result: Record<string, unknown> = rest;
  const givenAs = new Map<string, string>();
  for (const [name, value] of Object.entries(options)) {
    const translation = TRANSLATIONS.find(([sparkName]) => sameOption(sparkName, name));
    if (!translation) {
      const known = TRANSLATIONS.map(([sparkName]) => sparkName);
      const meant = TRANSLATIONS.find(([, ours]) => sameOption(ours, name));
      throw invalidOption(
        where,
        `unknown spark-redis option ${show(name)}.${meant ? ` Did you mean ${show(meant[0])}?` : nearOrAll(name, known, 'options')}`,
      );
    }
    if (value === undefined) continue;
    const [sparkName, ours, convert] = translation;
    // A table's partitions and a stream's share our name, and not their meaning.
    const misplaced =
      ours === 'partitions' && accepted.includes('partitionBy') !== sparkName.startsWith('stream.');
    if (!accepted.includes(ours) || misplaced) {
      warn('INVALID_OPTION', `${where}: the spark-redis option ${show(name)} has no effect here.`);
      continue;
    }
    const converted = typeof value === 'object' ? value : convert(String(value));
    if (result[ours] !== undefined && !isDeepStrictEqual([result[ours]].flat(), [converted].flat())) {
      throw invalidOption(
        where,
        `${show(name)} and ${show(givenAs.get(ours) ?? ours)} set the same thing differently. Keep one.`,
      );
    }
    result[ours] = converted;
    givenAs.set(ours, name);
  }
  return result;
}
