import { LRUCache } from 'lru-cache';
import { quoteName } from '../../duckdb/sql-text.js';
import type { SqlField, SqlType } from '../../duckdb/sql-type.js';
import { NULL_TYPE, sqlTypeFor } from '../../duckdb/sql-type.js';
import { Workspace } from '../../duckdb/workspace.js';
import { printExpression, printQuery } from '../parser.js';
import type { Node } from '../tree.js';
import { column, find, isColumn, NOTHING, rewriteAsync, selectFrom } from '../tree.js';

const DESCRIBED = new LRUCache<string, readonly SqlField[]>({ max: 2000 });

/** The types of these literals need no question to DuckDB, which matters in a long list. */
const LITERAL_KINDS: Readonly<Record<string, 'string' | 'integer' | 'long'>> = {
  VARCHAR: 'string',
  INTEGER: 'integer',
  BIGINT: 'long',
};

/** Makes a function that resolves to a test for a call of the functions that `where` picks from DuckDB's catalog. */
function callTest(where: string): () => Promise<(node: Node) => boolean> {
  let picked: Promise<Set<string>> | undefined;
  return async () => {
    picked ??= Workspace.ask(
      async (workspace) =>
        new Set(
          await workspace.texts(`SELECT DISTINCT function_name FROM duckdb_functions() WHERE ${where}`),
        ),
    );
    const names = await picked;
    return (node) => node.class === 'FUNCTION' && names.has(node.function_name ?? '');
  };
}

/** Resolves to a test for a call of one of DuckDB's aggregates, without OVER. */
export const aggregateTest = callTest("function_type = 'aggregate'");

/**
 * Resolves to a test for a call that depends on more than its arguments, as `now()` and `random()` do.
 * The catalog does not say so of `age` and `ago`, which read the clock, or of macros that raise an error.
 */
export const unstableTest = callTest(
  "stability <> 'CONSISTENT' OR regexp_matches(function_name, '^(age|ago|current_.*)$') OR contains(macro_definition, 'error')",
);

export const withType = (node: Node, type: SqlType): Node => ({ ...node, typed: () => type });

/** Asks DuckDB for the columns of a SELECT, in which columns of these names and types are in scope. */
export async function describe(select: Node, inScope: readonly SqlField[]): Promise<readonly SqlField[]> {
  const nulls = inScope.map(({ name, type }) => `CAST(NULL AS ${type.sql}) AS ${quoteName(name)}`);
  const key = JSON.stringify([select, nulls]);
  const known = DESCRIBED.get(key);
  if (known) return known;
  const sql = `SELECT described.* FROM (SELECT ${nulls.join(', ') || 1}), (${await printQuery(select)}) AS described`;
  const own =
    select.from_table === NOTHING
      ? `${await printQuery(select)} FROM (SELECT ${nulls.join(', ') || 1})`
      : sql;
  const fields = await Workspace.ask((workspace) => workspace.describe(own));
  DESCRIBED.set(key, fields);
  return fields;
}

/** Whether each evaluation of an expression may give another value. */
export const isVolatile = (node: Node) =>
  find(node, (part) => /^(random|uuid\w*|gen_random_uuid)$/.test(part.function_name ?? '')).length > 0;

/** Whether an expression has the same value for every row. */
export async function isConstant(node: Node): Promise<boolean> {
  const isAggregate = await aggregateTest();
  const varies = (part: Node) =>
    (isColumn(part) && part.typed !== undefined) ||
    part.class === 'SUBQUERY' ||
    part.class === 'WINDOW' ||
    isAggregate(part);
  return find(node, varies).length === 0 && !isVolatile(node);
}

/** Puts a column of the right type in the place of each part that depends on rows. Resolves to those columns too. */
export async function withStandIns<T extends Node>(root: T): Promise<{ node: T; standIns: SqlField[] }> {
  const isAggregate = await aggregateTest();
  const standIns: SqlField[] = [];
  const standIn = async (part: Node): Promise<Node> => {
    if (part.class === 'CONSTANT' || (await isConstant(part))) return part;
    const name = `stand-in ${standIns.length}`;
    standIns.push({ name, type: NULL_TYPE });
    const at = standIns.length - 1;
    standIns[at] = { name, type: await typeOf(part) };
    return column(name, part.alias);
  };
  const node = await rewriteAsync(root, (part) =>
    part !== root &&
    (part.typed || part.class === 'WINDOW' || isAggregate(part) || part.type === 'GROUPING_FUNCTION')
      ? standIn(part)
      : undefined,
  );
  return { node, standIns };
}

/** The type of a bound expression. It rejects if DuckDB cannot evaluate the expression. */
export async function typeOf(root: Node): Promise<SqlType> {
  if (root.typed) return root.typed();
  if (root.value?.is_null) return NULL_TYPE;
  const literal = root.class === 'CONSTANT' ? LITERAL_KINDS[root.value?.type.id ?? ''] : undefined;
  if (literal) return sqlTypeFor({ kind: literal });
  const { node, standIns } = await withStandIns(root);
  const [described] = await describe(selectFrom([{ ...node, alias: '' }], NOTHING), standIns);
  return (described as SqlField).type;
}

/** The value of a constant expression, as text. */
export async function constantText(node: Node): Promise<string | null> {
  const { value } = node;
  if (value?.is_null) return null;
  if (node.class === 'CONSTANT' && value?.type.id !== 'DECIMAL') return String(value?.value);
  const sql = `SELECT coalesce('=' || CAST(${await printExpression(node)} AS VARCHAR), '')`;
  const [text = ''] = await Workspace.ask((workspace) => workspace.texts(sql));
  return text === '' ? null : text.slice(1);
}
