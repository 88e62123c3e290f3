import { Socket } from 'node:net';
import {
  count,
  countDistinct,
  foreachBatch,
  MillraceError,
  redisCheckpoint,
  sessionWindow,
  sum,
  Trigger,
  toStream,
  toTable,
  tumbling,
} from 'millrace';
import { checkpointStoreContract, sinkContract, testDriver, testInput } from 'millrace/testing';
import { filter } from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { memoryStore } from '../../src/testing/memory-store.js';
import { failureOf, numbers, range, scratch, useRedis } from '../support/harness.js';

const t = useRedis();
const numbersIn = (options = {}) => testInput({ schema: 'n int', ...options });

function totalling(options = {}) {
  const input = numbersIn();
  const pipeline = () => input.stream.aggregate({ values: { n: sum('n') } });
  return { input, driver: testDriver(pipeline, { outputMode: 'update', now: 0, ...options }) };
}

describe('an input', () => {
  it('carries typed rows through the codec and the schema, and fills in ids and the key', async () => {
    const schema = z.object({
      _id: z.string(),
      _stream: z.string(),
      at: z.date(),
      big: z.bigint(),
      tags: z.array(z.string()),
      size: z.string().transform((text) => text.length),
      unit: z.string().default('C'),
    });
    const input = testInput({ key: 'k', schema, timeZone: 'Europe/Oslo' });
    const row = { at: new Date(5), big: 2n ** 62n, tags: ['é'] };
    input.add({ ...row, size: 'abc' });
    expect(await testDriver(() => input.stream).run()).toEqual([
      { ...row, _id: '1-0', _stream: 'k', size: 3, unit: 'C' },
    ]);
  });

  it('decodes raw fields, and treats bad ones as readStream does', async () => {
    const [strict, lenient] = [numbersIn(), numbersIn({ onBadRow: 'skip' })];
    for (const input of [strict, lenient])
      input.addRaw({ n: ' +42 ' }, { n: 'warm' }, { n: Buffer.from([255]) });
    expect(await failureOf(testDriver(() => strict.stream).run())).toMatchObject({
      code: 'BAD_ROW',
      message: expect.stringMatching(/^Stream "input", entry 2-0: "n" must be .* but is "warm"/),
    });
    const driver = testDriver(() => lenient.stream);
    expect(await driver.run()).toEqual([{ n: 42 }]);
    expect(driver.progress).toMatchObject([{ batchId: 0, sources: [{ numInputRows: 3, numBadRows: 2 }] }]);
    expect(t.warnings).toEqual([expect.stringContaining('entry 2-0 is skipped')]);
  });

  it('adds none of some rows if one does not fit', async () => {
    const input = numbersIn();
    expect(() => input.add({ n: 1 }, { n: 'x' })).toThrow(/Input "input", row 2: "n" must be.*use addRaw/);
    expect(await testDriver(() => input.stream).run()).toEqual([]);
  });

  it('is one of several in a join, whose waiting rows show in the state', async () => {
    const [left, right] = [
      testInput({ schema: 'k string, at int' }),
      testInput({ schema: 'k string, at int' }),
    ];
    const driver = testDriver(() =>
      left.stream
        .withWatermark('at', 0)
        .join(right.stream.withWatermark('at', 0), { on: 'k', within: 5, prefix: 'r_' }),
    );
    left.add({ k: 'a', at: 1 });
    expect(await driver.run()).toEqual([]);
    expect(await driver.state()).toEqual({ 'join-1': [{ side: 'left', row: { k: 'a', at: 1 } }] });
    right.add({ k: 'a', at: 2 });
    expect(await driver.run()).toEqual([{ k: 'a', at: 1, r_at: 2 }]);
  });
});

describe('the clock', () => {
  it('runs each tick of a trigger at its time', async () => {
    const input = numbersIn();
    const driver = testDriver(() => input.stream, {
      trigger: Trigger.processingTime('1 hour'),
      maxRowsPerTrigger: 1,
      now: 0,
    });
    input.add({ n: 1 }, { n: 2 }, { n: 3 }, { n: 4 });
    expect(numbers(await driver.run())).toEqual([1]);
    expect(await driver.advance(3_599_999)).toEqual([]);
    expect(numbers(await driver.advance(1))).toEqual([2]);
    expect(numbers(await driver.advance('1 week'))).toEqual([3, 4]);
    expect(driver.progress.map(({ timestamp }) => Date.parse(timestamp) / 3_600_000)).toEqual([0, 1, 2, 3]);
    expect(driver.now).toEqual(new Date(169 * 3_600_000));
  });

  it('fires a timeout that sets itself anew, each time on the dot', async () => {
    const input = numbersIn();
    const beating = () =>
      input.stream.mapWithState({ initial: () => 0 }, (_key, _rows, state) => {
        state.setTimeoutAfter('30 days');
        return { n: state.processingTime.getTime() / 86_400_000 };
      });
    input.add({ n: 1 });
    expect(numbers(await testDriver(beating, { now: 0 }).advance('90 days'))).toEqual([0, 30, 60, 90]);
  });

  it('is what a retry waits for', async () => {
    const busy = (batch) =>
      batch.replayed || Promise.reject(new MillraceError('WRITE_FAILED', 'busy', { retriable: true }));
    const { input, driver } = totalling({
      sink: () => foreachBatch(busy),
      retry: { initialDelay: '1 hour' },
    });
    input.add({ n: 1 });
    expect([await driver.run(), driver.status.state]).toEqual([[], 'retrying']);
    expect([await driver.advance('1 hour'), driver.status.state]).toEqual([[{ n: 1 }], 'running']);
  });
});

describe('a crash', () => {
  it.each([
    ['read', 1, [[1, false]]],
    ['planned', 1, [[1, true]]],
    [
      'written',
      1,
      [
        [1, false],
        [1, true],
      ],
    ],
    [
      'state-written',
      1,
      [
        [1, false],
        [1, true],
      ],
    ],
    ['committed', 3, [[1, false]]],
    ['acknowledged', 3, [[1, false]]],
  ])(
    'after %s leaves what that step does, and the next run goes on from there',
    async (after, held, attempts) => {
      const { input, driver } = totalling({ maxRowsPerBatch: 1 });
      input.add({ n: 1 }, { n: 2 }, { n: 4 });
      await driver.crash({ after, batchId: 1 });
      expect([driver.status, await driver.state()]).toEqual([undefined, { 'aggregate-1': [{ n: held }] }]);
      await driver.run();
      expect(driver.batches.map(({ id, replayed }) => [id, replayed])).toEqual([
        [0, false],
        ...attempts,
        [2, false],
      ]);
      expect(numbers(driver.output)).toEqual([1, 3, 7]);
    },
  );

  it('meets commits that share a save with the next plan, as in production', async () => {
    const [store, saves] = [memoryStore(), []];
    const checkpoint = {
      async open() {
        const opened = await store.open();
        const save = (document) => {
          saves.push([document.nextBatchId, document.planned?.id]);
          return opened.save(document);
        };
        return { ...opened, save };
      },
    };
    const { input, driver } = totalling({ maxRowsPerBatch: 1, checkpoint });
    input.add({ n: 1 }, { n: 2 }, { n: 4 });
    await driver.crash({ after: 'state-written', batchId: 2 });
    expect(saves.slice(-3)).toEqual([
      [0, 0],
      [1, 1],
      [2, 2],
    ]);
    await driver.run();
    expect([numbers(driver.output), saves.at(-1)]).toEqual([
      [1, 3, 7],
      [3, undefined],
    ]);
  });

  it.each([undefined, { after: 'written' }])(
    'loses what the continuous trigger had not committed (%j)',
    async (point) => {
      const { input, driver } = totalling({ trigger: Trigger.continuous('1 minute') });
      input.add({ n: 1 });
      await driver.advance('1 minute');
      input.add({ n: 2 });
      await driver.run();
      input.add({ n: 4 });
      await driver.crash(point);
      expect(await driver.state()).toEqual({ 'aggregate-1': [{ n: 1 }] });
      expect(await driver.run()).toEqual([{ n: 7 }]);
      await driver.stop();
      expect(await driver.state()).toEqual({ 'aggregate-1': [{ n: 7 }] });
    },
  );

  it('loses what closures held, and keeps what state did', async () => {
    const input = numbersIn();
    const driver = testDriver(
      () => {
        const seen = new Set();
        return input.stream
          .pipe(filter(({ n }) => !seen.has(n) && seen.add(n)))
          .aggregate({ values: { n: count() } });
      },
      { outputMode: 'update' },
    );
    for (const expected of [1, 2]) {
      input.add({ n: 5 }, { n: 5 });
      expect(await driver.run()).toEqual([{ n: expected }]);
      await driver.crash();
    }
  });

  it('may wait for the clock, and is refused if its step never comes', async () => {
    const { input, driver } = totalling({ trigger: Trigger.processingTime(1000) });
    await driver.run();
    input.add({ n: 1 });
    expect((await failureOf(driver.crash({ after: 'read' }))).message).toContain('"read", but none did');
    expect(await driver.crash({ after: 'written', within: '1 hour' })).toEqual([{ n: 1 }]);
    expect(driver.now).toEqual(new Date(1000));
  });
});

it.each([
  [(s) => s.dropDuplicates('n', { name: 'x' }), { key: expect.any(String) }],
  [
    (s) => s.aggregate({ name: 'x', window: tumbling('n', 10), values: { d: countDistinct('n') } }),
    { window_start: new Date(0), window_end: new Date(10), d: 1 },
  ],
  [
    (s) => s.aggregate({ name: 'x', window: sessionWindow('n', 5), values: { c: count() } }),
    { window_start: new Date(1), window_end: new Date(6), c: 2 },
  ],
  [
    (s) => s.mapWithState({ name: 'x', by: 'n', initial: () => new Set([0]) }, () => []),
    { key: { n: 1 }, value: new Set([0]) },
  ],
])('shows the state of each kind of step (%#)', async (build, held) => {
  const input = numbersIn();
  const driver = testDriver(() => build(input.stream.withWatermark('n', 100)));
  expect(await driver.state()).toEqual({ x: [] });
  input.add({ n: 1 }, { n: 1 });
  await driver.run();
  expect(await driver.state()).toEqual({ x: [held] });
});

it('takes a sink that is an instance of a class', async () => {
  class Counter {
    #rows = 0;
    get description() {
      return `counter at ${this.#rows}`;
    }
    write({ rows }) {
      this.#rows += rows.length;
    }
  }
  const sink = new Counter();
  const { input, driver } = totalling({ sink: () => sink });
  input.add({ n: 1 });
  await driver.run();
  expect([driver.progress[0].sink.description, sink.description]).toEqual(['counter at 0', 'counter at 1']);
});

it('runs a once query anew at each call', async () => {
  const { input, driver } = totalling({ trigger: Trigger.once() });
  for (const n of range(2, 1)) {
    input.add({ n: 1 });
    expect([await driver.run(), driver.status]).toEqual([[{ n }], undefined]);
  }
});

describe('Redis', () => {
  it('is never dialled without the option, not even at REDIS_URL', async () => {
    vi.stubEnv('REDIS_URL', t.server.url);
    const dial = vi.spyOn(Socket.prototype, 'connect');
    onTestFinished(() => {
      dial.mockRestore();
      vi.unstubAllEnvs();
    });
    const [input, bad] = [numbersIn(), numbersIn({ onBadRow: { deadLetter: 'dead' } })];
    input.add({ n: 1 });
    bad.addRaw({ n: 'x' });
    expect(await testDriver(() => input.stream).run()).toEqual([{ n: 1 }]);
    for (const driver of [
      testDriver(() => input.stream, { sink: () => toTable({ table: 'x' }) }),
      testDriver(() => input.stream, { checkpoint: redisCheckpoint('c') }),
      testDriver(() => input.stream.lookup({ table: 'x', on: 'n' })),
      testDriver(() => bad.stream),
    ])
      expect((await failureOf(driver.run())).message).toContain('Give it the server from startRedis()');
    expect(dial).not.toHaveBeenCalled();
  });

  it.each([
    ['memory', () => undefined],
    ['a directory', scratch],
    ['Redis', () => redisCheckpoint('c')],
  ])(
    'serves lookups, sinks and dead letters through a crash, with the checkpoint in %s',
    async (_, checkpoint) => {
      await t.client.hset('names:1', 'name', 'one');
      const input = numbersIn({ onBadRow: { deadLetter: 'dead' } });
      const driver = testDriver(() => input.stream.dropDuplicates().lookup({ table: 'names', on: 'n' }), {
        redis: t.server,
        checkpoint: checkpoint(),
        sink: () => toStream({ key: 'out' }),
      });
      input.addRaw({ n: '1' }, { n: 'x' });
      await driver.crash({ after: 'written' });
      await driver.run();
      expect((await driver.state())['dropDuplicates-1']).toHaveLength(1);
      await driver.stop();
      expect((await t.client.xrange('out', '-', '+')).map(([, fields]) => fields)).toEqual([
        ['n', '1', 'name', 'one'],
      ]);
      expect(await t.client.xlen('dead')).toBe(1);
      await expect.poll(() => t.client.info('clients')).toContain('connected_clients:1\r');
    },
  );
});

it.each([
  [(input) => testDriver(input.stream), 'must be a function'],
  [(input) => testDriver(() => input).run(), 'must return a stream'],
  [(input) => testDriver(() => input.stream, { sinc: 1 }), 'Did you mean "sink"?'],
  [(input) => testDriver(() => input.stream, { sink: toTable({ table: 'x' }) }), '"sink" must be a function'],
  [(input) => testDriver(() => input.stream).crash({ after: 'writen' }), 'must be one of "read"'],
  [(input) => testDriver(() => input.stream).advance(-1), 'must be a duration'],
  [(input) => input.stream.writeStream(toTable({ table: 'x' })).start(), 'Run it with testDriver'],
  [(input) => input.addRaw({ n: 1 }), 'an object of text or Buffers'],
  [() => testInput({ shema: 'n int' }), 'Did you mean "schema"?'],
  [() => testDriver(() => t.stream()).run(), 'but reads RedisStream[s]'],
  [() => testDriver(() => t.mill.readList({ keys: 'l' })).run(), 'a server from startRedis()'],
  [(input) => testDriver(() => input.stream).restart(() => input.stream), 'must be an object'],
  [(input) => testDriver(() => input.stream).restart({ now: 5 }), '"downFor" moves it'],
  [(input) => testDriver(() => input.stream).restart({ downfor: 5 }), 'Did you mean "downFor"?'],
  [() => sinkContract(() => ({ sink() {} }))[0].run(), 'with the function "read"'],
  [() => checkpointStoreContract(() => {})[0].run(), 'with the function "store" but gave undefined'],
  [
    (input, driver = testDriver(() => input.stream)) => Promise.all([driver.run(), driver.run()]),
    'still busy',
  ],
])('says how it was misused (%#)', async (misuse, message) => {
  expect(await failureOf((async () => misuse(numbersIn()))())).toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringContaining(message),
  });
});
