// Runs a job until it has committed so many batches, and prints how many promises and disk syncs lay between the commits.
import { createHook } from 'node:async_hooks';
import { connect, foreachBatch, toTable } from 'millrace';
import { z } from 'zod';
import { syncs } from '../../bench/sync-count.js';

const { url, target, checkpoint, sink, batches } = JSON.parse(process.argv[2]);
const options = () => ({ table: 'out', keyColumn: ['id'], ...(target && { redis: target }) });
const SINKS = {
  toTable: () => toTable(options()),
  'batch.write': () =>
    foreachBatch(async (batch) => {
      await batch.write(options());
    }),
};

let promises = 0;
createHook({
  init(_, type) {
    if (type === 'PROMISE') promises++;
  },
}).enable();

const mill = connect(url);
const query = await mill
  .readStream({ keys: 's', startAt: 'earliest', schema: z.object({ id: z.int(), name: z.string() }) })
  .writeStream(SINKS[sink](), { checkpoint })
  .start();
const commits = [];
await new Promise((resolve) =>
  query.progress$.subscribe(
    ({ numInputRows: rows }) => commits.push({ rows, promises, syncs }) === batches && resolve(),
  ),
);
await mill.close();
const counts = commits.slice(1, batches).map((commit, i) => ({
  rows: commit.rows,
  promises: commit.promises - commits[i].promises,
  syncs: commit.syncs - commits[i].syncs,
}));
console.log(JSON.stringify(counts));
