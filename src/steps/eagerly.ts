import type { MaybePromise } from '../async/maybe-promise.js';

/*
 * Most batches give a step nothing to wait for, and an async function would still make a promise for each of them. So a
 * step that only sometimes waits is written as a generator, in which `yield promise` stands for `await promise`.
 */

export type MayWait<Result> = Generator<PromiseLike<unknown>, Result, unknown>;

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';

/** Runs the work at once. It returns a promise only if the work has to wait. */
export function eagerly<Result>(work: MayWait<Result>): MaybePromise<Result> {
  const first = work.next();
  return first.done ? first.value : finish(work, first.value);
}

async function finish<Result>(work: MayWait<Result>, first: PromiseLike<unknown>): Promise<Result> {
  for (let awaited = first; ; ) {
    const next = await Promise.resolve(awaited).then(
      (value) => work.next(value),
      (error) => work.throw(error),
    );
    if (next.done) return next.value;
    awaited = next.value;
  }
}
