import { entry } from '../entries.js';
import type { FunctionTable } from '../spark-function.js';
import { structOf } from './list-pieces.js';

const MOST_FIELDS = 1000;

export const STRUCTS: FunctionTable = {
  struct: entry([1, Infinity], (args) =>
    structOf(args.map(({ name, sql }, i) => [name ?? `col${i + 1}`, sql])),
  ),
  named_struct: entry(
    [2, 2 * MOST_FIELDS],
    (args) => {
      const fields = args.flatMap(({ constant }, i) => {
        const value = args[i + 1];
        return i % 2 === 0 && constant && value ? [[constant, value.sql] as const] : [];
      });
      return fields.length * 2 === args.length ? structOf(fields) : undefined;
    },
    Array.from({ length: MOST_FIELDS }, (_, i) => 2 * i),
  ),
};
