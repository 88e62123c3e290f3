// The demo's query. It tells its parent of each batch once the rows are written and before they are committed.
import { once } from 'node:events';
import { connect, foreachBatch, Trigger } from 'millrace';
import { map } from 'rxjs';
import { z } from 'zod/v4';

const [stream, table, checkpoint] = process.argv.slice(2);
const mill = connect();
process.once('disconnect', () => process.exit());

const query = await mill
  .readStream({
    keys: [stream],
    startAt: 'earliest',
    schema: z.object({ _id: z.string(), sensor: z.string(), temperature: z.number() }),
  })
  .pipe(map((r) => ({ ...r, fahrenheit: Math.round(r.temperature * 18 + 320) / 10 })))
  .writeStream(
    foreachBatch(async (batch) => {
      await batch.write({ table });
      process.send({
        queryId: batch.queryId,
        id: batch.id,
        rows: batch.rows.length,
        replayed: batch.replayed,
      });
      const [answer] = await once(process, 'message');
      if (answer === 'stop') query.stop();
    }),
    { checkpoint, trigger: Trigger.processingTime('250ms'), maxRowsPerTrigger: 1000 },
  )
  .start();

await query.awaitTermination();
await mill.close();
process.disconnect();
