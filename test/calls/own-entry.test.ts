import { foreach, toMemory } from 'millrace';
import { filter, map, scan } from 'rxjs';
import { expect, it } from 'vitest';
import { runOnce, useRedis } from '../support/harness.js';

const t = useRedis();
const options = { onError: { deadLetter: 'dead' } };

const previousRows = () =>
  t.stream().pipe(
    scan(({ now }, row) => ({ before: now, now: row }), {}),
    map(({ before }) => before),
    filter(Boolean),
  );

function failOnTwo(row) {
  if (row.n === 2) throw new Error('refused');
  return row;
}

it.each([
  ['mapAsync', () => runOnce(previousRows().mapAsync(failOnTwo, options), toMemory())],
  ['foreach', () => runOnce(previousRows(), foreach(failOnTwo, options))],
])('gives a row that scan has carried over a letter of its own when %s fails on it', async (_, run) => {
  await t.add('s', [1, 2, 3, 4]);
  await run();
  const letters = (await t.client.xrange('dead', '-', '+')).map(([, fields]) => fields);
  expect(letters.map((fields) => fields.at(-1))).toEqual(['2']);
  expect(letters.flat()).not.toContain('3-0');
});
