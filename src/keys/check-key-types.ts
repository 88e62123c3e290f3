import { MillraceError } from '../errors.js';
import type { Connection } from '../redis/connection.js';
import type { KeyName } from '../redis/key-name.js';
import { runsOfArguments } from '../redis/protocol/bounded.js';
import { CommandWriter } from '../redis/protocol/command-writer.js';
import { keyTypes } from '../redis/scan-keys.js';
import { show } from '../show.js';

/** For so few keys, asking first whether any exists would mostly add a round trip. */
const FEW_KEYS = 2;

async function keysThatMayExist(
  connection: Connection,
  groups: readonly (readonly KeyName[])[],
): Promise<KeyName[]> {
  const probes = new CommandWriter(2048);
  const runs = groups.flatMap((keys) => runsOfArguments(connection.address, ['EXISTS'], keys));
  for (const keys of runs) probes.list(['EXISTS'], keys);
  const counts = await connection.send(probes);
  return runs.filter(() => counts.number() > 0).flat();
}

/** Refuses to go on if one of the keys holds another type, which a write would destroy or stumble over. */
export async function checkKeyTypes(
  connection: Connection,
  groups: readonly (readonly KeyName[])[],
  type: string,
) {
  const count = groups.reduce((sum, { length }) => sum + length, 0);
  const suspects = count <= FEW_KEYS ? groups.flat() : await keysThatMayExist(connection, groups);
  const types = await keyTypes(connection, suspects);
  const wrong = types.findIndex((found) => found !== type && found !== 'none');
  if (wrong < 0) return;
  const problem = `it must be a ${type} or absent but is a ${types[wrong]}`;
  throw new MillraceError(
    'WRITE_FAILED',
    `Cannot write ${show(suspects[wrong])}: ${problem}. Write under another name, or remove that key.`,
  );
}
