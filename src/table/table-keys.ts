import { MillraceError } from '../errors.js';
import type { Connection } from '../redis/connection.js';
import { escapePattern, type KeyName } from '../redis/key-name.js';
import { isInternalKey } from '../redis/own-keys.js';
import { CommandWriter } from '../redis/protocol/command-writer.js';
import { anyExists, type KeySelection, type ScanSettings, scanKeys } from '../redis/scan-keys.js';
import { show } from '../show.js';
import { schemaKey } from './schema/table-schema.js';

function longerNames(table: string, key: KeyName): string[] {
  const text = key.toString();
  const names: string[] = [];
  for (let at = text.indexOf(':', table.length + 1); at >= 0; at = text.indexOf(':', at + 1))
    names.push(text.slice(0, at));
  return names;
}

/** The names of the tables that would own some of these keys under `<table>:`, if such tables existed. */
export function rivalNames(table: string, keys: readonly KeyName[]): string[] {
  const names = new Set<string>();
  for (const key of keys)
    if (key.includes(':', table.length + 1)) for (const name of longerNames(table, key)) names.add(name);
  return [...names];
}

/** For keys under `<table>:`, tells which belong to a table with a longer name and a stored schema of its own. */
export async function otherOwners(connection: Connection, table: string, keys: readonly KeyName[]) {
  const names = rivalNames(table, keys);
  if (names.length === 0 || !(await anyExists(connection, names.map(schemaKey)))) return undefined;
  const commands = new CommandWriter();
  for (const name of names) commands.command('EXISTS', schemaKey(name));
  const reply = await connection.send(commands);
  const tables = new Set(names.filter(() => reply.number() > 0));
  return (key: KeyName) => longerNames(table, key).find((name) => tables.has(name));
}

/** The selected keys under `<table>:` that no other table owns. */
export async function* ownedKeys(
  connection: Connection,
  table: string,
  selection: KeySelection,
  settings: ScanSettings,
): AsyncGenerator<KeyName[]> {
  for await (const keys of scanKeys(connection, selection, settings)) {
    const ownerOf = await otherOwners(connection, table, keys);
    const owned = keys.filter((key) => !isBookkeeping(connection, key) && ownerOf?.(key) === undefined);
    if (owned.length > 0) yield owned;
  }
}

/** All the keys that a table owns. */
export function tableKeys(connection: Connection, table: string, settings: ScanSettings) {
  return ownedKeys(connection, table, { pattern: `${escapePattern(table)}:*` }, settings);
}

export function isBookkeeping({ address }: Connection, key: KeyName): boolean {
  return (
    isInternalKey(address, key) ||
    (typeof key === 'string' && key.startsWith('_spark:') && key.endsWith(':schema'))
  );
}

/** Refuses a new table such as `a:b` while table `a` has rows under that name, which would silently change hands. */
export async function checkNameIsFree(connection: Connection, table: string): Promise<void> {
  const owner = (await otherOwners(connection, '', [table]))?.(table);
  if (owner === undefined) return;
  for await (const [key] of tableKeys(connection, table, {
    scanCount: 1000,
    chunkSize: 1000,
    allowRepeats: true,
  })) {
    throw new MillraceError(
      'WRITE_FAILED',
      `Cannot create table ${show(table)}: the key ${show(key)} belongs to table ${show(owner)}. Use another name.`,
    );
  }
}
