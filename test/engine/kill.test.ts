import { describe, expect, it } from 'vitest';
import { job } from '../support/child.js';
import { range, scratch, useRedis } from '../support/harness.js';
import { expectEveryRow, feed, killAtEachStep } from '../support/kills.js';
import { randomInts } from '../support/seeded.js';

const t = useRedis();

// The default trigger with default options is in kill-default.test.ts.
describe.each([
  ['processingTime', { parallelism: 3 }],
  ['once', {}],
  ['continuous', {}],
  ['default', { ack: false }],
  ['default', { lists: true }],
  ['continuous', { lists: true }],
])('SIGKILL under the %s trigger with %j', (trigger, source) => {
  it('loses no row at any step, and doubles none but where at least once is promised', () =>
    killAtEachStep(t, trigger, source));
});

it('survives SIGKILL at arbitrary moments', async () => {
  const random = randomInts('arbitrary');
  const settings = { url: t.server.url, checkpoint: scratch(), keys: ['a', 'b'] };
  let total = 0;
  for (const _ of range(8)) {
    total = await feed(t, total, 200);
    const child = job({ ...settings, stay: true });
    await child.prints('batch');
    setTimeout(() => child.kill('SIGKILL'), random(40));
    expect(await child.ended).toMatchObject({ signal: 'SIGKILL', stderr: '' });
  }
  expect(await job(settings).ended).toMatchObject({ code: 0, stderr: '' });
  await expectEveryRow(t, total, true);
});

it('is at least once without a checkpoint', async () => {
  const settings = { url: t.server.url, keys: ['a', 'b'] };
  const total = await feed(t, 0, 100);
  expect(await job({ ...settings, kill: { step: 'mid-sink', after: 3 } }).ended).toMatchObject({
    signal: 'SIGKILL',
  });
  expect(await job(settings).ended).toMatchObject({ code: 0, stderr: '' });
  await expectEveryRow(t, total, false);
});
