// What many keys cost: the heap, the longest pause of the event loop, and a batch of complete mode.
import assert from 'node:assert/strict';
import { mkdtemp } from 'node:fs/promises';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, count, foreachBatch } from 'millrace';
import { median, printTable, whole } from './measure.js';
import { fillStream } from './readings.js';

const KEYS = 1_000_000;
const GROUPS = 200_000;
const CHANGES = 9;
const MB = 2 ** 20;

export function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** Resolves to how long `work` took, and to the longest pause of the event loop meanwhile. */
async function watched(work) {
  const delays = monitorEventLoopDelay({ resolution: 1 });
  delays.enable();
  // The monitor sees a pause only between two of its ticks.
  await sleep(5);
  const start = performance.now();
  await work();
  const ms = performance.now() - start;
  await sleep(5);
  delays.disable();
  return { ms, pauseMs: delays.max / 1e6 };
}

/** A count for each key of a new stream, which has one entry a key. */
async function counting({ url, client, scratch }, keys, outputMode, write) {
  const stream = `keys:${keys}`;
  await fillStream(client, stream, keys, (seq) => ({ key: `key-${seq}` }));
  const mill = connect(url);
  const checkpoint = await mkdtemp(join(scratch, 'checkpoint-'));
  const writer = mill
    .readStream({ keys: [stream], startAt: 'earliest', schema: 'key string' })
    .aggregate({ by: ['key'], values: { n: count() } })
    .writeStream(foreachBatch(write), { outputMode, checkpoint });
  return { stream, mill, writer };
}

async function manyKeys(context) {
  let last;
  const { stream, mill, writer } = await counting(context, KEYS, 'update', ({ rows }) => {
    last = rows.at(-1);
  });
  const before = heapUsed();
  const phases = [];
  for (const [i, phase] of ['growing', 'recovery'].entries()) {
    let query;
    await context.client.xadd(stream, '*', 'key', 'key-7');
    const timing = await watched(async () => {
      query = await writer.start();
      await query.processAllAvailable();
    });
    const { numRowsTotal, memoryUsedBytes } = query.lastProgress.stateOperators[0];
    assert.deepEqual([numRowsTotal, last], [KEYS, { key: 'key-7', n: 2 + i }]);
    phases.push({ phase, ...timing, heapMb: (heapUsed() - before) / MB, estimateMb: memoryUsedBytes / MB });
    await query.stop();
  }
  await mill.close();
  printTable(
    `A count for each of ${whole(KEYS)} keys`,
    ['', 'ms', 'longest pause ms', 'heap MB', 'estimated MB'],
    phases.map(({ phase, ...figures }) => [phase, ...Object.values(figures).map(whole)]),
  );
  const most = (figure) => Math.round(Math.max(...phases.map((phase) => phase[figure])));
  return [
    { name: `heap for ${whole(KEYS)} keys, MB`, value: most('heapMb'), atMost: 200, unit: 'count' },
    { name: 'longest pause with those keys, ms', value: most('pauseMs'), atMost: 100, unit: 'count' },
  ];
}

async function completeMode(context) {
  let result;
  const { stream, mill, writer } = await counting(context, GROUPS, 'complete', ({ rows }) => {
    result = [rows.length, rows[7]];
  });
  const query = await writer.start();
  await query.processAllAvailable();
  const batches = [];
  for (let i = 0; i < CHANGES; i++) {
    const change = () => context.client.xadd(stream, '*', 'key', 'key-7');
    batches.push(await watched(() => change().then(() => query.processAllAvailable())));
    assert.deepEqual(result, [GROUPS, { key: 'key-7', n: 2 + i }]);
  }
  await mill.close();
  printTable(
    `Complete mode into a callback when one of ${whole(GROUPS)} groups changes, median of ${CHANGES}`,
    ['batch ms', 'longest pause ms'],
    [['ms', 'pauseMs'].map((figure) => whole(median(batches.map((batch) => batch[figure]))))],
  );
}

export async function run(context) {
  await completeMode(context);
  return manyKeys(context);
}
