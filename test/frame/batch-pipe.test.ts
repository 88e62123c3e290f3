import fc from 'fast-check';
import { testDriver, testInput } from 'millrace/testing';
import * as rx from 'rxjs';
import { beforeEach, expect, it, vi } from 'vitest';
import { BatchPipe } from '../../src/frame/batch-pipe.js';
import { failureOf, numbers, range } from '../support/harness.js';
import { seeded } from '../support/seeded.js';

let warnings = [];
beforeEach(() => {
  warnings = [];
  vi.spyOn(process, 'emitWarning').mockImplementation((message) => void warnings.push(message));
});

const rowsOf = (count) => range(count).map((n) => ({ n }));
const copy = (row) => ({ ...row });
const later = async (row, ticks = 7 - (row.n % 7)) => {
  for (let i = 0; i < ticks; i++) await null;
  return row;
};

/** Each keeps `n`, which is the index of a row's input. */
const OPERATORS = {
  map: () => rx.map(copy),
  filter: () => rx.filter(({ n }) => n % 3 !== 1),
  explode: () => rx.mergeMap((row) => range(row.n % 3).map(() => copy(row))),
  reorder: () => rx.mergeMap((row) => later(row)),
  reorderCopies: () => rx.mergeMap((row) => later(copy(row))),
  buffer: () => rx.pipe(rx.bufferCount(3), rx.mergeAll()),
  bufferCopies: () =>
    rx.pipe(
      rx.bufferCount(3),
      rx.mergeMap((rows) => rows.map(copy)),
    ),
  skipLast: () => rx.skipLast(1),
  group: () =>
    rx.pipe(
      rx.groupBy(({ n }) => n % 2),
      rx.mergeMap((group) => group.pipe(rx.map(copy))),
    ),
  branches: () => (input) =>
    rx.merge(
      input.pipe(
        rx.filter(({ n }) => n % 2),
        rx.map(copy),
      ),
      input,
    ),
  repeat: () => rx.repeat(2),
  handWritten: () => (input) =>
    new rx.Observable((subscriber) =>
      input.pipe(rx.pairwise()).subscribe({
        next: ([row]) => subscriber.next(copy(row)),
        error: (error) => subscriber.error(error),
        complete: () => subscriber.complete(),
      }),
    ),
};
const chains = fc.array(fc.constantFrom(...Object.keys(OPERATORS)), { maxLength: 3 });
const made = (names) => names.map((name) => OPERATORS[name]());
const plainly = (rows, operators) => rx.lastValueFrom(rx.from(rows).pipe(...operators, rx.toArray()));

it('gives what RxJS gives, and traces no row to a wrong input', () =>
  fc.assert(
    fc.asyncProperty(chains, fc.nat(12), async (names, count) => {
      const { rows, inputIndexes, endedEarly } = await new BatchPipe(rowsOf(count)).run(made(names));
      expect([rows, endedEarly]).toEqual([await plainly(rowsOf(count), made(names)), undefined]);
      const traceable = names.every((name) => !/Copies|group|handWritten/.test(name));
      expect(inputIndexes().map((index, i) => (index < 0 && !traceable ? rows[i].n : index))).toEqual(
        numbers(rows),
      );
    }),
    seeded(400),
  ));

it('gives under retry what a run with no failure gives', () =>
  fc.assert(
    fc.asyncProperty(
      chains,
      chains,
      fc.subarray(['map', 'explode', 'buffer', 'repeat', 'reorder']),
      fc.array(fc.nat(9), { maxLength: 3 }),
      fc.boolean(),
      async (before, between, after, failing, composite) => {
        const left = [...failing];
        const flaky = rx.tap(({ n }) => {
          if (n === left[0]) throw new Error(`row ${left.shift()}`);
        });
        const operators = [...made(before), flaky, ...made(between), rx.retry(3), ...made(after)];
        const { rows, endedEarly } = await new BatchPipe(rowsOf(10)).run(
          composite ? [rx.pipe(...operators)] : operators,
        );
        const expected = await plainly(rowsOf(10), [...made(before), ...made(between), ...made(after)]);
        expect([numbers(rows).toSorted(), endedEarly]).toEqual([numbers(expected).toSorted(), undefined]);
      },
    ),
    seeded(400),
  ));

function driven(count, build, options) {
  const input = testInput({ schema: 'n int not null' });
  input.add(...rowsOf(count));
  return testDriver(() => build(input.stream), options);
}
const failAt = (at, times = Infinity) => {
  let failures = 0;
  return rx.map((row) => {
    if (row.n === at && failures++ < times) throw new Error(`failure ${failures}`);
    return row;
  });
};

it('commits each row once under retry, and fails once its count is spent', async () => {
  const retried = (times) =>
    driven(1000, (stream) => stream.pipe(failAt(450, times), rx.retry(3)), { maxRowsPerBatch: 500 });
  expect([numbers(await retried(3).run()), warnings]).toEqual([range(1000), []]);
  expect((await failureOf(retried(Infinity).run())).cause.message).toBe('failure 4');
});

it.each([
  ['catchError', [failAt(1), rx.map(copy), rx.catchError(() => rx.EMPTY)], 3],
  [
    'a composite',
    [
      rx.map(copy),
      rx.pipe(
        rx.mergeMap(later),
        failAt(1),
        rx.catchError(() => rx.EMPTY),
      ),
    ],
    2,
  ],
  ['takeUntil', [rx.map(copy), rx.takeUntil(rx.of(1)), rx.map(copy)], 2],
  ['takeUntil with calls under way', [rx.mergeMap(() => rx.NEVER), rx.takeUntil(rx.timer(1))], 2],
  ['take', [rx.take(2)], 1],
])('warns once that %s has left rows out', async (_, operators, position) => {
  await driven(6, (stream) => stream.pipe(...operators), { maxRowsPerBatch: 3 }).run();
  expect(warnings).toEqual([
    expect.stringMatching(new RegExp(`operator ${position} of the pipe.*rows were left out`)),
  ]);
});

it('does not warn where no row is left out', async () => {
  const perRow = rx.mergeMap((row) =>
    rx.of(row).pipe(
      failAt(1),
      rx.catchError(() => rx.of(row)),
    ),
  );
  const twice = (input) => rx.concat(input.pipe(rx.map(copy), rx.take(1)), input);
  const rows = await driven(3, (stream) =>
    stream.pipe(perRow, rx.take(3), rx.takeUntil(rx.NEVER)).pipe(twice),
  ).run();
  expect([numbers(rows), warnings]).toEqual([[0, 0, 1, 2], []]);
});

it('gives each branch rows of its own', async () => {
  const rows = await driven(1, (stream) => {
    const nested = stream.pipe(rx.map(({ n }) => ({ tags: [n], at: new Date(0) })));
    const changing = (tag) => nested.pipe(rx.tap((row) => row.tags.push(row.at.setTime(+row.at + tag))));
    return changing(1).union(nested, changing(2));
  }).run();
  expect(rows.map(({ tags }) => tags)).toEqual([[0, 1], [0], [0, 2]]);
});

const unseen = () => {
  const seen = new Set();
  return rx.filter(({ n }) => !seen.has(n) && seen.add(n));
};
const piped = async (...operators) => numbers(await driven(5, (stream) => stream.pipe(...operators)).run());

it('runs the operators after a retry once for each row', async () => {
  const inPlace = rx.tap((row) => {
    row.n += 10;
  });
  expect(await piped(failAt(3, 1), rx.retry(2), unseen())).toEqual(range(5));
  expect(await piped(failAt(3, 1), unseen(), rx.retry(2))).toEqual(range(5));
  expect(
    await piped(
      rx.concatMap((row) => later(row)),
      failAt(3, 2),
      rx.retry(2),
      inPlace,
    ),
  ).toEqual(range(5, 10));
  expect(warnings).toEqual([]);
  expect(
    await piped(
      failAt(3),
      rx.retry(2),
      rx.catchError(() => rx.EMPTY),
    ),
  ).toEqual(range(3));
});

it('gives each row once under retry, although a service answers differently', async () => {
  let answer = 0;
  const ask = rx.concatMap((row) => later({ ...row, answer: answer++ }));
  expect(await piped(ask, failAt(3, 2), rx.retry(2), rx.shareReplay())).toEqual(range(5));
  const same = rx.concatMap((row) => later(copy(row)));
  expect(await piped(same, failAt(3, 1), rx.retry(2), unseen())).toEqual(range(5));
  const twice = rx.mergeMap(({ n }) => [{ n: 2 * n }, { n: 2 * n + 1 }]);
  expect(await piped(twice, failAt(3, 1), unseen(), rx.retry(2))).toEqual(range(10));
  expect([answer, warnings]).toEqual([13, []]);
  expect(await piped(same, failAt(3, 1), unseen(), rx.retry(2))).toEqual(range(5));
});

it('warns of a retry that it cannot make safe', async () => {
  let answer = 0;
  await piped(
    rx.concatMap((row) => later({ ...row, answer: answer++ })),
    failAt(3, 1),
    rx.retry(2),
    unseen(),
  );
  const flaky = failAt(3, 1);
  await piped((input) =>
    rx.defer(() => rx.merge(input.pipe(rx.map(copy)), input.pipe(flaky)).pipe(rx.retry(2))),
  );
  expect(warnings).toEqual(
    [3, 1].map((position) => expect.stringContaining(`operator ${position} of the pipe has retried`)),
  );
});

it('takes publish and refCount', async () => {
  expect(await piped(rx.publishReplay(1), rx.refCount(), rx.map(copy))).toEqual(range(5));
});

it('warns of rows left out after a fan-out, even if as many passed as came in', async () => {
  const twice = rx.mergeMap((row) => [row, row]);
  await piped(
    twice,
    rx.mergeMap((row, i) => (i < 5 ? [row] : rx.NEVER)),
    rx.takeUntil(rx.timer(1)),
  );
  expect(warnings).toEqual([expect.stringContaining('operator 3 of the pipe ended')]);
});

it('traces no row that others were folded into', async () => {
  const into = (total, { n }) => Object.assign(total, { n: total.n + n });
  for (const operators of [
    [rx.reduce(into)],
    [rx.scan((total, { n }) => ({ n: total.n + n })), rx.takeLast(1)],
    [rx.groupBy(() => 0), rx.mergeMap((group) => group.pipe(rx.reduce(into)))],
    [rx.toArray(), rx.map((rows) => rows.reduce(into))],
  ])
    expect((await new BatchPipe(rowsOf(3)).run(operators)).inputIndexes()).toEqual([-1]);
});

it('gives its result or its error at once, unless an operator waits', async () => {
  const start = (...operators) => new BatchPipe(rowsOf(3)).start(operators);
  expect(start(rx.map(copy)).rows).toEqual(rowsOf(3));
  expect(() => start(failAt(1))).toThrow('failure 1');
  const waiting = () => rx.concatMap((row) => later(row));
  await expect(start(waiting())).resolves.toMatchObject({ rows: rowsOf(3) });
  await expect(start(waiting(), failAt(1))).rejects.toThrow('failure 1');
});

it('goes on where it was after it has let the event loop have a turn', async () => {
  let now = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => (now += 60));
  const started = new BatchPipe(rowsOf(9)).start([failAt(5, 1), rx.retry(1)]);
  expect(started).toBeInstanceOf(Promise);
  const { rows, inputIndexes } = await started;
  expect([numbers(rows), inputIndexes()]).toEqual([range(9), range(9)]);
});
