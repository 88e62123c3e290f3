// Kills the query of job.js in a real process, and checks what it has written. `t` comes from `useRedis`.
import { expect } from 'vitest';
import { job } from './child.js';
import { range, scratch } from './harness.js';
import { randomInts } from './seeded.js';

const STEPS = ['read', 'planned', 'mid-sink', 'written', 'committed', 'acknowledged'];
const sorted = (values) => values.map(Number).sort((a, b) => a - b);

/** Adds entries to two keys. Every seventh is bad. */
export async function feed(t, from, count, lists = false) {
  const value = (n) => (n % 7 ? n : Buffer.from(`\xff${n}`, 'latin1'));
  const add = lists ? (key, n) => ['rpush', key, value(n)] : (key, n) => ['xadd', key, '*', 'n', value(n)];
  await t.client.pipeline(range(count, from).map((n) => add(n % 3 ? 'a' : 'b', n))).exec();
  return from + count;
}

export async function expectEveryRow(t, total, exactly, lists = false) {
  const all = range(total);
  const repeats = (values) => sorted(exactly ? values : [...new Set(values)]);
  const column = async (table) => Object.values(await t.hashes(table)).map((row) => row.twice / 2);
  const dead = (await t.client.xrange('dead', '-', '+')).map(([, fields]) => fields.at(-1).slice(1));
  const stream = (await t.client.xrange('stream', '-', '+')).map(([, fields]) => fields[1]);
  const listed = [...(await t.client.lrange('list:0', 0, -1)), ...(await t.client.lrange('list:1', 0, -1))];
  expect(sorted(await column('keyed'))).toEqual(all.filter((n) => n % 7));
  for (const output of [await column('derived'), stream, listed])
    expect(repeats(output)).toEqual(all.filter((n) => n % 7));
  expect(repeats(dead)).toEqual(all.filter((n) => n % 7 === 0));
  if (lists) expect(await t.client.keys('millrace:v1:in-flight:*')).toEqual([]);
  // Redis 6.2 reports no lag.
  else
    for (const key of ['a', 'b'])
      expect({ lag: 0, ...(await t.group(key)) }).toMatchObject({ pending: 0, lag: 0 });
}

/** Kills the query once after each step of the commit protocol, in a random order, and then lets it finish. */
export async function killAtEachStep(t, trigger, source) {
  const random = randomInts(trigger + JSON.stringify(source));
  const settings = {
    url: t.server.url,
    checkpoint: scratch(),
    keys: ['a', 'b'],
    trigger,
    source,
    lists: source.lists,
  };
  const steps = STEPS.map((step) => [random(1000), step]).sort(([a], [b]) => a - b);
  const rowsOfBatch = new Map();
  const replays = [];
  let total = 0;
  for (const [, step] of [...steps, []]) {
    total = await feed(t, total, 40 + random(30), source.lists);
    // The continuous trigger may cover everything with one commit.
    const after = trigger === 'continuous' && /committed|acknowledged/.test(step) ? 0 : random(3);
    const { code, signal, stdout, stderr } = await job({ ...settings, kill: step && { step, after } }).ended;
    expect({ step, code, signal, stderr }).toEqual({
      step,
      stderr: '',
      ...(step ? { code: null, signal: 'SIGKILL' } : { code: 0, signal: null }),
    });
    if (trigger === 'continuous') continue;
    for (const [, id, kind, rows] of stdout.matchAll(/^batch (\d+) (\w+) (.*)$/gm)) {
      if (rowsOfBatch.has(id)) {
        expect([kind, rows]).toEqual(['replayed', rowsOfBatch.get(id)]);
        replays.push(id);
      }
      rowsOfBatch.set(id, rows);
    }
  }
  // The kills at 'mid-sink' and at 'written' each leave a batch that the sink has seen and that has not committed.
  if (trigger !== 'continuous') expect(replays.length).toBeGreaterThanOrEqual(2);
  await expectEveryRow(t, total, trigger !== 'continuous', source.lists);
}
