// One copy of a scenario's queries. It reports in lines of JSON, written at once so that a signal cuts none off.
import { subscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  connect,
  count,
  foreachBatch,
  redisCheckpoint,
  sum,
  Trigger,
  toFiles,
  toList,
  toStream,
  toTable,
  tumbling,
} from 'millrace';
import { filter, map, mergeMap } from 'rxjs';

const { scenario, source, target, directory, files } = JSON.parse(process.argv[2]);
const { keys, sharing, shuffle, leaseMs, trim, waitForReplicas } = scenario;

const tell = (event, facts) => writeSync(1, `${JSON.stringify({ event, ...facts })}\n`);

let trap;
function reached(step) {
  if (step !== trap?.step) return;
  const { signal } = trap;
  trap = undefined;
  tell('trapped');
  process.kill(process.pid, signal);
}
subscribe('millrace:step', ({ step }) => reached(step));
process.on('message', (message) => {
  trap = message.trap;
});
process.on('warning', ({ code, message }) => code !== 'BAD_ROW' && tell('warning', { code, message }));
process.on('disconnect', () => process.exit(1));
await once(process, 'message');

const mill = connect({ ...source, timeout: 500 });
const output = target ? { redis: { ...target, timeout: 500 } } : {};
const SHUFFLED = { partitions: 3, partitionBy: 'shop' };

function read(group) {
  const onBadRow = group === 'rows' || group === 'shuffle' ? { deadLetter: 'dead' } : 'skip';
  if (scenario.list) return mill.readList({ keys, onBadRow }).pipe(map(({ value }) => JSON.parse(value)));
  const common = {
    keys,
    group,
    trim,
    onBadRow,
    schema: 'n int not null, shop string not null, amount int not null',
    startAt: 'earliest',
    readBatchSize: 7,
    readBlock: 100,
  };
  if (group === 'shuffle' || sharing === 'exclusive') return mill.readStream({ ...common, parallelism: 2 });
  if (sharing === 'shared')
    return mill.readStream({ ...common, sharing, claimAfter: leaseMs, maxDeliveries: 100 });
  return mill.readStream({
    ...common,
    sharing,
    partitionBy: 'shop',
    ...(shuffle && { keys: 'shuffled', ...SHUFFLED }),
  });
}

function settings(name) {
  const checkpoints = {
    disk: () => join(directory, name),
    redis: () => redisCheckpoint(name, { takeoverAfter: leaseMs }),
  };
  return {
    name,
    checkpoint: checkpoints[scenario.checkpoint]?.(),
    trigger: scenario.continuous ? Trigger.continuous(100) : undefined,
    maxRowsPerBatch: 25,
    keepBatches: scenario.target ? (scenario.bursts ? 3000 : 300) : 10,
    waitForReplicas: waitForReplicas ?? 0,
    retry: { initialDelay: 10, maxDelay: 100 },
  };
}

async function writeRows(batch) {
  await batch.write({ ...output, table: 'keyless' });
  await batch.writeTo(toStream({ ...output, key: 'stream' }));
  reached('mid-sink');
  await batch.writeTo(toList({ ...output, key: 'list', value: 'n' }));
  await batch.write({ ...output, table: 'keyed', keyColumn: 'n' });
}

/** Never answers the same way twice, and ignores its signal. */
async function askService() {
  await sleep(Math.random() * 5);
  const luck = Math.random();
  if (luck < 0.05) await new Promise(() => {});
  if (luck < 0.3) throw new Error('503');
  return luck < 0.65 ? 'yes' : 'no';
}

async function route(batch) {
  const to = (key) =>
    batch.pipe(filter(({ answer }) => answer === key)).writeTo(toStream({ ...output, key }));
  await to('yes');
  reached('mid-sink');
  await to('no');
}

/** An order's number is its event time. */
const timed = (group) => read(group).withWatermark('n', 0);

const writers = {
  windows: () =>
    timed('windows')
      .aggregate({
        by: ['shop'],
        window: tumbling('n', 25),
        values: { orders: count(), revenue: sum('amount') },
      })
      .writeStream(toFiles({ path: files, format: 'jsonl' }), settings('windows')),
  pairs: () =>
    timed('left')
      .join(timed('right'), { on: 'shop', within: { after: 3 }, prefix: 'next_' })
      .writeStream(toStream({ ...output, key: 'pairs' }), settings('pairs')),
  route: () =>
    read('route')
      .pipe(mergeMap((row) => sleep(Math.random() * 3, row)))
      .mapAsync(async ({ n }) => ({ n, answer: await askService() }), {
        concurrency: 16,
        timeout: 25,
        retry: { maxAttempts: 2, initialDelay: 2 },
        onError: { deadLetter: 'unanswered' },
      })
      .writeStream(foreachBatch(route), settings('route')),
  shuffle: () => read('shuffle').writeStream(toStream({ key: 'shuffled', ...SHUFFLED }), settings('shuffle')),
  rows: () =>
    read('rows')
      .pipe(map(({ n, shop, amount }) => ({ n, shop, twice: amount * 2 })))
      .writeStream(foreachBatch(writeRows), settings('rows')),
  totals: () =>
    read('totals')
      .aggregate({ by: ['shop'], values: { orders: count(), revenue: sum('amount') } })
      .writeStream(toTable({ ...output, table: 'totals', keyColumn: 'shop' }), {
        ...settings('totals'),
        outputMode: 'update',
      }),
};

/** `start` does not retry, so a program that begins in the middle of an outage must. */
async function started(name) {
  try {
    return await writers[name]().start();
  } catch (error) {
    if (!error.retriable) throw error;
    return sleep(50).then(() => started(name));
  }
}

async function start(name) {
  const query = await started(name);
  query.progress$.subscribe(({ numInputRows }) => numInputRows > 0 && tell('commit', { query: name }));
  return query;
}

try {
  const queries = await Promise.all(scenario.queries.map(start));
  process.once('SIGTERM', () => Promise.all(queries.map((query) => query.stop())));
  process.on(
    'message',
    ({ ask }) => ask && tell('status', { status: queries.map(({ status }) => status.message) }),
  );
  tell('started');
  await Promise.all(queries.map((query) => query.awaitTermination()));
  await mill.close();
  process.exit(0);
} catch (error) {
  tell('failed', { code: error.code, message: error.message });
  process.exit(1);
}
