import { sqlError } from '../../duckdb/sql-text.js';
import type { SqlField, SqlType } from '../../duckdb/sql-type.js';
import { NULL_TYPE } from '../../duckdb/sql-type.js';
import { show } from '../../show.js';
import { expression } from '../parser.js';
import type { Node } from '../tree.js';
import { allOf, column, idOf, isTable, NOTHING, STAR, selectFrom, subquery, table } from '../tree.js';
import { withCoercedText } from './coercion.js';
import { bindWithin } from './expressions.js';
import { generatedColumns, isGenerator } from './generators.js';
import type { Binder, Scope, ScopeColumn } from './scope.js';
import { lookUp, newColumn, unknownColumn } from './scope.js';
import { describe, typeOf, withStandIns, withType } from './types.js';

export interface BoundFrom {
  readonly node: Node;
  readonly columns: readonly ScopeColumn[];
}

/** Gives each column of a table an id, under the names that its alias lists. */
function relationOf(from: Node, fields: readonly SqlField[], binder: Binder) {
  const names = from.column_name_alias ?? [];
  const relation = from.alias || from.table_name || from.function?.function_name || '';
  if (names.length > fields.length)
    throw sqlError(
      `The table ${show(relation)} has ${fields.length} columns, but ${names.length} names are given.`,
    );
  const columns = fields.map(({ name, type }, i) => {
    const repeats = fields.slice(0, i).filter((one) => one.name.toLowerCase() === name.toLowerCase()).length;
    return newColumn(binder, relation, {
      name: names[i] ?? (repeats > 0 ? `${name}_${repeats}` : name),
      type,
    });
  });
  return { columns, ids: columns.map(({ node }) => idOf(node) as string) };
}

/** The ids of all the columns that a bound FROM gives. */
export function idsOfFrom(from: Node): string[] {
  if (from.type !== 'JOIN') return [...(from.column_name_alias ?? [])];
  const keepsRight = from.join_type !== 'SEMI' && from.join_type !== 'ANTI';
  return [...idsOfFrom(from.left as Node), ...(keepsRight ? idsOfFrom(from.right as Node) : [])];
}

/** Where DuckDB and Spark name a table's first column differently, a query may use DuckDB's name too. */
const hiddenAs = (name: string, [first]: readonly ScopeColumn[]) =>
  first ? [{ ...first, name, hidden: true }] : [];

/** For VALUES, table functions and PIVOT, whose columns only DuckDB knows. */
async function bindDescribed(from: Node, outer: Scope | undefined, binder: Binder): Promise<BoundFrom> {
  const source = from.source && (await bindFrom(from.source, outer, binder));
  const visible = source?.columns.filter(({ hidden }) => !hidden) ?? [];
  const scope = { columns: visible.map((one) => ({ ...one, node: column(one.name) })), outer };
  const plain = { ...from, source: undefined, function: undefined, alias: '', column_name_alias: [] };
  const call = from.function && {
    ...from.function,
    children: await bindWithin(from.function.children, scope, binder),
  };
  const bound = { ...(source ? plain : await bindWithin(plain, scope, binder)), function: call };
  const sourceOf = (items: readonly Node[], rows: Node) =>
    source &&
    subquery(
      selectFrom(
        items.map((item, i) => ({ ...item, alias: visible[i]?.name })),
        rows,
      ),
    );
  const nulls = await Promise.all(
    visible.map(async ({ node }) => expression`CAST(NULL AS ${(await typeOf(node)).sql})`),
  );
  const { node: probe, standIns } = source
    ? { node: { ...bound, source: sourceOf(nulls, NOTHING) }, standIns: [] }
    : await withStandIns(bound);
  const described = await describe(selectFrom([STAR], probe), standIns);
  const isValues = from.type === 'EXPRESSION_LIST';
  const isRange = call?.function_name === 'range' && !from.column_name_alias?.length;
  const fields = described.map((one, i) => ({
    ...one,
    name: isValues ? `col${i + 1}` : isRange ? 'id' : one.name,
  }));
  const { columns, ids } = relationOf(from, fields, binder);
  const rows = {
    ...bound,
    source:
      source &&
      sourceOf(
        visible.map(({ node }) => node),
        source.node,
      ),
  };
  const alias = isRange ? hiddenAs('range', columns) : [];
  return { node: subquery(selectFrom([STAR], rows), ids), columns: [...columns, ...alias] };
}

/** A generator in FROM, which may name the columns before it. LATERAL VIEW OUTER passes the parser as a LEFT JOIN. */
async function bindGenerator(
  left: BoundFrom,
  from: Node,
  isOuter: boolean,
  outer: Scope | undefined,
  binder: Binder,
): Promise<BoundFrom> {
  const scope = { columns: left.columns, outer };
  const generated = await generatedColumns(
    from.function as Node,
    from.column_name_alias ?? [],
    scope,
    binder,
    isOuter,
  );
  const fields = generated.map(({ name, node }) => ({ name, type: node.typed?.() as SqlType }));
  const { columns, ids } = relationOf(from, fields, binder);
  const kept = idsOfFrom(left.node);
  const items = [...kept.map((id) => withType(column(id), NULL_TYPE)), ...generated.map(({ node }) => node)];
  return {
    node: subquery(selectFrom(items, left.node), [...kept, ...ids]),
    columns: [...left.columns, ...columns],
  };
}

/** USING and NATURAL become a condition. As in Spark, their columns come first and once. */
async function withSharedColumns(
  join: Node,
  left: BoundFrom,
  right: BoundFrom,
  binder: Binder,
): Promise<BoundFrom> {
  const names =
    join.ref_type === 'NATURAL'
      ? left.columns.filter(({ name, hidden }) => !hidden && lookUp(right, [name])).map(({ name }) => name)
      : (join.using_columns ?? []);
  const [shared, equalities, used]: [ScopeColumn[], Node[], ScopeColumn[]] = [[], [], []];
  for (const name of names) {
    const [a, b] = [left, right].map((side) => {
      const found = lookUp(side, [name])?.found;
      if (!found) throw unknownColumn(side, [name]);
      return found;
    }) as [ScopeColumn, ScopeColumn];
    const either = await expression`coalesce(${a.node}, ${b.node})`;
    const node =
      join.join_type === 'FULL'
        ? withType(either, await typeOf(either))
        : (join.join_type === 'RIGHT' ? b : a).node;
    shared.push({ name: a.name, relation: '', node });
    equalities.push(await withCoercedText(await expression`${a.node} = ${b.node}`, binder));
    used.push(a, b);
  }
  const ref_type = join.ref_type === 'NATURAL' ? 'REGULAR' : join.ref_type;
  const own = [...left.columns, ...right.columns].map((one) =>
    used.includes(one) ? { ...one, hidden: true } : one,
  );
  return {
    node: { ...join, ref_type, using_columns: [], condition: allOf(equalities) },
    columns: [...shared, ...own],
  };
}

async function bindJoin(from: Node, outer: Scope | undefined, binder: Binder): Promise<BoundFrom> {
  const left = await bindFrom(from.left as Node, outer, binder);
  if (isGenerator(from.right?.function)) {
    if (from.condition && from.condition.class !== 'CAST')
      throw sqlError('A join to a generator takes no condition. Use WHERE.');
    return bindGenerator(left, from.right as Node, from.join_type === 'LEFT', outer, binder);
  }
  const right = await bindFrom(from.right as Node, { columns: left.columns, outer }, binder);
  const join = { ...from, left: left.node, right: right.node };
  const both = [...left.columns, ...right.columns];
  const { node, columns } =
    from.ref_type === 'NATURAL' || from.using_columns?.length
      ? await withSharedColumns(join, left, right, binder)
      : {
          node: { ...join, condition: await bindWithin(from.condition, { columns: both, outer }, binder) },
          columns: both,
        };
  return { node, columns: from.join_type === 'SEMI' || from.join_type === 'ANTI' ? left.columns : columns };
}

/** Binds a FROM clause, in which every table then lists the ids of its columns as its aliases. */
export async function bindFrom(from: Node, outer: Scope | undefined, binder: Binder): Promise<BoundFrom> {
  if (from.type === 'EMPTY') return { node: from, columns: [] };
  if (from.type === 'JOIN') return bindJoin(from, outer, binder);
  if (isGenerator(from.function))
    return bindGenerator({ node: NOTHING, columns: [] }, from, false, outer, binder);
  if (isTable(from)) {
    const { columns, ids } = relationOf(from, await binder.columnsOf(from.table_name ?? ''), binder);
    return { node: { ...from, ...table(from.table_name ?? '', ids) }, columns };
  }
  if (!from.subquery) return bindDescribed(from, outer, binder);
  const inner = await binder.bindQuery(from.subquery.node, outer, binder);
  const { columns, ids } = relationOf(from, inner.fields, binder);
  const isValues = from.subquery.node.from_table?.type === 'EXPRESSION_LIST' && columns[0]?.name === 'col1';
  const alias = isValues ? hiddenAs('col0', columns) : [];
  return { node: { ...from, ...subquery(inner.node, ids) }, columns: [...columns, ...alias] };
}
