import { castTo } from './casts.js';
import { corrected, entry, named, sharing, typed } from './entries.js';
import type { Argument, FunctionTable, Translating } from './spark-function.js';
import { BOOLEAN, DOUBLE, INT, TEXT } from './sql-pieces.js';
import { typeOfComparedText, yieldsToText } from './text-beside.js';

const isText = ({ type }: Argument) => type.kind === 'string';

/** Gives the SQL of a call's possible results. They all become text if one is text and another yields to text. */
export function alike(values: readonly Argument[], call: Translating): string[] {
  if (!values.some(isText) || !values.some(({ type }) => yieldsToText(type)))
    return values.map(({ sql }) => sql);
  call.corrected();
  return values.map((value) => castTo(value, TEXT));
}

/** Gives the SQL of the two sides of a comparison, with a cast for a side that is text. */
function compared(a: Argument, b: Argument): string[] {
  const side = (own: Argument, { type }: Argument) =>
    isText(own) && type.kind !== 'null' ? castTo(own, typeOfComparedText(type)) : own.sql;
  return [side(a, b), side(b, a)];
}

const equalOrBothNull = (a: Argument, b: Argument) => `(${compared(a, b).join(' IS NOT DISTINCT FROM ')})`;

function choice(condition: string, results: readonly Argument[], call: Translating): string {
  const [yes, no] = alike(results, call);
  return `CASE WHEN ${condition} THEN ${yes} ELSE ${no} END`;
}

/** `decode(value, search, result, …, default)`. */
export function decodeCases(value: Argument, rest: readonly Argument[], call: Translating): string {
  const searches = rest.filter((_, i) => i % 2 === 0 && i + 1 < rest.length);
  // If the call has no default, Spark uses a null of the type string.
  const otherwise = rest.length % 2 === 0 ? [{ sql: 'NULL', type: TEXT }] : rest.slice(-1);
  const results = alike([...rest.filter((_, i) => i % 2 === 1), ...otherwise], call);
  const cases = searches.map((search, i) => `WHEN ${equalOrBothNull(value, search)} THEN ${results[i]}`);
  return `CASE ${cases.join(' ')} ELSE ${results.at(-1)} END`;
}

const firstNotNull = (args: readonly Argument[], call: Translating) =>
  `coalesce(${alike(args, call).join(', ')})`;

const extreme = (name: string) =>
  entry([1, Infinity], (args) => `${name}(${args.map(({ sql }) => sql).join(', ')})`);

export const CONDITIONALS: FunctionTable = {
  coalesce: entry([1, Infinity], firstNotNull),
  ...named('nvl ifnull', entry([2, 2], firstNotNull)),
  nvl2: entry([3, 3], ([value, ...results], call) => choice(`${value.sql} IS NOT NULL`, results, call)),
  if: entry([3, 3], ([condition, ...results], call) => choice(castTo(condition, BOOLEAN), results, call)),
  nullif: entry([2, 2], ([a, b]) => `CASE WHEN ${compared(a, b).join(' = ')} THEN NULL ELSE ${a.sql} END`),
  nanvl: entry([2, 2], ([a, b]) => {
    const type = a.type.kind === 'float' && b.type.kind === 'float' ? a.type : DOUBLE;
    return sharing([castTo(a, type)], (x) => `CASE WHEN isnan(${x}) THEN ${castTo(b, type)} ELSE ${x} END`);
  }),
  elt: entry([2, Infinity], ([index, ...values], call) => {
    const binary = values.every(({ type }) => type.kind === 'binary');
    const cases = values.map(
      (value, i) => `WHEN ${i + 1} THEN ${binary ? value.sql : castTo(value, TEXT, call)}`,
    );
    return `CASE ${castTo(index, INT)} ${cases.join(' ')} END`;
  }),
  greatest: extreme('greatest'),
  least: extreme('least'),
  isnull: entry([1, 1], ([value]) => `(${value.sql} IS NULL)`),
  isnotnull: entry([1, 1], ([value]) => `(${value.sql} IS NOT NULL)`),
  isnan: corrected(typed([DOUBLE], (x) => `coalesce(isnan(${x}), false)`)),
  equal_null: entry([2, 2], ([a, b]) => equalOrBothNull(a, b)),
};
