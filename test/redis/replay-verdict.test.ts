import { expect, it } from 'vitest';
import { VERDICT_IN_LUA, verdictOn } from '../../src/redis/fencing/row-summary.js';
import { useRedis } from '../support/harness.js';

const t = useRedis();

it('judges a replay on Redis as it does on PostgreSQL', async () => {
  const summaries = ['2', '20'].flatMap((count) =>
    ['a1', 'b2'].flatMap((content) => ['c3', 'd4', '-'].map((entries) => `${count} ${content} ${entries}`)),
  );
  const pairs = summaries.flatMap((before) => summaries.map((now) => [before, now]));
  const script = `${VERDICT_IN_LUA}\nreturn verdictOn(ARGV[1], ARGV[2])`;
  const inLua = await Promise.all(pairs.map((pair) => t.client.eval(script, 0, ...pair)));
  expect(inLua).toEqual(pairs.map(([before, now]) => verdictOn(before, now)));
  expect(new Set(inLua)).toEqual(new Set(['same', 'kept', 'repeated']));
});
