import type { Connection } from '../redis/connection.js';
import { internalKey } from '../redis/own-keys.js';
import { show } from '../show.js';
import { Once, type Warn } from '../warnings.js';

/*
 * A writer and its readers each have their own `partitions` option. If the writer goes from 4 to 8 and a reader stays
 * at 4, the reader never sees the streams 4 to 7. With fewer partitions or other columns, rows move away from their state.
 *
 * So each partitioned writer records its layout beside the stream, and warns if it replaces another layout. Readers
 * compare the record with their options. The record only serves warnings, so no failure to use it stops a write or a read.
 */

/** How a writer spreads rows over the streams `<key>:0` to `<key>:<partitions - 1>`. */
export interface Layout {
  readonly partitions: number;
  readonly partitionBy: readonly string[];
}

export interface RecordedLayout extends Layout {
  /** The most partitions that any writer has had. */
  readonly widest: number;
}

const VERSION = '1';
const FIELDS = ['version', 'partitions', 'partitionBy', 'widest'];
/** A writer at work records its layout this often, in case the record was lost or another writer replaced it. */
const RECORD_EVERY_MS = 5000;

const RECORD = `
local layout, partitions, columns = KEYS[1], ARGV[1], ARGV[2]
local old = redis.call('HMGET', layout, '${FIELDS.join("', '")}')
if (old[1] or '${VERSION}') == '${VERSION}' and (old[2] ~= partitions or old[3] ~= columns) then
  local widest = math.max(tonumber(old[4]) or 0, tonumber(partitions))
  redis.call('HSET', layout, 'version', '${VERSION}', 'partitions', partitions, 'partitionBy', columns, 'widest', widest)
end
return old`;

export const REPARTITION_STEPS = 'The steps to repartition are in docs/changing.md.';

export const describeLayout = ({ partitions, partitionBy }: Layout) =>
  `${partitions} ${partitions === 1 ? 'partition' : 'partitions'}${partitionBy.length > 0 ? ` by ${partitionBy.map(show).join(', ')}` : ''}`;

/** The order of the columns counts, because it changes the hash. */
export const isSameLayout = (a: Layout, b: Layout) =>
  a.partitions === b.partitions && JSON.stringify(a.partitionBy) === JSON.stringify(b.partitionBy);

function parseLayout(reply: unknown): RecordedLayout | undefined {
  const [version, partitions, columns, widest] = reply as (string | null)[];
  if (version !== VERSION) return undefined;
  return { partitions: Number(partitions), partitionBy: JSON.parse(columns ?? '[]'), widest: Number(widest) };
}

/** Resolves to undefined if no writer has recorded a layout, or if the record cannot be read. */
export function fetchLayout(connection: Connection, key: string): Promise<RecordedLayout | undefined> {
  return connection
    .call('HMGET', internalKey(connection.address, 'layout', key), ...FIELDS)
    .then(parseLayout)
    .catch(() => undefined);
}

/** To be called at each write. It returns a promise, which never rejects, when it has something to send. */
type LayoutRecorder = (connection: Connection, warn: Warn) => Promise<void> | undefined;

/** Returns undefined for a writer that is not partitioned. */
export function layoutRecorder(
  where: string,
  { key, partitions, partitionBy }: { key: unknown } & Partial<Layout>,
): LayoutRecorder | undefined {
  if (typeof key !== 'string' || partitions === undefined || partitionBy === undefined) return undefined;
  const layout = { partitions, partitionBy };
  const recordedAt = new WeakMap<Connection, number>();
  const once = new Once();

  const record = async (connection: Connection, warn: Warn) => {
    const name = internalKey(connection.address, 'layout', key);
    const old = await connection
      .call('EVAL', RECORD, 1, name, partitions, JSON.stringify(partitionBy))
      .then(parseLayout)
      .catch(() => undefined);
    if (!old || isSameLayout(old, layout) || !once.isDue(describeLayout(old))) return;
    warn(
      'INVALID_OPTION',
      `${where}: ${show(key)} was written in ${describeLayout(old)}, but this writer has ${describeLayout(layout)}. ` +
        `Rows now go to other streams, so a reader may miss them, or find them apart from their state. Give all writers and readers one layout. ${REPARTITION_STEPS}`,
    );
  };

  return (connection, warn) => {
    const now = performance.now();
    if (now - (recordedAt.get(connection) ?? -Infinity) < RECORD_EVERY_MS) return undefined;
    recordedAt.set(connection, now);
    return record(connection, warn);
  };
}
