import type { Output } from './output.js';

const KEPT = 16;
const MAX_DEPTH = 4;

const isPlain = (value: unknown): value is Record<string, unknown> =>
  Array.isArray(value) ||
  (typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype);

/** The caller may change its options in place before the next batch, so plain objects and arrays are copied. */
function snapshotOf(value: unknown, depth = MAX_DEPTH): unknown {
  if (!isPlain(value)) return value;
  // Nothing is equal to this, so options that are nested so deeply are parsed every time.
  if (depth === 0) return Symbol();
  if (Array.isArray(value)) return value.map((item) => snapshotOf(item, depth - 1));
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, snapshotOf(item, depth - 1)]));
}

/** Functions and instances of classes, such as a zod schema, must be the very same. */
function isSame(snapshot: unknown, value: unknown): boolean {
  if (!isPlain(snapshot) || !isPlain(value)) return Object.is(snapshot, value);
  const names = Object.keys(snapshot);
  return (
    Array.isArray(snapshot) === Array.isArray(value) &&
    names.length === Object.keys(value).length &&
    names.every((name) => Object.hasOwn(value, name) && isSame(snapshot[name], value[name]))
  );
}

/**
 * A `foreachBatch` callback gives the options of its writes anew in every batch, and checking them costs as much as writing
 * a small batch. This keeps the outputs that the latest options have led to.
 */
export class OutputCache {
  readonly #kept: { readonly snapshot: unknown; readonly output: Output }[] = [];

  get(options: unknown, make: () => Output): Output {
    if (!isPlain(options)) return make();
    const found = this.#kept.find(({ snapshot }) => isSame(snapshot, options));
    if (found) return found.output;
    const output = make();
    if (this.#kept.unshift({ snapshot: snapshotOf(options), output }) > KEPT) this.#kept.pop();
    return output;
  }
}
