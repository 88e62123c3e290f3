import { createRequire } from 'node:module';
import { connect } from 'millrace';
import {
  callingJob,
  DDL,
  ISO_READING,
  jsonJob,
  listen,
  mainJob,
  startJob,
  storeTicks,
  windowedJob,
} from '../millrace-jobs.js';
import { context, input, serve, timingTicks, usage } from './serve.js';

async function caughtUp(job) {
  const { query, close } = await startJob(context, job);
  await query.processAllAvailable();
  return close;
}

const mill = connect(context.url);
const table = { table: 'table', keyColumn: 'seq' };
let batches = 0;

await serve({
  versions: () => `millrace ${createRequire(import.meta.url)('millrace/package.json').version}`,
  'stream-to-table': ({ ack }) => caughtUp(mainJob({ ack })),
  calls: () => caughtUp(callingJob()),
  windowed: ({ ack }) => caughtUp(windowedJob({ ack })),
  'windowed-iso': ({ ack }) => caughtUp(windowedJob({ ack, schema: ISO_READING }, 'at')),
  json: ({ nested }) => caughtUp(jsonJob(nested)),
  async 'table-write'({ rows }) {
    await mill.frame(input(rows), DDL).write({ ...table, mode: 'append' });
  },
  async 'table-read'() {
    const found = await mill.readTable({ ...table, schema: DDL }).collect();
    return () => found;
  },
  latency: timingTicks(({ trigger }, arrived) => listen(context, trigger, arrived)),
  live: timingTicks(({ checkpoint }, written) =>
    storeTicks(context, checkpoint ? { checkpoint } : {}, (rows) => {
      batches++;
      for (const row of rows) written(row);
    }),
  ),
  usage: () => ({ ...usage(), batches }),
});
