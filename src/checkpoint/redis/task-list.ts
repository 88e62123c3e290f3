import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod/v4';
import { MillraceError } from '../../errors.js';
import type { Connection } from '../../redis/connection.js';
import { internalKey } from '../../redis/own-keys.js';
import { show } from '../../show.js';
import { corrupt, parseSealed, seal } from '../envelope.js';

const taskList = z.object({
  queryId: z.string(),
  keys: z.array(z.string()),
  partitionBy: z.array(z.string()),
  stateful: z.boolean(),
});

/** What the tasks of a partitioned query have in common. Each has a checkpoint of its own. */
export type TaskList = z.output<typeof taskList>;

const REPLACE = `
local tasks, unpartitioned, expected, replacement = KEYS[1], KEYS[2], ARGV[1], ARGV[2]
if redis.call('EXISTS', unpartitioned) == 1 then return -1 end
if (redis.call('GET', tasks) or '') ~= expected then return 0 end
redis.call('SET', tasks, replacement)
return 1`;

export async function loadTaskList(
  connection: Connection,
  name: string,
): Promise<{ text: string; list?: TaskList }> {
  const key = internalKey(connection.address, 'tasks', name);
  const text = (await connection.call('GET', key)) as string | null;
  if (text === null) return { text: '' };
  const { data } = taskList.safeParse(parseSealed(key, Buffer.from(text)));
  if (!data) throw corrupt(key, 'is not a list of tasks');
  return { text, list: data };
}

const incompatible = (name: string, problem: string) =>
  new MillraceError(
    'CHECKPOINT_INCOMPATIBLE',
    `The checkpoint ${show(name)} ${problem}. Undo the change, or use another name.`,
  );

/** Stores the list, or checks it against the stored one. Resolves to the query's id. */
export async function agreeOnTasks(
  connection: Connection,
  name: string,
  wanted: Omit<TaskList, 'queryId'>,
): Promise<string> {
  for (;;) {
    const { text, list } = await loadTaskList(connection, name);
    const next = { queryId: list?.queryId ?? randomUUID(), ...wanted, keys: wanted.keys.toSorted() };
    if (list?.stateful && wanted.stateful && !isDeepStrictEqual(list, next)) {
      const layout = ({ keys, partitionBy }: TaskList) =>
        `${keys.length} keys (${show(keys)}) by ${partitionBy.map(show).join(', ')}`;
      throw incompatible(
        name,
        `has state in ${layout(list)}, but this query has ${layout(next)}, where rows would miss their state`,
      );
    }
    const keys = ['tasks', 'checkpoint'].map((purpose) => internalKey(connection.address, purpose, name));
    const outcome = await connection.call('EVAL', REPLACE, 2, ...keys, text, seal(next));
    if (outcome === -1) throw incompatible(name, 'is of a query that is not partitioned');
    if (outcome === 1) return next.queryId;
  }
}
