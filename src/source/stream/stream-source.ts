import { settleAll } from '../../async/settle-all.js';
import { invalidOption } from '../../options/parse-options.js';
import { publicOptions } from '../../redis/address.js';
import type { Connection } from '../../redis/connection.js';
import { BEGINNING, compareIds } from '../../redis/entry-id.js';
import { Leases } from '../../redis/fencing/lease.js';
import type { Pool } from '../../redis/pool.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import type { AnyRow } from '../../schema/data-type.js';
import { outputColumns } from '../../schema/row-schema.js';
import { show } from '../../show.js';
import type { Warn } from '../../warnings.js';
import { readSizes } from '../size-limits.js';
import { checkOffsets, describeKeys, groupClaims } from '../source-checks.js';
import type { SourceConnector, SourceContext, SourceReader, SourceTasks } from '../source-connector.js';
import { ConsumerGroup } from './consumer-group.js';
import { consumedAfter, readsAllAgain, recordOrigin, warnOfEmptyState } from './empty-state.js';
import { EntryWatch } from './entry-watch.js';
import { ExclusiveReader } from './exclusive/exclusive-reader.js';
import { KeyBuffer } from './exclusive/key-buffer.js';
import type { FetchLimit } from './exclusive/prefetcher.js';
import { LayoutWatch } from './layout-watch.js';
import { LossCheck, type Position, startingAt } from './position.js';
import { checkReplay } from './replay-check.js';
import { SharedReader } from './shared/shared-reader.js';
import { fetchStreamInfo } from './stream-info.js';
import { streamLag } from './stream-lag.js';
import type { StreamOptions } from './stream-options.js';

interface Start {
  readonly position: Position;
  /** Whether the group has consumed entries that the query will not read. */
  readonly skipsConsumed: boolean;
}

/** Fixes where a key starts, when no checkpoint says, and puts the group there. */
async function startOf(
  group: ConsumerGroup,
  options: StreamOptions,
  { checkpointed, offsets, warn }: SourceContext,
): Promise<Start> {
  const found = await fetchStreamInfo(group.connection, group.key);
  const existing = found && (await group.position(found, !checkpointed));
  const origin = existing && (await consumedAfter(group, existing));
  const asked = options.startAt.get(group.key);
  if (existing && (asked === undefined || !(checkpointed || options.resetsGroup.has(group.key)))) {
    if (origin === undefined) await recordOrigin(group, existing.id);
    return { position: existing, skipsConsumed: origin !== undefined };
  }
  const id = asked === undefined || asked === 'latest' ? (found?.lastId ?? BEGINNING) : asked;
  if (asked === undefined && offsets.size > 0 && found?.length)
    warn(
      'DATA_LOSS',
      `Stream ${show(group.key)} is new to this query, which starts at its end and skips the ${found.length} entries that it has. To read those, give a new key a "startAt" when you add it.`,
    );
  if (!found) await group.moveTo({ id, passed: null });
  const info = found ?? (await fetchStreamInfo(group.connection, group.key));
  const position = info ? startingAt(id, info) : { id, passed: null };
  await group.moveTo(position);
  if (origin === undefined) await recordOrigin(group, id);
  return { position, skipsConsumed: origin !== undefined && !(info && readsAllAgain(id, origin, info)) };
}

export function checkAck({ ack }: StreamOptions, { checkpointed }: SourceContext): void {
  if (!ack && !checkpointed) {
    throw invalidOption(
      'readStream',
      'ack: false needs a checkpoint, or a crash would lose what was read. Give writeStream one.',
    );
  }
}

async function openExclusive(
  pool: Pool,
  options: StreamOptions,
  context: SourceContext,
  fetchLimit: FetchLimit,
): Promise<ExclusiveReader> {
  const { keys, group, locate } = options;
  checkAck(options, context);
  checkOffsets(context.offsets, keys, 'object');
  const control = pool.get(locate);
  const leases = new Leases(control, context.leaseOwner);
  const skipping = new Set<string>();
  const bufferOf = async (key: string) => {
    const mirror = new ConsumerGroup(control, key, group);
    const stored = context.offsets.get(key) as Position | undefined;
    const { position, skipsConsumed } = stored
      ? { position: stored, skipsConsumed: false }
      : await startOf(mirror, options, context);
    if (skipsConsumed) skipping.add(key);
    return new KeyBuffer(mirror, new LossCheck(key, options.onDataLoss, context.warn), position);
  };
  try {
    await leases.acquire('stream', keys, group);
    const keyBuffers = await settleAll(keys.map(bufferOf));
    const watch = await EntryWatch.open(pool, options, context.pace);
    if (context.startsEmpty && skipping.size > 0) warnOfEmptyState(context, group, [...skipping].sort());
    return new ExclusiveReader({
      options,
      keyBuffers,
      watch,
      leases,
      control,
      reading: pool.dedicated(locate),
      context,
      fetchLimit,
    });
  } catch (error) {
    await leases.end(true);
    throw error;
  }
}

function tasksOf(pool: Pool, options: StreamOptions): SourceTasks<AnyRow> {
  const sizes = readSizes(options.keys.length);
  return {
    partitionBy: options.partitionBy,
    readBlock: options.readBlock,
    sourceOf: (key) =>
      streamSource(pool, {
        ...options,
        keys: [key],
        sharing: 'exclusive',
        tasks: options.keys.length,
        ...sizes,
      }),
    async endOffset(key) {
      const connection = pool.get(options.locate);
      const end = (await fetchStreamInfo(connection, key))?.lastId ?? BEGINNING;
      return async (offset) => {
        const { id, pendingAfter } = offset as Position;
        if (pendingAfter !== undefined) return false;
        return (
          compareIds(id, end) >= 0 ||
          ((await connection.call('XRANGE', key, `(${id}`, end, 'COUNT', 1)) as unknown[]).length === 0
        );
      };
    },
  };
}

/** Redis takes `orders:*` for the name of one stream, which the query then creates. */
async function warnOfPatterns(
  connection: Connection,
  { keys, keysPattern }: StreamOptions,
  warn: Warn,
): Promise<void> {
  const key = keysPattern === undefined ? keys.find((name) => /[*?]|\[.+\]/.test(name)) : undefined;
  if (key === undefined || ((await fetchStreamInfo(connection, key))?.lastId ?? BEGINNING) !== BEGINNING)
    return;
  warn(
    'INVALID_OPTION',
    `readStream: "keys" reads the one stream named ${show(key)}, which has never had an entry. To read all the streams that match, use keysPattern.`,
  );
}

/** A query calls `retain` at its start, at its end and every few seconds, which is also when the layout is checked. */
function watchingLayout(reader: SourceReader, watch: LayoutWatch): SourceReader {
  const retain = reader.retain?.bind(reader);
  reader.retain = async (offsets) => {
    await retain?.(offsets);
    await watch.check();
  };
  return reader;
}

/** `resigned` are the consumers of a shared source that could not leave their group, which a later opening sees to. */
export function streamSource(pool: Pool, options: StreamOptions, resigned: string[] = []): SourceConnector {
  const { keys, group, locate, sharing, partitions } = options;
  const fetchLimit = { rows: Infinity };
  const listed = describeKeys(keys);
  return {
    description: `RedisStream[${listed}]`,
    partitions: keys,
    columns: outputColumns(options.schema),
    hasOtherColumns: options.schema.open || options.schema.reshapes,
    toleratesLoss: options.onDataLoss === 'warn',
    shared: sharing === 'shared',
    tasks: sharing === 'partitioned' ? tasksOf(pool, options) : undefined,
    redis: { group, locate },
    claims: () => groupClaims(pool.address(locate), keys, group),
    record: () => ({ kind: 'stream', redis: publicOptions(pool.address(locate)) }),
    checkReplay: (ranges) => checkReplay(pool.get(locate), ranges),
    lag: (key, committed) => streamLag(pool.get(locate), options, key, committed),

    async open(context) {
      try {
        await warnOfPatterns(pool.get(locate), options, context.warn);
        const reader = await (sharing === 'shared'
          ? SharedReader.open(pool, options, context, resigned)
          : openExclusive(pool, options, context, fetchLimit));
        if (partitions === undefined) return reader;
        return watchingLayout(reader, new LayoutWatch(pool.get(locate), options, partitions, context.warn));
      } catch (error) {
        throw wrapReplyError(error, 'READ_FAILED', `Cannot open ${describeKeys(keys.map(show))}`);
      }
    },
  };
}
