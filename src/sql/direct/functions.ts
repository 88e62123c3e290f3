// The operators and functions of DuckDB's that are evaluated without it. Spark's functions have been translated to these.
import type { Term, TermType, Value } from './term.js';
import { binary, isNumber, leaveToDuckDb, unary, unified, widened } from './term.js';

/** Gives undefined for arguments that it does not take. */
type Rule = (args: readonly Term[]) => Term | undefined;

/** `| 0` also drops the sign of a zero, which an integer does not have. */
const asInteger = (value: number) => ((value | 0) === value ? value | 0 : leaveToDuckDb());
const asLong = (value: bigint) => (BigInt.asIntN(64, value) === value ? value : leaveToDuckDb());
const asDouble = (value: number) => (Number.isFinite(value) ? value : leaveToDuckDb());

/** For each type of number, the check that a result fits it. */
const FITS: Partial<Record<TermType, (value: never) => Value>> = {
  integer: asInteger,
  long: asLong,
  double: asDouble,
};

/** JavaScript's operators also take two bigints, which is how these functions get longs although they name numbers. */
function arithmetic(apply: (a: number, b: number) => number | null): Rule {
  return (args) => {
    const [a, b] = (args.length === 2 && unified(args)) || [];
    const fits = a && FITS[a.type];
    if (!b || !fits) return undefined;
    return binary<number>(b.type, a, b, (x, y) => {
      const result = apply(x, y);
      return result === null ? null : fits(result as never);
    });
  };
}

function ofNumber(apply: (value: number) => number): Rule {
  return ([term, ...more]) => {
    const fits = term && FITS[term.type];
    if (!fits || more.length > 0) return undefined;
    return unary<number>(term.type, term, (value) => fits(apply(value) as never));
  };
}

const subtract = arithmetic((a, b) => a - b);
const negate = ofNumber((value) => -value);
const quotient = arithmetic((a, b) => (b === 0 ? null : a / b));

function remainder(a: number, b: number): number | null {
  const divisor = Number(b);
  // The least whole number overflows when it is divided by -1.
  if (divisor === -1) leaveToDuckDb();
  return divisor === 0 ? null : a % b;
}

/** A function whose arguments are all text, and which is null if any of them is. */
function ofTexts(count: number, type: TermType, apply: (...texts: string[]) => Value): Rule {
  return (args) => {
    if (args.length !== count || args.some((term) => term.type !== 'string')) return undefined;
    return {
      type,
      evaluate(cursor) {
        const texts = args.map((term) => term.evaluate(cursor));
        return texts.includes(null) ? null : apply(...(texts as string[]));
      },
    };
  };
}

/** Beyond ASCII, JavaScript and DuckDB differ on letter case and on what a length counts. */
const ascii = (text: string) => (/[\u0080-\uffff]/.test(text) ? leaveToDuckDb() : text);
const lengthOfText = ofTexts(1, 'long', (text) => BigInt(ascii(text).length));

/** By DuckDB's name. */
export const FUNCTIONS: ReadonlyMap<string, Rule> = new Map<string, Rule>([
  ['+', arithmetic((a, b) => a + b)],
  ['-', (args) => subtract(args) ?? negate(args)],
  ['*', arithmetic((a, b) => a * b)],
  [
    '/',
    (args) =>
      args.every(isNumber) ? quotient(args.map((term) => widened(term, 'double') as Term)) : undefined,
  ],
  ['%', arithmetic(remainder)],
  ['abs', ofNumber((value) => (typeof value === 'number' ? Math.abs(value) : value < 0 ? -value : value))],
  ['||', ofTexts(2, 'string', (a, b) => a + b)],
  ['upper', ofTexts(1, 'string', (text) => ascii(text).toUpperCase())],
  ['lower', ofTexts(1, 'string', (text) => ascii(text).toLowerCase())],
  ['length', lengthOfText],
  ['strlen', lengthOfText],
  ['replace', ofTexts(3, 'string', (text, from, to) => (from === '' ? text : text.split(from).join(to)))],
]);

/** Casts that cannot fail or round, besides those of `widened`. */
export function cast(term: Term, type: TermType): Term | undefined {
  if (type === 'integer' && term.type === 'long')
    return unary<bigint>(type, term, (n) => asInteger(Number(n)));
  if (type === 'string' && (term.type === 'integer' || term.type === 'long'))
    return unary(type, term, String);
  return widened(term, type);
}
