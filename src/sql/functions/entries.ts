// Short ways to write the entries of a table.

import { sqlError } from '../../duckdb/sql-text.js';
import type { SqlType } from '../../duckdb/sql-type.js';
import { show } from '../../show.js';
import { coerced } from './casts.js';
import type { Argument, SparkFunction, Translating } from './spark-function.js';
import { shared } from './sql-pieces.js';

type Arguments<N, Known extends Argument[] = []> = Known['length'] extends N
  ? readonly [...Known, ...Argument[]]
  : Arguments<N, [...Known, Argument]>;

/** An entry whose first `fewest` arguments are known to be there. */
export function entry<N extends number>(
  [fewest, most]: readonly [N, number],
  translate: (args: Arguments<N>, call: Translating) => string | undefined,
  constants: readonly number[] = [],
): SparkFunction {
  return { arity: [fewest, most], constants, translate: translate as SparkFunction['translate'] };
}

/** Like `shared`, for several values. */
export function sharing(values: readonly string[], body: (...values: string[]) => string): string {
  const [first, ...rest] = values;
  if (first === undefined) return body();
  return shared(first, (value) => sharing(rest, (...others) => body(value, ...others)));
}

/** An entry whose arguments are cast to `types`. Those from `fewest` on may be left out. */
export function typed(
  types: readonly SqlType[],
  body: (...values: string[]) => string,
  fewest = types.length,
): SparkFunction {
  return {
    arity: [fewest, types.length],
    translate: (args, call) =>
      sharing(
        args.map((argument, i) => coerced(argument, types[i] ?? argument.type, call)),
        body,
      ),
  };
}

/** Marks a function for which version 1 gave another value or type, for at least some input. */
export const corrected = (original: SparkFunction): SparkFunction => ({
  ...original,
  translate(args, call) {
    const sql = original.translate(args, call);
    if (sql !== undefined) call.corrected();
    return sql;
  },
});

/** One entry under several names, which are separated by spaces. */
export const named = (names: string, shared: SparkFunction) =>
  Object.fromEntries(names.split(' ').map((name) => [name, shared]));

/** The value of an argument that has to be known before any row is read. */
export function constantOf({ constant }: Argument, what: string): string | null {
  if (constant === undefined) throw sqlError(`${what} must be a literal.`);
  return constant;
}

export const unsupported = (what: string, value: string, supported: string) =>
  sqlError(`${what} ${show(value)} is not supported. Use ${supported}.`);
