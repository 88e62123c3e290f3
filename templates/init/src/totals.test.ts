import assert from 'node:assert/strict';
import { test } from 'node:test';
import { testDriver, testInput } from 'millrace/testing';
import { layout } from './schema.js';
import { totals } from './totals.js';

test('counts each order once, even through a crash', async () => {
  const input = testInput(layout);
  const driver = testDriver(() => totals(input.stream), { outputMode: 'update' });

  input.add({ id: 'a', customer: 'ada', cents: 250, at: new Date() });
  assert.deepEqual(await driver.run(), [{ customer: 'ada', orders: 1, cents: 250 }]);

  input.add({ id: 'b', customer: 'ada', cents: 100, at: new Date() });
  await driver.crash({ after: 'written' });
  assert.deepEqual(await driver.run(), [{ customer: 'ada', orders: 2, cents: 350 }]);
});
