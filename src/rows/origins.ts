/**
 * How much evidence an origin needs.
 *
 * - `usual` gives the entry that brought the row about. Row keys, append markers, the order of rows and watermarks rest on
 *   it. A replay must find the same keys as an earlier release did, so its rules can never change.
 * - `strict` gives the same entry, or UNTRACED if the row looks like that of another entry. It is for dead letters and
 *   messages, which name the entry in place of the row. It costs more, so ask only once a row has failed.
 */
export type Evidence = 'usual' | 'strict';

/**
 * For each row of a batch, the number of the source entry that it stems from, counted over the whole batch, or UNTRACED.
 * Few queries ask, so the numbers are worked out only when the function is called.
 */
export interface Origins {
  (evidence?: Evidence): readonly number[];
  /** The origins of the rows at the earlier points on their way. */
  earlier?: () => (readonly number[])[];
}

export const UNTRACED = -1;

/** A batch's rows at one point of its way. */
export interface TracedRows<Row = unknown> {
  readonly rows: readonly Row[];
  readonly origins: Origins;
}

const allPoints = (origins: Origins) => [...(origins.earlier?.() ?? []), origins()];

function remembered(work: Origins, earlier: NonNullable<Origins['earlier']>): Origins {
  const known: { [Kind in Evidence]?: readonly number[] } = {};
  const origins: Origins = (evidence = 'usual') => {
    known[evidence] ??= work(evidence);
    return known[evidence];
  };
  return Object.assign(origins, { earlier });
}

/** Origins that are worked out once, when they are first asked for. `inputs` are those of the rows that came before. */
export function lazily(work: Origins, inputs: readonly Origins[] = []): Origins {
  return remembered(work, () => inputs.flatMap(allPoints));
}

/** The origins of rows of which each was made from the input row at an index. */
export function originsThrough(input: Origins, indexes: Origins): Origins {
  const through = (list: readonly number[], evidence?: Evidence) => {
    const origins = input(evidence);
    return list.map((index) => origins[index] ?? UNTRACED);
  };
  return remembered(
    (evidence) => through(indexes(evidence), evidence),
    () => [...allPoints(input), ...(indexes.earlier?.() ?? []).map((list) => through(list))],
  );
}

/** The entries that have had more than one row at any point so far, whether or not those rows are still there. */
export function splitEntries(origins: Origins): Set<number> {
  const split = new Set<number>();
  for (const list of allPoints(origins)) {
    if (list.every((origin, i) => i === 0 || origin > (list[i - 1] as number))) continue;
    const seen = new Set<number>();
    for (const origin of list) if (seen.size === seen.add(origin).size) split.add(origin);
  }
  return split;
}

/** Finds the origin of a value that has been seen before. A value that was seen with two origins has none. */
export class KnownOrigins {
  readonly #origins = new Map<unknown, number>();

  add(value: unknown, origin: number): void {
    this.#origins.set(value, (this.#origins.get(value) ?? origin) === origin ? origin : UNTRACED);
  }

  /** Adds those of the values that are objects. Equal numbers or texts may stem from any entry, so they prove nothing. */
  addObjects(values: readonly unknown[], origins: readonly number[]): void {
    for (let i = 0; i < values.length; i++)
      if (typeof values[i] === 'object' && values[i] !== null) this.add(values[i], origins[i] as number);
  }

  get(value: unknown): number | undefined {
    return this.#origins.get(value);
  }
}

/** The origins of rows that are the very objects that came in. Any other row is untraced. */
export function originsByIdentity(inputs: readonly TracedRows[], rows: readonly unknown[]): Origins {
  return lazily(
    (evidence) => {
      const known = new KnownOrigins();
      for (const input of inputs) known.addObjects(input.rows, input.origins(evidence));
      return rows.map((row) => known.get(row) ?? UNTRACED);
    },
    inputs.map(({ origins }) => origins),
  );
}
