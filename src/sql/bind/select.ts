import { sqlError } from '../../duckdb/sql-text.js';
import type { SqlField } from '../../duckdb/sql-type.js';
import { TIMESTAMP } from '../functions/sql-pieces.js';
import { expression } from '../parser.js';
import type { Node } from '../tree.js';
import {
  column,
  constant,
  find,
  idOf,
  isColumn,
  nameOf,
  rewrite,
  rewriteAsync,
  sameExpression,
} from '../tree.js';
import { castAs } from './coercion.js';
import { asValue, bindExpression, bindWithin, calledName, isExpression } from './expressions.js';
import { bindFrom } from './from.js';
import { ALIAS_SEPARATOR, generatedColumns, isGenerator } from './generators.js';
import { isWindowCall, lastMoment, WINDOW_TYPE, windowCallOf } from './group-window.js';
import type { Binder, BoundQuery, Scope, ScopeColumn } from './scope.js';
import { lookUp, newColumn, starColumns } from './scope.js';
import { aggregateTest, typeOf } from './types.js';
import { writtenAs, writtenName } from './written.js';

const ordinalOf = (node: Node) =>
  node.class === 'CONSTANT' && node.value?.type.id === 'INTEGER' ? Number(node.value.value) : undefined;

async function nameOfItem(item: Node, bound: Node, scope: Scope): Promise<string> {
  if (item.alias) return item.alias;
  if (isWindowCall(item)) return calledName(item);
  // A column keeps its own spelling.
  const own =
    isColumn(item) &&
    scope.columns.find(({ node }) => idOf(node) !== undefined && idOf(node) === idOf(bound));
  if (own && own.name.toLowerCase() === nameOf(item)) return own.name;
  const name = item.column_names?.at(-1) ?? (await writtenName(item));
  return name === 'count_star()'
    ? 'count(1)'
    : name.replace(/ AS (DOUBLE|DATE|TINYINT|BLOB)\)/g, ' AS "$1")');
}

/** DuckDB's `COLUMNS('pattern')` repeats the item around it for each column that it matches. */
async function bindForEachColumn(item: Node, star: Node, scope: Scope, binder: Binder): Promise<Node[]> {
  const pattern = star.expr ? star.expr.value?.value : '';
  if (typeof pattern !== 'string') throw sqlError('COLUMNS takes a star or a regular expression.');
  const items: Node[] = [];
  for (const { name, relation } of starColumns(scope, star)) {
    if (!new RegExp(pattern).test(name)) continue;
    const named = { ...column(name), column_names: relation ? [relation, name] : [name] };
    const one = rewrite(item, (node) => (node === star ? named : undefined));
    items.push(...(await bindItem({ ...one, alias: item.alias || name }, scope, binder)));
  }
  return items;
}

/** Binds one item of a SELECT, which a star or a generator makes several. Each has its name as its alias. */
async function bindItem(item: Node, scope: Scope, binder: Binder): Promise<Node[]> {
  if (item.class === 'STAR' && !item.columns) {
    const items: Node[] = [];
    for (const { name, node } of starColumns(scope, item)) {
      const other = item.replace_list?.find(({ key }) => key.toLowerCase() === name.toLowerCase())?.value;
      items.push({ ...(other ? await bindExpression(other, scope, binder) : node), alias: name });
    }
    return items;
  }
  if (isGenerator(item)) {
    const columns = await generatedColumns(
      item,
      item.alias ? item.alias.split(ALIAS_SEPARATOR) : [],
      scope,
      binder,
    );
    return columns.map(({ name, node }) => ({ ...node, alias: name }));
  }
  const [star] = find(item, (node) => node.class === 'STAR' && Boolean(node.columns));
  if (star) return bindForEachColumn(item, star, scope, binder);
  const bound = await bindExpression(asValue(item), scope, binder);
  return [{ ...bound, alias: await nameOfItem(item, bound, scope), writtenItem: writtenAs(item, binder) }];
}

/** The scope of a SELECT, with the column of its window if it has one. */
async function scopeOf(
  select: Node,
  columns: readonly ScopeColumn[],
  outer: Scope | undefined,
  binder: Binder,
) {
  const call = windowCallOf(select);
  if (!call) return { scope: { columns, outer } };
  const given = await bindExpression(call.time, { columns, outer }, binder);
  const { sql, kind } = await typeOf(given);
  const time =
    sql === WINDOW_TYPE.sql
      ? await lastMoment(given)
      : kind === 'timestamp'
        ? given
        : kind === 'string'
          ? await castAs(given, TIMESTAMP, binder)
          : await expression`CAST(${given} AS TIMESTAMP)`;
  const own = newColumn(binder, '', { name: call.name, type: WINDOW_TYPE });
  const earlier = columns.map((one) =>
    one.name.toLowerCase() === call.name ? { ...one, hidden: true } : one,
  );
  const found = {
    id: idOf(own.node) as string,
    time: { ...time, writtenItem: writtenAs(call.time, binder) },
    window: call.window,
  };
  return { scope: { columns: [...earlier, own], outer, window: own.node }, groupWindow: () => found };
}

async function bindGroups(
  select: Node,
  items: readonly Node[],
  scope: Scope,
  binder: Binder,
): Promise<Node[]> {
  const isAggregate = await aggregateTest();
  if (select.aggregate_handling === 'FORCE_AGGREGATES')
    return items.filter(
      (item) => find(item, (node) => isAggregate(node) || node.class === 'WINDOW').length === 0,
    );
  const groups: Node[] = [];
  for (const group of select.group_expressions ?? []) {
    const ordinal = ordinalOf(group);
    const item = ordinal === undefined ? undefined : items[ordinal - 1];
    if (ordinal !== undefined && !item)
      throw sqlError(`GROUP BY ${ordinal} names no column, as there are ${items.length}.`);
    const isAlias = group.column_names?.length === 1 && !lookUp(scope, group.column_names);
    const aliased = isAlias ? items.find(({ alias }) => alias?.toLowerCase() === nameOf(group)) : undefined;
    groups.push(
      item ??
        aliased ?? { ...(await bindExpression(group, scope, binder)), writtenItem: writtenAs(group, binder) },
    );
  }
  return groups;
}

/** In ORDER BY, a name is first that of a result column. */
export function bindModifiers(
  modifiers: Node['modifiers'],
  names: readonly string[],
  scope: Scope,
  binder: Binder,
) {
  return rewriteAsync(modifiers ?? [], (node) => {
    if (!isExpression(node)) return undefined;
    const index =
      node.column_names?.length === 1 ? names.findIndex((name) => name.toLowerCase() === nameOf(node)) : -1;
    if (index >= 0) return Promise.resolve(constant(index + 1));
    return node.class === 'STAR' ? Promise.resolve(node) : bindExpression(node, scope, binder);
  });
}

export async function bindSelect(
  select: Node,
  outer: Scope | undefined,
  binder: Binder,
): Promise<BoundQuery> {
  const from = await bindFrom(select.from_table as Node, outer, binder);
  const { scope: own, groupWindow } = await scopeOf(select, from.columns, outer, binder);
  const items: Node[] = [];
  const aliases = (name: string) => {
    const item = items.find(({ alias }) => alias?.toLowerCase() === name.toLowerCase());
    return item && Promise.resolve(item);
  };
  const scope: Scope = { ...own, aliases, groups: select.group_expressions };
  for (const item of select.select_list ?? []) items.push(...(await bindItem(item, scope, binder)));
  // A constant in GROUP BY would be taken for a position.
  const groups = await Promise.all(
    (await bindGroups(select, items, scope, binder)).map(async (group) => ({
      ...(group.class === 'CONSTANT'
        ? { ...(await expression`coalesce(${group})`), writtenItem: group.writtenItem }
        : group),
      alias: '',
    })),
  );
  const isKey = (node: Node) => groups.some((group) => sameExpression(group, node));
  const keyFor = (written: Node) =>
    groups[
      select.group_expressions?.findIndex(
        (group) => group.class === 'FUNCTION' && sameExpression(group, written),
      ) ?? -1
    ];
  const names = items.map(({ alias = '' }) => alias);
  const node: Node = {
    ...select,
    select_list: items,
    from_table: from.node,
    where_clause: await bindWithin(select.where_clause, scope, binder),
    group_expressions: groups,
    group_sets:
      select.aggregate_handling === 'FORCE_AGGREGATES' && groups.length > 0
        ? [[...groups.keys()]]
        : select.group_sets,
    aggregate_handling: 'STANDARD_HANDLING',
    having: await bindWithin(select.having, { ...scope, prefersAlias: (one) => !isKey(one), keyFor }, binder),
    qualify: await bindWithin(select.qualify, scope, binder),
    modifiers: await bindModifiers(select.modifiers, names, { ...scope, prefersAlias: () => true }, binder),
    groupWindow,
  };
  const fields: SqlField[] = [];
  for (const item of items) fields.push({ name: item.alias ?? '', type: await typeOf(item) });
  return { node, fields };
}
