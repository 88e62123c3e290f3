import { randomUUID } from 'node:crypto';
import { invalidOption } from '../options/parse-options.js';
import type { Connection } from '../redis/connection.js';
import { BEGINNING, parseId } from '../redis/entry-id.js';
import { appendCommand, forgetCommand, type KeyCommand } from '../redis/fencing/append-once.js';
import { Leases } from '../redis/fencing/lease.js';
import { digestOf, type WriteIdentity } from '../redis/fencing/write-identity.js';
import { CommandWriter } from '../redis/protocol/command-writer.js';
import { wrapReplyError } from '../redis/protocol/reply-error.js';
import { show } from '../show.js';
import { type DeadLetter, parseLetter } from '../source/dead-letter.js';
import type { Entries } from '../source/stream/entries.js';
import { between, eachId, fetchPages } from '../source/stream/fetch-entries.js';
import { fetchStreamInfo } from '../source/stream/stream-info.js';

/** An entry of a stream of dead letters. It has no `letter` if something else put it there. */
export interface Posted {
  readonly id: string;
  readonly letter: DeadLetter | undefined;
}

const PAGE = 50;

/** The entries that are there now, or those with these ids, a page at a time and oldest first. */
export async function* readLetters(
  connection: Connection,
  key: string,
  ids?: readonly string[],
): AsyncGenerator<Posted[]> {
  const posted = (entries: Entries) =>
    entries.starts.map((_, i) => ({ id: entries.idAt(i), letter: parseLetter(entries.rawFields(i)) }));
  // A letter that is retried may be back before this ends.
  const end = (await fetchStreamInfo(connection, key))?.lastId;
  if (ids) {
    const pages: Posted[][] = [];
    for await (const entries of fetchPages(connection, key, eachId(ids), { most: PAGE }))
      pages.push(posted(entries));
    const found = new Set(pages.flat().map(({ id }) => id));
    const missing = ids.find((id) => !found.has(parseId(id) ?? id));
    if (missing)
      throw invalidOption(
        'dead-letters',
        `${show(key)} has no entry ${missing}. Give the letter's own id, which "show" prints first.`,
      );
    yield* pages;
    return;
  }
  for await (const entries of fetchPages(connection, key, between(BEGINNING, end ?? BEGINNING), {
    most: PAGE,
  }))
    yield posted(entries);
}

const isEntry = ({ id, holdsRow }: DeadLetter) => !holdsRow && id.includes('-');

/** An element goes to the tail of its list, and an entry gets a new id. */
function commandFor(letter: DeadLetter): KeyCommand {
  return isEntry(letter) || letter.holdsRow
    ? ['XADD', '*', ...letter.fields]
    : ['RPUSH', letter.fields[1] as Buffer];
}

/** The same for every attempt, so that one that was cut short has not added the row a second time. */
function retryIdentity(key: string, id: string, letter: DeadLetter, fencingToken: string): WriteIdentity {
  const [writer, digest] = [`retry-${digestOf(key)}`, digestOf(letter.source, letter.id)];
  return { writer, write: id, digest, epoch: 0, batchId: 0, fencingToken, repeatable: true, kind: 'fresh' };
}

/**
 * A rewind, or a crash under the continuous trigger, sets one entry aside again. Such copies go before any letter
 * is moved, so that the first still stands for them if the retry is cut short. Resolves to their ids.
 */
async function removeCopies(
  connection: Connection,
  key: string,
  ids?: readonly string[],
): Promise<Set<string>> {
  const [seen, removed] = [new Set<string>(), new Set<string>()];
  for await (const page of readLetters(connection, key, ids)) {
    const copies = page.flatMap(({ id, letter }) => {
      if (!letter || !isEntry(letter)) return [];
      const row = digestOf(
        letter.source,
        letter.id,
        ...letter.fields.map((field) => field.toString('latin1')),
      );
      return seen.size === seen.add(row).size ? [id] : [];
    });
    if (copies.length > 0) await connection.call('XDEL', key, ...copies);
    for (const id of copies) removed.add(id);
  }
  return removed;
}

/**
 * Moves dead letters back to where they came from, or to `to`. The two keys may be in different slots, so each is
 * appended with a marker, then deleted, and then its marker is. `left` are entries that hold nothing to move,
 * and letters that hold a row, which has no source to go back to.
 */
export async function retryLetters(
  connection: Connection,
  key: string,
  { ids, to }: { ids?: readonly string[] | undefined; to?: string | undefined },
): Promise<{ moved: Map<string, number>; left: string[]; copies: number }> {
  if (to === key) throw invalidOption('dead-letters', '--to must be another key than that of the letters.');
  const [moved, left] = [new Map<string, number>(), [] as string[]];
  const leases = new Leases(connection, { owner: randomUUID(), name: 'another retry' });
  try {
    const fencingToken = await leases.acquire('letters', [key]);
    const copies = await removeCopies(connection, key, ids);
    for await (const page of readLetters(
      connection,
      key,
      ids?.filter((id) => !copies.has(id)),
    )) {
      const [appends, forgets, done] = [new CommandWriter(), new CommandWriter(), [] as string[]];
      for (const { id, letter } of page) {
        if (!letter?.fields.length || (letter.holdsRow && to === undefined)) {
          left.push(id);
          continue;
        }
        const [target, identity] = [to ?? letter.source, retryIdentity(key, id, letter, fencingToken)];
        appendCommand(
          appends,
          connection,
          { key: target, appends: [commandFor(letter)], forgets: true },
          identity,
        );
        forgetCommand(forgets, connection.address, target, identity);
        moved.set(target, (moved.get(target) ?? 0) + 1);
        done.push(id);
      }
      if (done.length === 0) continue;
      await leases.confirm();
      await connection.send(appends);
      await connection.call('XDEL', key, ...done);
      // A retry that took over before the letters were deleted may have read them, and needs the markers.
      await leases.confirm();
      await connection.send(forgets);
    }
    return { moved, left, copies: copies.size };
  } catch (error) {
    throw wrapReplyError(
      error,
      'WRITE_FAILED',
      `Cannot retry the dead letters in ${show(key)}; none is lost, and it is safe to try again`,
    );
  } finally {
    await leases.end(true);
  }
}
