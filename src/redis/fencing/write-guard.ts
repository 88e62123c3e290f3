import type { Connection } from '../connection.js';
import type { Expectation } from '../expectation.js';
import { type CommandLimits, limitsOf } from '../limits.js';
import { bytesOf, runsOfArguments } from '../protocol/bounded.js';
import { TransactionAborted } from '../protocol/check-replies.js';
import { type Argument, type Commands, CommandWriter, encodedArguments } from '../protocol/command-writer.js';
import { isReply } from '../protocol/reply-error.js';
import { addToTransaction } from '../protocol/split-commands.js';

/*
 * A transaction cannot be made to depend on a value, but Redis drops it if a watched key has changed. So a guarded write
 * is one packet with three parts:
 *
 *   WATCH trip …            `trip` is a key that only this guard uses.
 *   EVAL <the checks>       If a check fails, the script touches `trip`.
 *   MULTI <the writes> EXEC Redis drops the transaction if `trip` or another watched key was touched.
 *
 * A script that fails would let the transaction through. So the script catches every error and trips, and it is sent with
 * EVAL, since EVALSHA can fail with NOSCRIPT. For the same reason the keys of expectations are arguments and not declared
 * keys: Redis refuses the whole EVAL if the user lacks full rights to a declared key. A guard is never used on shards,
 * where keys must be declared.
 */

/** Defines `ownerOf`, which gives the fencing token and the serial in a target progress, or the token in a fence. */
export const OWNER_OF = `
local function ownerOf(value)
  local token, serial = string.match(value or '', '^%S+ %S+ (%S+) ?%S* ?(%S*)')
  return token or value, token and (tonumber(serial) or 0)
end`;

// The keys after the first must hold the fencing token. The arguments after the second are expectations: "=", a key and
// its value; or a type, a count and so many keys. The PEXPIRE gets the script past maxmemory.
const CHECK = `${OWNER_OF}
local function holds()
  for i = 2, #KEYS do
    local token, serial = ownerOf(redis.call('GET', KEYS[i]))
    if token ~= ARGV[1] or (serial and serial < tonumber(ARGV[2])) then return false end
  end
  local at = 3
  while at <= #ARGV do
    local wanted, last = ARGV[at], at + 2
    if wanted == '=' then
      if redis.call('GET', ARGV[at + 1]) ~= ARGV[last] then return false end
    else
      last = at + 1 + ARGV[at + 1]
      for i = at + 2, redis.call('EXISTS', unpack(ARGV, at + 2, last)) > 0 and last or 0 do
        local found = redis.call('TYPE', ARGV[i]).ok
        if found ~= wanted and found ~= 'none' then return false end
      end
    end
    at = last + 1
  end
  return true
end
local ran, held = pcall(holds)
if ran and held then return 1 end
redis.pcall('PEXPIRE', KEYS[1], 1000)
redis.call('SET', KEYS[1], '', 'PX', 1000)
redis.pcall('DEL', KEYS[1])
return 0`;
const ENCODED_CHECK = encodedArguments(CHECK);

/** What the script, its keys and its first two arguments take of a command, at most. */
const HEAD: readonly Argument[] = [Buffer.alloc(CHECK.length + 2000), ...new Array<number>(9).fill(0)];
const HEAD_BYTES = bytesOf(HEAD);
/** Lua can pass a little under 8,000 arguments to a command. */
const MOST_KEYS = 4000;

export interface GuardKeys {
  readonly trip: string;
  readonly fencingToken: string;
  /** The fence of a checkpoint on the same server, which may be in another database. */
  readonly fence?: { readonly key: string; readonly db: number } | undefined;
  /** The target progress, and the key that every claim of that progress changes. */
  readonly progress?: { readonly key: string; readonly claimKey: string } | undefined;
}

/** Lets a write to a single server through only if the attempt still owns the server, and the write's expectations hold. */
export class WriteGuard {
  readonly #connection: Connection;
  readonly #keys: GuardKeys;
  /** The keys in the connection's own database that must hold the fencing token. */
  readonly #owned: readonly string[];
  readonly #watch: Commands;
  readonly #limits: Pick<CommandLimits, 'maxArguments' | 'maxCommandBytes'>;

  constructor(connection: Connection, keys: GuardKeys) {
    const { trip, fence, progress } = keys;
    const ownFence = fence?.db === connection.address.db ? [fence.key] : [];
    this.#connection = connection;
    this.#keys = keys;
    const { maxArguments, maxCommandBytes } = limitsOf(connection.address);
    this.#limits = { maxArguments: Math.min(maxArguments, MOST_KEYS), maxCommandBytes };
    this.#owned = [...ownFence, ...(progress ? [progress.key] : [])];
    // The progress itself is not watched, since this attempt's writes on another connection change it too.
    this.#watch = new CommandWriter().list([
      'WATCH',
      trip,
      ...ownFence,
      ...(progress ? [progress.claimKey] : []),
    ]);
  }

  get checksFence(): boolean {
    return this.#keys.fence !== undefined;
  }

  /**
   * Tries the guard with one check that holds and one that does not. The outcome is `refused` if the server or the user's
   * privileges refuse a command of the guard, and `leaks` if the second transaction ran. Any other error rejects.
   */
  async trial(): Promise<'works' | 'refused' | 'leaks'> {
    const { trip, fence } = this.#keys;
    const send = (expectation: readonly Argument[]) => {
      const commands = new CommandWriter(4096).append(this.#watch);
      if (fence) commands.command('WATCH', fence.key);
      commands.list(['EVAL', CHECK, 1, trip, '', 0], expectation);
      return this.#connection.send(commands.command('MULTI').command('EXEC'));
    };
    try {
      const [, outcome] = await Promise.all([
        send([]),
        send(['=', trip, 'never']).then(
          () => 'leaks' as const,
          (error) => (error instanceof TransactionAborted ? ('works' as const) : Promise.reject(error)),
        ),
      ]);
      return outcome;
    } catch (error) {
      if (isReply(error, 'denied', 'no such command')) return 'refused';
      throw error;
    }
  }

  /**
   * Gives the commands behind the guard, in a transaction that the caller ends with EXEC. Sending them rejects with
   * TransactionAborted if they were kept out. The target progress must have reached the serial `least`.
   */
  begin(commands: Commands, least: number, expectations: readonly Expectation[] = []): CommandWriter {
    const { trip, fence } = this.#keys;
    const { db } = this.#connection.address;
    const checks = this.#argumentsOf(expectations);
    const guarded = new CommandWriter(Math.ceil(1.25 * commands.length) + 3072);
    if (fence && fence.db !== db) {
      guarded.command('SELECT', fence.db).command('WATCH', trip, fence.key);
      this.#check(guarded, [fence.key], 0, []).command('SELECT', db);
    }
    guarded.append(this.#watch);
    for (const some of checks) this.#check(guarded, this.#owned, least, some);
    addToTransaction(guarded.command('MULTI'), commands);
    return guarded;
  }

  #check(into: CommandWriter, owned: readonly string[], least: number, expected: readonly Argument[]) {
    const { trip, fencingToken } = this.#keys;
    into
      .begin(6 + owned.length + expected.length)
      .argument('EVAL')
      .encoded(ENCODED_CHECK)
      .argument(1 + owned.length)
      .argument(trip);
    for (const key of owned) into.argument(key);
    into.argument(fencingToken).argument(least);
    for (const argument of expected) into.argument(argument);
    return into;
  }

  /** The expectations as arguments, for as few runs of the script as the server's bounds allow. */
  #argumentsOf(expectations: readonly Expectation[]): Argument[][] {
    const limits = this.#limits;
    const all: Argument[] = [];
    for (const expected of expectations) {
      if (expected.kind === 'value') all.push('=', expected.key, expected.bytes);
      else if (expected.keys.length > 0) {
        all.push(expected.type, expected.keys.length);
        for (const key of expected.keys) all.push(key);
      }
    }
    if (
      HEAD.length + all.length <= limits.maxArguments &&
      HEAD_BYTES + bytesOf(all) <= limits.maxCommandBytes
    )
      return [all];
    return expectations.flatMap((expected): Argument[][] =>
      expected.kind === 'value'
        ? [['=', expected.key, expected.bytes]]
        : runsOfArguments(limits, HEAD, expected.keys).map((keys) => [expected.type, keys.length, ...keys]),
    );
  }
}
