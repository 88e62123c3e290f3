import { sqlError } from '../../duckdb/sql-text.js';
import { SPARK_FUNCTIONS } from '../functions/spark-functions.js';
import { expression } from '../parser.js';
import type { Node } from '../tree.js';
import { field } from '../tree.js';
import { bindExpression, calledName } from './expressions.js';
import type { Binder, Scope, ScopeColumn } from './scope.js';
import { typeOf, withType } from './types.js';

/** The dialect joins the names of `AS (a, b)` with this. */
export const ALIAS_SEPARATOR = '\x1f';

export const isGenerator = (node: Node | undefined) =>
  node?.class === 'FUNCTION' && SPARK_FUNCTIONS.get(calledName(node))?.generates !== undefined;

/** The columns that a generator such as `explode` gives. In a SELECT, DuckDB unnests them side by side and in order. */
export async function generatedColumns(
  call: Node,
  names: readonly string[],
  scope: Scope,
  binder: Binder,
  isOuter = false,
): Promise<ScopeColumn[]> {
  const name = calledName(call);
  const list = await bindExpression({ ...call, alias: '' }, scope, binder);
  const type = await typeOf(list);
  const fields = type.kind === 'array' && type.element.kind === 'struct' ? type.element.fields : [];
  if (names.length > 0 && names.length !== fields.length)
    throw sqlError(
      `${name} gives ${fields.length} columns here, but ${names.length} names are given. Write them as AS (a, b).`,
    );
  const rows =
    isOuter || SPARK_FUNCTIONS.get(name)?.generates === 'outer'
      ? await expression`unnest(CASE WHEN len(${list}) > 0 THEN ${list} ELSE [NULL] END)`
      : await expression`unnest(${list})`;
  return fields.map((one, i) => ({
    name: names[i] ?? one.name,
    relation: '',
    node: withType(field(rows, one.name), one.type),
  }));
}
