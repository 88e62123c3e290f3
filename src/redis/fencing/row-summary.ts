import { crc32 } from 'node:zlib';
import type { Argument } from '../protocol/command-writer.js';

/** Past this length the runtime's checksum beats a loop. */
const SHORT = 64;

/** Spreads a hash over all its bits, so that sums of hashes do not cancel out. This is MurmurHash3's finalizer. */
function mixed(hash: number): number {
  const a = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  const b = Math.imul(a ^ (a >>> 13), 0xc2b2ae35);
  return b ^ (b >>> 16);
}

function hashOf(row: readonly Argument[]): number {
  let hash = 0;
  for (const argument of row) {
    const value = typeof argument === 'number' ? String(argument) : argument;
    if (typeof value !== 'string' || value.length > SHORT) hash = crc32(value, hash >>> 0);
    else for (let i = 0; i < value.length; i++) hash = Math.imul(hash ^ value.charCodeAt(i), 16777619);
    hash = mixed(hash + value.length + 1);
  }
  return hash;
}

/** Sums up the rows of an append, whatever their order. Append markers store the text, so the hashes can never change. */
export class RowSummary {
  #count = 0;
  #content = 0;
  #entries: number | undefined = 0;

  /** `origin` is the number of the row's entry in its batch, or negative if that is not known. */
  add(row: readonly Argument[], origin: number): void {
    this.#count++;
    this.#content = (this.#content + hashOf(row)) >>> 0;
    this.#entries =
      origin < 0 || this.#entries === undefined ? undefined : (this.#entries + mixed(origin + 1)) >>> 0;
  }

  /** The number of rows, a hash of their values, and a hash of their entries, which is `-` unless all are known. */
  toString(): string {
    return `${this.#count} ${this.#content.toString(16)} ${this.#entries?.toString(16) ?? '-'}`;
  }
}

/*
 * A replay may bring other rows than the first attempt wrote, for example if an operator calls a service. The two
 * summaries decide what becomes of the replay's rows:
 *
 * - `same`: nothing differs, so nothing is written.
 * - `kept`: only the values differ, as a timestamp of the present does. The first write stands.
 * - `repeated`: the number of rows or their entries differ. They are written again, since a double is better than a loss.
 */
export type ReplayVerdict = 'same' | 'kept' | 'repeated';

export function verdictOn(before: string, now: string): ReplayVerdict {
  const [lastCount, lastContent, lastEntries] = before.split(' ');
  const [count, content, entries] = now.split(' ');
  const entriesDiffer = entries !== lastEntries && entries !== '-' && lastEntries !== '-';
  if (count !== lastCount || entriesDiffer) return 'repeated';
  return content === lastContent ? 'same' : 'kept';
}

/** `verdictOn` in Lua. On Redis the verdict and the append must be one atomic step, so the script has to decide. */
export const VERDICT_IN_LUA = `
local function verdictOn(before, now)
  local lastCount, lastContent, lastEntries = string.match(before, '^(%S+) (%S+) (%S+)')
  local count, content, entries = string.match(now, '^(%S+) (%S+) (%S+)')
  if count ~= lastCount or (entries ~= lastEntries and entries ~= '-' and lastEntries ~= '-') then return 'repeated' end
  return content == lastContent and 'same' or 'kept'
end`;

/** Completes the warning "Batch 7 ran again, and gave the target …". Of each summary it needs only the count of rows. */
export function describeVerdict(
  verdict: Exclude<ReplayVerdict, 'same'>,
  before: string,
  now: string,
  write: 'append' | 'insert',
): string {
  const [lastCount, count] = [before, now].map((summary) => summary.split(' ')[0]);
  const rows =
    count === lastCount
      ? 'the rows of other entries than before'
      : `${count} rows where it had given ${lastCount}`;
  const what =
    verdict === 'kept'
      ? `as many rows as before (${count}) but with other values. The first ${write} stands, so rows may be missing`
      : `${rows}. They are ${write}ed again, so rows may be doubled`;
  return `${what}. Make calls and random or timed values in mapAsync, whose results are stored.`;
}
