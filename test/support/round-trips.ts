import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

const QUIET_MS = 15;

/**
 * A proxy to a test's own server that counts how many round trips follow one another. It keeps all replies back until both
 * sides have fallen quiet, so requests that do not wait for each other count as one trip, however they are cut into packets.
 */
export async function countingProxy(port) {
  const proxy = { url: '', trips: 0 };
  const [sockets, held] = [new Set(), []];
  const timer = setTimeout(() => {
    if (held.length > 0) proxy.trips++;
    for (const release of held.splice(0)) release();
  }, QUIET_MS);
  const server = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    for (const socket of [client, upstream]) sockets.add(socket.setNoDelay().on('error', () => {}));
    client.on('data', (chunk) => {
      upstream.write(chunk);
      timer.refresh();
    });
    upstream.on('data', (chunk) => {
      held.push(() => client.write(chunk));
      timer.refresh();
    });
    client.on('close', () => upstream.destroy());
    upstream.on('close', () => client.destroy());
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    clearTimeout(timer);
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  proxy.url = `redis://127.0.0.1:${server.address().port}`;
  return proxy;
}

/** Resolves to the number of round trips that `work` took. */
export async function tripsOf(proxy, work) {
  const before = proxy.trips;
  await work();
  return proxy.trips - before;
}
