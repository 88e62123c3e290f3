/*
 * The live job with the same waits as Millrace and nothing else: a blocking read, a synced append through the thread pool,
 * and a transaction on a second connection. It shows what those waits cost by themselves. It uses bare sockets, and
 * cannot recover from any failure.
 */
import { once } from 'node:events';
import { constants, mkdtempSync, open, write } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { z } from 'zod';
import { context, serve, timingTicks, usage } from './serve.js';

const Tick = z.object({ seq: z.int(), sent: z.number(), due: z.number() });
const ENTRY = /\n(\d+-\d+)\r\n\*6(?:\r\n.*){3}\r\n(.*)(?:\r\n.*){3}\r\n(.*)(?:\r\n.*){3}\r\n(.*)/g;

const command = (...parts) =>
  `*${parts.length}\r\n${parts.map((part) => `$${String(part).length}\r\n${part}\r\n`).join('')}`;
const READ = command('XREADGROUP', 'GROUP', 'g', 'c', 'COUNT', 100, 'BLOCK', 500, 'STREAMS', 'ticks', '>');
const END = command('PING');

/** Gives a function that sends commands and resolves to the text of their replies. */
async function dial() {
  const { hostname, port } = new URL(context.url);
  const socket = connect({ host: hostname, port, noDelay: true }).setEncoding('latin1');
  await once(socket, 'connect');
  let [text, answered] = ['', undefined];
  socket.on('data', (chunk) => {
    text += chunk;
    if (text.endsWith('+PONG\r\n')) answered(text);
  });
  return (commands) =>
    new Promise((resolve) => {
      [text, answered] = ['', resolve];
      socket.write(commands + END);
    });
}

const [reading, writing] = [await dial(), await dial()];

let batches = 0;

async function storeTicks({ rows }, written) {
  const path = join(mkdtempSync(join(context.scratch, 'log-')), 'log');
  const log = await promisify(open)(
    path,
    constants.O_WRONLY | constants.O_CREAT | constants.O_APPEND | constants.O_DSYNC,
  );
  await reading(command('XGROUP', 'CREATE', 'ticks', 'g', '$', 'MKSTREAM'));
  const loop = (async () => {
    for (let seen = 0; seen < rows; ) {
      const entries = [...(await reading(READ)).matchAll(ENTRY)];
      if (entries.length === 0) continue;
      const ids = entries.map(([, id]) => id);
      await new Promise((resolve) => write(log, `${ids.at(-1)}\n`, resolve));
      const ticks = entries.map(([, , seq, sent, due]) => Tick.parse({ seq: +seq, sent: +sent, due: +due }));
      const sets = ticks.map(({ seq, sent, due }) =>
        command('HSET', `live:${seq}`, 'sent', sent, 'due', due),
      );
      await writing(
        command('MULTI') + sets.join('') + command('XACK', 'ticks', 'g', ...ids) + command('EXEC'),
      );
      for (const tick of ticks) written(tick);
      seen += ticks.length;
      batches++;
    }
  })();
  return () => loop;
}

await serve({
  versions: () => 'bare sockets',
  live: timingTicks(storeTicks),
  usage: () => ({ ...usage(), batches }),
});
