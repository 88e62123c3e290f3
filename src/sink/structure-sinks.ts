import type { z } from 'zod/v4';
import {
  type KeyKind,
  type KeyWriteOptions,
  keyedOutput,
  keyWriteShape,
  type Selector,
  selecting,
  selector,
} from '../keys/keyed-output.js';
import { scoreText } from '../keys/scan-structures.js';
import { numberIn } from '../options/number-text.js';
import { positiveInteger } from '../options/parse-options.js';
import { parseRedisOptions } from '../redis/address.js';
import type { KeyCommand } from '../redis/fencing/append-once.js';
import { APPEND_HEAD } from '../redis/fencing/append-once.js';
import type { CommandLimits } from '../redis/limits.js';
import { limitsOf } from '../redis/limits.js';
import { runsOf } from '../redis/protocol/bounded.js';
import type { Column } from '../schema/data-type.js';
import { ValueError } from '../schema/value-error.js';
import { valueFormatter } from '../schema/values/format-value.js';
import { dateCodec } from '../schema/values/time-codecs.js';
import { type OutputSink, outputSink } from './output-sink.js';

export interface ValueOptions<Row> extends KeyWriteOptions<Row> {
  /** Default: the `value` column, or the row itself if it is no object. */
  value?: Selector<Row>;
}

/** Keeps a command within what Lua can pass on, whatever the server allows. */
const MAX_ARGUMENTS = 2000;

const variadic = (command: string) => (rows: readonly KeyCommand[], limits: Partial<CommandLimits>) => {
  const { maxArguments, maxCommandBytes } = limitsOf(limits);
  const own = { maxArguments: Math.min(maxArguments, MAX_ARGUMENTS), maxCommandBytes };
  return runsOf(own, APPEND_HEAD, rows, (row) => row).map((run) => [command, ...run.flat()]);
};

function toScore(value: unknown): string {
  const score =
    value instanceof Date ? value.getTime() : numberIn(Buffer.isBuffer(value) ? value.toString() : value);
  if (typeof score !== 'number' || Number.isNaN(score))
    throw ValueError.expected('a Date, or a number or its text that a double can hold,', value);
  return scoreText(score);
}

/** `parts` are the options that select a row's arguments, in the order that the command takes them. */
function structureSink<Row, Shape extends z.ZodRawShape>(
  name: string,
  input: KeyWriteOptions<Row>,
  parts: readonly string[],
  shape: Shape,
  kindFor: (options: z.output<z.ZodObject<Shape>>) => Omit<KeyKind, 'name' | 'encoder'>,
): OutputSink<Row> {
  return outputSink(name, input, (given) => {
    const selectors = Object.fromEntries(parts.map((part) => [part, selector.default(part)]));
    const options = parseRedisOptions(name, { ...selectors, ...(shape as object), ...keyWriteShape }, given);
    const format = valueFormatter(options);
    const chosen = options as unknown as Record<string, z.output<typeof selector>>;
    const encoder = (columns: readonly Column[]) => {
      const readers = parts.map((part) => {
        const isDate = columns.some(({ name, type }) => name === chosen[part] && type.kind === 'date');
        return selecting(
          part,
          chosen[part] ?? part,
          part === 'score' ? toScore : isDate ? (value) => dateCodec.format(dateCodec.accept(value)) : format,
        );
      });
      return (row: unknown) => readers.map((read) => read(row));
    };
    return keyedOutput(
      { name, encoder, ...kindFor(options as unknown as z.output<z.ZodObject<Shape>>) },
      options,
    );
  });
}

/**
 * Sets a string for each row.
 *
 * @example
 * stream.writeStream(toStrings({ key: (row) => `last:${row.sensor}`, value: 'temperature', ttl: 60 }));
 */
export function toStrings<Row>(options: ValueOptions<Row> = {}): OutputSink<Row> {
  const commands = (rows: readonly KeyCommand[]) => [['SET', ...(rows.at(-1) as KeyCommand)]];
  return structureSink('toStrings', options, ['value'], {}, () => ({
    type: 'string',
    appends: false,
    commands,
  }));
}

/**
 * Sets a field for each row, in one hash or many.
 *
 * @example
 * stream.writeStream(toHash({ key: 'temperatures', field: 'sensor', value: 'temperature' }));
 */
export function toHash<Row>(options: ValueOptions<Row> & { field?: Selector<Row> } = {}): OutputSink<Row> {
  return structureSink('toHash', options, ['field', 'value'], {}, () => ({
    type: 'hash',
    appends: false,
    commands: variadic('HSET'),
  }));
}

/**
 * Appends an element for each row, in order. With `maxLength` the list keeps only that many of the newest, newest first.
 *
 * @example
 * stream.writeStream(toList({ key: 'recent', value: (row) => row, maxLength: 100 }));
 */
export function toList<Row>(options: ValueOptions<Row> & { maxLength?: number } = {}): OutputSink<Row> {
  return structureSink(
    'toList',
    options,
    ['value'],
    { maxLength: positiveInteger.optional() },
    ({ maxLength }) => {
      if (maxLength === undefined) return { type: 'list', appends: true, commands: variadic('RPUSH') };
      return {
        type: 'list',
        appends: true,
        commands: (rows, limits) => variadic('LPUSH')(rows.slice(-maxLength), limits),
        after: () => [['LTRIM', 0, maxLength - 1]],
      };
    },
  );
}

/**
 * Adds a member for each row.
 *
 * @example
 * stream.writeStream(toSet({ key: 'sensors:seen', value: 'sensor' }));
 */
export function toSet<Row>(options: ValueOptions<Row> = {}): OutputSink<Row> {
  return structureSink('toSet', options, ['value'], {}, () => ({
    type: 'set',
    appends: false,
    commands: variadic('SADD'),
  }));
}

/**
 * Adds a member with a score for each row, or updates its score. Both default to the columns of those names.
 *
 * @example
 * stream.writeStream(toSortedSet({ key: 'hottest', member: 'sensor', score: 'temperature' }));
 */
export function toSortedSet<Row>(
  options: KeyWriteOptions<Row> & {
    member?: Selector<Row>;
    score?: Selector<Row, number | bigint | string | Date>;
  } = {},
): OutputSink<Row> {
  return structureSink('toSortedSet', options, ['score', 'member'], {}, () => ({
    type: 'zset',
    appends: false,
    commands: variadic('ZADD'),
  }));
}
