import type { DataType } from '../../schema/data-type.js';
import { placeOf, type Source } from '../stream/copied-columns.js';
import type { Node } from '../tree.js';
import { between, choice, coalesce, comparison, connective, isIn, isNull, not } from './conditions.js';
import { cast, FUNCTIONS } from './functions.js';
import type { Term, TermType, Value } from './term.js';
import { allOrNone, leaveToDuckDb, literal } from './term.js';

const unchanged = (value: Value) => value;
const milliseconds = (time: Date) => time.getTime();

/** For each type of column that a term can read: the term's type, and how a checked value becomes the term's value. */
const COLUMN_TYPES: Partial<Record<DataType['kind'], readonly [TermType, (value: never) => Value]>> = {
  boolean: ['boolean', unchanged],
  integer: ['integer', (value: number) => value | 0],
  safeint: ['long', BigInt],
  long: ['long', unchanged],
  double: ['double', unchanged],
  string: ['string', unchanged],
  date: ['date', milliseconds],
  timestamp: ['timestamp', milliseconds],
};

const CAST_TYPES: Readonly<Record<string, TermType>> = {
  BOOLEAN: 'boolean',
  INTEGER: 'integer',
  BIGINT: 'long',
  DOUBLE: 'double',
  VARCHAR: 'string',
};

function columnTerm(node: Node, sources: readonly Source[]): Term | undefined {
  for (const [i, source] of sources.entries()) {
    const place = placeOf(node, source);
    const [type, convert] = (place && COLUMN_TYPES[place.type.kind]) ?? [];
    if (place && type && convert)
      return {
        type,
        evaluate({ tables, positions }) {
          const value = place.read(tables[i] ?? [], positions[i] as number);
          return value === null || value === undefined ? null : convert(value as never);
        },
      };
  }
  return undefined;
}

function constantTerm({ value, is_null, type }: NonNullable<Node['value']>): Term | undefined {
  if (is_null) return type.id === 'NULL' ? literal('null', null) : undefined;
  if (type.id === 'VARCHAR') return literal('string', value as string);
  if (typeof value !== 'number' || !Number.isSafeInteger(value)) return undefined;
  if (type.id === 'INTEGER') return literal('integer', value);
  if (type.id === 'BIGINT') return literal('long', BigInt(value));
  // The tree has a decimal's digits with no point. Both sides of this division are exact, so it rounds as DuckDB's does.
  const scale = type.id === 'DECIMAL' ? type.type_info?.scale : undefined;
  return scale !== undefined && scale <= 15 ? literal('decimal', value / Number(`1e${scale}`)) : undefined;
}

/** The tree has the literals `true`, `1L` and `1e3` as casts of text. */
function textLiteral(text: string, type: TermType): Term | undefined {
  if (type === 'boolean' && /^[tf]$/.test(text)) return literal(type, text === 't');
  if (type === 'long' && /^-?\d{1,18}$/.test(text)) return literal(type, BigInt(text));
  const isDouble = type === 'double' && /^-?\d{1,20}(\.\d{1,20})?(e[+-]?\d\d?)?$/i.test(text);
  return isDouble ? literal(type, Number(text)) : undefined;
}

/** Spark's `lower` has such a call in a branch for text beyond ASCII. Its type is certain, and other text never reaches it. */
const REGEXP_REPLACE: Term = { type: 'string', evaluate: leaveToDuckDb };

/** Turns a bound expression over these sources into a term. Gives undefined if any part of it needs DuckDB. */
export function compileTerm(node: Node, sources: readonly Source[]): Term | undefined {
  const terms = (nodes: readonly (Node | undefined)[] = []) =>
    allOrNone(nodes.map((one) => one && compileTerm(one, sources)));
  const from = (
    nodes: readonly (Node | undefined)[] | undefined,
    make: (operands: Term[]) => Term | undefined,
  ) => {
    const operands = terms(nodes);
    return operands && make(operands);
  };
  const { type = '', children } = node;
  switch (type) {
    case 'COLUMN_REF':
    case 'STRUCT_EXTRACT':
      return columnTerm(node, sources);
    case 'VALUE_CONSTANT':
      return node.value && constantTerm(node.value);
    case 'OPERATOR_CAST': {
      const [target, text] = [CAST_TYPES[node.cast_type?.id ?? ''], node.child?.value?.value];
      if (!target) return undefined;
      if (typeof text === 'string' && target !== 'string') return textLiteral(text, target);
      return from([node.child], ([term]) => term && cast(term, target));
    }
    case 'FUNCTION': {
      if (node.function_name === 'regexp_replace') return REGEXP_REPLACE;
      const rule = FUNCTIONS.get(node.function_name ?? '');
      return rule && from(children, rule);
    }
    case 'CONJUNCTION_AND':
    case 'CONJUNCTION_OR':
      return from(children, (operands) => connective(type === 'CONJUNCTION_OR', operands));
    case 'OPERATOR_NOT':
      return from(children, ([term]) => not(term));
    case 'OPERATOR_IS_NULL':
      return from(children, ([term]) => term && isNull(term));
    case 'OPERATOR_IS_NOT_NULL':
      return from(children, ([term]) => term && not(isNull(term)));
    case 'OPERATOR_COALESCE':
      return from(children, coalesce);
    case 'COMPARE_IN':
      return from(children, isIn);
    case 'COMPARE_NOT_IN':
      return not(from(children, isIn));
    case 'COMPARE_BETWEEN':
      return from([node.input, node.lower, node.upper], between);
    case 'CASE_EXPR': {
      const checks = node.case_checks ?? [];
      const tests = terms(checks.map((check) => check.when_expr));
      const results = [...checks.map((check) => check.then_expr), node.else_expr];
      return tests && from(results, (operands) => choice(tests, operands));
    }
    default:
      return node.class === 'COMPARISON'
        ? from([node.left, node.right], (operands) => comparison(type, operands))
        : undefined;
  }
}
