// Comparisons, and SQL's logic of true, false and null, evaluated without DuckDB.
import type { Term, Value } from './term.js';
import { binary, leaveToDuckDb, unary, unified } from './term.js';

type Known = NonNullable<Value>;

/** DuckDB takes NaN for equal to itself, and for greater than any number. */
export const matchable = <T extends Value>(value: T): T => (Number.isNaN(value) ? leaveToDuckDb() : value);

/** DuckDB orders text by code points, and JavaScript by UTF-16 units. The orders agree unless text has a surrogate. */
const orderable = (value: Known) =>
  typeof value === 'string' && /[\ud800-\udfff]/.test(value) ? leaveToDuckDb() : matchable(value);

const TESTS: ReadonlyMap<string, (a: Known, b: Known) => boolean> = new Map([
  ['COMPARE_EQUAL', (a: Known, b: Known) => matchable(a) === matchable(b)],
  ['COMPARE_NOTEQUAL', (a, b) => matchable(a) !== matchable(b)],
  ['COMPARE_LESSTHAN', (a, b) => orderable(a) < orderable(b)],
  ['COMPARE_LESSTHANOREQUALTO', (a, b) => orderable(a) <= orderable(b)],
  ['COMPARE_GREATERTHAN', (a, b) => orderable(a) > orderable(b)],
  ['COMPARE_GREATERTHANOREQUALTO', (a, b) => orderable(a) >= orderable(b)],
]);

/** `how` is the type of the comparison's node. */
export function comparison(how: string, operands: readonly Term[]): Term | undefined {
  const [[a, b] = [], test] = [unified(operands), TESTS.get(how)];
  return a && b && test && binary('boolean', a, b, test);
}

/**
 * `decisive` is the value of an operand that settles the result: false for AND, and true for OR. Every operand is
 * evaluated even so, because DuckDB may take them in any order and so may fail on any of them.
 */
export function connective(decisive: boolean, operands: readonly (Term | undefined)[]): Term | undefined {
  if (!operands.every((term): term is Term => term?.type === 'boolean')) return undefined;
  return {
    type: 'boolean',
    evaluate(cursor) {
      let result: Value = !decisive;
      for (const term of operands) {
        const value = term.evaluate(cursor);
        if (result !== decisive && value !== !decisive) result = value;
      }
      return result;
    },
  };
}

export const not = (term: Term | undefined) =>
  term?.type === 'boolean' ? unary('boolean', term, (value) => !value) : undefined;

export const isNull = ({ evaluate }: Term): Term => ({
  type: 'boolean',
  evaluate: (cursor) => evaluate(cursor) === null,
});

/** The operands are the subject, and then the list. */
export function isIn(operands: readonly Term[]): Term | undefined {
  const [subject, ...list] = unified(operands) ?? [];
  return (
    subject &&
    connective(
      true,
      list.map((item) => comparison('COMPARE_EQUAL', [subject, item])),
    )
  );
}

export function between(operands: readonly Term[]): Term | undefined {
  const [subject, lower, upper] = unified(operands) ?? [];
  if (!subject || !lower || !upper) return undefined;
  return connective(false, [
    comparison('COMPARE_GREATERTHANOREQUALTO', [subject, lower]),
    comparison('COMPARE_LESSTHANOREQUALTO', [subject, upper]),
  ]);
}

/** CASE. The last result, which has no test, is that of ELSE. */
export function choice(tests: readonly Term[], given: readonly Term[]): Term | undefined {
  const results = unified(given);
  const otherwise = results?.at(-1);
  if (!results || !otherwise || tests.some(({ type }) => type !== 'boolean')) return undefined;
  return {
    type: otherwise.type,
    evaluate(cursor) {
      for (let i = 0; i < tests.length; i++)
        if ((tests[i] as Term).evaluate(cursor)) return (results[i] as Term).evaluate(cursor);
      return otherwise.evaluate(cursor);
    },
  };
}

export function coalesce(operands: readonly Term[]): Term | undefined {
  const terms = unified(operands);
  if (!terms?.[0]) return undefined;
  return {
    type: terms[0].type,
    evaluate(cursor) {
      let result: Value = null;
      // DuckDB may evaluate an operand that is not needed, if the query also has that operand elsewhere.
      for (const term of terms) {
        const value = term.evaluate(cursor);
        result ??= value;
      }
      return result;
    },
  };
}
