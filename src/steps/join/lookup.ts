import { LRUCache } from 'lru-cache';
import { type Duration, duration } from '../../options/duration.js';
import {
  invalidOption,
  names,
  nonEmptyText,
  oneOf,
  optionsObject,
  positiveInteger,
} from '../../options/parse-options.js';
import { parseRedisOptions, type RedisOptions } from '../../redis/address.js';
import type { Pool } from '../../redis/pool.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import { originsThrough } from '../../rows/origins.js';
import { columnLike, detached } from '../../rows/row-values.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import { columnGetter } from '../../schema/own-property.js';
import { ALL_TEXT, outputColumns, type Schema, schemaOption } from '../../schema/row-schema.js';
import { type TimeOptions, timeOptions } from '../../schema/values/codec.js';
import { valueFormatter } from '../../schema/values/format-value.js';
import { dateCodec } from '../../schema/values/time-codecs.js';
import { show } from '../../show.js';
import { checkModel, storedRowSchema } from '../../table/read/resolve-shape.js';
import { RowFetch } from '../../table/read/row-fetch.js';
import { joinKey } from '../../table/row-key.js';
import { bound, type Step, type StepOperator } from '../step.js';
import { joinShape, RowJoiner } from './joined-rows.js';

export interface LookupOptions<Key extends string, S extends Schema, How, Prefix>
  extends RedisOptions,
    TimeOptions {
  table: string;
  /** The stream's columns that make a row's key. */
  on: Key | readonly Key[];
  /** The table's columns, without its key. Default: the stored schema, or else every field as text. */
  schema?: S;
  model?: 'hash' | 'binary';
  /** Default: `'inner'`, which drops rows that the table lacks. */
  how?: How;
  /** Put before the names of the table's columns. */
  prefix?: Prefix;
  /** Remembers rows, and their absence, for this long. `maxRows` defaults to 10,000. */
  cache?: { ttl: Duration; maxRows?: number };
}

const KIND = 'lookup';

const shape = {
  table: nonEmptyText,
  on: names,
  schema: schemaOption.optional(),
  model: oneOf('hash', 'binary').default('hash'),
  cache: optionsObject({ ttl: duration(1), maxRows: positiveInteger.default(10_000) }).optional(),
  ...joinShape,
  ...timeOptions,
};

type Options = ReturnType<typeof parseRedisOptions<typeof shape>>;

async function openTable(pool: Pool, options: Options) {
  const { table, on, prefix } = options;
  const connection = pool.reader(options.locate);
  const read = { ...options, inferSchema: false, filterKeysByType: false };
  const stored = await checkModel(connection, read, `${table}:`);
  const keyColumns = stored?.layout?.keyColumns ?? [];
  if (keyColumns.length > 0 && keyColumns.length !== on.length) {
    throw invalidOption(
      KIND,
      `table ${show(table)} has a key of ${keyColumns.length} columns, but "on" names ${on.length}.`,
    );
  }
  const schema = options.schema ?? (stored ? storedRowSchema(stored) : ALL_TEXT);
  return {
    /** Until a table has a schema, each batch looks for one. */
    settled: schema !== ALL_TEXT,
    columns: outputColumns(schema),
    keyTypes: keyColumns.map((name) => columnLike(name, stored?.columns ?? [])),
    fetch: new RowFetch(connection, { schema, keyColumns, prefix: `${table}:` }, read),
    joiner: new RowJoiner(KIND, [...(options.schema ? [] : keyColumns), ...on], prefix),
  };
}

function lookupOperator(pool: Pool, options: Options): StepOperator {
  const { table, on, how } = options;
  const getters = on.map(columnGetter);
  const format = valueFormatter(options);
  const cache =
    options.cache &&
    new LRUCache<string, [AnyRow | undefined]>({
      max: options.cache.maxRows,
      ttl: Math.ceil(options.cache.ttl),
    });
  let opened: Awaited<ReturnType<typeof openTable>> | undefined;

  function keyOf(row: AnyRow, types: readonly Column[]): string | undefined {
    const values = getters.map((get) => get(row));
    if (values.some((value) => value === null || value === undefined)) return undefined;
    const text = (value: unknown, i: number) =>
      types[i]?.type.kind === 'date' && value instanceof Date ? dateCodec.format(value) : `${format(value)}`;
    return `${table}:${joinKey(values.map(text))}`;
  }

  const join: StepOperator = async ([{ rows, columns, likely = [], origins }]) => {
    // A later step may emit rows that it holds, so the table's types are needed even without rows.
    if (!opened || (!opened.settled && rows.length > 0)) opened = await openTable(pool, options);
    const types = { likely: [...likely, ...opened.joiner.added([], opened.columns)] };
    if (rows.length === 0) return { rows, columns, ...types };
    const { fetch, joiner, keyTypes } = opened;
    const keyColumns = keyTypes.length > 0 ? keyTypes : on.map((name) => columnLike(name, columns));
    const keys = rows.map((row) => keyOf(row, keyColumns));
    const found = new Map(keys.filter((key) => key !== undefined).map((key) => [key, cache?.get(key)]));
    const missing = [...found].filter(([, cached]) => !cached).map(([key]) => key);
    for (const [i, row] of (await fetch.rowsInOneTrip(missing)).entries()) {
      found.set(missing[i] as string, [row]);
      cache?.set(missing[i] as string, [row]);
    }
    const nulls = opened.columns.map(({ name }) => name);
    const joined: AnyRow[] = [];
    const indexes: number[] = [];
    for (const [at, row] of rows.entries()) {
      const match = found.get(keys[at] as string)?.[0];
      if (!match && how !== 'left') continue;
      joined.push(match ? joiner.matched(row, detached(match)) : joiner.unmatched(row, nulls));
      indexes.push(at);
    }
    return {
      rows: joined,
      ...types,
      origins: originsThrough(origins, () => indexes),
      columns: columns.length > 0 ? [...columns, ...joiner.added(columns, opened.columns)] : [],
    };
  };

  return async (inputs, context) => {
    try {
      return await join(inputs, context);
    } catch (error) {
      throw wrapReplyError(error, 'READ_FAILED', `Cannot look up rows in table ${show(table)}`);
    }
  };
}

export function lookupStep(input: unknown): Step {
  const options = parseRedisOptions(KIND, shape, input);
  return {
    kind: KIND,
    name: undefined,
    reads: [options.on],
    rowByRow: true,
    bind: ([shape]) =>
      bound({ shape: { ...shape, columns: undefined }, create: (_, pool) => lookupOperator(pool, options) }),
  };
}
