// Millrace in the suite `sql-live`, with default options, validation, and a checkpoint on disk.
import { mkdtemp } from 'node:fs/promises';
import { join } from 'node:path';
import { connect, toTable } from 'millrace';
import { JOBS, TICK, ZONE, ZONES } from '../sql-live-jobs.js';
import { context, serve, usage } from './serve.js';

const isSql = process.argv[2] === 'SQL';

await serve({
  async live({ name }) {
    const { sql, typescript, keyColumn, outputMode } = JOBS[name];
    const mill = connect(context.url);
    const zones = { table: 'zones', keyColumn: 'zone' };
    const rows = Array.from({ length: ZONES }, (_, zone) => ({ zone, name: `zone ${zone}` }));
    await mill.frame(rows, ZONE).writeTo(toTable(zones));
    const ticks = mill.readStream({ keys: 'ticks', schema: TICK });
    mill.createView('ticks', ticks);
    mill.createView('zones', mill.readTable({ ...zones, schema: ZONE }));
    const checkpoint = await mkdtemp(join(context.scratch, 'checkpoint-'));
    const query = await (isSql ? await mill.sql(sql) : typescript(ticks))
      .writeStream(toTable({ table: 'live', keyColumn }), { checkpoint, outputMode })
      .start();
    return async () => {
      await query.processAllAvailable();
      const batches = query.lastProgress.batchId + 1;
      await mill.close();
      return { batches };
    };
  },
  usage,
});
