import { expect, it } from 'vitest';
import { lingerMs } from '../../src/triggers/linger.js';

it.each([
  ['a costly batch of one row', { busyMs: 2, elapsedMs: 3 }, 4],
  ['a very costly batch, up to the longest period', { busyMs: 6, elapsedMs: 7 }, 3],
  ['a batch that mostly waited', { busyMs: 1, elapsedMs: 8 }, 0],
  ['a row that came long after the last', { busyMs: 2, elapsedMs: 3, sinceLastMs: 8 }, 0],
  ['rows that came close together', { busyMs: 2, elapsedMs: 3, sinceLastMs: 8, rows: 2 }, 4],
  ['a large batch', { busyMs: 2, elapsedMs: 3, rows: 100 }, 0],
  ['a batch that reached its limit', { busyMs: 2, elapsedMs: 3, limit: 1 }, 0],
])('lingers after %s', (_, batch, ms) => {
  expect(lingerMs({ rows: 1, limit: 10_000, ...batch })).toBe(ms);
});
