import type { SqlType } from '../../duckdb/sql-type.js';
import { isNumeric, isWhole } from '../../duckdb/sql-type.js';
import { commonType } from '../functions/common-type.js';
import type { SparkFunction } from '../functions/spark-function.js';
import { SPARK_FUNCTIONS } from '../functions/spark-functions.js';
import { isTime, TEXT } from '../functions/sql-pieces.js';
import { typeOfComparedText, yieldsToText } from '../functions/text-beside.js';
import { expression } from '../parser.js';
import type { Node } from '../tree.js';
import { rewrite } from '../tree.js';
import { translated } from './calls.js';
import type { Binder } from './scope.js';
import { typeOf, withType } from './types.js';

// Where text meets another type, Spark casts in silence. DuckDB would round '10.5', drop a time's offset, or fail on 'n/a'.

const PLAIN_TIME = /^\d{4}-\d\d-\d\d( \d\d:\d\d(:\d\d(\.\d{1,6})?)?)?$/;

/** Whether a node is a literal text that DuckDB and Spark read as the same value of a type. */
function isPlain(node: Node, type: SqlType): boolean {
  const text = node.class === 'CONSTANT' ? node.value?.value : undefined;
  if (typeof text !== 'string') return false;
  if (isTime(type)) return PLAIN_TIME.test(text);
  return (
    isNumeric(type) && (type.kind === 'decimal' || isWhole(type) ? /^-?\d+$/ : /^-?\d+(\.\d+)?$/).test(text)
  );
}

/** Spark's implicit cast of a bound expression. */
export async function castAs(node: Node, type: SqlType, binder: Binder): Promise<Node> {
  const entry = SPARK_FUNCTIONS.get('cast') as SparkFunction;
  const cast = (await translated('cast', entry, {}, [{ node }], binder, type)) ?? node;
  // A literal time in a form that only DuckDB reads must not become a null that matches no row.
  const isLiteralTime = node.class === 'CONSTANT' && isTime(type);
  const result = isLiteralTime ? await expression`coalesce(${cast}, CAST(${node} AS ${type.sql}))` : cast;
  return { ...withType(result, type), corrected: () => 'cast' };
}

/** Casts the operands of a node, if some are text and some are not. `targetOf` gets the common type of those that are not. */
async function withCasts(
  node: Node,
  operands: readonly Node[],
  targetOf: (other: SqlType) => { readonly text?: SqlType; readonly others?: SqlType },
  binder: Binder,
): Promise<Node> {
  const types: SqlType[] = [];
  for (const operand of operands) types.push(await typeOf(operand));
  const isOther = (type: SqlType) => yieldsToText(type) || type.kind === 'boolean';
  const others = types.filter(isOther);
  const [first] = others;
  if (!first || !types.some(({ kind }) => kind === 'string')) return node;
  const other = commonType(others) ?? first;
  if (operands.every((operand, i) => types[i]?.kind !== 'string' || isPlain(operand, other))) {
    if (node.class === 'CASE')
      binder.warn(
        'CASE',
        'a quoted number or time among its results takes the type of the others, where Spark gives text',
      );
    return node;
  }
  const targets = targetOf(other);
  const casts = new Map<Node, Node>();
  for (const [i, type] of types.entries()) {
    const target = type.kind === 'string' ? targets.text : isOther(type) ? targets.others : undefined;
    const operand = operands[i] as Node;
    casts.set(operand, target ? await castAs(operand, target, binder) : operand);
  }
  return rewrite(node, (part) => casts.get(part));
}

/** Gives the operands of a bound comparison, or the results of a bound CASE, one type. */
export function withCoercedText(node: Node, binder: Binder): Promise<Node> | Node {
  if (node.class === 'CASE') {
    const results = [...(node.case_checks ?? []).map((check) => check.then_expr), node.else_expr as Node];
    return withCasts(node, results, (other) => (yieldsToText(other) ? { others: TEXT } : {}), binder);
  }
  if (!node.type?.startsWith('COMPARE_')) return node;
  const { left, right, input, lower, upper, children = [] } = node;
  const operands = [left, right, input, lower, upper, ...children].flatMap((one) => one ?? []);
  // IN compares a text with the text of each number in its list.
  const isTextInList = children[0]?.typed?.().kind === 'string';
  return withCasts(
    node,
    operands,
    (other) => (isTextInList && isNumeric(other) ? { others: TEXT } : { text: typeOfComparedText(other) }),
    binder,
  );
}
