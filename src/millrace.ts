import type { z } from 'zod/v4';
import { abortable } from './async/abortable.js';
import { unlessAwaitedBy } from './async/awaited-by.js';
import { type ReadFilesOptions, readFilesOptions } from './files/file-options.js';
import { fileSource } from './files/file-source.js';
import { Frame } from './frame/frame.js';
import {
  type ScanKeysOptions,
  type ScanSortedSetsOptions,
  sortedSetSource,
  structureSource,
  type Text,
} from './keys/scan-structures.js';
import { openJournal } from './observe/journal.js';
import { type Logger, logEvents, loggerOption } from './observe/logger.js';
import { nonEmptyText, parseOptions } from './options/parse-options.js';
import type { SparkOptions } from './options/spark-options.js';
import type { InputOf, ProducerOptions } from './producer/producer.js';
import { Producer } from './producer/producer.js';
import { Queries } from './query/queries.js';
import type { Query, StopOptions } from './query/query.js';
import { stopTimeoutOf } from './query/query.js';
import { Stream } from './query/stream.js';
import { type ConnectOptions, parseAddress } from './redis/address.js';
import type { Connection } from './redis/connection.js';
import { MAIN, Pool } from './redis/pool.js';
import { isClient, type RedisClient } from './redis/settings/client-options.js';
import { conform } from './rows/conform.js';
import { iterableSource } from './rows/iterable-source.js';
import type { RowSource } from './rows/row-source.js';
import type { AnyRow } from './schema/data-type.js';
import type { Format } from './schema/formats/format.js';
import { isRecord } from './schema/own-property.js';
import { outputColumns, type RowOf, type Schema, schemaOption } from './schema/row-schema.js';
import { customSource, type ReadFromOptions } from './source/custom/custom-source.js';
import type { Source } from './source/custom/source.js';
import type { ReadPayloadListOptions } from './source/list/list-options.js';
import { parseListOptions, type ReadListOptions } from './source/list/list-options.js';
import { listSource } from './source/list/list-source.js';
import { patternSource } from './source/stream/discovery/pattern-source.js';
import { parseStreamOptions, type ReadStreamOptions } from './source/stream/stream-options.js';
import { streamSource } from './source/stream/stream-source.js';
import { viewOf } from './sql/relations.js';
import type { SqlSession } from './sql/session.js';
import type { View } from './sql/views.js';
import { parseTableRead, type ReadTableOptions } from './table/read/read-options.js';
import { tableSource } from './table/read/table-source.js';

/** The way in to streams and tables. See {@link connect}. */
export class Millrace {
  readonly #pool: Pool;
  readonly #queries: Queries;
  readonly #journal = openJournal(this);
  readonly #newViews: [string, View][] = [];
  /** What producers have under way. */
  readonly #sends = new Set<Promise<void>>();
  #session: Promise<SqlSession> | undefined;

  /** @internal */
  constructor(pool: Pool, logger?: Logger) {
    this.#pool = pool;
    this.#queries = new Queries(pool, (reporter) => {
      this.#journal.follow(reporter);
      logEvents(reporter, logger);
    });
  }

  /**
   * The entries of Redis Streams, as rows.
   *
   * @example
   * mill.readStream({ keys: ['sensors'], schema: z.object({ _id: z.string(), temperature: z.number() }) });
   */
  readStream<S extends Schema = never, F extends Format | undefined = undefined>(
    options: ReadStreamOptions<S> & { format?: F },
  ): Stream<[S] extends [never] ? ([F] extends [undefined] ? Record<string, string> : AnyRow) : RowOf<S>> {
    const parsed = parseStreamOptions(options);
    const { keysPattern } = parsed;
    const source =
      keysPattern === undefined
        ? streamSource(this.#pool, parsed)
        : patternSource(this.#pool, parsed, keysPattern);
    return new Stream({ kind: 'source', source, inputs: [] }, this.#queries);
  }

  /**
   * The elements of Redis lists, taken from the head, as rows. They wait in Redis until their batch commits.
   *
   * @example
   * mill.readList({ keys: ['jobs'] }).writeStream(foreach(({ value }) => run(value)), { checkpoint: 'checkpoints/jobs' });
   */
  readList<S extends Schema = never>(
    options: ReadPayloadListOptions<S>,
  ): Stream<[S] extends [never] ? AnyRow : RowOf<S>>;
  /** Without a format, each element is a row of `key` and `value`. */
  readList<Binary extends boolean = false, WithKey extends boolean = true>(
    options: ReadListOptions<Binary, WithKey>,
  ): Stream<WithKey extends true ? { key: string; value: Text<Binary> } : { value: Text<Binary> }>;
  readList(options: unknown): Stream<unknown> {
    return new Stream(
      { kind: 'source', source: listSource(this.#pool, parseListOptions(options)), inputs: [] },
      this.#queries,
    );
  }

  /**
   * Sends rows to a stream, typed and laid out as `readStream` reads them under the same `schema` and `format`.
   *
   * @example
   * const orders = mill.producer({ key: 'orders', schema: z.object({ total: z.number() }), format: Format.json('data') });
   * await orders.send({ total: 9.5 });
   */
  producer<S extends Schema = never, Row = [S] extends [never] ? object : InputOf<S>>(
    options: ProducerOptions<S, NoInfer<[S] extends [never] ? AnyRow : Row>>,
  ): Producer<Row> {
    return new Producer(this.#pool, options, this.#sends);
  }

  /**
   * The records of your own {@link Source}, from its start or from the checkpoint.
   *
   * @example
   * mill.readFrom(outbox).writeStream(toStream({ key: 'orders' }), { checkpoint: 'checkpoints/outbox' });
   */
  readFrom<Row>(source: Source<Row>, options?: ReadFromOptions): Stream<Row> {
    return new Stream({ kind: 'source', source: customSource(source, options), inputs: [] }, this.#queries);
  }

  /**
   * A frame of your own rows. An iterable is read as the rows are needed.
   *
   * @example
   * await mill.frame([{ sku: 'bolt', units: 900 }], 'sku string, units int').write({ table: 'stock', keyColumn: 'sku' });
   */
  frame<Row>(rows: Iterable<Row> | AsyncIterable<Row>, schema?: string): Frame<Row>;
  /** A frame of your own rows, which a zod schema checks and converts. */
  frame<S extends z.ZodType>(
    rows: Iterable<z.input<S>> | AsyncIterable<z.input<S>>,
    schema: S,
  ): Frame<z.output<S>>;
  frame(rows: Iterable<unknown> | AsyncIterable<unknown>, schema?: Schema): Frame<unknown> {
    const source = rows instanceof Frame ? Frame.sourceOf(rows) : iterableSource(rows);
    return this.#frame(
      schema === undefined ? source : conform(source, parseOptions('frame', schemaOption, schema)),
    );
  }

  /**
   * The rows of a table, of the keys that match a pattern, or of some keys.
   *
   * @example
   * await mill.readTable({ table: 'stock', keyColumn: 'sku' }).select('sku', 'units').show();
   */
  readTable<S extends Schema = never>(
    options: ReadTableOptions<S>,
  ): Frame<[S] extends [never] ? AnyRow : RowOf<S>> {
    return this.#frame(tableSource(this.#pool, parseTableRead(options)));
  }

  /**
   * The rows of a CSV, JSON, JSON Lines or Parquet file, or of a directory of them.
   *
   * @example
   * await mill.readFiles({ path: 'stock.csv', schema: 'sku string, units int' }).write({ table: 'stock', keyColumn: 'sku' });
   */
  readFiles<S extends Schema = never>(
    options: ReadFilesOptions<S>,
  ): Frame<[S] extends [never] ? AnyRow : RowOf<S>> {
    return this.#frame(fileSource(parseOptions('readFiles', readFilesOptions, options)));
  }

  /**
   * Runs Spark SQL statements, and resolves to the last one's result: a frame; a stream, for a SELECT
   * on one; or the started query, for an INSERT from one.
   *
   * @example
   * await (await mill.sql('SELECT sku, units * price AS worth FROM stock')).show();
   */
  async sql<Result extends Frame | Stream | Query = Frame>(text: string): Promise<Result> {
    this.#session ??= Millrace.newSession(this);
    const session = await this.#session;
    for (const [name, view] of this.#newViews.splice(0)) session.define(name, view);
    return (await session.run(parseOptions('sql', nonEmptyText, text))) as Result;
  }

  /** Lets SQL read a frame or a stream under a name. A stream that has been through `pipe` needs its `schema`. */
  createView<Row>(name: string, rows: Frame<Row> | Stream<Row>, schema?: Schema): void {
    const columns =
      schema === undefined ? undefined : outputColumns(parseOptions('createView', schemaOption, schema));
    const typed = rows instanceof Frame && schema !== undefined ? this.frame(rows, schema as string) : rows;
    this.#newViews.push([
      parseOptions('createView', nonEmptyText, name),
      viewOf(name, typed as Frame<unknown>, columns),
    ]);
  }

  /** @internal */
  static async newSession(mill: Millrace): Promise<SqlSession> {
    const { SqlSession } = await import('./sql/session.js');
    return new SqlSession(mill, (source) => mill.#frame(source));
  }

  /** @internal One whose readers and writers all use this server, whichever they name. */
  static pinnedTo(url: string, options: SparkOptions): Millrace {
    return new Millrace(new Pool(parseAddress({ url, prefix: parseAddress({ url, options }).prefix }), true));
  }

  /** @internal */
  static connectionOf(mill: Millrace): Connection {
    return mill.#pool.get(MAIN);
  }

  /** The names of keys of any type. */
  scanKeys<Binary extends boolean = false>(options: ScanKeysOptions<Binary>): Frame<{ key: Text<Binary> }> {
    return this.#frame(structureSource('scanKeys', this.#pool, options));
  }

  /**
   * A row for each string.
   *
   * @example
   * await mill.scanStrings({ keysPattern: 'session:*' }).writeTo(toStrings({ redis: 'redis://standby' }));
   */
  scanStrings<Binary extends boolean = false>(
    options: ScanKeysOptions<Binary>,
  ): Frame<Record<'key' | 'value', Text<Binary>>> {
    return this.#frame(structureSource('scanStrings', this.#pool, options));
  }

  /** A row for each field of each hash. */
  scanHashes<Binary extends boolean = false>(
    options: ScanKeysOptions<Binary>,
  ): Frame<Record<'key' | 'field' | 'value', Text<Binary>>> {
    return this.#frame(structureSource('scanHashes', this.#pool, options));
  }

  /** A row for each element of each list, in order. Unlike `readList`, it removes nothing. */
  scanLists<Binary extends boolean = false>(
    options: ScanKeysOptions<Binary>,
  ): Frame<Record<'key' | 'value', Text<Binary>>> {
    return this.#frame(structureSource('scanLists', this.#pool, options));
  }

  /** A row for each member of each set. */
  scanSets<Binary extends boolean = false>(
    options: ScanKeysOptions<Binary>,
  ): Frame<Record<'key' | 'value', Text<Binary>>> {
    return this.#frame(structureSource('scanSets', this.#pool, options));
  }

  /**
   * A row for each member of each sorted set, lowest score first.
   *
   * @example
   * await mill.scanSortedSets({ keysPattern: 'scores:*', rank: [-3, -1] }).show();
   */
  scanSortedSets<Binary extends boolean = false, Scores extends boolean = true>(
    options: ScanSortedSetsOptions<Binary, Scores>,
  ): Frame<
    Scores extends true
      ? { key: Text<Binary>; member: Text<Binary>; score: number }
      : Record<'key' | 'member', Text<Binary>>
  > {
    return this.#frame(sortedSetSource(this.#pool, options));
  }

  #frame<Row>(source: RowSource<unknown>): Frame<Row> {
    return new Frame(source as RowSource<Row>, {
      write: async (rows, output) => output().write(this.#pool, rows),
    });
  }

  /**
   * Like `close()`, but batches that are still running after `timeout` are aborted and not committed.
   *
   * @example
   * process.once('SIGTERM', () => mill.close({ timeout: '20 seconds' }));
   */
  close(options: StopOptions | undefined): Promise<void>;
  /** Stops all queries, letting their running batches commit and producers' rows arrive, and closes all connections and dashboards. */
  close(): Promise<void>;
  close(options?: StopOptions): Promise<void> {
    return unlessAwaitedBy(this.#queries.userCallers, this.#close(stopTimeoutOf('close', options)));
  }

  async #close(timeoutMs: number | undefined): Promise<void> {
    const deadline = timeoutMs === undefined ? undefined : AbortSignal.timeout(Math.ceil(timeoutMs));
    await this.#queries.close(timeoutMs);
    await abortable(Promise.all(this.#sends), deadline).catch(() => {});
    this.#pool.close();
    await this.#journal.close();
  }
}

/**
 * Names a Redis server: by default `REDIS_URL`, or else localhost:6379. Connections open on first use.
 * Given a client of ioredis or node-redis, it takes that client's address, login and TLS settings, and leaves the client alone.
 *
 * @example
 * const mill = connect('redis://localhost:6379');
 * const logged = connect({ url: 'redis://localhost:6379', logger: pino() });
 */
export function connect(
  urlOrOptions?: string | (ConnectOptions & { logger?: Logger }) | RedisClient,
): Millrace {
  if (isClient(urlOrOptions) || !isRecord(urlOrOptions) || !('logger' in urlOrOptions))
    return new Millrace(new Pool(parseAddress(urlOrOptions)));
  const { logger, ...server } = urlOrOptions;
  return new Millrace(
    new Pool(parseAddress(server)),
    parseOptions('connect', loggerOption, { logger }).logger,
  );
}
