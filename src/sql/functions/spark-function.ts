import type { SqlType } from '../../duckdb/sql-type.js';

export interface Argument {
  /** Stands for the argument in DuckDB's SQL. It needs no parentheses, and may be used any number of times. */
  readonly sql: string;
  readonly type: SqlType;
  /** Its value as text, if it is a literal, or if it is among the function's `constants` and depends on no row. */
  readonly constant?: string | null | undefined;
  /** The name of the column or field that it is, or the alias that it was given. */
  readonly name?: string | undefined;
  /** For a lambda, the SQL names of its parameters. `sql` is then its body, in which a translation must bind them. */
  readonly parameters?: readonly string[] | undefined;
}

export interface Translating {
  /** The type to cast to. Only the entry `cast` has one. */
  readonly target?: SqlType | undefined;
  /** Warns, naming the function, that this call may not give Spark's result. `how` ends that sentence. */
  differs(how: string): void;
  /** Notes that version 1 ran this call with another result, so that state which it stored may not match. */
  corrected(): void;
}

/** How one of Spark's functions or operators is said in DuckDB's SQL. */
export interface SparkFunction {
  /**
   * Gives one expression, or undefined if it cannot take these arguments. DuckDB's own function of that name then runs
   * with a warning, if there is one. DuckDB's aggregates in the result get the call's DISTINCT, FILTER and OVER.
   */
  translate(args: readonly Argument[], call: Translating): string | undefined;
  /** The fewest and the most arguments. */
  readonly arity: readonly [number, number];
  /** The indexes of the arguments that are evaluated beforehand, such as a pattern or a schema. */
  readonly constants?: readonly number[];
  /** The types of the parameters of the lambda that follows these arguments. */
  parameterTypes?(before: readonly Argument[]): readonly SqlType[] | undefined;
  /**
   * Set for a generator, such as `explode`. It translates to a list of structs, each of which becomes a row with the
   * struct's fields as columns. `outer` gives a row of nulls for a list that is empty or null.
   */
  readonly generates?: 'inner' | 'outer';
  /** What never matches Spark, for the manual. Each call warns of it. */
  readonly difference?: string;
}

/**
 * By Spark's name in lower case. Operators go by DuckDB's symbols: `+`, `-` (also with one argument), `*`, `/`, `//`
 * for `div`, `%`, `||`, `&`, `|`, `~` and `^`, and `[]` for a subscript. For an operator, undefined leaves it as it is,
 * with no warning.
 */
export type FunctionTable = Readonly<Record<string, SparkFunction>>;

/** Evaluates `value` once, as the parameter `name` of `body`. */
export const letIn = (name: string, value: string, body: string) =>
  `list_transform([${value}], lambda ${name}: ${body})[1]`;
