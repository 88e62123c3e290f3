import { foreachBatch, inspectCheckpoint, Trigger, toMemory } from 'millrace';
import { describe, expect, it } from 'vitest';
import { collectOnce, numbers, range, runOnce, scratch, useRedis } from '../support/harness.js';

const t = useRedis();
const nextBatchId = async (checkpoint) => (await inspectCheckpoint(checkpoint)).nextBatchId;

describe('once', () => {
  it('ends although a producer keeps adding, and leaves the later entries to the next run', async () => {
    const checkpoint = scratch();
    await t.add('s', range(300, 1));
    const seen = [];
    let next = 301;
    const sink = foreachBatch(async ({ rows }) => {
      seen.push(...rows);
      await t.add('s', range(100, next));
      next += 100;
    });
    await runOnce(t.stream(), sink, { checkpoint, maxRowsPerBatch: 70 });
    expect(numbers(seen)).toEqual(range(300, 1));
    expect(await t.pending()).toBe(0);
    expect(numbers(await collectOnce(t.stream(), { checkpoint }))).toEqual(range(next - 301, 301));
  });

  it('runs no batch when there is nothing', async () => {
    expect(
      (await runOnce(t.stream(), toMemory(), { trigger: Trigger.availableNow() })).lastProgress,
    ).toBeUndefined();
  });
});

describe('processingTime', () => {
  async function firstTick(options) {
    await t.add('s', range(25, 1));
    const sizes = [];
    const query = await t
      .stream()
      .writeStream(
        foreachBatch(({ rows }) => sizes.push(rows.length)),
        { trigger: Trigger.processingTime('1 hour'), ...options },
      )
      .start();
    return { sizes, query };
  }

  it('takes all that is there in one tick, in bounded batches, and nothing between ticks', async () => {
    const { sizes, query } = await firstTick({ maxRowsPerBatch: 10 });
    await expect.poll(() => query.lastProgress?.batchId).toBe(2);
    await t.add('s', [26]);
    expect(await query.awaitTermination(200)).toBe(false);
    expect(sizes).toEqual([10, 10, 5]);
  });

  it('takes no more than maxRowsPerTrigger in a tick', async () => {
    const { sizes, query } = await firstTick({ maxRowsPerBatch: 10, maxRowsPerTrigger: 12 });
    await expect.poll(() => query.lastProgress?.batchId).toBe(1);
    expect(await query.awaitTermination(200)).toBe(false);
    expect(sizes).toEqual([10, 2]);
  });

  it('catches up with what was there although a producer outruns the rate limit', async () => {
    await t.add('s', range(10, 1));
    const sink = foreachBatch(({ id }) => t.add('s', range(10, 11 + 10 * id)));
    const query = await t
      .stream()
      .writeStream(sink, { trigger: Trigger.processingTime(1), maxRowsPerTrigger: 5 })
      .start();
    await query.processAllAvailable();
    expect(query.lastProgress.batchId).toBeGreaterThanOrEqual(1);
  });

  it('catches up over several ticks under a rate limit', async () => {
    const { sizes, query } = await firstTick({ trigger: Trigger.processingTime(5), maxRowsPerTrigger: 10 });
    await query.processAllAvailable();
    expect(sizes).toEqual([10, 10, 5]);
  });
});

describe('continuous', () => {
  it('hands rows on at once, and checkpoints and acknowledges them only later', async () => {
    const checkpoint = scratch();
    const sink = toMemory();
    const query = await t
      .stream()
      .writeStream(sink, { checkpoint, trigger: Trigger.continuous('1 hour') })
      .start();
    for (const n of [1, 2]) {
      await t.add('s', [n]);
      await expect.poll(() => sink.rows.length).toBe(n);
    }
    expect([await nextBatchId(checkpoint), await t.pending()]).toEqual([0, 2]);
    await query.stop();
    expect([await nextBatchId(checkpoint), await t.pending()]).toEqual([2, 0]);
    expect(query.lastProgress).toMatchObject({ batchId: 1, numInputRows: 2 });
  });

  it('checkpoints at its interval while a read is blocked', async () => {
    const checkpoint = scratch();
    await t
      .stream({ readBlock: '1 hour' })
      .writeStream(toMemory(), { checkpoint, trigger: Trigger.continuous(20) })
      .start();
    await t.add('s', [1]);
    await expect.poll(async () => [await nextBatchId(checkpoint), await t.pending()]).toEqual([1, 0]);
  });
});
