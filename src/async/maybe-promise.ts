/**
 * The result of work that seldom has to wait. Every promise and every `await` costs a small batch some microseconds, so
 * the batch path makes a promise only when it has something to wait for.
 */
export type MaybePromise<T> = T | Promise<T>;

/** Calls `next` with the value: at once if the value is there, and otherwise when its promise resolves. */
export function andThen<T, Next>(
  value: MaybePromise<T>,
  next: (value: T) => MaybePromise<Next>,
): MaybePromise<Next> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Calls `visit` with each item, and waits for each call that gives a promise before it makes the next. */
export function inTurn<Item>(
  items: readonly Item[],
  visit: (item: Item, index: number) => MaybePromise<void>,
  from = 0,
): MaybePromise<void> {
  for (let index = from; index < items.length; index++) {
    const visited = visit(items[index] as Item, index);
    if (!(visited instanceof Promise)) continue;
    return index + 1 === items.length ? visited : visited.then(() => inTurn(items, visit, index + 1));
  }
}
