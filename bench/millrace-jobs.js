// The jobs as Millrace's users write them: default options, validation, and a checkpoint on disk.
import { mkdtemp } from 'node:fs/promises';
import { join } from 'node:path';
import { avg, connect, count, Format, foreach, foreachBatch, Trigger, toTable, tumbling } from 'millrace';
import { map } from 'rxjs';
import { z } from 'zod';
import { Order } from './orders.js';
import { convert } from './readings.js';
import { CONCURRENCY, callService } from './service.js';

export const schema = z.object({
  sensor: z.string(),
  seq: z.int(),
  temperature: z.number(),
  humidity: z.number(),
});

export const DDL = 'sensor string, seq int, temperature double, humidity double';

const READINGS = { keys: ['readings'], group: 'g', startAt: 'earliest', schema };

export const mainJob = (source = {}, table = {}) => ({
  build: (mill) => mill.readStream({ ...READINGS, ...source }).pipe(map(convert)),
  sink: toTable({ table: 'out', ...table }),
});

export const callingJob = () => ({
  build: (mill) => mill.readStream(READINGS).mapAsync(callService, { concurrency: CONCURRENCY }),
  sink: toTable({ table: 'out' }),
});

/** With `nested`, the schema describes the entry, and has the order as its one column. */
export const jsonJob = (nested) => ({
  build: (mill) =>
    nested
      ? mill
          .readStream({ ...READINGS, keys: ['orders'], schema: z.object({ data: Order }) })
          .pipe(map(({ data }) => data))
      : mill.readStream({ ...READINGS, keys: ['orders'], schema: Order, format: Format.json('data') }),
  sink: toTable({ table: 'out', keyColumn: 'id' }),
});

export const ISO_READING = z.object({ sensor: z.string(), at: z.date(), humidity: z.number() });

/** By default `seq` is the event time, so each window has 60 rows for each of 1,000 sensors. */
export const windowedJob = (source = {}, time = 'seq') => ({
  build: (mill) =>
    mill
      .readStream({ ...READINGS, ...source })
      .withWatermark(time, '1 second')
      .aggregate({
        by: ['sensor'],
        window: tumbling(time, '1 minute'),
        values: { n: count(), mean: avg('humidity') },
      })
      .pipe(map(({ sensor, window_start, n, mean }) => ({ sensor, start: +window_start, n, mean }))),
  sink: toTable({ table: 'windows', keyColumn: ['sensor', 'start'] }),
  outputMode: 'update',
});

export async function startJob({ url, scratch }, { build, sink, ...options }) {
  const checkpoint = await mkdtemp(join(scratch, 'checkpoint-'));
  const mill = connect(url);
  const query = await build(mill)
    .writeStream(sink, { checkpoint, ...options })
    .start();
  return { query, close: () => mill.close() };
}

/** Runs a job over all of its stream. */
export async function drain(context, job) {
  const { query, close } = await startJob(context, job);
  await query.processAllAvailable();
  await close();
}

const Tick = z.object({ seq: z.int(), sent: z.number(), due: z.number() });
const readTicks = (mill) => mill.readStream({ keys: ['ticks'], schema: Tick });

const TRIGGERS = { default: undefined, continuous: Trigger.continuous('1 second') };

/** Hands each tick to `arrived`. Resolves once it listens, to a function that awaits the last tick. */
export async function listen(context, trigger, arrived) {
  const { query, close } = await startJob(context, {
    build: readTicks,
    sink: foreach(arrived),
    trigger: TRIGGERS[trigger],
  });
  return () => query.processAllAvailable().then(close);
}

/** Writes the ticks to a keyed table, and hands each batch's rows to `written`. It resolves as `listen` does. */
export async function storeTicks(context, options, written) {
  const { query, close } = await startJob(context, {
    build: readTicks,
    sink: foreachBatch(async (batch) => {
      await batch.write({ table: 'live', keyColumn: 'seq' });
      written(batch.rows);
    }),
    ...options,
  });
  return () => query.processAllAvailable().then(close);
}
