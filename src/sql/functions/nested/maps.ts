import { quoteText } from '../../../duckdb/sql-text.js';
import { castTo } from '../casts.js';
import { arrayType, unified } from '../common-type.js';
import { corrected, entry } from '../entries.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { TEXT, unlessNull } from '../sql-pieces.js';
import { searching } from './array-sets.js';
import { bind, each, fieldAt, hasNull, tupleOf } from './list-pieces.js';

const unchanged = (name: string) =>
  entry([1, 1], ([{ sql, type }]) => (type.kind === 'map' ? `${name}(${sql})` : undefined));

const pattern = (given: Argument | undefined, usual: string) =>
  given ? castTo(given, TEXT) : quoteText(usual);

function pairFrom(text: string, separator: string): string {
  const pieces = `regexp_split_to_array(${text}, ${separator})`;
  return bind([pieces], (parts) =>
    tupleOf([
      `${parts}[1]`,
      `CASE WHEN len(${parts}) > 1 THEN substring(regexp_replace(${text}, ${separator}, ''), length(${parts}[1]) + 1) END`,
    ]),
  );
}

export const MAPS: FunctionTable = {
  map: entry([0, Infinity], (args, call) => {
    if (args.length === 2 && args.every(({ type }) => type.kind === 'array' || type.kind === 'null')) {
      call.differs('it pairs the items of two arrays, where Spark makes one entry whose key is an array');
      return `map(${args.map(({ sql }) => sql).join(', ')})`;
    }
    const [keys, values] = [0, 1].map((side) => unified(args.filter((_, i) => i % 2 === side)));
    if (!keys || keys.length !== values?.length) return undefined;
    return `map(list_value(${keys.join(', ')}), list_value(${values.join(', ')}))`;
  }),
  map_from_arrays: entry([2, 2], ([keys, values]) => `map(${keys.sql}, ${values.sql})`),
  map_from_entries: entry([1, 1], ([{ sql, type }]) => {
    if (type.kind !== 'array' || type.element.kind !== 'struct' || type.element.fields.length !== 2)
      return undefined;
    return bind([sql], (pairs) => {
      const [keys, values] = [0, 1].map((side) => each(pairs, (pair) => fieldAt(pair, side)));
      return `CASE WHEN NOT ${hasNull(pairs)} THEN map(${keys}, ${values}) END`;
    });
  }),
  map_keys: unchanged('map_keys'),
  map_values: unchanged('map_values'),
  map_entries: unchanged('map_entries'),
  map_contains_key: entry([2, 2], ([{ sql, type }, key]) =>
    type.kind === 'map'
      ? searching(
          { sql: `map_keys(${sql})`, type: arrayType(type.key) },
          key,
          (keys, sought) => `list_contains(${keys}, ${sought})`,
        )
      : undefined,
  ),
  map_concat: corrected(
    entry([0, Infinity], (args) => {
      const maps = args.every(({ type }) => type.kind === 'map') ? unified(args) : undefined;
      if (!maps || maps.length < 2) return maps && (maps[0] ?? 'map()');
      return bind(maps, (...all) => unlessNull(all, `map_concat(${all.join(', ')})`));
    }),
  ),
  str_to_map: entry([1, 3], ([text, betweenPairs, inPair]) =>
    bind([castTo(text, TEXT), pattern(betweenPairs, ','), pattern(inPair, ':')], (all, outer, inner) => {
      const pairs = each(`regexp_split_to_array(${all}, ${outer})`, (pair) => pairFrom(pair, inner));
      return unlessNull([all, outer, inner], `map_from_entries(${pairs})`);
    }),
  ),
};
