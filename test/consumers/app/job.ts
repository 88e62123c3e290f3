// The main job, with state, JSON and the dashboard. It is compiled and run inside each project.
import { strict as assert } from 'node:assert';
import { mkdtempSync } from 'node:fs';
import {
  approxPercentile,
  collectSet,
  connect,
  count,
  Format,
  foreachBatch,
  MillraceError,
  serveDashboard,
} from 'millrace';
import { filter } from 'rxjs';
import { z } from 'zod/v4';

const Order = z.object({
  customer: z.string(),
  total: z.number(),
  at: z.date(),
  payment: z.discriminatedUnion('kind', [
    z.object({ kind: z.literal('card'), expires: z.date() }),
    z.object({ kind: z.literal('cash') }),
  ]),
  note: z.string().default('none'),
});
/** A long text that begins with U+FEFF, which a careless decoder of state would drop. */
const CUSTOMER = `\uFEFF${'é'.repeat(50)}`;

export async function runJob(url: string | undefined): Promise<void> {
  const mill = connect(url);
  try {
    const layout = { schema: Order, format: Format.json('data') };
    const checkpoint = mkdtempSync('checkpoint-');
    const { url: dashboard } = await serveDashboard(mill, { port: 0 });
    for (const round of [1, 2]) {
      const order = {
        customer: CUSTOMER,
        at: new Date(),
        payment: { kind: 'card' as const, expires: new Date(0) },
      };
      await mill
        .producer({ key: 'orders', ...layout })
        .sendAll([0, 10].map((total) => ({ ...order, total })));
      const query = await mill
        .readStream({ keys: 'orders', startAt: 'earliest', ...layout })
        .pipe(
          filter(
            ({ total, payment }) => total > 0 && payment.kind === 'card' && payment.expires.getTime() === 0,
          ),
        )
        .aggregate({
          by: 'note',
          values: { orders: count(), names: collectSet('customer'), median: approxPercentile('total', 0.5) },
        })
        .writeStream(
          foreachBatch((batch) => batch.write({ table: 'totals', keyColumn: 'note' })),
          { checkpoint, outputMode: 'update' },
        )
        .start();
      await query.processAllAvailable();
      await query.stop();
      const rows = await mill.readTable({ table: 'totals', keyColumn: 'note' }).collect();
      assert.deepEqual(rows, [{ note: 'none', orders: round, names: [CUSTOMER], median: 10 }]);
    }
    for (const path of ['', 'app.js', 'uPlot.iife.min.js', 'view.json', 'metrics'])
      assert.equal((await fetch(new URL(path, dashboard))).status, 200);
    assert.throws(() => mill.readStream({ keys: [] }), MillraceError);
  } finally {
    await mill.close();
  }
}
