import type { PlanNode } from '../engine/plan/plan.js';
import { didYouMean } from '../options/did-you-mean.js';
import { invalidOption } from '../options/parse-options.js';
import { asList, type OptionBag } from '../options/text-options.js';
import { Stream } from '../query/stream.js';
import { collectRows } from '../rows/row-source.js';
import { show } from '../show.js';
import type { SourceConnector } from '../source/source-connector.js';
import type { View } from './views.js';

const WHERE = 'Writing to a stream';
const SAMPLED_ROWS = 1000;

/** Takes the one key that the options name. */
export function targetKey(bag: OptionBag): string {
  const pattern = bag.take('stream.keys.pattern') ?? bag.take('keys.pattern');
  if (pattern !== undefined)
    throw invalidOption(
      WHERE,
      `the pattern ${show(pattern)} does not say which stream a row goes to. Name one key in stream.keys.`,
    );
  const keys = asList(bag.take('stream.keys') ?? '') as string[];
  if (keys.length > 1)
    throw invalidOption(
      WHERE,
      `stream.keys must name one key, but names ${show(keys)}. Write to each key by itself, or spread the rows with stream.partitions and stream.partition.by.`,
    );
  return keys[0] as string;
}

async function columnNames(rows: View): Promise<string[]> {
  const columns = rows.kind === 'stream' ? rows.columns : await rows.source.columns();
  if (columns.length > 0 || rows.kind === 'stream') return columns.map(({ name }) => name);
  return [...new Set((await collectRows(rows.source, SAMPLED_ROWS)).flatMap(Object.keys))];
}

/** Takes the partition columns, as the rows spell them. A column that the rows lack would send them all to one partition. */
export async function partitionColumns(bag: OptionBag, rows: View): Promise<string[] | undefined> {
  const given = bag.take('stream.partition.by');
  if ((given !== undefined) !== bag.has('stream.partitions'))
    throw invalidOption(
      WHERE,
      `stream.partitions and stream.partition.by go together, but ${given === undefined ? 'stream.partition.by' : 'stream.partitions'} is missing. Give the number of partitions, and the columns that decide a row's partition.`,
    );
  if (given === undefined) return undefined;
  const known = await columnNames(rows);
  return (asList(given) as string[]).map((wanted) => {
    if (known.length === 0 || known.includes(wanted)) return wanted;
    const found = known.find((name) => name.toLowerCase() === wanted.toLowerCase());
    if (found !== undefined) return found;
    throw invalidOption(
      WHERE,
      `stream.partition.by names ${show(wanted)}, but the rows have the columns (${known.join(', ')}).${didYouMean(wanted, known)}`,
    );
  });
}

function sourcesOf(stream: Stream): SourceConnector<unknown>[] {
  const nodes = new Set<PlanNode>([Stream.nodeOf(stream)]);
  for (const node of nodes) for (const input of node.inputs) nodes.add(input);
  return [...nodes].flatMap((node) => (node.kind === 'source' ? [node.source] : []));
}

function serverOf(source: SourceConnector<unknown>): string | undefined {
  const record = source.record?.();
  if (record?.kind !== 'stream') return undefined;
  const { host, port, path, db, masterName } = record.redis as Record<string, unknown>;
  const machine = host === '127.0.0.1' || host === '::1' ? 'localhost' : host;
  return JSON.stringify([masterName ?? path ?? [machine, port], db]);
}

/** `target` is a reader of the stream that is written. A source with a pattern leaves the query's output alone by itself. */
export function checkNotRead(target: Stream, rows: Stream): void {
  const [written] = sourcesOf(target) as [SourceConnector<unknown>];
  const key = sourcesOf(rows)
    .filter((source) => serverOf(source) === serverOf(written))
    .flatMap(({ partitions }) => partitions)
    .find((read) => written.partitions.includes(read));
  if (key !== undefined)
    throw invalidOption(
      WHERE,
      `the query reads ${show(key)} and writes to it, so its rows would be read again without end. Write to another key.`,
    );
}
