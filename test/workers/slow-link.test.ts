// A lease's renewal never waits behind output.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { redisCheckpoint, toTable } from 'millrace';
import { map } from 'rxjs';
import { expect, it, onTestFinished } from 'vitest';
import { millAt, range, useRedis } from '../support/harness.js';

const t = useRedis();
const BYTES_PER_MS = 1250;

/** A proxy on which all requests share a link of 10 Mbit/s. Each connection has one packet of 8 KB under way at a time. */
async function slowLink(port) {
  let freeAt = 0;
  const server = createServer(async (client) => {
    const upstream = connect(port, '127.0.0.1').on('error', () => {});
    upstream.pipe(client);
    try {
      for await (const chunk of client)
        for (let at = 0; at < chunk.length; at += 8192) {
          const packet = chunk.subarray(at, at + 8192);
          freeAt = Math.max(freeAt, performance.now() - 5) + packet.length / BYTES_PER_MS;
          await new Promise((resolve) => setTimeout(resolve, Math.max(freeAt - performance.now(), 0)));
          upstream.write(packet);
        }
    } catch {
      client.destroy();
    }
    upstream.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return `redis://127.0.0.1:${server.address().port}`;
}

it('keeps its leases while a batch takes several terms to cross the link', async () => {
  const url = await slowLink(t.server.port);
  await t.add('s', range(10_000, 1));
  const start = () =>
    millAt(url)
      .readStream({ keys: 's', schema: 'n int', startAt: 'earliest' })
      .pipe(map(({ n }) => ({ n, text: 'x'.repeat(1000) })))
      .writeStream(toTable({ table: 'out', keyColumn: 'n' }), {
        checkpoint: redisCheckpoint('c', { takeoverAfter: '3 seconds' }),
      })
      .start();
  const owner = await start();

  const standby = await start();
  await owner.processAllAvailable();

  expect([t.warnings, standby.status.state]).toEqual([[], 'standby']);
  expect(await t.client.keys('out:*')).toHaveLength(10_000);
}, 60_000);
