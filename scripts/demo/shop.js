// Three queries on a shop's orders and page views, with the dashboard, until Ctrl-C.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  connect,
  count,
  foreachBatch,
  MillraceError,
  serveDashboard,
  sum,
  Trigger,
  toTable,
  tumbling,
} from 'millrace';
import { filter } from 'rxjs';
import { z } from 'zod/v4';
import { withServer } from './server.js';
import { sendShoppers } from './shoppers.js';

const schema = z.object({ order: z.int(), shop: z.string(), amount: z.number(), at: z.date() });

/** The demo's bad and late rows are meant, and the dashboard shows them. */
const logger = { debug() {}, info() {}, warn() {}, error: (_fields, message) => console.error(message) };

/** Stands for a service that takes its time, and is sometimes down. */
async function checkForFraud(batch) {
  await sleep(40 + batch.rows.length * 1.5);
  if (batch.id % 25 === 12 && !batch.replayed)
    throw new MillraceError('WRITE_FAILED', 'The fraud service answered 503.', { retriable: true });
}

async function startQueries(mill, prefix, directory) {
  const options = (name, interval, outputMode) => ({
    name,
    checkpoint: join(directory, name),
    trigger: Trigger.processingTime(interval),
    outputMode,
  });
  const revenue = await mill
    .readStream({
      keys: [`${prefix}orders`],
      group: 'revenue',
      schema,
      onBadRow: { deadLetter: `${prefix}orders:dead` },
    })
    .withWatermark('at', '5 seconds')
    .dropDuplicatesWithinWatermark(['order'])
    .aggregate({
      by: ['shop'],
      window: tumbling('at', '10 seconds'),
      values: { orders: count(), revenue: sum('amount') },
    })
    .writeStream(
      toTable({ table: `${prefix}revenue`, keyColumn: ['shop', 'window_start'], ttl: 600 }),
      options('revenue-by-shop', '200ms', 'update'),
    )
    .start();
  const fraud = await mill
    .readStream({ keys: [`${prefix}orders`], group: 'fraud', schema, onBadRow: 'skip' })
    .pipe(filter(({ amount }) => amount > 25))
    .writeStream(foreachBatch(checkForFraud), options('fraud-check', '1 second'))
    .start();
  const pages = await mill
    .readStream({ keys: [`${prefix}views`], schema: 'page string' })
    .aggregate({ by: ['page'], values: { views: count() } })
    .writeStream(
      toTable({ table: `${prefix}pages`, keyColumn: 'page' }),
      options('popular-pages', '500ms', 'update'),
    )
    .start();
  return [revenue, fraud, pages];
}

export function showShop({ host, port }) {
  const stop = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => stop.abort());
  return withServer(async ({ url, redis, prefix, directory, names }) => {
    const mill = connect({ url, logger });
    try {
      const dashboard = await serveDashboard(mill, { host, port });
      for (const { id } of await startQueries(mill, prefix, directory)) names.add(id);
      console.log(`Dashboard: ${dashboard.url}\nThe shop is open. Ctrl-C closes it.`);
      await sendShoppers(redis, prefix, stop.signal);
    } finally {
      await mill.close();
    }
  });
}
