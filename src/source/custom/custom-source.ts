import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod/v4';
import { MillraceError } from '../../errors.js';
import type { Json } from '../../json.js';
import { type Duration, delay } from '../../options/duration.js';
import { callback, nonEmptyText, optionsObject, parseOptions } from '../../options/parse-options.js';
import { show } from '../../show.js';
import type { SourceBatch, SourceConnector, SourceContext, SourceReader } from '../source-connector.js';
import { CheckedSource, type Records } from './checked-source.js';
import type { Source } from './source.js';

export interface ReadFromOptions {
  /** How long to wait before asking again when there is nothing new. Default: 100 ms. */
  pollInterval?: Duration;
}

/** Makes, for one reader, what turns records into a batch's rows. */
export type Decoding<Item> = (
  context: SourceContext,
) => (records: Records<Item>) => SourceBatch<unknown>['rows'];

export const CUSTOM = 'custom';

const WHERE = 'readFrom';
const sourceSchema = z.object(
  { name: nonEmptyText, latest: callback(), read: callback() },
  'a source, with a name, latest() and read()',
);
const optionsSchema = optionsObject({ pollInterval: delay(1).default(100) });

const asTheyAre =
  (name: string): Decoding<unknown> =>
  () =>
  (records) =>
  async () => {
    const entryAt = (index: number) => {
      const id = JSON.stringify(records[index]?.offset);
      return { where: `Source ${show(name)}, offset ${id}`, key: name, id };
    };
    return [{ rows: records.map(({ row }) => row), skipped: [], entryAt }];
  };

function readerOf<Item>(
  source: CheckedSource<Item>,
  { offsets, idle }: SourceContext,
  rowsOf: ReturnType<Decoding<Item>>,
  pollMs: number,
): SourceReader<unknown> {
  const { name } = source;
  let position: Json = offsets.get(name) ?? null;

  function batchOf(records: Records<Item>): SourceBatch<unknown> {
    const from = position;
    position = records.at(-1)?.offset ?? from;
    return {
      ranges: [{ partition: name, from, to: position, count: records.length }],
      rows: rowsOf(records),
    };
  }

  return {
    offsets: () => new Map([[name, position]]),
    latest: async () => new Map([[name, await source.latest()]]),
    close: async () => {},

    async recover([range] = []) {
      if (!range) return undefined;
      const records = await source.reread(range);
      if (typeof records !== 'string') return batchOf(records);
      const remedy =
        'An unfinished batch must be read again as it was: restore them, or use a new checkpoint.';
      throw new MillraceError('DATA_LOSS', `${records} ${remedy}`);
    },

    async read({ limit, upTo, signal, turn }) {
      for (let isFirst = true; !(isFirst && turn ? turn.stop : signal).aborted; isFirst = false) {
        const end = upTo ? (upTo.get(name) ?? null) : await source.latest();
        const records = await source.read(position, end, turn?.limit ?? limit);
        const { length: count } = records;
        if (count > 0) {
          const hasMore = !isDeepStrictEqual(records.at(-1)?.offset, end);
          const [taken = count] =
            (await turn?.choose([{ partition: name, count, hasMore, rowAt: (i) => records[i]?.row }])) ?? [];
          return taken > 0 ? batchOf(records.slice(0, taken)) : undefined;
        }
        if (upTo || signal.aborted) break;
        await idle(pollMs, signal);
      }
      return undefined;
    },
  };
}

/** Gives a user's source the form that the engine reads. */
export function customSource<Item>(
  given: Source<Item>,
  options: unknown = {},
  decoding?: Decoding<Item>,
): SourceConnector<unknown> {
  parseOptions(WHERE, sourceSchema, given);
  const { pollInterval } = parseOptions(WHERE, optionsSchema, options);
  const source = new CheckedSource(given);
  const { name } = source;
  return {
    description: name,
    partitions: [name],
    hasOtherColumns: true,
    record: () => ({ kind: CUSTOM }),

    async checkReplay(ranges) {
      for (const range of ranges) {
        const records = await source.reread(range);
        if (typeof records === 'string') return [records];
      }
      return [];
    },

    async open(context) {
      const known = [...context.offsets.keys()];
      if (known.length > 0 && !known.includes(name)) {
        const problem = `The checkpoint is of a query on ${known.map(show).join(', ')}, but this one reads ${show(name)}.`;
        throw new MillraceError('CHECKPOINT_INCOMPATIBLE', `${problem} Give it a checkpoint of its own.`);
      }
      const rowsOf = (decoding ?? asTheyAre(name))(context);
      return readerOf(new CheckedSource(given, context.abortSignal), context, rowsOf, pollInterval);
    },
  };
}
