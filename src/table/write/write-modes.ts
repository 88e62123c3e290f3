import { MillraceError } from '../../errors.js';
import type { Access } from '../../keys/scan-options.js';
import type { Spool } from '../../keys/spool.js';
import type { WriteIdentity } from '../../redis/fencing/write-identity.js';
import { runsAgain } from '../../redis/fencing/write-identity.js';
import { bucketOf, keyIdentity } from '../../redis/key-name.js';
import { internalKey } from '../../redis/own-keys.js';
import { bounded } from '../../redis/protocol/bounded.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { show } from '../../show.js';
import { MODELS } from '../model/models.js';
import { loadSchema } from '../schema/table-schema.js';
import { tableKeys } from '../table-keys.js';
import type { OneTableWrite } from './write-options.js';

/** Pruning holds this many of the new keys in memory, and scans the table once for each such share. */
const KEYS_PER_PASS = 300_000;

/** Whether a write in errorIfExists or ignore mode goes ahead. */
export async function admit(
  access: Access,
  { table, model, mode }: OneTableWrite,
  identity?: WriteIdentity,
): Promise<boolean> {
  const { connection } = access;
  // A replay must not take the rows of its first attempt for someone else's.
  const marker =
    identity &&
    ([
      internalKey(connection.address, 'admitted', table),
      `${identity.writer}:${identity.batchId}:${identity.write}`,
    ] as const);
  if (marker && runsAgain(identity) && (await connection.call('GET', marker[0])) === marker[1]) return true;
  const type = MODELS[(await loadSchema(connection, table))?.layout?.model ?? model].keyType;
  for await (const _ of tableKeys(connection, table, { ...access, type, allowRepeats: true })) {
    if (mode === 'ignore') return false;
    throw new MillraceError(
      'TABLE_EXISTS',
      `Table ${show(table)} already has rows. Set mode to "append", "merge", "overwrite" or "ignore".`,
    );
  }
  if (marker) await connection.write(new CommandWriter().command('SET', ...marker));
  return true;
}

/** Deletes the table's rows but for those in the spool. A key that the write has since deleted is not kept. */
export async function prune(
  access: Access,
  { table, model }: OneTableWrite,
  written: Spool,
  deleted: ReadonlySet<string>,
): Promise<void> {
  const passes = Math.max(Math.ceil(written.keyCount / KEYS_PER_PASS), 1);
  for (let pass = 0; pass < passes; pass++) {
    const inPass = (key: string) => passes === 1 || bucketOf(key, passes) === pass;
    const keep = new Set<string>();
    for await (const { keys } of written.encodedRows())
      for (const key of keys) if (inPass(key) && !deleted.has(key)) keep.add(key);
    for await (const keys of tableKeys(access.connection, table, {
      ...access,
      type: MODELS[model].keyType,
      allowRepeats: true,
    })) {
      const stale = keys.filter((key) => inPass(keyIdentity(key)) && !keep.has(keyIdentity(key)));
      if (stale.length > 0) await access.connection.write(bounded(access.connection.address, ['DEL'], stale));
    }
  }
}
