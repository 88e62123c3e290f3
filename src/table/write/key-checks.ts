// A write must not destroy a key that is not one of its table's rows. These are the two ways to make sure of that.
import { MillraceError } from '../../errors.js';
import { checkKeyTypes } from '../../keys/check-key-types.js';
import type { Connection } from '../../redis/connection.js';
import type { Expectation } from '../../redis/expectation.js';
import { show } from '../../show.js';
import { MODELS } from '../model/models.js';
import { schemaKey } from '../schema/table-schema.js';
import { isBookkeeping, otherOwners, rivalNames } from '../table-keys.js';
import type { OneTableWrite } from './write-options.js';

type Table = Pick<OneTableWrite, 'table' | 'model'>;

function strayKey(table: string, key: string, owner: string): MillraceError {
  return new MillraceError(
    'WRITE_FAILED',
    `Cannot write to table ${show(table)}: the key ${show(key)} would belong to ${owner}. Change the key value, or rename a table.`,
  );
}

export function refuseBookkeeping(connection: Connection, table: string, keys: readonly string[]): void {
  const stray = keys.find((key) => isBookkeeping(connection, key));
  if (stray !== undefined) throw strayKey(table, stray, "Millrace's bookkeeping");
}

/** For a guard to check: that no key has another type, and that no table with a longer name owns one. */
export function keyExpectations({ table, model }: Table, keys: readonly string[]): Expectation[] {
  return [
    { kind: 'type', keys, type: MODELS[model].keyType },
    { kind: 'type', keys: rivalNames(table, keys).map(schemaKey), type: 'none' },
  ];
}

/** Checks the same with round trips of its own, and rejects with an error that names the key. */
export async function checkKeys(
  connection: Connection,
  { table, model }: Table,
  groups: readonly (readonly string[])[],
): Promise<void> {
  const keys = groups.flat();
  const [ownerOf] = await Promise.all([
    otherOwners(connection, table, keys),
    checkKeyTypes(connection, groups, MODELS[model].keyType),
  ]);
  const stray = ownerOf && keys.find((key) => ownerOf(key) !== undefined);
  if (stray !== undefined) throw strayKey(table, stray, `table ${show(ownerOf?.(stray))}`);
}
