// The commands that an aggregate sends to its table when one of many groups changes.
import assert from 'node:assert/strict';
import { count, toTable } from 'millrace';
import { commandsRun, printTable } from './measure.js';
import { startJob } from './millrace-jobs.js';
import { fillStream } from './readings.js';

async function oneChange(context, outputMode) {
  const { client, rows } = context;
  await client.flushall();
  await fillStream(client, 'visits', rows, (page) => ({ page }));
  const { query, close } = await startJob(context, {
    build: (mill) =>
      mill
        .readStream({ keys: 'visits', startAt: 'earliest', schema: 'page int' })
        .aggregate({ by: ['page'], values: { n: count() } }),
    sink: toTable({ table: 'counts', keyColumn: 'page' }),
    outputMode,
    maxRowsPerBatch: rows,
  });
  await query.processAllAvailable();
  const [before, start] = [await commandsRun(client), performance.now()];
  await client.xadd('visits', '*', 'page', 7);
  await query.processAllAvailable();
  const [ms, commands] = [performance.now() - start, (await commandsRun(client)) - before];
  await close();
  assert.deepEqual([await client.hget('counts:7', 'n'), (await client.keys('counts:*')).length], ['2', rows]);
  return [outputMode, String(commands), ms.toFixed(0)];
}

export async function run(context) {
  printTable(
    `One of ${context.rows} groups changes`,
    ['mode', 'Redis commands', 'ms'],
    [await oneChange(context, 'update'), await oneChange(context, 'complete')],
  );
}
