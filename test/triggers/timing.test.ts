// Each trigger's documented timing, on a real server under steady traffic. The assertions are about the order of events
// and about lower bounds, so a slow machine cannot fail them.
import { foreachBatch, inspectCheckpoint, Trigger } from 'millrace';
import { expect, it, vi } from 'vitest';
import { NODE_RUNTIME } from '../../src/engine/runtime.js';
import { numbers, range, scratch, useRedis } from '../support/harness.js';
import { steadyTraffic } from '../support/traffic.js';

const t = useRedis();

async function start(options, source = {}) {
  const batches = [];
  const sink = foreachBatch(({ rows }) => void batches.push({ at: performance.now(), ns: numbers(rows) }));
  const query = await t
    .stream(source)
    .writeStream(sink, { checkpoint: scratch(), ...options })
    .start();
  return {
    query,
    batches,
    seen: (until = Infinity) => batches.flatMap(({ at, ns }) => (at < until ? ns : [])),
  };
}

/** Notes when each pause between two ticks begins and ends. */
function watchPauses() {
  const pauses = [];
  const { pause } = NODE_RUNTIME.clock;
  vi.spyOn(NODE_RUNTIME.clock, 'pause').mockImplementation(async (ms, signal) => {
    const entry = { ms, from: performance.now(), to: undefined };
    pauses.push(entry);
    await pause(ms, signal);
    entry.to = performance.now();
  });
  return pauses;
}

// A query counts as idle after a second without a batch, and then waits for entries in another way.
it.each([200, 1300])(
  'processingTime of %i ms has a batch at every tick, with all that had arrived',
  async (ms) => {
    const pauses = watchPauses();
    const { addedAt } = steadyTraffic(t.client, 's', 50);
    const { seen, batches } = await start({ trigger: Trigger.processingTime(ms) });
    await expect.poll(() => pauses.length).toBeGreaterThan(3);

    for (const [i, { from, to: tick, ms: paused }] of pauses.slice(0, 3).entries()) {
      const arrived = addedAt.filter((at) => at < tick).length;
      expect(seen(pauses[i + 1].from).slice(0, arrived)).toEqual(range(arrived, 1));
      expect(batches.filter(({ at }) => at > from && at < tick)).toEqual([]);
      expect(paused).toBeLessThanOrEqual(ms);
      if (i > 0) expect(tick - pauses[i - 1].to).toBeGreaterThan(ms - 5);
    }
  },
);

it('processingTime takes an entry that follows a long silence at the next tick', async () => {
  const pauses = watchPauses();
  const { seen } = await start({ trigger: Trigger.processingTime(400) }, { readBlock: 150 });
  await expect.poll(() => pauses.length).toBeGreaterThan(4);
  await t.add('s', [1, 2, 3]);
  const { length } = pauses;
  // If a tick was under way, it may have looked before the entries came.
  const nextTick = pauses.at(-1).to === undefined ? length : length + 1;
  await expect.poll(() => pauses.length).toBeGreaterThan(nextTick);
  expect(seen(pauses[nextTick].from)).toEqual([1, 2, 3]);
});

it('processingTime begins the next tick at once after a tick that outlasts the interval', async () => {
  const pauses = watchPauses();
  const { addedAt } = steadyTraffic(t.client, 's', 10);
  await expect.poll(() => addedAt.length).toBeGreaterThan(0);
  const slow = foreachBatch(() => {
    const { length } = addedAt;
    return vi.waitUntil(() => addedAt.length > length + 5, { timeout: 30_000, interval: 5 });
  });
  await t
    .stream()
    .writeStream(slow, { trigger: Trigger.processingTime(20) })
    .start();
  await expect.poll(() => pauses.length).toBeGreaterThan(2);
  expect(pauses.slice(0, 3).map(({ ms }) => ms)).toEqual([0, 0, 0]);
});

it('the default trigger runs a batch for an entry without waiting for another, and lingers 10 ms at most', async () => {
  const pauses = watchPauses();
  const { seen, batches } = await start({}, { readBlock: '1 hour' });
  for (const n of range(20, 1)) {
    await t.add('s', [n]);
    await expect.poll(() => seen().length, { interval: 1 }).toBe(n);
  }
  expect(batches.map(({ ns }) => ns)).toEqual(range(20, 1).map((n) => [n]));
  expect(pauses.filter(({ ms }) => ms > 10)).toEqual([]);
});

it('once takes what existed at the start and stops, although the traffic goes on', async () => {
  const { addedAt } = steadyTraffic(t.client, 's', 2);
  await expect.poll(() => addedAt.length).toBeGreaterThan(20);
  const before = addedAt.length;
  const { query, seen } = await start({ trigger: Trigger.once(), maxRowsPerBatch: 5 });
  const after = await t.client.xlen('s');
  await query.awaitTermination();
  expect(seen()).toEqual(range(seen().length, 1));
  expect(seen().length).toBeGreaterThanOrEqual(before);
  expect(seen().length).toBeLessThanOrEqual(after);
});

it('continuous hands on each read at once, and commits only at its interval', async () => {
  const pauses = watchPauses();
  const checkpoint = scratch();
  const began = performance.now();
  const { query, batches } = await start({ checkpoint, trigger: Trigger.continuous(300) });
  const commits = [];
  query.progress$.subscribe(({ batchId }) => commits.push({ batchId, at: performance.now() }));
  steadyTraffic(t.client, 's', 10);
  await expect.poll(() => commits.length).toBeGreaterThan(2);

  for (const [i, { at }] of commits.entries()) expect(at - began).toBeGreaterThan((i + 1) * 300 - 5);
  expect(batches.length).toBeGreaterThan(commits.length);
  const { batchId } = commits.at(-1);
  expect((await inspectCheckpoint(checkpoint)).nextBatchId).toBeGreaterThan(batchId);
  expect(pauses).toEqual([]);
});
