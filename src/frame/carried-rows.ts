import { KnownOrigins, UNTRACED } from '../rows/origins.js';
import { isRecord } from '../schema/own-property.js';

/*
 * `scan` can emit the previous row. That row comes out while the next entry is being delivered, so trace-links.ts traces it
 * to the next entry. A dead letter with that entry would lose the row, and a retry would double its neighbour.
 *
 * RxJS does not tell `scan` from `map`, and a function given to `map` can remember a row too. So the values themselves are
 * the evidence. A row counts as carried over from another entry if one of these holds:
 *
 * - It is, or it holds, the very object of another entry's row.
 * - It has another `_id` than its entry's row.
 * - It has more in common with the row of an earlier entry than with the rows of its own entry.
 * - It holds a whole copy of the row of an earlier entry.
 *
 * A false alarm costs little, since the dead letter then holds the row in place of an entry.
 */

/** The values that passed one point of a pipe, and the input row that each is traced to. */
export interface Point {
  readonly values: readonly unknown[];
  readonly origins: readonly number[];
}

/** These bound the work for a row. Deeper or later parts are not looked at. */
const MAX_DEPTH = 4;
const MAX_PARTS = 200;
/** How many of the nearest earlier rows that share a fact are compared. */
const CANDIDATES = 4;

/** A value, taken apart. */
interface Parts {
  /** Each scalar inside it gives two facts: its value, and its value under its property's name. */
  readonly facts: Set<string>;
  /** The value itself, if it is an object or an array, and those inside it. */
  readonly objects: object[];
}

function partsOf(value: unknown): Parts {
  const parts: Parts = { facts: new Set(), objects: [] };
  let left = MAX_PARTS;
  function visit(item: unknown, name: string, depth: number): void {
    left--;
    if (item === null || item === undefined) return;
    if (item instanceof Date) item = item.getTime();
    if (typeof item !== 'object' || item === null) {
      parts.facts.add(`=${String(item)}`).add(`.${name}=${String(item)}`);
      return;
    }
    parts.objects.push(item);
    if (depth === MAX_DEPTH || !(Array.isArray(item) || isRecord(item))) return;
    // Descriptors are read so that no getter of the user's runs.
    for (const key of Object.keys(item))
      if (left > 0) visit(Object.getOwnPropertyDescriptor(item, key)?.value, key, depth + 1);
  }
  visit(value, '', 0);
  return parts;
}

function sharedFacts(a: ReadonlySet<string>, b: ReadonlySet<string>): number {
  let count = 0;
  for (const fact of a) if (b.has(fact)) count++;
  return count;
}

const idOf = (value: unknown): unknown =>
  isRecord(value) ? Object.getOwnPropertyDescriptor(value, '_id')?.value : undefined;

interface SeenRow {
  readonly origin: number;
  readonly facts: ReadonlySet<string>;
}

const NO_ROWS = { id: undefined, facts: new Set<string>() };

/** The traced rows of one point, indexed so that a later row can be compared with them. */
class SeenRows {
  /** For each origin, the `_id` of its first row and the facts of all its rows. */
  readonly #byOrigin = new Map<number, { readonly id: unknown; readonly facts: Set<string> }>();
  /** Each list is in the order of the origins. */
  readonly #byFact = new Map<string, SeenRow[]>();
  readonly #objects = new KnownOrigins();

  constructor({ values, origins }: Point) {
    const rows = values
      .map((value, i) => ({ value, origin: origins[i] ?? UNTRACED, facts: partsOf(value).facts }))
      .filter(({ origin }) => origin !== UNTRACED)
      .sort((a, b) => a.origin - b.origin);
    for (const row of rows) {
      const own = this.#byOrigin.get(row.origin) ?? { id: idOf(row.value), facts: new Set() };
      this.#byOrigin.set(row.origin, own);
      this.#objects.add(row.value, row.origin);
      for (const fact of row.facts) {
        own.facts.add(fact);
        const holders = this.#byFact.get(fact);
        if (holders) holders.push(row);
        else this.#byFact.set(fact, [row]);
      }
    }
  }

  /** Whether these rows show that a value stems from another entry than `origin`. */
  contradict(value: unknown, { facts, objects }: Parts, origin: number): boolean {
    if (objects.some((object) => (this.#objects.get(object) ?? origin) !== origin)) return true;
    const own = this.#byOrigin.get(origin) ?? NO_ROWS;
    const id = idOf(value);
    if (typeof id === 'string' && typeof own.id === 'string' && id !== own.id) return true;
    const ownShare = sharedFacts(facts, own.facts);
    for (const fact of facts) {
      if (own.facts.has(fact)) continue;
      for (const earlier of this.#nearestBefore(fact, origin)) {
        const share = sharedFacts(facts, earlier.facts);
        const holdsCopy = share === earlier.facts.size && objects.length > 1;
        if (share > ownShare || holdsCopy) return true;
      }
    }
    return false;
  }

  #nearestBefore(fact: string, origin: number): SeenRow[] {
    const rows = this.#byFact.get(fact) ?? [];
    let [low, high] = [0, rows.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((rows[middle] as SeenRow).origin < origin) low = middle + 1;
      else high = middle;
    }
    return rows.slice(Math.max(low - CANDIDATES, 0), low);
  }
}

/** The origins of the values at a point, but UNTRACED for each value that the earlier points show to be carried over. */
export function withoutCarriedRows({ values, origins }: Point, earlier: readonly Point[]): number[] {
  const [input] = earlier;
  const seen = earlier.map((point) => new SeenRows(point));
  const carried = values.map((value, i) => {
    const origin = origins[i] ?? UNTRACED;
    if (origin === UNTRACED) return false;
    const parts = partsOf(value);
    return seen.some((rows) => rows.contradict(value, parts, origin));
  });
  // If half the rows are carried over, the operator carries rows, and the others only lack evidence. A seed is such a row.
  const carriesAll = 2 * carried.filter(Boolean).length >= values.length;
  const inputRows = new Map(input?.values.map((value, i) => [value, input.origins[i]]));
  return values.map((value, i) => {
    const origin = origins[i] ?? UNTRACED;
    return carried[i] || (carriesAll && inputRows.get(value) !== origin) ? UNTRACED : origin;
  });
}
