import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { foreachBatch, toMemory } from 'millrace';
import { describe, expect, it } from 'vitest';
import { diskStore } from '../../src/checkpoint/disk/disk-store.js';
import { program } from '../support/child.js';
import { collectOnce, failureOf, numbers, range, runOnce, scratch, useRedis } from '../support/harness.js';

const t = useRedis();

async function usedCheckpoint() {
  const checkpoint = scratch();
  await t.add('s', [1, 2]);
  await collectOnce(t.stream(), { checkpoint });
  await t.add('s', [3]);
  return { checkpoint, file: join(checkpoint, 'checkpoint.json') };
}

/** Resolves once a pause in the saves has let the document take in its log. */
const compacted = (checkpoint) =>
  expect.poll(() => readdirSync(checkpoint).filter((name) => name.startsWith('changes-'))).toEqual([]);

const edit = (change) => (file) => writeFileSync(file, change(readFileSync(file, 'utf8')));

describe('damage', () => {
  it.each([
    ['truncated', (file) => truncateSync(file, 40)],
    ['emptied', (file) => truncateSync(file, 0)],
    ['missing', (file) => rmSync(file)],
    ['altered', edit((text) => text.replaceAll('"2-0"', '"3-0"'))],
    ['something else', edit(() => 'null')],
  ])('names the file and the remedy when it is %s, and never starts afresh', async (_, damage) => {
    const { checkpoint, file } = await usedCheckpoint();
    damage(file);
    for (const _attempt of range(2)) {
      const error = await failureOf(collectOnce(t.stream(), { checkpoint }));
      expect(error.code).toBe('CHECKPOINT_CORRUPT');
      expect(error.message).toContain(file);
      expect(error.message).toContain('Restore it');
    }
  });

  it('ignores leftovers and harmless reformatting', async () => {
    const { checkpoint, file } = await usedCheckpoint();
    writeFileSync(`${file}.tmp`, '{"version":1,"check');
    writeFileSync(join(checkpoint, 'lock-0123456789abcdef.json'), '');
    edit((text) => `\uFEFF${JSON.stringify(JSON.parse(text), null, 2).replaceAll('\n', '\r\n')}`)(file);
    expect(numbers(await collectOnce(t.stream(), { checkpoint }))).toEqual([3]);
    expect(readdirSync(checkpoint).sort()).toEqual(['checkpoint.json', 'created.txt']);
  });

  it('refuses a later format', async () => {
    const { checkpoint, file } = await usedCheckpoint();
    edit((text) => text.replace('"version":1', '"version":2'))(file);
    expect(await failureOf(collectOnce(t.stream(), { checkpoint }))).toMatchObject({
      code: 'CHECKPOINT_INCOMPATIBLE',
    });
  });

  it('does not acknowledge a batch that it could not commit', async () => {
    const checkpoint = scratch();
    await t.add('s', [1]);
    const blocker = join(checkpoint, 'checkpoint.json.tmp');
    expect(
      await failureOf(
        runOnce(
          t.stream(),
          foreachBatch(async () => {
            await compacted(checkpoint);
            mkdirSync(blocker);
          }),
          { checkpoint },
        ),
      ),
    ).toMatchObject({ code: 'CHECKPOINT_FAILED' });
    expect(await t.pending()).toBe(1);
    rmSync(blocker, { recursive: true });
    expect(numbers(await collectOnce(t.stream(), { checkpoint }))).toEqual([1]);
  });
});

describe('the lock', () => {
  it('goes to at most one of several that ask together, however long the path', async () => {
    const directory = join(scratch(), 'long'.repeat(50));
    const results = await Promise.allSettled(range(3).map(() => diskStore(directory).open()));
    const held = results.filter(({ status }) => status === 'fulfilled');
    for (const { value } of held) await value.close();
    expect(held).toHaveLength(1);
    expect(results.filter(({ reason }) => reason?.code === 'CHECKPOINT_LOCKED')).toHaveLength(2);
  });

  it('stops a holder from saving once its claim is gone', async () => {
    const directory = scratch();
    const opened = await diskStore(directory).open();
    for (const name of readdirSync(directory)) rmSync(join(directory, name));
    expect(await failureOf(opened.save({}))).toMatchObject({ code: 'CHECKPOINT_LOCKED' });
    await opened.close();
  });
});

it('syncs the file before it renames it, and the directory after', async () => {
  const { stdout } = await program(`
    import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    import { SyncedJsonFile } from './dist/checkpoint/disk/synced-json-file.js';
    const path = ${JSON.stringify(join(scratch(), 'file.json'))};
    const { fsync } = fs;
    fs.fsync = (file, done) => {
      console.log(fs.fstatSync(file).isDirectory() ? 'directory' : 'file', fs.existsSync(path));
      fsync(file, done);
    };
    syncBuiltinESMExports();
    await new SyncedJsonFile(path).write({});`).ended;
  expect(stdout).toBe('file false\ndirectory true\n');
});

it('does not grow as a query ages, and is not written while the query is idle', async () => {
  const checkpoint = scratch();
  const file = join(checkpoint, 'checkpoint.json');
  await t.add('s', range(60, 1));
  const query = await t
    .stream({ readBlock: 5 })
    .writeStream(toMemory(), { checkpoint, maxRowsPerBatch: 1, keepBatches: 5 })
    .start();
  await query.processAllAvailable();
  await compacted(checkpoint);
  expect(JSON.parse(readFileSync(file, 'utf8')).data.history.map(({ id }) => id)).toEqual(range(5, 55));
  const [written, reads] = [statSync(file).mtimeMs, await t.calls('xreadgroup')];
  await expect.poll(() => t.calls('xreadgroup')).toBeGreaterThan(reads + 3);
  expect(statSync(file).mtimeMs).toBe(written);
});

it("works with a user's own store", async () => {
  let document: unknown;
  const save = async (next) => {
    document = JSON.parse(JSON.stringify(next));
  };
  const checkpoint = { open: async () => ({ location: 'mine', document, save, close: async () => {} }) };
  await t.add('s', [1]);
  await collectOnce(t.stream(), { checkpoint });
  await t.client.xgroup('DESTROY', 's', 'spark-source');
  await t.add('s', [2]);
  expect(numbers(await collectOnce(t.stream(), { checkpoint }))).toEqual([2]);
});
