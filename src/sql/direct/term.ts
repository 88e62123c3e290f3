// The values and types with which expressions are evaluated without DuckDB. See direct-select.ts for the reason.
import type { ColumnValues } from '../../duckdb/column-values.js';

/**
 * The types of DuckDB's that a term can have. `decimal` is only for a literal such as 1.5, whose value is the double that
 * DuckDB casts it to. `null` is the type of a bare NULL.
 */
export type TermType =
  'null' | 'boolean' | 'integer' | 'long' | 'decimal' | 'double' | 'string' | 'date' | 'timestamp';

/** A long is a bigint. A date or a timestamp is its milliseconds. */
export type Value = boolean | number | bigint | string | null;

/** Points at one row of each table in FROM. A position of -1 stands for the row of nulls of an outer join. */
export interface Cursor {
  readonly tables: readonly ColumnValues[];
  readonly positions: number[];
}

/** An expression as a JavaScript function. */
export interface Term {
  readonly type: TermType;
  readonly evaluate: (cursor: Cursor) => Value;
}

export const LEFT_TO_DUCKDB = Symbol('left to DuckDB');

/** Hands the whole batch to DuckDB. A term calls this for any value that needs a rule of DuckDB's, such as an overflow. */
export function leaveToDuckDb(): never {
  throw LEFT_TO_DUCKDB;
}

export const literal = (type: TermType, value: Value): Term => ({ type, evaluate: () => value });

/** A term that is null if its operand is. */
export function unary<T>(type: TermType, { evaluate }: Term, apply: (value: T) => Value): Term {
  return {
    type,
    evaluate(cursor) {
      const value = evaluate(cursor);
      return value === null ? null : apply(value as T);
    },
  };
}

/** A term that is null if either operand is. */
export function binary<T>(type: TermType, left: Term, right: Term, apply: (a: T, b: T) => Value): Term {
  return {
    type,
    evaluate(cursor) {
      const a = left.evaluate(cursor);
      const b = right.evaluate(cursor);
      return a === null || b === null ? null : apply(a as T, b as T);
    },
  };
}

/** DuckDB casts each of these types to any later one without being asked. */
const NUMBERS: readonly TermType[] = ['integer', 'long', 'decimal', 'double'];

export const isNumber = ({ type }: Term) => NUMBERS.includes(type);

/** Casts a term, if the cast widens a number or gives a NULL its type. */
export function widened(term: Term, type: TermType): Term | undefined {
  if (type === 'decimal') return undefined;
  if (term.type === type || term.type === 'null') return { ...term, type };
  if (type === 'long' && term.type === 'integer') return unary<number>(type, term, BigInt);
  return type === 'double' && isNumber(term) ? unary(type, term, Number) : undefined;
}

/** Casts terms to the type that DuckDB would give them all. */
export function unified(terms: readonly Term[]): Term[] | undefined {
  const types: TermType[] = terms.map(({ type }) => type).filter((type) => type !== 'null');
  const common = NUMBERS.findLast((type) => types.includes(type)) ?? types[0];
  return common && allOrNone(terms.map((term) => widened(term, common)));
}

export const allOrNone = <T>(items: readonly (T | undefined)[]) =>
  items.includes(undefined) ? undefined : (items as T[]);
