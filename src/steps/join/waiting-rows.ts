import { lowerBound } from '../value-order.js';

/*
 * A join that compares each row with all the rows of its key is quadratic. With 10,000 rows of one key on each side,
 * a batch makes 100 million comparisons, even if each row has one partner. So the rows of a key are sorted by time,
 * and the partners of a row are a slice of that list.
 *
 * Invariant: partners are given in the order in which they were added. A store keeps that order through a restart,
 * so a replay emits its rows in the order of the first attempt.
 */

interface Slot<Item> {
  readonly time: number;
  readonly arrival: number;
  readonly item: Item;
}

const countUpTo = (slots: readonly Slot<unknown>[], time: number) =>
  lowerBound(slots, (slot) => (slot.time <= time ? -1 : 1));

/** The rows of one side of a join that wait for partners, by key and time. */
export class WaitingRows<Item> {
  readonly #byKey = new Map<string, Slot<Item>[]>();
  #arrivals = 0;

  add(key: string, time: number, item: Item): void {
    const slot = { time, arrival: this.#arrivals++, item };
    const slots = this.#byKey.get(key);
    if (!slots) this.#byKey.set(key, [slot]);
    else if ((slots.at(-1) as Slot<Item>).time <= time) slots.push(slot);
    else slots.splice(countUpTo(slots, time), 0, slot);
  }

  /** Both bounds are inclusive. */
  between(key: string, earliest: number, latest: number): Item[] {
    const slots = this.#byKey.get(key) ?? [];
    const first = lowerBound(slots, ({ time }) => time - earliest);
    return slots
      .slice(first, countUpTo(slots, latest))
      .sort((a, b) => a.arrival - b.arrival)
      .map(({ item }) => item);
  }

  /** Forgets the rows of a key up to and including a time. */
  removeUpTo(key: string, time: number): void {
    const slots = this.#byKey.get(key) ?? [];
    const count = countUpTo(slots, time);
    if (count === slots.length) this.#byKey.delete(key);
    else if (count > 0) slots.splice(0, count);
  }
}
