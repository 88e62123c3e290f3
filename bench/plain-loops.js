// The jobs as people write them by hand with ioredis: no checkpoint and no validation.
import { convert, send } from './readings.js';
import { CONCURRENCY, callService } from './service.js';

const parse = ([, sensor, , seq, , temperature, , humidity]) => ({
  sensor,
  seq: +seq,
  temperature: +temperature,
  humidity: +humidity,
});

async function readGroup(client, key, count) {
  const reply = await client.xreadgroup('GROUP', 'g', 'c', 'COUNT', count, 'BLOCK', 500, 'STREAMS', key, '>');
  return reply?.[0][1] ?? [];
}

/** With a COUNT of 1,000 it sends the leanest commands for the job. */
export async function plainLoop(client, rows, count) {
  await client.xgroup('CREATE', 'readings', 'g', '0');
  for (let done = 0; done < rows; ) {
    const entries = await readGroup(client, 'readings', count);
    const pipeline = client.pipeline();
    for (const [id, fields] of entries) pipeline.hset(`out:${id}`, convert(parse(fields)));
    await send(pipeline.xack('readings', 'g', ...entries.map(([id]) => id)));
    done += entries.length;
  }
}

export async function jsonLoop(client, rows, count) {
  await client.xgroup('CREATE', 'orders', 'g', '0');
  for (let done = 0; done < rows; ) {
    const entries = await readGroup(client, 'orders', count);
    const pipeline = client.pipeline();
    for (const [, [, data]] of entries) {
      const { id, items, ...fields } = JSON.parse(data);
      pipeline.hset(`out:${id}`, { ...fields, items: JSON.stringify(items) });
    }
    await send(pipeline.xack('orders', 'g', ...entries.map(([id]) => id)));
    done += entries.length;
  }
}

/** Reads, makes each row's call in a pool of workers, and then writes and acknowledges in one pipeline. */
export async function callingLoop(client, rows, count) {
  await client.xgroup('CREATE', 'readings', 'g', '0');
  for (let done = 0; done < rows; ) {
    const entries = await readGroup(client, 'readings', count);
    const [waiting, pipeline] = [entries.values(), client.pipeline()];
    const work = async () => {
      for (const [id, fields] of waiting) pipeline.hset(`out:${id}`, await callService(parse(fields)));
    };
    await Promise.all(Array.from({ length: CONCURRENCY }, work));
    await send(pipeline.xack('readings', 'g', ...entries.map(([id]) => id)));
    done += entries.length;
  }
}

/** Hands each tick to `arrived`. Resolves once it listens, to a function that awaits the last tick. */
export async function bareLoop(client, { rows, count }, arrived) {
  await client.xgroup('CREATE', 'ticks', 'g', '$', 'MKSTREAM');
  const reader = client.duplicate();
  const loop = (async () => {
    for (let seen = 0; seen < rows; ) {
      const entries = await readGroup(reader, 'ticks', count);
      for (const [, [, seq, , sent, , due]] of entries) arrived({ seq: +seq, sent: +sent, due: +due });
      if (entries.length > 0) await reader.xack('ticks', 'g', ...entries.map(([id]) => id));
      seen += entries.length;
    }
  })();
  return () => loop.finally(() => reader.disconnect());
}

/** Like `bareLoop`, but each tick is written to a hash before it is handed on. */
export async function liveLoop(client, { rows, count }, written) {
  await client.xgroup('CREATE', 'ticks', 'g', '$', 'MKSTREAM');
  const loop = (async () => {
    for (let seen = 0; seen < rows; ) {
      const entries = await readGroup(client, 'ticks', count);
      if (entries.length === 0) continue;
      const ticks = entries.map(([, [, seq, , sent, , due]]) => ({ seq: +seq, sent: +sent, due: +due }));
      const pipeline = client.pipeline();
      for (const { seq, ...fields } of ticks) pipeline.hset(`live:${seq}`, fields);
      await send(pipeline.xack('ticks', 'g', ...entries.map(([id]) => id)));
      for (const tick of ticks) written(tick);
      seen += entries.length;
    }
  })();
  return () => loop;
}

export async function plainWrite(client, input, count = 1000) {
  for (let start = 0; start < input.length; start += count) {
    const pipeline = client.pipeline();
    for (const { seq, ...fields } of input.slice(start, start + count)) pipeline.hset(`table:${seq}`, fields);
    await send(pipeline);
  }
}

export async function plainRead(client, count = 1000) {
  const rows = [];
  for await (const keys of client.scanStream({ match: 'table:*', count })) {
    const hashes = await send(client.pipeline(keys.map((key) => ['hgetall', key])));
    hashes.forEach(({ sensor, temperature, humidity }, i) => {
      rows.push({ sensor, seq: +keys[i].slice(6), temperature: +temperature, humidity: +humidity });
    });
  }
  return rows;
}
