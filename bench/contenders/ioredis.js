import { createRequire } from 'node:module';
import { Redis } from 'ioredis';
import {
  bareLoop,
  callingLoop,
  jsonLoop,
  liveLoop,
  plainLoop,
  plainRead,
  plainWrite,
} from '../plain-loops.js';
import { context, input, serve, timingTicks, usage } from './serve.js';

const client = new Redis(context.url);

await serve({
  versions: () => `ioredis ${createRequire(import.meta.url)('ioredis/package.json').version}`,
  'stream-to-table': ({ rows, count }) => plainLoop(client, rows, count),
  json: ({ rows, count }) => jsonLoop(client, rows, count),
  live: timingTicks((options, written) => liveLoop(client, options, written)),
  usage,
  calls: ({ rows, count }) => callingLoop(client, rows, count),
  'table-write': ({ rows, count }) => plainWrite(client, input(rows), count),
  async 'table-read'({ count }) {
    const found = await plainRead(client, count);
    return () => found;
  },
  latency: timingTicks((options, arrived) => bareLoop(client, options, arrived)),
});
