// DuckDB's lambdas, written as TypeScript functions from the SQL of a parameter to the SQL of a body.
import { quoteName, quoteText } from '../../../duckdb/sql-text.js';
import { letIn } from '../spark-function.js';
import { unlessNull } from '../sql-pieces.js';

let depth = 0;

/** A parameter is named after its depth, so it hides no parameter in use and one call always gives one text. */
export function withName(body: (name: string) => string): string {
  try {
    return body(`_nested${++depth}`);
  } finally {
    depth--;
  }
}

/** Gets an item and its position, which counts from 1. */
type OnItem = (item: string, position: string) => string;

const lambda = (body: OnItem) =>
  withName((item) => `lambda ${item}${body.length > 1 ? `, ${item}_at` : ''}: ${body(item, `${item}_at`)}`);

export const each = (list: string, body: OnItem) => `list_transform(${list}, ${lambda(body)})`;
export const keep = (list: string, test: OnItem) => `list_filter(${list}, ${lambda(test)})`;

export const fieldAt = (struct: string, index: number) => `struct_extract_at(${struct}, ${index + 1})`;

export const structOf = (fields: readonly (readonly [name: string, value: string])[]) =>
  `struct_pack(${fields.map(([name, value]) => `${quoteName(name)} := ${value}`).join(', ')})`;

export const tupleOf = (values: readonly string[]) => structOf(values.map((value, i) => [`f${i}`, value]));

/**
 * Evaluates each value once, outside `body`. DuckDB allows no subquery in a lambda, so an argument has to pass through
 * here before it is used in `each` or `keep`.
 */
export function bind(values: readonly string[], body: (...values: string[]) => string): string {
  return withName((name) =>
    values.length === 1
      ? letIn(name, `${values[0]}`, body(name))
      : letIn(name, tupleOf(values), body(...values.map((_, i) => fieldAt(name, i)))),
  );
}

export const withoutNulls = (list: string) => keep(list, (item) => `${item} IS NOT NULL`);
export const hasNull = (list: string) => `(list_count(${list}) < len(${list}))`;

/** Keeps the first of equal items, a null included. DuckDB's `list_distinct` loses the order and the null. */
export const distinctItems = (list: string) =>
  bind([list], (items) => keep(items, (item, at) => `list_position(${items}, ${item}) = ${at}`));

/** Joins texts and passes over nulls. */
export const joinTexts = (list: string, separator: string) =>
  bind([list], (texts) =>
    unlessNull([texts], `coalesce(list_aggregate(${texts}, 'string_agg', ${quoteText(separator)}), '')`),
  );

export const failure = (message: string) => `error(${quoteText(message)})`;
