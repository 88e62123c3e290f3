import { nonEmptyText, optionsObject, parseOptions } from '../../options/parse-options.js';
import { detached } from '../../rows/row-values.js';
import { columnGetter } from '../../schema/own-property.js';
import { ValueError } from '../../schema/value-error.js';
import { compareSpellings, compareValues } from '../value-order.js';
import type { Aggregator, AggregatorSpec, PickedBy } from './aggregator-spec.js';
import { compare } from './numeric.js';

/** The two columns of the best row so far, or null before the first row with a `by`. */
type Best = [value: unknown, by: unknown] | null;

const columns = optionsObject({ column: nonEmptyText, by: nonEmptyText });

function extremeBy<A>(kind: string, column: string, by: string, sign: number): A {
  parseOptions(kind, columns, { column, by });
  const [getValue, getBy] = [columnGetter(column), columnGetter(by)];
  const spec: AggregatorSpec = {
    signature: `${kind}(${column}, ${by})`,
    column,
    otherColumns: [by],
    type: 'same',
    visitHeld(best: Best, visit) {
      best?.splice(0, 2, visit(column, best[0]), visit(by, best[1]));
    },
    fold(typeOf) {
      const [valueType, decimal] = [typeOf(column), typeOf(by).kind === 'decimal'];

      function winsTie(value: unknown, held: unknown): boolean {
        if (value === null || held === null) return held === null;
        try {
          return sign * (compareValues(value, held, valueType) || compareSpellings(value, held)) > 0;
        } catch (error) {
          throw ValueError.inside(error, column);
        }
      }

      function better(best: Best, other: Best): Best {
        if (other === null || other[1] === null) return best;
        let lead: number;
        try {
          lead = -sign * compare((best ?? other)[1], other[1], decimal);
        } catch (error) {
          throw ValueError.inside(error, by);
        }
        return best === null || lead > 0 || (lead === 0 && winsTie(other[0], best[0]))
          ? detached(other)
          : best;
      }

      return {
        initial: () => null,
        add: (best: Best, row) => better(best, [getValue(row) ?? null, getBy(row) ?? null]),
        merge: better,
        result: (best: Best) => best?.[0] ?? null,
      };
    },
  };
  return Object.freeze(spec) as A;
}

/**
 * The value of `column` in the row with the greatest non-null `by`. Of rows that tie, the greatest value wins.
 *
 * @example
 * orders.aggregate({ by: ['shop'], values: { latestAmount: maxBy('amount', 'at') } });
 */
export function maxBy<Column extends string, By extends string>(
  column: Column,
  by: By,
): Aggregator<unknown, Column | By, PickedBy<Column, By>> {
  return extremeBy('maxBy', column, by, 1);
}

/**
 * The value of `column` in the row with the least non-null `by`. Of rows that tie, the least non-null value wins.
 *
 * @example
 * orders.aggregate({ by: ['shop'], values: { cheapestOrder: minBy('order', 'amount') } });
 */
export function minBy<Column extends string, By extends string>(
  column: Column,
  by: By,
): Aggregator<unknown, Column | By, PickedBy<Column, By>> {
  return extremeBy('minBy', column, by, -1);
}
