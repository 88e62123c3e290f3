import assert from 'node:assert/strict';
import type { CheckpointStore, OpenCheckpoint, StateFiles } from '../checkpoint/checkpoint-store.js';
import { COMMIT_STEPS } from '../engine/runtime.js';
import { MillraceError } from '../errors.js';
import { sum } from '../steps/aggregate/aggregators.js';
import { type ContractCase, contractOf, type Subject } from './contract-case.js';
import type { TestDriverOptions } from './driver-plan.js';
import { testDriver } from './test-driver.js';
import { testInput } from './test-input.js';

interface StoreSubject extends Subject, Pick<TestDriverOptions<unknown>, 'redis'> {
  /** Makes the store as a new process would, always for the same checkpoint. */
  store(): CheckpointStore;
}

const [LOG, OTHER, HISTORY] = ['state-0.log', 'state-1.log', 'history-0.log'];

const DOCUMENT = {
  text: 'é 😀 "\\ \n \u0000',
  numbers: [0, -1, 0.1, Number.MAX_SAFE_INTEGER],
  nested: [[], {}, null, true, { 'a.b': '$c' }],
  long: 'x'.repeat(200_000),
};

async function opened<T>(
  subject: StoreSubject,
  work: (checkpoint: OpenCheckpoint) => Promise<T> | T,
): Promise<T> {
  const checkpoint = await subject.store().open();
  try {
    return await work(checkpoint);
  } finally {
    await checkpoint.close();
  }
}

const withFiles = (subject: StoreSubject, work: (files: StateFiles) => Promise<void>) =>
  opened(subject, ({ stateFiles }) => stateFiles && work(stateFiles));

const documentOf = (subject: StoreSubject) => opened(subject, ({ document }) => document);

const textIn = async (files: StateFiles, name: string, offset = 0, length = 100) =>
  Buffer.from(await files.read(name, offset, length)).toString();

/**
 * The cases that a checkpoint store passes. `setUp` is called for each, and gives a checkpoint that was never used.
 * Those about `peek` and `stateFiles` pass if the store has none. No case can show that a save survives a power cut.
 *
 * @example
 * const cases = checkpointStoreContract(() => {
 *   const name = randomUUID();
 *   return { store: () => postgresCheckpoint(name) };
 * });
 * for (const { name, run } of cases) test(name, run);
 */
export function checkpointStoreContract(setUp: () => StoreSubject | Promise<StoreSubject>): ContractCase[] {
  return contractOf<StoreSubject>('checkpointStoreContract', ['store'], setUp, {
    async 'has no document until one is saved'(subject) {
      assert.equal(await documentOf(subject), undefined);
      assert.equal(await documentOf(subject), undefined);
    },

    async 'gives back any JSON unchanged'(subject) {
      await opened(subject, (checkpoint) => checkpoint.save(DOCUMENT));
      assert.deepEqual(await documentOf(subject), DOCUMENT);
    },

    async 'replaces the whole document at each save'(subject) {
      await opened(subject, async (checkpoint) => {
        await checkpoint.save({ first: 1, both: [1, 2] });
        await checkpoint.save({ both: [3] });
      });
      assert.deepEqual(await documentOf(subject), { both: [3] });
    },

    async 'refuses others with CHECKPOINT_LOCKED while it is open'(subject) {
      await opened(subject, async (checkpoint) => {
        // Twice, since a refusal must leave the lock with its holder.
        for (const _attempt of [1, 2]) {
          await assert.rejects(
            documentOf(subject),
            (error) => error instanceof MillraceError && error.code === 'CHECKPOINT_LOCKED',
            'A second open() must reject with a MillraceError whose code is CHECKPOINT_LOCKED.',
          );
        }
        await checkpoint.save({});
      });
    },

    async 'can be opened again once it is closed'(subject) {
      const store = subject.store();
      for (const next of [store, store, subject.store()]) await (await next.open()).close();
    },

    async 'shows each save to peek, which takes no lock'(subject) {
      const early = await subject.store().peek?.();
      if (!early) return;
      await opened(subject, async (checkpoint) => {
        for (const n of [1, 2]) {
          await checkpoint.save({ n });
          const peeked = await subject.store().peek?.();
          await peeked?.close();
          assert.deepEqual(peeked?.document, { n });
        }
      }).finally(() => early.close());
    },

    async 'reads any range of a state file, across its writes'(subject) {
      await withFiles(subject, async (files) => {
        for (const [i, text] of ['abc', 'def', 'ghi'].entries())
          await files.write(LOG, 3 * i, Buffer.from(text));
        for (const [offset, length] of [
          [0, 9],
          [1, 1],
          [2, 5],
          [3, 3],
        ] as const)
          assert.equal(await textIn(files, LOG, offset, length), 'abcdefghi'.slice(offset, offset + length));
      });
    },

    async 'reads only what there is of a short or missing state file'(subject) {
      await withFiles(subject, async (files) => {
        await files.write(LOG, 0, Buffer.from('abc'));
        assert.deepEqual(
          [await textIn(files, LOG, 1), await textIn(files, LOG, 3), await textIn(files, OTHER)],
          ['bc', '', ''],
        );
      });
    },

    async 'drops the rest of a state file from where a write begins'(subject) {
      await withFiles(subject, async (files) => {
        await files.write(LOG, 0, Buffer.from('abc'));
        await files.write(LOG, 3, Buffer.from('never committed'));
        await files.write(LOG, 3, Buffer.from('de'));
        assert.equal(await textIn(files, LOG), 'abcde');
        await files.write(LOG, 1, Buffer.from('x'));
        assert.equal(await textIn(files, LOG), 'ax');
      });
    },

    async 'keeps megabytes of any bytes in a state file for the next owner'(subject) {
      const bytes = Buffer.alloc(
        3_000_000,
        Uint8Array.from({ length: 257 }, (_, i) => i),
      );
      await withFiles(subject, (files) => files.write(LOG, 0, bytes));
      await withFiles(subject, async (files) => {
        const read = await files.read(LOG, 0, bytes.length);
        assert.ok(
          bytes.equals(read),
          `${bytes.length} bytes were written, and ${read.length} that differ were read.`,
        );
      });
    },

    async 'retains just the state files that it is told to'(subject) {
      await withFiles(subject, async (files) => {
        const names = [LOG, OTHER, HISTORY];
        for (const name of names) await files.write(name, 0, Buffer.from(name));
        await files.retain([OTHER, HISTORY]);
        assert.deepEqual(await Promise.all(names.map((name) => textIn(files, name))), ['', OTHER, HISTORY]);
      });
    },

    async 'carries a query through a crash after each step'(subject, defer) {
      const stateful = await opened(subject, ({ stateFiles }) => stateFiles !== undefined);
      const input = testInput({ schema: 'n int' });
      const pipeline = () => (stateful ? input.stream.aggregate({ values: { n: sum('n') } }) : input.stream);
      const driver = testDriver(pipeline, { outputMode: 'update', redis: subject.redis, retry: false });
      defer(() => driver.stop());
      for (const [i, after] of COMMIT_STEPS.entries()) {
        await driver.restart({ checkpoint: subject.store() });
        input.add({ n: 2 ** i });
        await driver.crash({ after });
      }
      await driver.restart({ checkpoint: subject.store() });
      assert.deepEqual(
        driver.output,
        COMMIT_STEPS.map((_, i) => ({ n: stateful ? 2 ** (i + 1) - 1 : 2 ** i })),
      );
    },
  });
}
