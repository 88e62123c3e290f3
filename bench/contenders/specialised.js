// A program written for one job. It reads with NOACK, checks each row with zod, and keeps no checkpoint.
import { createRequire } from 'node:module';
import { Redis } from 'ioredis';
import { z } from 'zod';
import { send } from '../readings.js';
import { context, serve } from './serve.js';

const client = new Redis(context.url);
const Reading = z.object({ sensor: z.string(), at: z.date(), humidity: z.number() });

const read = (count) =>
  client.xreadgroup('GROUP', 'g', 'c', 'COUNT', count, 'NOACK', 'STREAMS', 'readings', '>');

await serve({
  versions: () => `ioredis ${createRequire(import.meta.url)('ioredis/package.json').version}`,
  async 'windowed-iso'({ rows, count }) {
    await client.xgroup('CREATE', 'readings', 'g', '0');
    const windows = new Map();
    for (let done = 0, reading = read(count); done < rows; ) {
      const [[, entries]] = await reading;
      done += entries.length;
      if (done < rows) reading = read(count);
      const changed = new Map();
      for (const [, [, sensor, , at, , humidity]] of entries) {
        const row = Reading.parse({ sensor, at: new Date(at), humidity: +humidity });
        const key = `windows:${row.sensor}:${row.at - (row.at % 60_000)}`;
        const window = windows.get(key) ?? windows.set(key, { n: 0, sum: 0 }).get(key);
        window.n++;
        window.sum += row.humidity;
        changed.set(key, window);
      }
      await send(
        client.pipeline([...changed].map(([key, { n, sum }]) => ['hset', key, 'n', n, 'mean', sum / n])),
      );
    }
  },
});
