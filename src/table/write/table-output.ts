import { randomUUID } from 'node:crypto';
import { type Access, access } from '../../keys/scan-options.js';
import { Leases } from '../../redis/fencing/lease.js';
import type { WriteIdentity } from '../../redis/fencing/write-identity.js';
import { bounded } from '../../redis/protocol/bounded.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import { conform } from '../../rows/conform.js';
import type { KeyLedger, Output } from '../../rows/output.js';
import type { RowSource } from '../../rows/row-source.js';
import { show } from '../../show.js';
import { type Change, withDeletions } from './deletions.js';
import { RowWrite } from './row-write.js';
import { admit } from './write-modes.js';
import type { TableWrite } from './write-options.js';

type Options = TableWrite & { mode: string };

const KEYS_PER_DELETE = 1000;

function changesOf(source: RowSource<unknown>, options: TableWrite): RowSource<Change> {
  if (options.deleteWhen) return withDeletions(source, options.deleteWhen, options) as RowSource<Change>;
  return options.schema ? conform(source, options.schema) : (source as RowSource<Change>);
}

/** Writes the whole result of complete mode, and removes the rows that have left the result since the last batch. */
async function replaceResult(
  reach: Access,
  source: RowSource<Change>,
  options: Options,
  identity: WriteIdentity | undefined,
  ledger: KeyLedger,
): Promise<void> {
  const [{ connection }, { table }] = [reach, options];
  // A server that may have lost rows unnoticed gets all of them again.
  if (!connection.noticesLoss?.()) ledger.fingerprints.clear();
  const result = { keys: new Set<string>(), fingerprints: ledger.fingerprints };
  await new RowWrite(reach, options, identity, result).run(source);
  // Rows that went to a table of another name, before a restart, are no longer this query's to remove.
  const left = ledger
    .replace(result.keys)
    .filter((key) => typeof table !== 'string' || key.startsWith(`${table}:`));
  for (let start = 0; start < left.length; start += KEYS_PER_DELETE)
    await connection.write(bounded(connection.address, ['DEL'], left.slice(start, start + KEYS_PER_DELETE)));
}

/** Two overwrites would prune each other's rows, and two checks for rows would both pass. So these modes take a lease. */
async function underLease(
  reach: Access,
  options: Options,
  identity: WriteIdentity | undefined,
  write: () => Promise<void>,
) {
  const [{ mode }, table] = [options, options.table as string];
  const leases = new Leases(reach.connection, {
    owner: identity?.writer ?? randomUUID(),
    name: `a write in ${mode} mode`,
  });
  try {
    await leases.acquire('table', [table]);
    if (mode === 'overwrite' || (await admit(reach, { ...options, table }, identity))) await write();
  } finally {
    await leases.end(true);
  }
}

export function tableOutput(given: TableWrite): Output {
  const { table } = given;
  const fail = (error: unknown) => {
    throw wrapReplyError(
      error,
      'WRITE_FAILED',
      `Cannot write to ${typeof table === 'string' ? `table ${show(table)}` : 'a table'}`,
    );
  };
  /** The options of the latest write, which the next batch most likely has too. Unlike a spread, `Object.assign` gives those of all queries one hidden class. */
  let last: Options | undefined;
  return {
    destination: typeof table === 'string' ? `table:${table}` : 'table',
    locate: given.locate,
    isTable: true,
    write(servers, source, identity, ledger) {
      const reach = access(servers, given, 'write');
      const mode = given.mode ?? (identity || typeof table !== 'string' ? 'append' : 'errorIfExists');
      if (last?.mode !== mode || last.maxPipelineSize !== reach.maxPipelineSize)
        last = Object.assign({}, given, { mode, maxPipelineSize: reach.maxPipelineSize });
      const options = last;
      const changes = changesOf(source, given);
      const write = () =>
        ledger
          ? replaceResult(reach, changes, options, identity, ledger)
          : new RowWrite(reach, options, identity).run(changes);
      return (
        mode === 'append' || mode === 'merge' ? write() : underLease(reach, options, identity, write)
      ).catch(fail);
    },
  };
}
