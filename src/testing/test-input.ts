import { z } from 'zod/v4';
import { inputColumns } from '../keys/checked-entries.js';
import { entryEncoder } from '../keys/entry-encoder.js';
import { invalidOption, nonEmptyText, optionsObject, parseOptions } from '../options/parse-options.js';
import type { InputOf } from '../producer/producer.js';
import { Stream } from '../query/stream.js';
import { type Argument, CommandWriter } from '../redis/protocol/command-writer.js';
import { ReplyReader } from '../redis/protocol/reply-reader.js';
import type { AnyRow } from '../schema/data-type.js';
import type { Format } from '../schema/formats/format.js';
import { isRecord } from '../schema/own-property.js';
import { outputColumns, type RowOf, type Schema, schemaOption } from '../schema/row-schema.js';
import { ValueError } from '../schema/value-error.js';
import type { ReadOptions } from '../schema/values/codec.js';
import { readOptions } from '../schema/values/codec.js';
import { show } from '../show.js';
import { type BadRowPolicy, badRowOption } from '../source/bad-rows.js';
import { customSource, type Decoding } from '../source/custom/custom-source.js';
import type { Source } from '../source/custom/source.js';
import { Entries } from '../source/stream/entries.js';
import { StreamBatches } from '../source/stream/stream-batches.js';
import { parseStreamOptions, type StreamOptions } from '../source/stream/stream-options.js';

/** The options of `readStream` that decide how an entry becomes a row. */
interface TestInputOptions<S extends Schema> extends ReadOptions {
  /** How a row lies in its entry. With one that is only read, use `addRaw`. */
  format?: Format;
  /** Stands for the stream's key. Default: `input`. */
  key?: string;
  /** Default: every field as text. */
  schema?: S;
  /** Default: `'fail'`. Dead letters need the driver's `redis`. */
  onBadRow?: BadRowPolicy;
}

/**
 * Stands in for a Redis stream. Its entries get the ids `1-0`, `2-0` and so on. See {@link testInput}.
 *
 * @example
 * const readings: TestInput<{ n: number }> = testInput({ schema: z.object({ n: z.number() }) });
 */
export interface TestInput<Row, Given = Row> {
  /** To build the pipeline on, in place of `mill.readStream(…)`. */
  readonly stream: Stream<Row>;
  /** Adds an entry for each row, as `toStream` would write it. A driver sees them when it next runs. */
  add(...rows: readonly Given[]): void;
  /** Adds entries with just these fields, whether or not they fit the schema. */
  addRaw(...entries: readonly Readonly<Record<string, string | Uint8Array>>[]): void;
}

/** Names and values in turn. */
type Fields = readonly Argument[];

const WHERE = 'testInput';

const optionsSchema = optionsObject({
  key: nonEmptyText.default('input'),
  schema: schemaOption.optional(),
  onBadRow: badRowOption,
  format: z.unknown().optional(),
  ...readOptions,
});

const rawEntry = z
  .custom<Record<string, string | Uint8Array>>(
    (entry) =>
      isRecord(entry) &&
      Object.values(entry).every((value) => typeof value === 'string' || value instanceof Uint8Array),
    'an object of text or Buffers',
  )
  .transform((entry) => Object.entries(entry).flat());

/** Hands entries to the stream source's own decoding, in the form in which Redis sends them. */
function asFromRedis(key: string, options: StreamOptions): Decoding<Fields> {
  return (context) => {
    const batches = new StreamBatches(options, context);
    return (records) => (identity) => {
      const reply = new CommandWriter().begin(records.length);
      for (const { offset, row } of records) reply.begin(2).argument(`${offset}-0`).list(row);
      return batches.rows([{ entries: [Entries.read(key, new ReplyReader(reply.bytes()))] }], identity);
    };
  };
}

const ONLY_DRIVEN = {
  start: () =>
    Promise.reject(invalidOption('start', 'a stream from testInput has no server. Run it with testDriver.')),
};

/**
 * An input for {@link testDriver}. What is added goes through the decoder that entries from Redis go through.
 *
 * @example
 * const readings = testInput({ schema: 'sensor string, temperature double', onBadRow: 'skip' });
 * readings.add({ sensor: 'attic', temperature: 31.5 });
 * readings.addRaw({ sensor: 'attic', temperature: 'warm' });
 */
export function testInput<S extends Schema = never, F extends Format | undefined = undefined>(
  options?: TestInputOptions<S> & { format?: F },
): [S] extends [never]
  ? TestInput<[F] extends [undefined] ? Record<string, string> : AnyRow>
  : TestInput<RowOf<S>, InputOf<S>>;
export function testInput(given: TestInputOptions<Schema> = {}): TestInput<unknown> {
  const { key } = parseOptions(WHERE, optionsSchema, given);
  const { key: _, ...decoding } = given;
  const options = parseStreamOptions({ ...decoding, keys: key });
  const { schema } = options;
  const writing = { ...options, format: options.format?.encoder };
  const encode = entryEncoder(inputColumns(schema, writing), writing);
  const log: Fields[] = [];
  const append = (entries: readonly Fields[]) => {
    for (const fields of entries)
      log.push(fields.map((part) => (typeof part === 'object' ? Buffer.from(part) : part)));
  };
  const entries: Source<Fields, number> = {
    name: key,
    latest: () => log.length,
    read: ({ after = 0, upTo, limit }) =>
      log.slice(after, Math.min(upTo, after + limit)).map((row, i) => ({ offset: after + i + 1, row })),
  };
  const source = {
    ...customSource(entries, {}, asFromRedis(key, options)),
    columns: outputColumns(schema),
    hasOtherColumns: schema.open || schema.reshapes,
  };

  function fieldsOf(row: unknown, index: number): Fields {
    if (options.format && !writing.format)
      throw invalidOption('add', 'this format can only be read. Use addRaw.');
    try {
      return encode(row).slice(2);
    } catch (error) {
      throw ValueError.badRow(
        error,
        `Input ${show(key)}, row ${index + 1}`,
        'To test a bad row, use addRaw.',
      );
    }
  }

  return {
    stream: new Stream({ kind: 'source', source, inputs: [] }, ONLY_DRIVEN),
    add: (...rows) => append(rows.map(fieldsOf)),
    addRaw: (...raw) => append(raw.map((entry) => parseOptions('addRaw', rawEntry, entry))),
  };
}
