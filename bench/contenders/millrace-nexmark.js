// Millrace in the Nexmark benchmark, with default options, validation, and a checkpoint on disk.
import { mkdtemp } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { connect, foreachBatch } from 'millrace';
import { Digest } from '../nexmark/digest.js';
import { VIEWS } from '../nexmark/load.js';
import { context, serve } from './serve.js';

await serve({
  versions: () => `millrace ${createRequire(import.meta.url)('millrace/package.json').version}`,
  async nexmark({ sql, outputMode = 'append', key, byClock }) {
    const checkpoint = await mkdtemp(join(context.scratch, 'checkpoint-'));
    const mill = connect(context.url);
    const digest = new Digest({ key, byClock });
    const sink = foreachBatch(({ rows }) => {
      for (const row of rows) digest.add(row);
    });
    const stream = await mill.sql(`${VIEWS}; ${sql}`);
    const query = await stream.writeStream(sink, { checkpoint, outputMode }).start();
    await query.processAllAvailable();
    return () => mill.close().then(() => digest.result());
  },
});
