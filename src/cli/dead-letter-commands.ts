import { MillraceError } from '../errors.js';
import { printable } from '../frame/grid.js';
import { invalidOption } from '../options/parse-options.js';
import { parseAddress } from '../redis/address.js';
import { type Connection, RoutedConnection } from '../redis/connection.js';
import { readLetters, retryLetters } from '../rewind/dead-letters.js';
import { show } from '../show.js';
import { type InternalKeyFlags, redisOf, say } from './context.js';
import { counted, fieldsAsJson, print } from './print.js';

type Flags = InternalKeyFlags & { id?: string[] };

async function withServer(
  flags: Flags,
  work: (connection: Connection, ids?: string[]) => Promise<void>,
): Promise<void> {
  const wrong = flags.id?.find((id) => !/^\d+-\d+$/.test(id));
  if (wrong !== undefined)
    throw invalidOption(
      'dead-letters',
      `--id must be an entry id such as 1700000000000-0 but is ${show(wrong)}.`,
    );
  const connection = new RoutedConnection(parseAddress(redisOf(flags).redis));
  await work(connection, flags.id && [...new Set(flags.id)]).finally(() => connection.close());
}

const SHOWN_CHARACTERS = 500;

export function showLetters(key: string, flags: Flags & { json?: boolean }): Promise<void> {
  return withServer(flags, async (connection, ids) => {
    let [count, others] = [0, 0];
    for await (const page of readLetters(connection, key, ids)) {
      for (const { id, letter } of page) {
        if (!letter) {
          others++;
          continue;
        }
        count++;
        const { source, id: sourceId, reason } = letter;
        const fields = fieldsAsJson(letter.fields);
        if (flags.json) {
          await print(JSON.stringify({ id, source, sourceId, reason, fields }));
          continue;
        }
        const row = JSON.stringify(fields);
        const cut = row.length > SHOWN_CHARACTERS ? `${row.slice(0, SHOWN_CHARACTERS)}…` : row;
        await print(
          [
            `${id}  ${source === '' ? 'a row, traced to no entry' : `from ${source} ${sourceId}`}`,
            `  ${reason}`,
            `  ${cut}`,
          ]
            .map(printable)
            .join('\n'),
        );
      }
    }
    say(`${counted(count, 'dead letter')} in ${show(key)}.`);
    if (others > 0)
      say(
        `Not shown, as not a dead letter: ${counted(others, 'entry', 'entries')}. Is this the stream that onBadRow or onError names?`,
      );
  });
}

export function retry(key: string, flags: Flags & { to?: string }): Promise<void> {
  return withServer(flags, async (connection, ids) => {
    const { moved, left, copies } = await retryLetters(connection, key, { ids, to: flags.to });
    for (const [target, count] of moved) say(`Moved ${counted(count, 'dead letter')} to ${show(target)}.`);
    if (copies > 0)
      say(`Removed ${counted(copies, 'copy', 'copies')} of those, which a rewind or a replay had made.`);
    if (left.length > 0)
      throw new MillraceError(
        'BAD_ROW',
        `Left in ${show(key)}, as not a dead letter or one with no entry to send back: ${counted(left.length, 'entry', 'entries')}, the first ${left[0]}. A letter that holds a row needs --to. Check that this is the stream that onBadRow or onError names, and not the source, before you remove any.`,
      );
    if (moved.size === 0) say(`There are no dead letters in ${show(key)}.`);
  });
}
