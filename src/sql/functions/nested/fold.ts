// Folds a list with DuckDB's `list_reduce`, around two of its limits.
//
// `list_reduce` reads the wrong row of a column that its lambda mentions, once the list of an earlier row has ended.
// With the rows (k = 10, []) and (k = 100, [1]), `(sum, x) -> sum + x + k` gives 11 for the second row, not 101.
// So each list is padded to one of a few lengths, and each length has its own branch of a CASE. The lists that one
// `list_reduce` sees then all end together.
//
// `list_reduce` also needs the items and the result to be of one type. So it works on structs that have room for both.
import type { SqlType } from '../../../duckdb/sql-type.js';
import { bind, each, failure, fieldAt, tupleOf, withName } from './list-pieces.js';

const LENGTHS = [8, 64, 512, 4096, 32_768, 262_144];

interface Folding {
  readonly list: string;
  readonly start: string;
  readonly resultType: SqlType;
  step(result: string, item: string): string;
}

export function fold({ list, start, resultType, step }: Folding): string {
  const slot = (result: string, item: string, used: string) =>
    tupleOf([`CAST(${result} AS ${resultType.sql})`, item, used]);
  return bind([list, start], (items, first) => {
    const merge = withName((sofar) => {
      const next = `${sofar}_next`;
      const [result, item] = [fieldAt(sofar, 0), fieldAt(next, 1)];
      return `lambda ${sofar}, ${next}: CASE WHEN ${fieldAt(next, 2)} THEN ${slot(step(result, item), item, 'true')} ELSE ${sofar} END`;
    });
    const branches = LENGTHS.map((length) => {
      const slots = each(`generate_series(0, ${length})`, (i) =>
        slot(`CASE WHEN ${i} = 0 THEN ${first} END`, `${items}[${i}]`, `${i} <= len(${items})`),
      );
      return `WHEN len(${items}) <= ${length} THEN ${fieldAt(`list_reduce(${slots}, ${merge})`, 0)}`;
    });
    const tooLong = failure(`aggregate takes an array of at most ${LENGTHS.at(-1)} items`);
    return `CASE ${branches.join(' ')} WHEN ${items} IS NOT NULL THEN ${tooLong} END`;
  });
}
