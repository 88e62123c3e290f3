import { quoteName, quoteText, sqlError } from '../../duckdb/sql-text.js';
import type { SqlType } from '../../duckdb/sql-type.js';
import { sqlTypeFor } from '../../duckdb/sql-type.js';
import { MillraceError } from '../../errors.js';
import { didYouMean } from '../../options/did-you-mean.js';
import { show } from '../../show.js';
import type { SparkFunction } from '../functions/spark-function.js';
import { SPARK_FUNCTIONS } from '../functions/spark-functions.js';
import { expression, parseTemplate, slot, withArguments } from '../parser.js';
import type { Node } from '../tree.js';
import { column, constant, field, idOf, isColumn, nameOf, PARAMETER, rewriteAsync } from '../tree.js';
import type { BoundArgument } from './calls.js';
import { argumentsOf, translated } from './calls.js';
import { withCoercedText } from './coercion.js';
import { isWindowCall, lastMoment } from './group-window.js';
import type { Binder, Scope } from './scope.js';
import { lookUp, starColumns, unknownColumn } from './scope.js';
import { aggregateTest, typeOf, withType } from './types.js';
import { writtenAs } from './written.js';

/** What DuckDB's parser makes of SQL's own forms, such as `trim(c FROM s)`, has its first two arguments the other way round. */
const SWAPPED = ['ltrim', 'rtrim', 'position'];
const RENAMED: Readonly<Record<string, string>> = {
  '<^>': '^',
  regexp_matches_anywhere: 'rlike',
  like_escape: 'like',
  ilike_escape: 'ilike',
};

export const isExpression = (node: Node) => node.class !== undefined;

/** The name of the function that a call names, without the prefix by which it passed the parser. */
export function calledName(node: Node): string {
  if (node.type === 'ARRAY_EXTRACT') return '[]';
  if (node.type === 'OPERATOR_COALESCE') return 'coalesce';
  const name = node.function_name?.replace(/^spark_(?!partition_id)/, '') ?? '';
  return Object.hasOwn(RENAMED, name) ? (RENAMED[name] as string) : name;
}

/** The name that an expression gives to a column or a field by itself. */
function ownName(node: Node): string | undefined {
  if (node.type === 'STRUCT_EXTRACT') return node.alias || String(node.children?.[1]?.value?.value);
  return node.alias || node.column_names?.at(-1);
}

/** As a value, `(a, b)` is a struct. DuckDB's own has fields without names, which only a comparison can use. */
export const asValue = (node: Node): Node =>
  node.function_name === 'row' ? { ...node, function_name: 'spark_struct', schema: '' } : node;

/** Binds each expression in a part of a tree. */
export function bindWithin<T>(tree: T, scope: Scope, binder: Binder): Promise<T> {
  return rewriteAsync(tree, (node) => (isExpression(node) ? bindExpression(node, scope, binder) : undefined));
}

const bindParts = async (node: Node, scope: Scope, binder: Binder): Promise<Node> =>
  rewriteAsync(node, (part) =>
    part !== node && isExpression(part) ? bindExpression(part, scope, binder) : undefined,
  );

async function fieldOf(struct: Node, name: string, binder: Binder): Promise<Node> {
  const type = await typeOf(struct);
  if (type.kind === 'array') {
    const id = binder.newId(PARAMETER.slice(0, -1));
    const inner = await fieldOf(withType(column(id), type.element), name, binder);
    return expression`list_transform(${struct}, lambda ${quoteName(id)}: ${inner})`;
  }
  if (type.kind === 'map') return expression`${struct}[${constant(name)}]`;
  if (type.kind !== 'struct') return field(struct, name);
  const found = type.fields.find((one) => one.name.toLowerCase() === name.toLowerCase());
  const names = type.fields.map((one) => one.name);
  if (!found)
    throw sqlError(`There is no field ${show(name)} among ${show(names)}.${didYouMean(name, names)}`);
  return withType(field({ ...struct, alias: '' }, found.name), found.type);
}

async function bindColumn(node: Node, own: Scope, binder: Binder): Promise<Node> {
  const parts = node.column_names ?? [];
  for (let scope: Scope | undefined = own; scope; scope = scope.outer) {
    const { found, fields = parts.slice(1) } = lookUp(scope, parts) ?? {};
    const isOutranked = !found || (fields.length === parts.length - 1 && scope.prefersAlias?.(found.node));
    const start = (isOutranked ? await scope.aliases?.(parts[0] ?? '') : undefined) ?? found?.node;
    if (!start) continue;
    if (fields.length === 0) binder.bindings.set(node, idOf(start) ?? '');
    let bound = start;
    for (const name of fields) bound = await fieldOf(bound, name, binder);
    return bound;
  }
  const row = parts.length === 1 ? own.columns.filter(({ relation }) => relation === nameOf(node)) : [];
  if (row.length > 0)
    return withArguments(
      await parseTemplate(`{${row.map(({ name }, i) => `${quoteText(name)}: ${slot(i)}`)}}`),
      row.map((one) => one.node),
    );
  // Some functions need no parentheses.
  if (/^(current_(time|user|role|catalog|schema)|localtime(stamp)?|session_user)$/.test(nameOf(node) ?? ''))
    return node;
  throw unknownColumn(own, parts);
}

async function bindLambda(
  lambda: Node,
  types: readonly SqlType[],
  scope: Scope,
  binder: Binder,
): Promise<BoundArgument> {
  const names = (isColumn(lambda.lhs) ? [lambda.lhs] : (lambda.lhs?.children ?? [])).map(
    (one) => one?.column_names?.[0] ?? '',
  );
  const parameters = names.map(() => binder.newId(PARAMETER.slice(0, -1)));
  const columns = names.map((name, i) => ({
    name,
    relation: '',
    node: withType(column(parameters[i] as string), types[i] ?? sqlTypeFor({ kind: 'integer' })),
  }));
  return {
    node: await bindExpression(asValue(lambda.expr as Node), { columns, outer: scope }, binder),
    parameters,
  };
}

async function bindArguments(
  children: readonly Node[],
  entry: SparkFunction | undefined,
  scope: Scope,
  binder: Binder,
) {
  const bound: BoundArgument[] = [];
  for (const child of children) {
    if (child.class === 'STAR') {
      bound.push(...starColumns(scope, child));
    } else if (child.class === 'LAMBDA') {
      const before = await argumentsOf(bound);
      const first = before[0]?.type;
      const types = entry?.parameterTypes?.(before) ?? (first?.kind === 'array' ? [first.element] : []);
      bound.push(await bindLambda(child, types, scope, binder));
    } else {
      bound.push({ node: await bindExpression(child, scope, binder), name: ownName(child) });
    }
  }
  return bound;
}

/** The call as DuckDB's own function of that name. */
async function untranslated(call: Node, bound: readonly BoundArgument[]): Promise<Node> {
  const children: Node[] = [];
  for (const { node, parameters } of bound)
    children.push(
      parameters
        ? ((await expression`f(lambda ${parameters.map(quoteName).join()}: ${node})`).children?.[0] as Node)
        : node,
    );
  const function_name = call.function_name?.replace(/^spark_|(?<=^regexp_matches)_anywhere$/, '');
  const isShift = call.type === 'WINDOW_LAG' || call.type === 'WINDOW_LEAD';
  const [first, offset_expr = null, default_expr = null] = children;
  return {
    ...call,
    function_name,
    ...(isShift ? { children: [first as Node], offset_expr, default_expr } : { children }),
  };
}

async function bindCall(node: Node, outer: Scope, binder: Binder): Promise<Node> {
  const name = calledName(node);
  // SQL's own form of trim has the order of btrim.
  const entry = SPARK_FUNCTIONS.get(name === 'trim' && node.schema === 'main' ? 'btrim' : name);
  const children = [
    ...(node.children ?? []),
    ...[node.offset_expr, node.default_expr].flatMap((one) => one ?? []),
  ];
  const isAggregate = node.class !== 'WINDOW' && (await aggregateTest())({ ...node, function_name: name });
  const scope = isAggregate ? { ...outer, prefersAlias: undefined } : outer;
  const bound = await bindArguments(isAggregate ? children.map(asValue) : children, entry, scope, binder);
  const clauses = await bindParts(
    {
      ...node,
      children: [],
      partitions: node.partitions?.map(asValue),
      offset_expr: undefined,
      default_expr: undefined,
    },
    scope,
    binder,
  );
  const call = { ...clauses, written: writtenAs(node, binder) };
  const own = await untranslated(call, bound);
  if (!entry) return own;
  const isSwapped = node.schema === 'main' && SWAPPED.includes(name) && bound.length === 2;
  let failure: unknown;
  const translation = await translated(
    name,
    entry,
    call,
    isSwapped ? bound.toReversed() : bound,
    binder,
  ).catch((error) => {
    if (!(error instanceof MillraceError)) throw error;
    failure = error;
  });
  if (translation) return translation;
  // A query that DuckDB's own function can run is never refused.
  const isOperator = !/^\w/.test(name) || name === 'coalesce';
  const type = await typeOf(own).catch(async (error) => {
    if (failure || isOperator) throw failure ?? error;
    const types = (await argumentsOf(bound)).map((one) => (one.type.kind === 'null' ? 'NULL' : one.type.sql));
    throw sqlError(
      `The function ${name} cannot take these arguments: (${types.join(', ')}). Check their number, types and constants.`,
    );
  });
  if (!isOperator) binder.warn(name, "it runs as DuckDB's function of that name for these arguments");
  return withType(own, type);
}

/** Spark's casts pass the parser as TRY_CAST, or as `spark_instant` for a timestamp. */
async function bindCast(node: Node, scope: Scope, binder: Binder): Promise<Node> {
  const inner = node.child ?? node;
  const isMarked = inner.function_name === 'spark_whole' || inner === node;
  const operand = (isMarked ? inner.children?.[0] : inner) as Node;
  const name = operand.function_name === 'spark_try' ? 'try_cast' : 'cast';
  const value = await bindExpression(
    (name === 'cast' ? operand : operand.children?.[0]) as Node,
    scope,
    binder,
  );
  const plain =
    inner === node ? await expression`TRY_CAST(${value} AS TIMESTAMP)` : { ...node, child: value };
  const target = await typeOf({ ...plain, child: await expression`NULL` });
  const entry = SPARK_FUNCTIONS.get(name) as SparkFunction;
  const translation = await translated(name, entry, {}, [{ node: value }], binder, target);
  if (!translation) binder.warn(name, `it runs as DuckDB's cast to ${target.sql}`);
  return translation ?? withType(plain, target);
}

/** Compared tuples get the same names for their fields, as state must hold them. */
async function withComparableTuples(node: Node): Promise<Node> {
  const { left, right } = node;
  if (node.class !== 'COMPARISON' || left?.function_name !== 'row' || right?.function_name !== 'row')
    return node;
  const names = (left.children ?? []).map((_, i) => `col${i + 1}`);
  return { ...node, left: await tupleAs(left, names), right: await tupleAs(right, names) };
}

async function tupleAs({ children = [] }: Node, names: readonly string[]): Promise<Node> {
  const fields = children.map((_, i) => `${quoteText(names[i] ?? `col${i + 1}`)}: ${slot(i)}`);
  return withArguments(await parseTemplate(`{${fields}}`), children);
}

async function bindSubquery(node: Node, scope: Scope, binder: Binder): Promise<Node> {
  const subject = node.child && (await bindExpression(node.child, scope, binder));
  const inner = await binder.bindQuery(node.subquery?.node as Node, scope, binder);
  const only = inner.fields.length === 1 ? inner.fields[0]?.type : undefined;
  const child =
    subject?.function_name === 'row' && only?.kind === 'struct'
      ? await tupleAs(
          subject,
          only.fields.map(({ name }) => name),
        )
      : subject;
  const type = node.subquery_type === 'SCALAR' ? inner.fields[0]?.type : undefined;
  return withType(
    { ...node, child, subquery: { node: inner.node } },
    type ?? sqlTypeFor({ kind: 'boolean' }),
  );
}

async function bindNode(node: Node, scope: Scope, binder: Binder): Promise<Node> {
  if (isColumn(node)) return bindColumn(node, scope, binder);
  if (node.class === 'SUBQUERY') return bindSubquery(node, scope, binder);
  if (node.try_cast || node.function_name === 'spark_instant') return bindCast(node, scope, binder);
  if (node.type === 'STRUCT_EXTRACT') {
    const [struct, name] = node.children as [Node, Node];
    return fieldOf(await bindExpression(struct, scope, binder), String(name.value?.value), binder);
  }
  if (isWindowCall(node)) {
    if (scope.window) return scope.window;
    throw sqlError(`${calledName(node)}(…) may stand only in GROUP BY and in the columns of a SELECT.`);
  }
  if (node.function_name === 'spark_grouping_id' && scope.groups)
    return bindNode({ class: 'OPERATOR', type: 'GROUPING_FUNCTION', children: scope.groups }, scope, binder);
  if (calledName(node) === 'window_time' && node.children?.[0])
    return lastMoment(await bindExpression(node.children[0], scope, binder));
  if (node.class === 'STAR')
    throw sqlError('A star may stand only among the columns of a SELECT or the arguments of a function.');
  if (node.type === 'ARRAY_SLICE')
    throw sqlError('A subscript takes no range. Use slice(array, start, length).');
  if (node.class === 'CONSTANT' && node.value?.value === -(2 ** 31) && node.value.type.id === 'BIGINT')
    return expression`CAST(${node} AS INTEGER)`;
  if (/^not_i?like_escape$/.test(calledName(node)))
    return expression`NOT ${await bindCall({ ...node, function_name: calledName(node).slice('not_'.length) }, scope, binder)}`;
  if (calledName(node) !== '') return bindCall(node, scope, binder);
  const bound = await bindParts(node, scope, binder);
  if (node.type === 'GROUPING_FUNCTION') return withType(bound, sqlTypeFor({ kind: 'long' }));
  return withCoercedText(await withComparableTuples(bound), binder);
}

/** Resolves an expression's names to ids, and translates its functions with the types of their arguments. */
export async function bindExpression(node: Node, scope: Scope, binder: Binder): Promise<Node> {
  return { ...(scope.keyFor?.(node) ?? (await bindNode(node, scope, binder))), alias: node.alias };
}
