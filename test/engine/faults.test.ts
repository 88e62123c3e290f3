// Whose fault an error is, and the invariants that stop a query before it commits a wrong batch.
import { aggregator, count, foreachBatch, inspectCheckpoint, toMemory, toTable } from 'millrace';
import { expect, it, vi } from 'vitest';
import { LoggedDocument } from '../../src/checkpoint/disk/logged-document.js';
import { UncommittedBatches } from '../../src/engine/commit/uncommitted-batches.js';
import { BatchEntries } from '../../src/engine/dataflow/batch-entries.js';
import { kindOfReply } from '../../src/redis/protocol/reply-error.js';
import { EntryDecoder } from '../../src/source/stream/entry-decoder.js';
import { KeyBuffer } from '../../src/source/stream/exclusive/key-buffer.js';
import { KeyedStore } from '../../src/state/keyed-store.js';
import { RowBatcher } from '../../src/table/write/row-batcher.js';
import { memoryStore } from '../../src/testing/memory-store.js';
import { failureOf, runOnce, scratch, useRedis } from '../support/harness.js';

const t = useRedis();

const bug = new TypeError('x is not a function');
const fail = () => {
  throw bug;
};
const counted = () => t.stream().aggregate({ by: 'n', values: { rows: count() } });
const UPDATE = { outputMode: 'update' };

it.each([
  ['a reader', KeyBuffer, 'take'],
  ['the decoder', EntryDecoder, 'decode'],
  ['a step', KeyedStore, 'get'],
  ['the table writer', RowBatcher, 'group'],
  ['the checkpoint', LoggedDocument, 'save'],
])('reports a TypeError in %s as INTERNAL, and asks for a report', async (_, owner, method) => {
  await t.add('s', [1]);
  vi.spyOn(owner.prototype, method).mockImplementation(fail);
  const sink = foreachBatch((batch) => batch.write({ table: 'out', keyColumn: 'n' }));
  const error = await failureOf(runOnce(counted(), sink, { checkpoint: scratch(), ...UPDATE }));
  expect(error).toMatchObject({
    code: 'INTERNAL',
    cause: bug,
    message: expect.stringContaining('Please report it'),
  });
});

const failingStore = (part) => ({
  async open() {
    if (part === 'open') fail();
    const opened = await memoryStore().open();
    return part === 'save'
      ? { ...opened, save: fail }
      : { ...opened, stateFiles: { ...opened.stateFiles, write: fail } };
  },
});
const own = (fold) =>
  t.stream().aggregate({ values: { own: aggregator({ initial: () => 0, add: (n) => n, ...fold }) } });
const withState = (options, handle) =>
  t.stream().mapWithState({ by: 'n', initial: () => 0, ...options }, handle);

it.each([
  ['a sink', (throws) => runOnce(t.stream(), foreachBatch(throws))],
  ['a ttl function', (throws) => runOnce(t.stream(), toTable({ table: 'out', ttl: throws }))],
  ['an aggregator', (throws) => runOnce(own({ add: throws }), toMemory(), UPDATE)],
  ["an aggregator's result", (throws) => runOnce(own({ result: throws }), toMemory(), UPDATE)],
  ['mapWithState', (throws) => runOnce(withState({}, throws), toMemory())],
  [
    'an asynchronous mapWithState',
    (throws) =>
      runOnce(
        withState({}, async () => throws()),
        toMemory(),
      ),
  ],
  [
    'an initial state',
    (throws) =>
      runOnce(
        withState({ initial: throws }, () => []),
        toMemory(),
      ),
  ],
  ['mapAsync', (throws) => runOnce(t.stream().mapAsync(throws), toMemory())],
  ...['open', 'save', 'stateFiles'].map((part) => [
    `a store's ${part}`,
    () => runOnce(counted(), toMemory(), { checkpoint: failingStore(part), ...UPDATE }),
  ]),
])("reports a TypeError in %s as the user's", async (_, run) => {
  await t.add('s', [1]);
  const error = await failureOf(run(() => undefined.length));
  expect(error).toMatchObject({ code: 'USER_CODE_FAILED', cause: expect.any(TypeError) });
});

/** Has a method of Millrace's give a wrong result. */
function spoil(owner, method, change) {
  const original = owner.prototype[method];
  vi.spyOn(owner.prototype, method).mockImplementation(function (...args) {
    return change(original.apply(this, args), this);
  });
}

it.each([
  [
    'a range begins where the last range of its partition ended',
    () =>
      spoil(KeyBuffer, 'take', (slice) => ({
        ...slice,
        range: { ...slice.range, from: { id: '0-5', passed: 0 } },
      })),
  ],
  [
    'a commit has the ranges that were planned',
    () =>
      spoil(UncommittedBatches, 'record', (record) => (record.digest ? { ...record, ranges: [] } : record)),
  ],
  [
    'a commit has the next batch id',
    () => spoil(UncommittedBatches, 'record', (record) => ({ ...record, id: 5 })),
  ],
  [
    'a key that is added to a store is new',
    () => spoil(KeyedStore, 'add', (entry, store) => store.size > 1 || store.add(entry.key, null)),
  ],
  ['a stage gives as many origins as rows', () => spoil(BatchEntries, 'add', () => () => [])],
])('commits nothing unless %s', async (rule, breakRule) => {
  const checkpoint = scratch();
  await t.add('s', [1]);
  breakRule();
  const stream = t
    .stream()
    .mapAsync((row) => row)
    .dropDuplicates();
  const error = await failureOf(runOnce(stream, toMemory(), { checkpoint }));
  expect(error).toMatchObject({ code: 'INTERNAL', message: expect.stringContaining(rule) });
  expect([(await inspectCheckpoint(checkpoint)).nextBatchId, await t.pending()]).toEqual([0, 1]);
});

it.each([
  ["NOPERM this user has no permissions to run the 'watch' command", 'denied'],
  [
    "ERR The user executing the script can't run this command or subcommand script: 0a, on @user_script:3.",
    'denied',
  ],
  [
    "ERR Error running script (call to f_0a): @user_script:3: @user_script: 3: -OOM command not allowed when used memory > 'maxmemory'.",
    'out of memory',
  ],
  [
    'EXECABORT Transaction discarded because of: LOADING Redis is loading the dataset in memory',
    'unavailable',
  ],
  ["NOGROUP No such key 'NOPERM' or consumer group 'OOM'", 'no group'],
  ['BUSYGROUP Consumer Group name already exists', 'group exists'],
  ["ERR unknown command 'WATCH'", 'no such command'],
  ['ERR the backend is restarting', 'other'],
])('classifies the reply %s', (reply, kind) => {
  expect(kindOfReply(reply)).toBe(kind);
});
