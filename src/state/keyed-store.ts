import TinyQueue from 'tinyqueue';
import { SegmentedMap } from './segmented-map.js';

export interface Entry<Value> {
  readonly key: string;
  value: Value;
  /** Fires once the watermark has reached it. */
  eventTimer: number | undefined;
  /** Fires once the processing time has reached it. */
  clockTimer: number | undefined;
  /** A guess at the memory that it took when it was last stored. */
  bytes: number;
  changed: boolean;
}

/** For a step whose values have another form in memory than in the checkpoint. */
export interface StoredForm<Value> {
  toStored(entry: Entry<Value>): unknown;
  fromStored(stored: unknown): Value;
  /** How much less memory an entry takes than the size of its stored form suggests. */
  savedBytes(entry: Entry<Value>): number;
}

export type TimerKind = 'eventTimer' | 'clockTimer';

interface Alarm<Value> {
  readonly time: number;
  readonly entry: Entry<Value>;
}

/** Ties go by key, so that the order is the same after a restart. */
function earlierFirst(a: Alarm<unknown>, b: Alarm<unknown>): number {
  return a.time - b.time || (a.entry.key < b.entry.key ? -1 : a.entry.key > b.entry.key ? 1 : 0);
}

const newQueue = <Value>(alarms: Alarm<Value>[] = []) => new TinyQueue(alarms, earlierFirst);

/** The state of one step: values by key, with two timers each. It knows what has changed since the last commit. */
export class KeyedStore<Value = unknown> {
  bytes = 0;
  /** Counts since the last commit. */
  updated = 0;
  removed = 0;
  readonly #entries = new SegmentedMap<Entry<Value>>();
  /** An alarm stays in its queue if its timer is changed or its entry is removed, and is then passed over. */
  readonly #alarms = { eventTimer: newQueue<Value>(), clockTimer: newQueue<Value>() };
  #changed: Entry<Value>[] = [];
  #deleted: string[] = [];

  get size(): number {
    return this.#entries.size;
  }

  get(key: string): Entry<Value> | undefined {
    return this.#entries.get(key);
  }

  /** In the order in which they were added. Copy them first if entries are to be added meanwhile. */
  entries(): IterableIterator<Entry<Value>> {
    return this.#entries.values();
  }

  /** The key must be new. */
  add(key: string, value: Value, eventTimer?: number): Entry<Value> {
    const entry: Entry<Value> = {
      key,
      value,
      eventTimer: undefined,
      clockTimer: undefined,
      bytes: 0,
      changed: false,
    };
    this.#entries.add(key, entry);
    this.setTimer(entry, 'eventTimer', eventTimer);
    return entry;
  }

  /** Notes that the value has been, or will be, changed in place. */
  touch(entry: Entry<Value>): void {
    if (entry.changed) return;
    entry.changed = true;
    this.#changed.push(entry);
    this.updated++;
  }

  setTimer(entry: Entry<Value>, kind: TimerKind, time: number | undefined): void {
    this.touch(entry);
    if (entry[kind] === time) return;
    entry[kind] = time;
    if (time === undefined) return;
    this.#alarms[kind].push({ time, entry });
    if (this.#alarms[kind].length < 2 * this.size + 1000) return;
    this.#alarms[kind] = newQueue(
      [...this.entries()].flatMap((live) =>
        live[kind] === undefined ? [] : [{ time: live[kind], entry: live }],
      ),
    );
  }

  delete(entry: Entry<Value>): void {
    this.#entries.delete(entry.key);
    if (entry.bytes > 0) this.#deleted.push(entry.key);
    this.bytes -= entry.bytes;
    this.removed++;
    entry.changed = false;
    entry.eventTimer = undefined;
    entry.clockTimer = undefined;
  }

  nextTimer(kind: TimerKind): number {
    const alarms = this.#alarms[kind];
    for (let next = alarms.peek(); next; next = alarms.peek()) {
      if (next.entry[kind] === next.time) return next.time;
      alarms.pop();
    }
    return Infinity;
  }

  /** Clears the timers up to a time, and returns their entries, earliest first. */
  fire(kind: TimerKind, upTo: number): Entry<Value>[] {
    const due: Entry<Value>[] = [];
    while (this.nextTimer(kind) <= upTo) {
      const { entry } = this.#alarms[kind].pop() as Alarm<Value>;
      entry[kind] = undefined;
      due.push(entry);
    }
    return due;
  }

  /** Removes the entries whose clock timers are due, earliest first, until one is not `removable`. */
  expire(upTo: number, removable: (entry: Entry<Value>) => boolean): void {
    while (this.nextTimer('clockTimer') <= upTo) {
      const { entry } = this.#alarms.clockTimer.peek() as Alarm<Value>;
      if (!removable(entry)) return;
      this.delete(entry);
    }
  }

  /** Removes the entries whose event timers are due, and returns them. */
  evict(upTo: number): Entry<Value>[] {
    const due = this.fire('eventTimer', upTo);
    for (const entry of due) this.delete(entry);
    return due;
  }

  /** What has changed since the last call. The deletions come first. */
  takeChanges(): { deleted: string[]; changed: Entry<Value>[] } {
    const changes = { deleted: this.#deleted, changed: this.#changed.filter((entry) => entry.changed) };
    for (const entry of changes.changed) entry.changed = false;
    this.#deleted = [];
    this.#changed = [];
    return changes;
  }

  weigh(entry: Entry<Value>, bytes: number): void {
    this.bytes += bytes - entry.bytes;
    entry.bytes = bytes;
  }
}
