import type { MillraceError } from '../../errors.js';
import type { Connection } from '../connection.js';
import { TransactionAborted } from '../protocol/check-replies.js';
import { type Commands, CommandWriter } from '../protocol/command-writer.js';
import { isReply } from '../protocol/reply-error.js';
import type { ReplyReader } from '../protocol/reply-reader.js';
import { addToTransaction } from '../protocol/split-commands.js';
import type { SendOptions } from '../transport/node-connection.js';

// A transaction cannot be made to depend on a value, but Redis drops it if a watched key has changed. A takeover
// after this script changes the guard's key. For a takeover before it, the script changes the trip key itself.
// The PEXPIRE gets the script past maxmemory.
const TRIP_IF_TAKEN = `
local guard, trip, ending = KEYS[1], KEYS[2], ' ' .. ARGV[1]
if string.sub(' ' .. (redis.call('GET', guard) or ''), -#ending) ~= ending then
  redis.call('PEXPIRE', trip, 1000)
  redis.call('SET', trip, '', 'PX', 1000)
end
return 1`;

/** Lets a write through only while a key on the server still holds the writer's fencing token. */
export interface Guard {
  /** Rejects if the write was kept out. */
  write(connection: Connection, commands: Commands, options: SendOptions): Promise<ReplyReader>;
}

export interface GuardKeys {
  /** The last word of its value is the fencing token of whoever may write. */
  readonly key: string;
  /** A key that this writer alone uses. */
  readonly trip: string;
  /** The database of both. */
  readonly db: number;
  /** The words that the key's value must end with: the fencing token, and perhaps some before it. */
  readonly ending: string;
  /** The error for a write that was kept out. */
  refused(): MillraceError;
}

/** Runs commands on a single server, unless another has taken the guard by the time they arrive. Rejects if they did not run. */
export async function guardedWrite(
  connection: Connection,
  { key, trip, db, ending, refused }: GuardKeys,
  commands: Commands,
  options: SendOptions,
): Promise<ReplyReader> {
  const elsewhere = db !== connection.address.db;
  const guarded = new CommandWriter(commands.length + 1024);
  if (elsewhere) guarded.command('SELECT', db);
  guarded.command('WATCH', key, trip).command('EVAL', TRIP_IF_TAKEN, 2, key, trip, ending);
  if (elsewhere) guarded.command('SELECT', connection.address.db);
  addToTransaction(guarded.command('MULTI'), commands);
  return connection.send(guarded.command('EXEC'), options).catch((error) => {
    throw error instanceof TransactionAborted ? refused() : error;
  });
}

/** False if the user may not WATCH these keys, or a proxy has no transactions. */
export function canGuard(connection: Connection, { key, trip }: GuardKeys): Promise<boolean> {
  const probe = new CommandWriter().command('WATCH', key, trip).command('MULTI').command('EXEC');
  return connection.send(probe).then(
    () => true,
    (error) => (isReply(error, 'denied', 'no such command') ? false : Promise.reject(error)),
  );
}
