import type { CheckpointDocument, SourceRecord } from '../checkpoint/document.js';
import type { OffsetRange } from '../checkpoint/offsets.js';
import { rangesOf, sourceIndexOf } from '../checkpoint/offsets.js';
import { messageOf } from '../errors.js';
import { invalidOption } from '../options/parse-options.js';
import { type Address, type ConnectOptions, describeAddress, parseAddress } from '../redis/address.js';
import { MAIN } from '../redis/pool.js';
import { checkReplay } from '../source/stream/replay-check.js';
import { warn } from '../warnings.js';
import type { Saved } from './saved-checkpoints.js';

const serverOf = (address: Address) => describeAddress({ ...address, db: 0 });
const recorded = ({ redis }: SourceRecord) => redis && parseAddress(redis as ConnectOptions);

/** A checkpoint holds no login. One that we were given goes only to its own server. */
function addressOf(
  saved: Saved,
  sources: readonly SourceRecord[],
  source: SourceRecord,
  named: boolean,
): Address {
  const given = saved.pool.address(MAIN);
  const wanted = recorded(source);
  if (!wanted) return given;
  const known = [given, saved.storeAddress].find(
    (address) => address && serverOf(address) === serverOf(wanted),
  );
  // The query may have known its one server under a name that means nothing here.
  const servers = new Set(sources.flatMap((other) => recorded(other) ?? []).map(serverOf));
  return { ...(known ?? (named && servers.size === 1 ? given : wanted)), db: wanted.db };
}

/**
 * Says what keeps these ranges from being read again. `named` is whether the caller has named a server,
 * and `committed` whether any of the ranges has been committed.
 */
export async function sourceProblems(
  saved: Saved,
  { sources = [] }: CheckpointDocument,
  all: readonly OffsetRange[],
  { named, committed }: { named: boolean; committed: boolean },
): Promise<string[]> {
  const problems: string[] = [];
  for (const index of new Set(all.map(({ partition }) => sourceIndexOf(partition)))) {
    const ranges = rangesOf(index, all);
    // The first release recorded no sources, and a position in a list is a number.
    const source = sources[index] ?? { kind: typeof ranges[0]?.to === 'number' ? 'list' : 'stream' };
    // The elements of a batch that is only planned are still in flight.
    if (source.kind === 'list' && !committed) continue;
    if (source.kind === 'list')
      throw invalidOption(
        'rewindCheckpoint',
        `${saved.location} is of a query that reads lists, whose elements are gone once they are committed. Only streams can be read again.`,
      );
    if (source.kind !== 'stream') {
      warn('DATA_LOSS', 'A rewind cannot check that a source of your own still has its rows.');
      continue;
    }
    const connection = saved.pool.get(() => addressOf(saved, sources, source, named));
    const unchecked = (error: unknown) => [
      `The entries at ${describeAddress(connection.address)} could not be checked; name that server, with its login, as "redis" or --redis. ${messageOf(error)}`,
    ];
    problems.push(...(await checkReplay(connection, ranges).catch(unchecked)));
  }
  return problems;
}
