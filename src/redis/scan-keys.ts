import slotOf from 'cluster-key-slot';
import type { Connection } from './connection.js';
import { bucketOf, type KeyName, keyIdentity, literalOf } from './key-name.js';
import { bounded } from './protocol/bounded.js';
import { CommandWriter } from './protocol/command-writer.js';
import { NodeConnection } from './transport/node-connection.js';

export type KeySelection = { readonly pattern: string } | { readonly keys: readonly KeyName[] };

export interface ScanSettings {
  /** COUNT of SCAN. */
  readonly scanCount: number;
  /** At most this many keys a chunk. */
  readonly chunkSize: number;
  /** Has SCAN pass over other types. Keys that are named outright are not checked, nor known to exist. */
  readonly type?: string | undefined;
  /** Awaited after each page of a SCAN. */
  readonly pause?: (() => Promise<void>) | undefined;
  /** Saves remembering the keys, where it does no harm to meet one twice. */
  readonly allowRepeats?: boolean;
}

/** One Set holds only 16 million. */
const SETS = 64;

async function* scanServer(node: NodeConnection, pattern: string, { scanCount, type }: ScanSettings) {
  const filter = ['MATCH', pattern, 'COUNT', scanCount, ...(type ? ['TYPE', type] : [])];
  // A cursor means nothing to the server that a new socket may lead to.
  const { session } = node;
  const ask = (cursor: string) =>
    node.send(new CommandWriter().command('SCAN', cursor, ...filter), { session });
  for (let next: ReturnType<typeof ask> | undefined = ask('0'); next; ) {
    const reply: Awaited<ReturnType<typeof ask>> = await next;
    reply.number();
    const cursor = reply.value() as string;
    next = cursor === '0' ? undefined : ask(cursor);
    next?.catch(() => {}); // The caller may stop before this is awaited.
    const keys: KeyName[] = [];
    for (let left = reply.number(); left > 0; left--) if (reply.bulk()) keys.push(reply.textOrBytes());
    yield keys;
  }
}

/**
 * A key that moves from a primary not yet scanned to one already scanned is missed. It stays where it has gone, so
 * the slots that moved during a pass get another, until each has had one in which its destination stood.
 */
async function* scan(connection: Connection, pattern: string, settings: ScanSettings) {
  const route = await connection.route();
  if (route instanceof NodeConnection) return yield* scanServer(route, pattern, settings);
  let before = await route.topology();
  for (let unsettled: Set<number> | undefined; unsettled?.size !== 0; ) {
    const wanted = unsettled;
    for (const node of before.primaries)
      for await (const keys of scanServer(node, pattern, settings))
        yield wanted ? keys.filter((key) => wanted.has(slotOf(key))) : keys;
    const after = await route.topology();
    const moved = (slot: number) =>
      before.destinations[slot] !== after.destinations[slot] || (!wanted && before.migrating.has(slot));
    unsettled = new Set([...(wanted ?? after.destinations.keys())].filter(moved));
    before = after;
  }
}

/** The selected keys in chunks, each key once. Only a pattern with a wildcard needs a SCAN. */
export async function* scanKeys(
  connection: Connection,
  selection: KeySelection,
  settings: ScanSettings,
): AsyncGenerator<KeyName[]> {
  const literal = 'pattern' in selection ? literalOf(selection.pattern) : undefined;
  const pages =
    'keys' in selection
      ? [selection.keys]
      : literal !== undefined
        ? [[literal]]
        : scan(connection, selection.pattern, settings);
  const seen = Array.from({ length: SETS }, () => new Set<string>());
  const isNew = (key: KeyName) => {
    const identity = keyIdentity(key);
    const set = seen[bucketOf(identity, SETS)] as Set<string>;
    return set.size < set.add(identity).size;
  };
  for await (const page of pages) {
    const keys = settings.allowRepeats ? page : page.filter(isNew);
    for (let start = 0; start < keys.length; start += settings.chunkSize)
      yield keys.slice(start, start + settings.chunkSize);
    await settings.pause?.();
  }
}

/** Maps chunks in order, with up to `width` of them in flight. Nothing more is pulled while the consumer is busy. */
export async function* inFlight<In, Out>(
  chunks: AsyncIterable<In>,
  width: number,
  map: (chunk: In) => Promise<Out>,
): AsyncGenerator<Out> {
  const running: Promise<Out>[] = [];
  for await (const chunk of chunks) {
    const result = map(chunk);
    result.catch(() => {}); // Awaited in its turn.
    if (running.push(result) >= width) yield await (running.shift() as Promise<Out>);
  }
  for (const result of running) yield await result;
}

/** What TYPE answers for each key. */
export async function keyTypes(connection: Connection, keys: readonly KeyName[]): Promise<string[]> {
  const commands = new CommandWriter(128 + 48 * keys.length);
  for (const key of keys) commands.begin(2).argument('TYPE').argument(key);
  const reply = await connection.send(commands);
  return keys.map(() => reply.value() as string);
}

export async function anyExists(connection: Connection, keys: readonly KeyName[]): Promise<boolean> {
  const commands = bounded(connection.address, ['EXISTS'], keys);
  const counts = await connection.send(commands);
  return commands.starts.some(() => counts.number() > 0);
}
