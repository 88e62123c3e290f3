// Spark's `hash` and `xxhash64`, which are Murmur3 and XXH64 with the seed 42.
//
// Spark hashes each value inside its arguments in turn, seeded by the hash so far, and skips nulls. So the arguments
// are first flattened to a list of byte strings in hexadecimal, which is then folded. No fold captures a column,
// because `list_reduce` would read it from the wrong row.
import type { SqlType } from '../../../duckdb/sql-type.js';
import type { Argument } from '../spark-function.js';
import { exactly, INT, LONG, microsOf, monthsOf, shared, wrapped } from '../sql-pieces.js';

/** Reverses the bytes of a hexadecimal number that has `size` of them. */
const swapped = (hex: string, size: number) =>
  `regexp_replace(${hex}, '${'(..)'.repeat(size)}', '${Array.from({ length: size }, (_, i) => `\\${size - i}`).join('')}')`;

const littleEndian = (whole: string, size: number) =>
  swapped(`right(lpad(hex(CAST(${whole} AS BIGINT)), 16, '0'), ${size * 2})`, size);

function floatingBytes(x: string, type: SqlType): string {
  const [whole, size, nan] =
    type.kind === 'float' ? ['INTEGER', 4, 0x7fc00000n] : ['BIGINT', 8, 0x7ff8n << 48n];
  return littleEndian(
    `CASE WHEN ${x} = 0 THEN 0 WHEN isnan(${x}) THEN ${exactly(nan)} ELSE CAST(CAST(${x} AS BIT) AS ${whole}) END`,
    size,
  );
}

/** A wide decimal is hashed as Java's `BigInteger.toByteArray`, which is big-endian and as short as its sign allows. */
function decimalBytes(value: string, precision: number): string {
  const digits = `CAST(replace(CAST(${value} AS VARCHAR), '.', '') AS HUGEINT)`;
  if (precision <= 18) return littleEndian(digits, 8);
  return `regexp_replace(lpad(hex(${digits}), 32, '0'), '^(?:00)*([0-7].*)|^(?:FF)*([89A-F].*)', '\\1\\2')`;
}

function scalarBytes(value: string, type: SqlType): string {
  switch (type.kind) {
    case 'long':
      return littleEndian(value, 8);
    case 'timestamp':
      return littleEndian(`epoch_us(${value})`, 8);
    case 'date':
      return littleEndian(`${value} - DATE '1970-01-01'`, 4);
    case 'interval':
      return shared(
        value,
        (i) =>
          `CASE WHEN ${monthsOf(i)} = 0 THEN ${littleEndian(microsOf(i), 8)} ELSE ${littleEndian(monthsOf(i), 4)} END`,
      );
    case 'float':
    case 'double':
      return shared(value, (x) => floatingBytes(x, type));
    case 'decimal':
      return decimalBytes(value, type.precision);
    case 'binary':
      return `hex(${value})`;
    case 'string':
    case 'other':
      return `hex(encode(CAST(${value} AS VARCHAR)))`;
    default:
      return littleEndian(value, 4);
  }
}

function byteStrings(value: string, type: SqlType): string {
  const ofEach = (list: string, inner: string) => `flatten(list_transform(${list}, lambda _item: ${inner}))`;
  if (type.kind === 'array') return ofEach(value, byteStrings('_item', type.element));
  if (type.kind === 'map')
    return ofEach(
      `map_entries(${value})`,
      `list_concat(${byteStrings('(_item).key', type.key)}, ${byteStrings('(_item).value', type.value)})`,
    );
  if (type.kind !== 'struct') return `[${scalarBytes(value, type)}]`;
  return shared(
    value,
    (struct) =>
      `flatten([${type.fields.map((field, i) => byteStrings(`struct_extract_at(${struct}, ${i + 1})`, field.type)).join(', ')}])`,
  );
}

const inputsOf = (args: readonly Argument[]) =>
  `list_filter(flatten([${args.map(({ sql, type }) => byteStrings(sql, type)).join(', ')}]), lambda _hex: _hex IS NOT NULL)`;

/** Unsigned arithmetic of `bits` bits, done in a type that is twice as wide. */
function arithmetic(bits: bigint, type: string) {
  const number = (value: bigint | string) =>
    `CAST(${typeof value === 'bigint' ? `'${value}'` : value} AS ${type})`;
  const low = (value: string) => `((${value}) & ${number((1n << bits) - 1n)})`;
  return {
    number,
    low,
    times: (value: string, factor: bigint) => low(`${value} * ${number(factor)}`),
    rotated: (value: string, by: bigint) =>
      low(`(${value} * ${number((1n << bits) + 1n)}) >> ${number(bits - by)}`),
    folded: (value: string, by: bigint) => shared(value, (x) => `xor(${x}, ${x} >> ${number(by)})`),
    read: (hex: string, size: number) => number(`CAST('0x' || ${swapped(hex, size)} AS UBIGINT)`),
  };
}

export function murmur3(args: readonly Argument[]): string {
  const { number, low, times, rotated, folded, read } = arithmetic(32n, 'UBIGINT');
  // A step below 2^32 is a word to mix in. A higher step ends a value, and holds its length.
  const end = number(1n << 32n);
  const word = `CASE WHEN length(_word) = 8 THEN ${read('_word', 4)} WHEN _word >= '8' THEN ${read("_word || 'FFFFFF'", 4)} ELSE ${read('_word', 1)} END`;
  const steps = `flatten(list_transform(${inputsOf(args)}, lambda _hex: list_append(list_transform(regexp_extract_all(_hex, '.{8}|..'), lambda _word: ${word}), ${end} + ${number('length(_hex) // 2')})))`;
  const key = times(rotated(times('_step', 0xcc9e2d51n), 15n), 0x1b873593n);
  const mixed = low(`${times(rotated(`xor(_hash, ${key})`, 13n), 5n)} + ${number(0xe6546b64n)}`);
  const finished = folded(
    times(folded(times(folded(`xor(_hash, _step - ${end})`, 16n), 0x85ebca6bn), 13n), 0xc2b2ae35n),
    16n,
  );
  return wrapped(
    `list_reduce(${steps}, lambda _hash, _step: CASE WHEN _step < ${end} THEN ${mixed} ELSE ${finished} END, ${number(42n)})`,
    INT,
  );
}

const [P1, P2, P3, P4, P5] = [
  0x9e3779b185ebca87n,
  0xc2b2ae3d27d4eb4fn,
  0x165667b19e3779f9n,
  0x85ebca77c2b2ae63n,
  0x27d4eb2f165667c5n,
] as const;

export function xxHash64(args: readonly Argument[]): string {
  const { number, low, times, rotated, folded, read } = arithmetic(64n, 'UHUGEINT');
  const plus = (value: string, amount: bigint) => low(`${value} + ${number(amount)}`);
  const round = (lane: string, input: string) =>
    times(rotated(low(`${lane} + ${times(input, P2)}`), 31n), P1);
  const scrambled = (input: string) => round(number(0n), input);
  // In `next`, the hash so far is `_state.h` and the piece of the list is `_next.hex`.
  const fold = (list: string, next: string, start: string) =>
    `(list_reduce(list_transform(${list}, lambda _piece: {'h': ${number(0n)}, 'hex': _piece}), lambda _state, _next: {'h': ${next}, 'hex': ''}, {'h': ${start}, 'hex': ''})).h`;

  const hashOne = (seed: string, hex: string) => {
    const lanes = [P1 + P2, P2, 0n, (1n << 64n) - P1].map((offset, i) =>
      fold(
        `regexp_extract_all(${hex}, '.{64}')`,
        round('_state.h', read(`_next.hex[${i * 16 + 1}:${i * 16 + 16}]`, 8)),
        plus(seed, offset),
      ),
    );
    const striped = shared(`[${lanes.join(', ')}]`, (v) =>
      [1, 2, 3, 4].reduce(
        (hash, i) => plus(times(`xor(${hash}, ${scrambled(`${v}[${i}]`)})`, P1), P4),
        low([1n, 7n, 12n, 18n].map((by, i) => rotated(`${v}[${i + 1}]`, by)).join(' + ')),
      ),
    );
    const start = low(
      `CASE WHEN length(${hex}) >= 64 THEN ${striped} ELSE ${plus(seed, P5)} END + ${number(`length(${hex}) // 2`)}`,
    );
    const mixed = (input: string, by: bigint, factor: bigint) =>
      times(rotated(`xor(_state.h, ${input})`, by), factor);
    const step = `CASE length(_next.hex) WHEN 16 THEN ${plus(mixed(scrambled(read('_next.hex', 8)), 27n, P1), P4)} WHEN 8 THEN ${plus(mixed(times(read('_next.hex', 4), P1), 23n, P2), P3)} ELSE ${mixed(times(read('_next.hex', 1), P5), 11n, P1)} END`;
    const rest = `regexp_extract_all(substring(${hex}, length(${hex}) // 64 * 64 + 1), '.{16}|.{8}|..')`;
    return folded(times(folded(times(folded(fold(rest, step, start), 33n), P2), 29n), P3), 32n);
  };
  return wrapped(fold(inputsOf(args), hashOne('_state.h', '_next.hex'), number(42n)), LONG);
}
