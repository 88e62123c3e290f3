import { Frame } from '../frame/frame.js';
import { nearOrAll } from '../options/did-you-mean.js';
import { invalidOption } from '../options/parse-options.js';
import { OptionBag } from '../options/text-options.js';
import { Stream } from '../query/stream.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { show } from '../show.js';
import type { OutputSink } from '../sink/output-sink.js';
import { Trigger } from '../triggers/trigger.js';
import type { Readers } from './connectors.js';
import { connectorFor, STREAM, TABLE } from './connectors.js';
import type { View } from './views.js';

export function triggerOf(
  mode: string | undefined,
  interval: string | number | undefined,
): Trigger | undefined {
  const modes = ['once', 'availableNow', 'processingTime', 'continuous'];
  const found = modes.find((name) => name.toLowerCase() === (mode ?? 'processingTime').toLowerCase());
  if (!found)
    throw invalidOption('trigger', `unknown mode ${show(mode)}.${nearOrAll(mode ?? '', modes, 'modes')}`);
  if (found === 'continuous') return Trigger.continuous(interval ?? '1 second');
  return found === 'processingTime' ? Trigger.processingTime(interval ?? 0) : Trigger.once();
}

export function viewOf(
  name: string,
  rows: Frame<unknown> | Stream<unknown>,
  declared?: readonly Column[],
): View {
  if (rows instanceof Frame) return { kind: 'bounded', source: Frame.sourceOf(rows as Frame) };
  if (!(rows instanceof Stream)) throw invalidOption('createView', 'the rows must be a frame or a stream.');
  const columns = declared ?? Stream.columnsOf(rows);
  if (!columns?.length || columns.some(({ type }) => type.kind === 'void'))
    throw invalidOption(`View ${show(name)}`, 'SQL must know the columns of a stream. Give it a schema.');
  return { kind: 'stream', stream: rows as Stream, columns, isUnchecked: declared !== undefined };
}

/** What CREATE … USING names: something to read, and perhaps to insert into. */
export interface Relation {
  readonly rows: Frame | Stream;
  readonly isStream: boolean;
  /** The columns that an insert fills. With none, it takes those of the query. */
  columns(): Promise<readonly Column[]>;
  sink?(rows: View, overwrite: boolean): Promise<OutputSink<AnyRow>>;
  /** For a query that inserts a stream. */
  readonly query: {
    checkpoint?: string | undefined;
    trigger?: Trigger | undefined;
    outputMode?: string | undefined;
  };
}

/** A reader fills these from the entry's id and key, so they are never written. */
const ENTRY_COLUMNS = ['_id', '_stream'];

/** Stands for a stream with no columns, which can be inserted into and cannot be read. */
function unreadable(): Frame {
  const refuse = (): never => {
    throw invalidOption(
      'SELECT',
      'SQL must know the columns of a stream to read it. Give it a schema, as in CREATE TEMPORARY VIEW v (id INT) USING redis.',
    );
  };
  return new Frame<AnyRow>({ chunks: refuse, columns: async () => refuse() }, { write: refuse });
}

function streamRelation(mill: Readers, schema: string | undefined, bag: OptionBag) {
  const [column, delay] = [bag.take('watermark.column'), bag.take('watermark.delay')];
  const stream = STREAM.read(mill, schema, bag.rest(...STREAM.writeOnly)) as Stream;
  if (schema === undefined) return { rows: unreadable(), columns: async () => [] };
  return {
    rows: column === undefined ? stream : stream.withWatermark(column, delay ?? 0),
    columns: async () => Stream.columnsOf(stream)?.filter(({ name }) => !ENTRY_COLUMNS.includes(name)) ?? [],
  };
}

function boundedRelation(rows: Frame) {
  // A directory that is not there yet has no columns.
  const columns = () =>
    Promise.resolve(Frame.sourceOf(rows).columns()).catch((error) =>
      error?.cause?.code === 'ENOENT' ? [] : Promise.reject(error),
    );
  return { rows, columns };
}

export function relationOf(
  mill: Readers,
  format: string,
  schema: string | undefined,
  given: Record<string, string>,
): Relation {
  const bag = new OptionBag(given);
  const query = {
    checkpoint: bag.take('checkpointLocation'),
    trigger: triggerOf(bag.take('trigger.mode'), bag.take('trigger.interval')),
    outputMode: bag.take('outputMode'),
  };
  const connector = connectorFor(format, bag);
  const isStream = connector === STREAM;
  const read = isStream
    ? streamRelation(mill, schema, bag)
    : boundedRelation(connector.read(mill, schema, bag.rest(...connector.writeOnly)) as Frame);
  const sink = async (rows: View, overwrite: boolean) =>
    connector.sink(mill, {
      rows,
      mode: overwrite ? 'overwrite' : 'append',
      options: bag.rest(...connector.readOnly),
    });
  return { ...read, isStream, query, sink: connector === TABLE && !bag.has('table') ? undefined : sink };
}
