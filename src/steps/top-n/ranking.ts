import { invalidOption } from '../../options/parse-options.js';
import { columnLike, detached, keyReader } from '../../rows/row-values.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import { columnGetter, isRecord } from '../../schema/own-property.js';
import { ValueError } from '../../schema/value-error.js';
import { show } from '../../show.js';
import { compare } from '../aggregate/numeric.js';
import type { Shape } from '../step.js';
import { compareSpellings, compareValues } from '../value-order.js';

export const KIND = 'topN';

export interface SortKey {
  readonly column: string;
  readonly descending: boolean;
}

const RANK: Column = { name: 'rank', type: { kind: 'integer' }, nullable: true };

const rankIsTaken = () =>
  invalidOption(
    KIND,
    `it adds the column ${show(RANK.name)}, which the rows have already. Rename theirs with pipe(map(…)).`,
  );

/** The columns of ranked rows, if those of the input are known. */
export function withRank(columns: readonly Column[]): Column[] {
  if (columns.some(({ name }) => name === RANK.name)) throw rankIsTaken();
  return columns.length > 0 ? [...columns, RANK] : [];
}

export const ranked = (row: AnyRow, index: number): AnyRow => ({ ...detached(row), rank: index + 1 });

/** The groups of a topN, and the order of the rows in each. Only rows that are the same in every column tie. */
export class Ranking {
  readonly groupOf: (row: AnyRow) => string;
  readonly #keys: readonly (SortKey & { get(row: AnyRow): unknown; decimal: boolean })[];
  readonly #tieBreakers: readonly ((row: AnyRow) => unknown)[];
  readonly #sums: readonly string[];

  constructor(
    readonly by: readonly string[],
    orderBy: readonly SortKey[],
    readonly n: number,
    groups: Shape['groups'],
  ) {
    this.groupOf = keyReader(by);
    this.#keys = orderBy.map((key) => ({ ...key, get: columnGetter(key.column), decimal: false }));
    this.#tieBreakers = (groups?.keys ?? []).map(columnGetter);
    this.#sums = groups?.sums ?? [];
  }

  /** Fits the order to the types of a batch's columns, and tells whether that has changed it. */
  adapt(columns: readonly Column[]): boolean {
    let changed = false;
    for (const key of this.#keys) {
      const decimal =
        this.#sums.includes(key.column) || columnLike(key.column, columns).type.kind === 'decimal';
      changed ||= decimal !== key.decimal;
      key.decimal = decimal;
    }
    return changed;
  }

  /** Throws for a row that cannot be ranked, even if it is alone in its group. */
  check(row: AnyRow): void {
    if (!isRecord(row)) throw ValueError.expected('an object', row);
    if (Object.hasOwn(row, RANK.name)) throw rankIsTaken();
    this.#compareKeys(row, row);
  }

  readonly compare = (a: AnyRow, b: AnyRow): number => {
    if (a === b) return 0;
    let order = this.#compareKeys(a, b);
    for (const get of this.#tieBreakers) order ||= compareValues(get(a), get(b));
    return order || compareValues(a, b) || compareSpellings(a, b);
  };

  /** The ranked rows of a group that differ from those at the same ranks before. */
  changes(before: readonly AnyRow[], after: readonly AnyRow[]): AnyRow[] {
    return after.flatMap((row, i) => {
      const old = before[i];
      return old && this.compare(old, row) === 0 ? [] : [ranked(row, i)];
    });
  }

  /** As in Spark, null is the least value: first in ascending order, and last in descending order. */
  #compareKeys(a: AnyRow, b: AnyRow): number {
    for (const { column, descending, get, decimal } of this.#keys) {
      const [x, y] = [get(a) ?? null, get(b) ?? null];
      try {
        const order =
          x === null || y === null ? Number(y === null) - Number(x === null) : compare(x, y, decimal);
        if (order !== 0) return descending ? -order : order;
      } catch (error) {
        throw ValueError.inside(error, column);
      }
    }
    return 0;
  }
}
