import type { ReadFilesOptions } from '../files/file-options.js';
import { fromTextOptions } from '../files/file-options.js';
import { toFiles } from '../files/file-sink.js';
import type { Frame } from '../frame/frame.js';
import { nearOrAll } from '../options/did-you-mean.js';
import { invalidOption } from '../options/parse-options.js';
import { serverOptions } from '../options/spark-options.js';
import { OptionBag } from '../options/text-options.js';
import type { Stream } from '../query/stream.js';
import type { AnyRow } from '../schema/data-type.js';
import { show } from '../show.js';
import type { OutputSink } from '../sink/output-sink.js';
import { toStream } from '../sink/stream-sink.js';
import { toTable } from '../sink/table-sink.js';
import type { ReadStreamOptions } from '../source/stream/stream-options.js';
import type { ReadTableOptions } from '../table/read/read-options.js';
import type { TableWriteOptions } from '../table/write/write-options.js';
import { checkNotRead, partitionColumns, targetKey } from './stream-target.js';
import type { View } from './views.js';

/** The part of `Millrace` that SQL and pipeline files read through. */
export interface Readers {
  readStream(options: ReadStreamOptions): unknown;
  readTable(options: ReadTableOptions): unknown;
  readFiles(options: ReadFilesOptions): unknown;
}

export type SaveMode = NonNullable<TableWriteOptions['mode']>;

/** Rows that are to be written, and how. */
export interface Write {
  readonly rows: View;
  readonly mode: SaveMode;
  readonly options: Record<string, string>;
}

/** Makes a reader or a sink from options that are text. SQL views and the actions of pipeline files share these. */
export interface Connector {
  read(mill: Readers, schema: string | undefined, options: Record<string, string>): Frame | Stream;
  sink(mill: Readers, write: Write): OutputSink<AnyRow> | Promise<OutputSink<AnyRow>>;
  /** A SQL view has one list of options for both directions. These are the options that only one direction takes. */
  readonly readOnly: readonly string[];
  readonly writeOnly: readonly string[];
}

const BOUNDED_OPTIONS = {
  readOnly: ['keys.pattern', 'infer.schema'],
  writeOnly: ['delete.when', 'ttl', 'partitionBy', 'maxRecordsPerFile', 'escapeFormulas'],
};

export const TABLE: Connector = {
  ...BOUNDED_OPTIONS,
  read: (mill, schema, options) => mill.readTable({ schema, options }) as Frame,
  sink: (_mill, { mode, options }) => toTable({ mode, options }),
};

export const STREAM: Connector = {
  readOnly: [
    'startAt',
    'nullValues',
    'stream.offsets',
    'stream.group.name',
    'stream.consumer.prefix',
    'stream.parallelism',
    'stream.read.batch.size',
    'stream.read.block',
    'stream.sharing',
    'stream.trim',
  ],
  writeOnly: [
    'ttl',
    'stream.max.len',
    'stream.max.age',
    'stream.min.id',
    'stream.approximate',
    'max.pipeline.size',
    'iterator.grouping.size',
  ],
  read(mill, schema, options) {
    const bag = new OptionBag(options);
    return mill.readStream({ schema, startAt: bag.take('startAt'), options: bag.rest() }) as Stream;
  },
  async sink(mill, { rows, mode, options }) {
    if (mode !== 'append')
      throw invalidOption(
        'Writing to a stream',
        `a stream is only added to, so it cannot take the mode ${show(mode)}. Append with INSERT INTO or the mode "append", and bound the stream with stream.max.len or stream.max.age.`,
      );
    const bag = new OptionBag(options);
    const key = targetKey(bag);
    const partitionBy = await partitionColumns(bag, rows);
    const sink = toStream<AnyRow>({ key, partitionBy, options: bag.rest() });
    if (rows.kind === 'stream') {
      const target = mill.readStream({ keys: sink.output.streams, options: serverOptions(bag.rest()) });
      checkNotRead(target as Stream, rows.stream);
    }
    return sink;
  },
};

export function filesOf(format: string): Connector {
  // As in Spark, "json" is written as JSON Lines.
  const written = format === 'json' ? 'jsonl' : format;
  return {
    ...BOUNDED_OPTIONS,
    read: (mill, schema, options) =>
      mill.readFiles({ format, schema, ...fromTextOptions(options) } as never) as Frame,
    sink: (_mill, { mode, options }) =>
      toFiles({ format: written, mode, ...fromTextOptions(options) } as never),
  };
}

export const namesStream = (options: OptionBag) =>
  options.has('stream.keys') || options.has('stream.keys.pattern');

const redis = (options: OptionBag) => (namesStream(options) ? STREAM : TABLE);

/** By the name that follows USING. */
const FORMATS = new Map<string, (options: OptionBag) => Connector>([
  ['redis', redis],
  ['org.apache.spark.sql.redis', redis],
  ...['csv', 'json', 'jsonl', 'parquet'].map((format) => [format, () => filesOf(format)] as const),
]);

export function connectorFor(format: string, options: OptionBag): Connector {
  const connector = FORMATS.get(format)?.(options);
  if (connector) return connector;
  throw invalidOption(
    'USING',
    `unknown format ${show(format)}.${nearOrAll(format, [...FORMATS.keys()], 'formats')}`,
  );
}
