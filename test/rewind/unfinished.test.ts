import {
  count,
  foreachBatch,
  inspectCheckpoint,
  rewindCheckpoint,
  Trigger,
  toList,
  toMemory,
} from 'millrace';
import { map } from 'rxjs';
import { expect, it } from 'vitest';
import { anotherRedis, failureOf, runOnce, scratch, useRedis } from '../support/harness.js';

const t = useRedis();
const listAt = async (client) => (await client.lrange('out', 0, -1)).map(Number);

/** A query of one row a batch that appends to a list on each of two servers. */
async function twoTargets() {
  const [target, checkpoint] = [await anotherRedis(), scratch()];
  const run = ({ factor = 1, wrote = (_: number): unknown => undefined } = {}) =>
    runOnce(
      t.stream().pipe(map(({ n }) => ({ n: n * factor }))),
      foreachBatch(async (batch, id) => {
        for (const redis of [target.url, t.server.url])
          await batch.writeTo(toList({ key: 'out', value: 'n', redis }));
        await wrote(id);
      }),
      { checkpoint, maxRowsPerBatch: 1 },
    );
  return { target, checkpoint, run };
}

const failAt = (batchId) => {
  return (id) => {
    if (id === batchId) throw new Error('a bug');
  };
};

it('emits a batch again that had failed after its appends', async () => {
  const { checkpoint, run } = await twoTargets();
  await t.add('s', [1, 2]);
  await failureOf(run({ wrote: failAt(1) }));
  await rewindCheckpoint(checkpoint, { toBatch: 1 });
  await failureOf(run({ factor: 10, wrote: failAt(1) }));
  await rewindCheckpoint(checkpoint, { toTime: (await inspectCheckpoint(checkpoint)).planned[0].time });
  await run({ factor: 100 });
  expect(await listAt(t.client)).toEqual([1, 2, 20, 200]);
});

it('corrects every server when it interrupts the repair of one', async () => {
  const { target, checkpoint, run } = await twoTargets();
  await t.add('s', [1]);
  await run();
  await target.client.save();
  await t.add('s', [2, 3]);
  await run();
  await target.restart();
  await t.add('s', [4]);
  await failureOf(run({ wrote: failAt(1) }));
  const { planned } = await inspectCheckpoint(checkpoint);
  await expect
    .soft(rewindCheckpoint(checkpoint, { toTime: new Date(planned[0].time.getTime() + 1) }))
    .rejects.toThrow(/Go back to batch 1/);
  await rewindCheckpoint(checkpoint, { toBatch: 1 });
  await run({ factor: 10 });
  expect(await listAt(t.client)).toEqual([1, 2, 3, 20, 30, 40]);
});

it('still notices that a server has lost batches from before those that run again', async () => {
  const { target, checkpoint, run } = await twoTargets();
  await t.add('s', [1, 2, 3, 4, 5]);
  // The snapshot has all of batch 1, since an append and its target progress are one transaction.
  await run({ wrote: (id) => id === 1 && target.client.save() });
  await target.restart();
  await rewindCheckpoint(checkpoint, { toBatch: 4 });
  await rewindCheckpoint(checkpoint, { toBatch: 3 });
  await run();
  expect([await listAt(target.client), await listAt(t.client)]).toEqual([
    [1, 2, 3, 4, 5],
    [1, 2, 3, 4, 5, 4, 5],
  ]);
  expect(t.warnings).toEqual([expect.stringContaining('has lost batch 2.')]);
});

it('does not take output from before a rewind for that which came after', async () => {
  const { target, checkpoint, run } = await twoTargets();
  await t.add('s', [1, 2, 3]);
  await run();
  await target.client.save();
  await rewindCheckpoint(checkpoint, { toBatch: 1 });
  await run({ factor: 10 });
  await rewindCheckpoint(checkpoint, { toBatch: 2 });
  await target.restart();
  await run({ factor: 10 });
  expect([await listAt(target.client), await listAt(t.client)]).toEqual([
    [1, 2, 3, 20, 30],
    [1, 2, 3, 20, 30, 30],
  ]);
});

it('reads again what a continuous query found pending in its group', async () => {
  const checkpoint = scratch();
  await t.add('s', [1, 2, 3]);
  await t.client.xgroup('CREATE', 's', 'spark-source', '0');
  await t.client.xreadgroup('GROUP', 'spark-source', 'gone', 'COUNT', 2, 'STREAMS', 's', '>');
  const total = async () => {
    const sink = toMemory();
    const query = await t
      .stream({ startAt: undefined })
      .aggregate({ values: { rows: count() } })
      .writeStream(sink, { checkpoint, outputMode: 'update', trigger: Trigger.continuous('1 hour') })
      .start();
    await query.processAllAvailable();
    await query.stop();
    return sink.rows.at(-1);
  };
  expect(await total()).toEqual({ rows: 3 });
  await rewindCheckpoint(checkpoint, { toBatch: 0 });
  expect(await total()).toEqual({ rows: 3 });
});

it('gives every server a batch that was cut anew after a repair, and then failed', async () => {
  const { target, checkpoint, run } = await twoTargets();
  const continuous = await t
    .stream()
    .writeStream(
      foreachBatch(async (batch) => {
        for (const redis of [target.url, t.server.url])
          await batch.writeTo(toList({ key: 'out', value: 'n', redis }));
      }),
      { checkpoint, trigger: Trigger.continuous('1 hour') },
    )
    .start();
  for (const n of [1, 2]) {
    await t.add('s', [n]);
    await expect.poll(() => t.client.llen('out')).toBe(n);
  }
  await continuous.stop();
  await target.restart();
  await t.add('s', [3]);
  const failing = toList({ key: 'out', value: 'n', redis: target.url });
  const bug = map(() => {
    throw new Error('a bug');
  });
  await failureOf(runOnce(t.stream().pipe(bug), failing, { checkpoint }));
  await run();
  expect(await listAt(target.client)).toEqual([1, 2, 3]);
  expect(await listAt(t.client)).toContain(3);
});
