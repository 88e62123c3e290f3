import { connect, foreachBatch } from 'millrace';
import { layout } from './schema.js';
import { totals } from './totals.js';

async function main() {
  const mill = connect(); // REDIS_URL, or else localhost:6379

  // A signal lets the current batch commit. A batch that needs over 20 seconds runs again at the next start.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => mill.close({ timeout: '20 seconds' }));

  const orders = mill.readStream({
    keys: 'shop:orders',
    group: 'totals',
    startAt: 'earliest',
    onBadRow: { deadLetter: 'shop:orders:bad' },
    ...layout,
  });

  try {
    const query = await totals(orders)
      .writeStream(
        foreachBatch(async (batch) => {
          await batch.write({ table: 'totals', keyColumn: 'customer' });
          await batch.show();
        }),
        { name: 'totals', checkpoint: 'checkpoints/totals', outputMode: 'update' },
      )
      .start();
    console.log('Waiting for orders. Press Ctrl-C to stop.');
    query.progress$.subscribe(({ sources }) => {
      const numBadRows = sources[0]?.numBadRows;
      if (numBadRows)
        console.log(
          `${numBadRows} bad entries were set aside. See: npx millrace dead-letters show shop:orders:bad`,
        );
    });
    await query.awaitTermination();
    console.log('Stopped.');
  } finally {
    await mill.close();
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
