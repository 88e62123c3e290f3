import { LRUCache } from 'lru-cache';
import { sqlError } from '../duckdb/sql-text.js';
import { Workspace } from '../duckdb/workspace.js';
import type { Node } from './tree.js';
import { column, constant, field, idOf, NOTHING, rewrite, selectFrom } from './tree.js';

const PARSED = new LRUCache<string, Node>({ max: 2000 });

/** JSON would turn the double 1e6 into a whole number, which DuckDB does not take back. */
function exactDouble(node: Node | null): unknown {
  if (node?.class !== 'CONSTANT' || node.value?.type.id !== 'DOUBLE') return node;
  const child = constant(String(node.value.value));
  return { class: 'CAST', type: 'OPERATOR_CAST', alias: node.alias, child, cast_type: { id: 'DOUBLE' } };
}

export async function parseQuery(sql: string): Promise<Node> {
  const [json = ''] = await Workspace.ask((workspace) =>
    workspace.texts('SELECT json_serialize_sql(CAST($1 AS VARCHAR))', sql),
  );
  const parsed = JSON.parse(json, (name, value) =>
    name === 'query_location' ? undefined : exactDouble(value),
  );
  if (parsed.error) throw sqlError(`SQL: ${parsed.error_message}.`);
  return parsed.statements[0].node;
}

export async function printQuery(node: Node): Promise<string> {
  const json = JSON.stringify({ error: false, statements: [{ node }] });
  const [sql] = await Workspace.ask((workspace) =>
    workspace.texts('SELECT json_deserialize_sql(CAST($1 AS JSON))', json),
  );
  return sql as string;
}

export async function printExpression(node: Node): Promise<string> {
  return (await printQuery(selectFrom([{ ...node, alias: '' }], NOTHING))).slice('SELECT '.length);
}

/** In a template, a dotted name is a field of a lambda's parameter. In HAVING, DuckDB would take it for a table's column. */
const withFields = (template: Node): Node =>
  rewrite(template, ({ column_names: [name = '', ...fields] = [], alias }) =>
    fields.length > 0
      ? { ...fields.reduce((struct, one) => field(struct, one), column(name)), alias }
      : undefined,
  );

export async function parseTemplate(sql: string): Promise<Node> {
  const node = PARSED.get(sql) ?? withFields((await parseQuery(`SELECT ${sql}`)).select_list?.[0] as Node);
  PARSED.set(sql, node);
  return node;
}

/** How a template names its argument at an index. */
export const slot = (index: number) => `"argument#${index}"`;

export function slotIndex(node: Node): number | undefined {
  const index = /^argument#(\d+)$/.exec(idOf(node) ?? '')?.[1];
  return index === undefined ? undefined : Number(index);
}

export const withArguments = <T>(template: T, args: readonly Node[]): T =>
  rewrite(template, (node) => {
    const argument = args[slotIndex(node) ?? -1];
    return argument && { ...argument, alias: node.alias };
  });

/** An expression in DuckDB's SQL, with nodes put in as they are. */
export async function expression(
  parts: TemplateStringsArray,
  ...values: readonly (Node | string | number)[]
): Promise<Node> {
  const text = parts.reduce((sql, part, i) => {
    const value = values[i - 1];
    return sql + (typeof value === 'object' ? slot(i - 1) : value) + part;
  });
  return withArguments(await parseTemplate(text), values as readonly Node[]);
}
