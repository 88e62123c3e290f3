import type { SqlField } from '../../duckdb/sql-type.js';
import { Workspace } from '../../duckdb/workspace.js';
import { Once, warn } from '../../warnings.js';
import type { Node } from '../tree.js';
import { column } from '../tree.js';
import type { Views } from '../views.js';
import { fieldsOf, noSuchView } from '../views.js';
import type { Binder, BoundQuery, Scope } from './scope.js';
import { bindModifiers, bindSelect } from './select.js';
import { withType } from './types.js';

/*
 * A query on a stream is cut into steps, and its parts then no longer see each other's names. `max(n)` and `max(item.n)`
 * must stay two aggregates, and `ORDER BY n` must still mean the alias. So a statement is bound once, before it is cut.
 *
 * Binding expands stars, resolves every column, alias and field, and translates Spark's functions with the types of
 * their arguments. The result is again a tree that DuckDB can run, on a table as in a step.
 *
 * Invariant: in a bound tree, each column is a single id that no other column of the statement has.
 */

/** The types that the sides of a set operation have in common. */
export async function commonFields(
  left: readonly SqlField[],
  right: readonly SqlField[],
): Promise<SqlField[]> {
  const fields: SqlField[] = [];
  for (const [i, { name, type }] of left.entries()) {
    const other = right[i]?.type ?? type;
    const sides = [type, other].map(
      ({ sql, kind }) => `SELECT ${kind === 'null' ? 'NULL' : `CAST(NULL AS ${sql})`}`,
    );
    const isSame = other.sql === type.sql && other.kind === type.kind;
    const [common] = isSame
      ? []
      : await Workspace.ask((workspace) => workspace.describe(sides.join(' UNION ALL ')));
    fields.push({ name, type: common?.type ?? type });
  }
  return fields;
}

function withTable(
  binder: Binder,
  name: string,
  fields: readonly SqlField[],
  aliases: readonly string[] = [],
): Binder {
  const named = fields.map((one, i) => ({ ...one, name: aliases[i] ?? one.name }));
  return {
    ...binder,
    columnsOf: async (wanted) =>
      wanted.toLowerCase() === name.toLowerCase() ? named : binder.columnsOf(wanted),
  };
}

async function bindSetOperation(query: Node, outer: Scope | undefined, binder: Binder): Promise<BoundQuery> {
  const left = await bindQuery(query.left as Node, outer, binder);
  const recursing = query.cte_name ? withTable(binder, query.cte_name, left.fields, query.aliases) : binder;
  const right = await bindQuery(query.right as Node, outer, recursing);
  const isByName = query.setop_type === 'UNION_BY_NAME';
  const named = (fields: readonly SqlField[], name: string) =>
    fields.find((one) => one.name.toLowerCase() === name.toLowerCase());
  const fields = isByName
    ? [
        ...(await commonFields(
          left.fields,
          left.fields.map((one) => named(right.fields, one.name) ?? one),
        )),
        ...right.fields.filter(({ name }) => !named(left.fields, name)),
      ]
    : await commonFields(left.fields, right.fields);
  const columns = fields.map(({ name, type }) => ({
    name,
    relation: '',
    node: withType(column(name), type),
  }));
  const modifiers = await bindModifiers(
    query.modifiers,
    fields.map(({ name }) => name),
    { columns, outer },
    binder,
  );
  return { node: { ...query, left: left.node, right: right.node, modifiers }, fields };
}

async function bindQuery(query: Node, outer: Scope | undefined, given: Binder): Promise<BoundQuery> {
  let binder = given;
  const map = [];
  for (const { key, value } of query.cte_map?.map ?? []) {
    const { node, fields } = await bindQuery(value.query.node, outer, binder);
    map.push({ key, value: { ...value, query: { node } } });
    binder = withTable(binder, key, fields, value.aliases);
  }
  const { node, fields } = await (query.type === 'SELECT_NODE' ? bindSelect : bindSetOperation)(
    query,
    outer,
    binder,
  );
  return { node: { ...node, cte_map: { map } }, fields };
}

/** Binds a parsed query to the views that it names. */
export async function bind(query: Node, views: Views): Promise<Node> {
  const once = new Once();
  const known = new Map<string, Promise<readonly SqlField[]>>();
  let ids = 0;
  const binder: Binder = {
    newId: (name) => `${name}#${++ids}`,
    bindQuery,
    bindings: new WeakMap(),
    columnsOf(given) {
      const name = given.toLowerCase();
      const view = views.get(name);
      if (!view) throw noSuchView(name, views.keys());
      const fields = known.get(name) ?? fieldsOf(name, view);
      known.set(name, fields);
      return fields;
    },
    warn(name, how) {
      if (once.isDue(name))
        warn(
          'INVALID_SQL',
          `The SQL function ${name} may not give Spark's result: ${how.replace(/\.$/, '')}.`,
        );
    },
  };
  return (await bindQuery(query, undefined, binder)).node;
}
