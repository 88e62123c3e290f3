import { cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { foreachBatch, inspectCheckpoint, redisCheckpoint, sum, toList, toMemory } from 'millrace';
import { describe, expect, it, vi } from 'vitest';
import { ChangeLines, readChanges } from '../../src/checkpoint/change-log.js';
import { diskStore } from '../../src/checkpoint/disk/disk-store.js';
import { AppendFile } from '../../src/checkpoint/disk/durable-file.js';
import { applyChanges, changeBetween } from '../../src/checkpoint/document-change.js';
import { program } from '../support/child.js';
import { failureOf, range, runOnce, scratch, useRedis } from '../support/harness.js';
import { seeded } from '../support/seeded.js';
import { restore } from '../support/snapshots.js';

const t = useRedis();

const logIn = (directory) =>
  join(directory, readdirSync(directory).find((name) => name.startsWith('changes-')) ?? 'no log');
const documentIn = async (directory) => (await diskStore(directory).peek()).document;
const documentAt = (n) => ({ n, name: 'é\n"', history: range(3, n).map((id) => ({ id })) });

function logOf(count) {
  const lines = new ChangeLines();
  const changes = range(count).map((n) => changeBetween(documentAt(n), documentAt(n + 1)));
  const parts = changes.map((change) => lines.next(change));
  const ends = parts.map((_, i) => Buffer.concat(parts.slice(0, i + 1)).length);
  return { changes, parts, ends, log: Buffer.concat(parts) };
}

/** A copy of a checkpoint as a kill leaves it after five saves. The last three of them are in its log. */
async function killed() {
  const [directory, copy] = [scratch(), scratch()];
  const opened = await diskStore(directory).open();
  for (const n of range(5)) await opened.save(documentAt(n));
  cpSync(directory, copy, { recursive: true, filter: (path) => !path.includes('lock-') });
  await opened.close();
  return copy;
}

it('leads from any document to any other', () => {
  const items = [0, 1, 'a', null, { id: 1 }, { id: 2 }, [1], []];
  const value = fc.oneof(fc.constantFrom(...items, undefined), fc.array(fc.constantFrom(...items)));
  const documents = fc.array(fc.dictionary(fc.constantFrom(...'abc'), value), { minLength: 2 });
  const stored = (json) => JSON.parse(JSON.stringify(json));
  fc.assert(
    fc.property(documents, (all) => {
      const changes = all.slice(1).map((next, i) => changeBetween(all[i], next));
      expect(applyChanges('log', stored(all[0]), stored(changes))).toEqual(stored(all.at(-1)));
    }),
    seeded(2000),
  );
});

describe('a torn end', () => {
  it('costs only the line that it is in, at every byte, with or without zeros up to the end of that line', () => {
    const { log, ends, changes } = logOf(3);
    for (const cut of range(log.length + 1)) {
      const whole = changes.slice(0, ends.filter((end) => end - 1 <= cut).length);
      const lineEnd = ends.find((end) => end >= cut);
      for (const zeros of new Set([0, Math.min(1, lineEnd - cut), lineEnd - cut]))
        expect(readChanges('log', Buffer.concat([log.subarray(0, cut), Buffer.alloc(zeros)]))).toEqual(whole);
    }
  });

  it('opens on disk at every byte', async () => {
    const directory = await killed();
    const log = readFileSync(logIn(directory));
    for (const cut of range(log.length + 1)) {
      writeFileSync(logIn(directory), log.subarray(0, cut));
      const lines = log.subarray(0, cut + 1).filter((byte) => byte === 10).length;
      expect(await documentIn(directory)).toEqual(documentAt(1 + lines));
    }
  });

  it('is never appended to, neither after a restart nor after a failed write', async () => {
    const directory = await killed();
    writeFileSync(logIn(directory), readFileSync(logIn(directory)).subarray(0, -9));
    const opened = await diskStore(directory).open();
    for (const n of range(3, 10)) await opened.save(documentAt(n));
    expect(await documentIn(directory)).toEqual(documentAt(12));

    const { append } = AppendFile.prototype;
    vi.spyOn(AppendFile.prototype, 'append').mockImplementationOnce(async function (bytes) {
      await append.call(this, bytes.subarray(0, 30));
      throw new Error('ENOSPC');
    });
    expect(await failureOf(opened.save(documentAt(13)))).toMatchObject({ code: 'CHECKPOINT_FAILED' });
    expect(await documentIn(directory)).toEqual(documentAt(12));
    for (const n of range(2, 14)) await opened.save(documentAt(n));
    expect(await documentIn(directory)).toEqual(documentAt(15));
    await opened.close();
    expect(readdirSync(directory).sort()).toEqual(['checkpoint.json', 'created.txt']);
  });
});

describe('damage', () => {
  const refusal = /is damaged in line/;

  it('is refused in any byte of a line that another follows', () => {
    const { log, ends } = logOf(3);
    for (const at of range(ends[1])) {
      const others = new Set([0, 10, 32, 48, 57, ...range(8).map((bit) => log[at] ^ (1 << bit))]);
      others.delete(log[at]);
      for (const byte of others) {
        const damaged = Buffer.from(log).fill(byte, at, at + 1);
        expect(() => readChanges('log', damaged), `${byte} at ${at}`).toThrow(refusal);
      }
      const shortened = Buffer.concat([log.subarray(0, at), log.subarray(at + 1)]);
      expect(() => readChanges('log', shortened), `without ${at}`).toThrow(refusal);
    }
  });

  it('is refused in the last line too, since a crash flips no bit', () => {
    const { log, ends } = logOf(2);
    for (const at of range(log.length - ends[0], ends[0]))
      expect(() => readChanges('log', Buffer.from(log).fill(log[at] ^ 64, at, at + 1))).toThrow(refusal);
  });

  it('is refused where lines are zeroed, missing or out of order', () => {
    const { log, parts, ends } = logOf(4);
    const logs = [
      Buffer.from(log).fill(0, ends[0], ends[1]),
      Buffer.from(log).fill(0, ends[0] + 30),
      Buffer.concat([parts[0], parts[2], parts[3]]),
      Buffer.concat([parts[0], parts[2], parts[1]]),
      Buffer.concat(parts.slice(1)),
    ];
    for (const damaged of logs) expect(() => readChanges('log', damaged)).toThrow(refusal);
  });

  it.each([
    ['altered', (file) => writeFileSync(file, readFileSync(file, 'utf8').replace('"n":2', '"n":7'))],
    ['missing', (file) => rmSync(file)],
  ])('names the log and the remedy when it is %s', async (_, damage) => {
    const directory = await killed();
    const file = logIn(directory);
    damage(file);
    const error = await failureOf(diskStore(directory).open());
    expect(error).toMatchObject({ code: 'CHECKPOINT_CORRUPT', message: expect.stringContaining(file) });
    expect(error.message).toContain('Restore it');
  });
});

it('stays bounded, and gives a reader a whole document while the document takes it in', async () => {
  const directory = scratch();
  const opened = await diskStore(directory).open();
  const large = (n) => ({ n, text: String(n).padEnd(100_000) });
  let saved = 0;
  await opened.save(large(0));
  const writing = (async () => {
    for (; saved < 60; saved++) {
      await opened.save(large(saved + 1));
      expect(statSync(logIn(directory)).size).toBeLessThan(700_000);
    }
  })();
  const reading = (async () => {
    while (saved < 60) {
      const [least, document] = [saved, await documentIn(directory)];
      expect(document).toEqual(large(Math.max(document.n, least)));
    }
  })();
  await Promise.all([writing, reading]).finally(() => {
    saved = 60;
  });
  await opened.close();
});

it('commits a batch and plans the next with one append, and acknowledges small batches together', async () => {
  await t.add('s', range(200, 1));
  const append = vi.spyOn(AppendFile.prototype, 'append');
  const query = await t
    .stream()
    .writeStream(toMemory(), { checkpoint: scratch(), maxRowsPerBatch: 1 })
    .start();
  await query.processAllAvailable();
  expect(await t.pending()).toBe(0);
  const saves = append.mock.contexts.filter(({ path }) => path.includes('changes-'));
  expect(saves.length).toBeGreaterThanOrEqual(200);
  expect(saves.length).toBeLessThan(230);
  expect(await t.calls('xack')).toBeLessThan(200);
});

it('makes no disk call that blocks the event loop', async () => {
  await t.add('s', range(150, 1));
  const { stdout, stderr } = await program(`
    import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    import { connect, count, toTable, Trigger } from 'millrace';
    const blocking = new Set();
    for (const name of Object.keys(fs).filter((name) => name.endsWith('Sync'))) {
      const call = fs[name];
      fs[name] = (...args) => (blocking.add(name + ' ' + args[0]), call(...args));
    }
    syncBuiltinESMExports();
    const mill = connect('${t.server.url}');
    const query = await mill
      .readStream({ keys: 's', schema: 'n int', startAt: 'earliest' })
      .aggregate({ by: 'n', values: { rows: count() } })
      .writeStream(toTable({ table: 'x', keyColumn: 'n' }), {
        checkpoint: ${JSON.stringify(scratch())}, outputMode: 'update', maxRowsPerBatch: 1, keepBatches: 120, trigger: Trigger.once(),
      })
      .start();
    await query.awaitTermination();
    await mill.close();
    console.log(JSON.stringify([...blocking]));`).ended;
  expect([stdout, stderr]).toEqual(['[]\n', '']);
});

describe.each([
  ['disk', (directory) => directory],
  ['redis', () => redisCheckpoint('c')],
])('a stored document of version 3 with a log, on %s', (place, checkpointIn) => {
  // Nothing is written to a server, whose address would be in the lines.
  const totals = () => t.stream().aggregate({ values: { n: sum('n') } });
  const run = (directory, sink) =>
    runOnce(totals(), sink, {
      checkpoint: checkpointIn(directory),
      maxRowsPerBatch: 1,
      outputMode: 'update',
    });

  it('goes on in the middle of a batch', async () => {
    const directory = await restore(t, `change-log-${place}`, async (directory, snap) => {
      await t.add('s', range(5, 1));
      await run(
        directory,
        foreachBatch(({ id }) => id === 3 && snap()),
      );
    });
    if (place === 'disk') expect(statSync(logIn(directory)).size).toBeGreaterThan(0);
    else expect(Number(await t.client.hget('millrace:v1:checkpoint:{c}', 'lines'))).toBeGreaterThan(3);
    expect(await inspectCheckpoint(checkpointIn(directory), { redis: t.server.url })).toMatchObject({
      nextBatchId: 3,
    });

    await t.client.del((await t.client.keys('*')).filter((key) => /:(lease|holder|owner):/.test(key)));
    await run(directory, toList({ key: 'out', value: 'n' }));
    expect([await t.client.lrange('out', 0, -1), await t.pending()]).toEqual([['10', '15'], 0]);
  });
});

it('keeps the log of a checkpoint in Redis short, and refuses one that has lost a line', async () => {
  const key = 'millrace:v1:checkpoint:{c}';
  await t.add('s', range(400, 1));
  const options = { checkpoint: redisCheckpoint('c'), maxRowsPerBatch: 1 };
  await runOnce(t.stream(), toMemory(), options);
  const lines = Number(await t.client.hget(key, 'lines'));
  expect(lines).toBeLessThan(300);
  expect(await t.client.hlen(key)).toBe(3 + lines);

  await t.client.hdel(key, 1);
  expect(await failureOf(runOnce(t.stream(), toMemory(), options))).toMatchObject({
    code: 'CHECKPOINT_CORRUPT',
  });
});

it('runs each batch once when batches reach one server through two connections in turn', async () => {
  await t.add('s', range(8, 1));
  const seen = [];
  const sink = foreachBatch((batch) => {
    seen.push(batch.id);
    return batch.write({ table: 'x', keyColumn: 'n', redis: batch.id % 2 ? { timeout: 20_000 } : undefined });
  });
  await runOnce(t.stream(), sink, { checkpoint: scratch(), maxRowsPerBatch: 1, retry: false });
  expect(seen).toEqual(range(8));
});
