import { MillraceError } from '../../../errors.js';
import { invalidOption } from '../../../options/parse-options.js';
import { describeAddress } from '../../../redis/address.js';
import type { Connection } from '../../../redis/connection.js';
import { BEGINNING } from '../../../redis/entry-id.js';
import type { KeyName } from '../../../redis/key-name.js';
import type { Pool } from '../../../redis/pool.js';
import { wrapReplyError } from '../../../redis/protocol/reply-error.js';
import { isRecord } from '../../../schema/own-property.js';
import { show } from '../../../show.js';
import { Once } from '../../../warnings.js';
import { reportLoss } from '../../data-loss.js';
import { checkOffsets, groupClaims } from '../../source-checks.js';
import type { SourceConnector, SourceContext, SourceReader } from '../../source-connector.js';
import { PartitionGone } from '../../source-connector.js';
import type { Position } from '../position.js';
import type { StreamOptions } from '../stream-options.js';
import { checkAck, streamSource } from '../stream-source.js';
import { DiscoveringReader } from './discovering-reader.js';
import { KeyFinder } from './key-finder.js';

/** One XREADGROUP names every key twice, and some hosted servers allow a command fewer than 4,000 arguments. */
export const MAX_PATTERN_KEYS = 1900;
const DISCOVER_EVERY_MS = 10_000;

/** Reads the streams that match a pattern. Whenever those change, it is opened again as an ordinary source of those keys. */
class PatternSource {
  keys: readonly string[] = [];
  readonly #pool: Pool;
  readonly #options: StreamOptions;
  readonly #pattern: string;
  readonly #finder: KeyFinder;
  /** The name of an offset that says that the query has had its first start. No stream stands behind it. */
  readonly #started: string;
  readonly #resigned: string[] = [];
  #context: SourceContext | undefined;
  /** What a search has just found, for the opening that it asks for. */
  #found: readonly string[] | undefined;
  readonly #once = new Once();

  constructor(pool: Pool, options: StreamOptions, pattern: string) {
    this.#pool = pool;
    this.#options = options;
    this.#pattern = pattern;
    this.#finder = new KeyFinder(pool.get(options.locate), pattern, options.group);
    this.#started = `keysPattern=${pattern}`;
  }

  async open(context: SourceContext): Promise<SourceReader> {
    const { offsets, planned, warn } = context;
    const { onBadRow, onDataLoss, discoverEvery = DISCOVER_EVERY_MS } = this.#options;
    checkAck(this.#options, context);
    if (context.reopen !== this.#context?.reopen) this.#found = undefined; // Another run of the query found those.
    this.#context = context;
    if (!this.#found) this.#finder.forgetNotes();
    await this.#finder.noteOutputs([
      ...(typeof onBadRow === 'object' ? [onBadRow.deadLetter] : []),
      ...context.outputStreams(this.#options.locate),
    ]);
    const found = this.#found ?? (await this.#search());
    this.#found = undefined;

    const known = [...offsets].flatMap(([key, offset]) =>
      isRecord(offset) && this.#finder.matches(key) ? [key] : [],
    );
    if (!offsets.has(this.#started))
      checkOffsets(offsets, known.length > 0 ? known : [this.#pattern], 'object');
    const kept = await this.#finder.withoutOutputs(known);
    const existing = new Set(await this.#finder.streamsAmong([...new Set([...kept, ...found])]));
    const deleted = kept.filter((key) => !existing.has(key) && !planned.has(key));
    for (const key of deleted)
      reportLoss(
        onDataLoss,
        warn,
        `Stream ${show(key)}`,
        `it was read up to ${(offsets.get(key) as Position).id} and has been deleted, with any entries that came after that`,
      );
    const old = new Set([...kept.filter((key) => existing.has(key)), ...planned]);
    const added = this.#within(
      old.size,
      found.filter((key) => existing.has(key) && !old.has(key)),
      offsets.size === 0,
    );
    const keys = [...old, ...added].sort();

    const startAt = await this.#startsOf(added, context);
    const own = new Map([...offsets].filter(([key]) => old.has(key)));
    this.keys = keys;
    const reader =
      keys.length === 0
        ? undefined
        : await streamSource(this.#pool, { ...this.#options, keys, startAt }, this.#resigned).open({
            ...context,
            offsets: own,
          });
    if (offsets.size === 0)
      await this.#finder.noteStart().catch(async (error) => {
        await reader?.close('failed');
        throw error;
      });
    return new DiscoveringReader({
      explain: (error) => this.#explain(error),
      reader,
      started: [this.#started, true],
      gone: deleted,
      everyMs: discoverEvery,
      search: (signal) => this.#discover(context, signal),
      warn,
    });
  }

  async beforeAppend(connection: Connection, keys: readonly KeyName[]): Promise<void> {
    if (describeAddress(connection.address) !== describeAddress(this.#pool.address(this.#options.locate)))
      return;
    const read = (await this.#finder.noteOutputs(keys)).find((key) => this.keys.includes(key));
    if (read === undefined) return;
    this.#context?.warn(
      'INVALID_OPTION',
      `The query writes to ${show(read)}, which matches its keysPattern, so it no longer reads that stream. If the stream has other producers, write to another key.`,
    );
    this.#found ??= [];
    this.#context?.reopen();
  }

  async #explain(error: unknown): Promise<never> {
    if (!(error instanceof MillraceError) || error.code !== 'GROUP_MOVED') throw error;
    const existing = new Set(await this.#finder.streamsAmong(this.keys));
    const gone = this.keys.find((key) => !existing.has(key));
    if (gone === undefined) throw error;
    this.#found ??= [];
    throw new PartitionGone(gone);
  }

  async #discover(context: SourceContext, signal: AbortSignal | undefined): Promise<void> {
    const reading = new Set(this.keys);
    const added = this.#within(
      reading.size,
      (await this.#search(signal)).filter((key) => !reading.has(key)),
      false,
    );
    if (added.length === 0 || context !== this.#context || signal?.aborted) return;
    this.#found = added;
    context.reopen();
  }

  async #search(signal?: AbortSignal): Promise<string[]> {
    const { keys, unreadable } = await this.#finder.search(2 * MAX_PATTERN_KEYS, signal);
    if (unreadable)
      this.#warnOnce(
        `The stream ${show(unreadable)} matches the keysPattern, but is not read, since its name is not UTF-8. Rename it.`,
      );
    return keys;
  }

  /** As many of the new keys as there is room for. */
  #within(reading: number, added: readonly string[], isFirstStart: boolean): readonly string[] {
    if (reading + added.length <= MAX_PATTERN_KEYS) return added;
    const problem = `keysPattern ${show(this.#pattern)} matches more than ${MAX_PATTERN_KEYS} streams, which is the most that one source reads`;
    const remedy = 'Divide them among queries with narrower patterns, or delete finished streams.';
    if (isFirstStart) throw invalidOption('readStream', `${problem}. ${remedy}`);
    this.#warnOnce(`${problem}. Further streams wait until there is room. ${remedy}`);
    return added.slice(0, Math.max(MAX_PATTERN_KEYS - reading, 0));
  }

  /** `startAt` is for the streams that exist at the first start. A stream that came later is read from its beginning. */
  async #startsOf(
    added: readonly string[],
    { offsets, checkpointed }: SourceContext,
  ): Promise<Map<string, string>> {
    const { startAt, startOfAll } = this.#options;
    const hasRun = offsets.size > 0 || (!checkpointed && (await this.#finder.hasStarted()));
    return new Map(
      added.flatMap((key) => {
        const start = startAt.get(key) ?? (hasRun ? BEGINNING : startOfAll);
        return start === undefined ? [] : [[key, start]];
      }),
    );
  }

  #warnOnce(message: string): void {
    if (this.#once.isDue(message)) this.#context?.warn('READ_FAILED', message);
  }
}

export function patternSource(pool: Pool, options: StreamOptions, pattern: string): SourceConnector {
  const source = new PatternSource(pool, options, pattern);
  const { group, locate } = options;
  return {
    ...streamSource(pool, options),
    description: `RedisStream[${pattern}]`,
    get partitions() {
      return source.keys;
    },
    claims: () => groupClaims(pool.address(locate), [...new Set([pattern, ...source.keys])], group),
    beforeAppend: (connection, keys) =>
      source.beforeAppend(connection, keys).catch((error) => {
        throw wrapReplyError(
          error,
          'WRITE_FAILED',
          'Cannot note which streams are output, which keysPattern needs',
        );
      }),
    open: (context) =>
      source.open(context).catch((error) => {
        throw wrapReplyError(error, 'READ_FAILED', `Cannot open the streams like ${show(pattern)}`);
      }),
  };
}
