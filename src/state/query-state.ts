import { MillraceError } from '../errors.js';
import { ValueError } from '../schema/value-error.js';
import { packValue, unpackValue } from '../schema/values/binary-value.js';
import { show } from '../show.js';
import { type Entry, KeyedStore, type StoredForm } from './keyed-store.js';
import { HeapShare } from './shared-limit.js';
import { statePacer } from './state-pacer.js';

/** A step's name; keys to delete; then each changed entry's key, value and two timers in turn. */
type StateRecord = [step: string, deleted: string[], changed: unknown[]];

const ENTRIES_PER_RECORD = 2000;

/** What an entry takes at least: its own object, its key and its slot in a Map. */
const LEAST_BYTES = 150;

const AS_HELD: StoredForm<unknown> = {
  toStored: ({ value }) => value,
  fromStored: (stored) => stored,
  savedBytes: () => 0,
};

/** A guess that the benchmarks check: an entry's objects and map slot, and values at five times their packed size. */
const memoryOf = (packedBytes: number, entries: number, savedBytes: number) =>
  Math.max(250 + Math.ceil((5 * packedBytes) / entries) - savedBytes, LEAST_BYTES);

/** An unpacked text is a slice of a longer one, and would keep all the bytes around it in memory. */
const ownCopy = (text: string): string => JSON.parse(JSON.stringify(text));

/** The stores of all a query's steps, and their form in the checkpoint. */
export class QueryState {
  readonly #stores = new Map<string, KeyedStore>();
  readonly #share = new HeapShare(this);
  readonly #forms: ReadonlyMap<string, StoredForm<unknown> | undefined>;

  /** `forms` are by the name of the step. */
  constructor(forms: ReadonlyMap<string, StoredForm<unknown> | undefined>) {
    this.#forms = forms;
  }

  storeOf(step: string): KeyedStore {
    const store = this.#stores.get(step) ?? new KeyedStore();
    this.#stores.set(step, store);
    return store;
  }

  async load(records: AsyncIterable<Buffer>): Promise<void> {
    const pacer = statePacer();
    for await (const record of records) {
      const [step, deleted, changed] = unpackValue(record) as StateRecord;
      const store = this.storeOf(step);
      const form = this.#forms.get(step) ?? AS_HELD;
      for (const key of deleted) store.delete(store.get(key) as Entry<unknown>);
      for (let i = 0; i < changed.length; i += 4) {
        const key = changed[i] as string;
        const entry = store.get(key) ?? store.add(ownCopy(key), null);
        entry.value = form.fromStored(changed[i + 1]);
        store.setTimer(entry, 'eventTimer', (changed[i + 2] ?? undefined) as number | undefined);
        store.setTimer(entry, 'clockTimer', (changed[i + 3] ?? undefined) as number | undefined);
        store.weigh(entry, memoryOf(record.length, changed.length / 4, form.savedBytes(entry)));
        if (pacer.isDue) await pacer.yield();
      }
      store.takeChanges();
      this.#checkSize(Infinity);
    }
    this.resetCounts();
  }

  /** The records of what has changed, or of everything. They are made as they are asked for. */
  *records(snapshot: boolean, maxBytes: number): Generator<Buffer> {
    for (const [step, store] of this.#stores) {
      const { deleted, changed } = store.takeChanges();
      const form = this.#forms.get(step) ?? AS_HELD;
      if (!snapshot && deleted.length > 0) yield packValue([step, deleted, []]);
      for (const some of inRecords(snapshot ? store.entries() : changed)) {
        const record = pack(step, some, form);
        for (const entry of some)
          store.weigh(entry, memoryOf(record.length, some.length, form.savedBytes(entry)));
        yield record;
      }
    }
    this.#checkSize(maxBytes);
  }

  resetCounts(): void {
    for (const store of this.#stores.values()) Object.assign(store, { updated: 0, removed: 0 });
  }

  #checkSize(maxBytes: number): void {
    const stores = [...this.#stores].sort(([, a], [, b]) => b.bytes - a.bytes);
    const bytes = stores.reduce((sum, [, store]) => sum + store.bytes, 0);
    const [largest] = stores;
    const heap = this.#share.resize(
      bytes,
      stores.map(([, store]) => store.size),
    );
    if (!largest || (bytes <= maxBytes && !heap)) return;
    const size = `about ${bytes} bytes, most of it the ${largest[1].size} rows of step ${show(largest[0])}`;
    throw new MillraceError(
      'STATE_LIMIT',
      heap
        ? `The heap is nearly spent: it may take ${heap.limitBytes} bytes, about ${heap.neededBytes} are needed, and ${heap.states} queries or tasks of this process keep state in it. ` +
            `The state of this query takes ${size}. The checkpoint is intact: restart with a higher --max-old-space-size for Node, ` +
            'or spread the queries, or the workers of a partitioned query, over more processes.'
        : `State may take ${maxBytes} bytes but takes ${size}. ` +
            'The checkpoint is intact: raise maxStateBytes and restart. A watermark or a ttl keeps state bounded, though a new ttl frees the groups of mapWithState only once it has passed.',
    );
  }
}

function* inRecords(entries: Iterable<Entry<unknown>>): Generator<Entry<unknown>[]> {
  let some: Entry<unknown>[] = [];
  for (const entry of entries) {
    if (some.push(entry) < ENTRIES_PER_RECORD) continue;
    yield some;
    some = [];
  }
  if (some.length > 0) yield some;
}

function pack(step: string, entries: readonly Entry<unknown>[], form: StoredForm<unknown>): Buffer {
  const flat: unknown[] = [];
  for (const entry of entries)
    flat.push(entry.key, form.toStored(entry), entry.eventTimer ?? null, entry.clockTimer ?? null);
  try {
    return packValue([step, [], flat]);
  } catch (error) {
    throw ValueError.badRow(
      ValueError.inside(error, 'state'),
      `Step ${show(step)}`,
      'It would not be the same after a restart.',
    );
  }
}
