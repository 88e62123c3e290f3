import { isWhole } from '../../../duckdb/sql-type.js';
import { castTo } from '../casts.js';
import { corrected, entry, named, typed } from '../entries.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { bitsOf, exactly, INT, LONG, wrapped } from '../sql-pieces.js';

/** Java shifts an int or a long, by the low bits of the distance. */
const shift = (body: (value: string, distance: string, mask: string) => string) =>
  entry([2, 2], ([value, distance]) => {
    const type = value.type.kind === 'long' ? LONG : INT;
    const bits = bitsOf(type);
    const mask = exactly((1n << BigInt(bits)) - 1n);
    return wrapped(
      body(`CAST(${castTo(value, type)} AS HUGEINT)`, `(${castTo(distance, INT)} & ${bits - 1})`, mask),
      type,
    );
  });

const whole = (value: Argument) => (value.type.kind === 'null' ? castTo(value, INT) : value.sql);

export const BITWISE: FunctionTable = {
  '&': entry([2, 2], ([a, b]) => `(${whole(a)} & ${whole(b)})`),
  '|': entry([2, 2], ([a, b]) => `(${whole(a)} | ${whole(b)})`),
  '^': entry([2, 2], ([a, b]) => `xor(${whole(a)}, ${whole(b)})`),
  '~': entry([1, 1], ([value]) => `(~ ${whole(value)})`),
  shiftleft: shift((value, distance) => `${value} * (CAST(1 AS HUGEINT) << ${distance})`),
  shiftright: shift((value, distance) => `${value} >> ${distance}`),
  shiftrightunsigned: shift((value, distance, mask) => `(${value} & ${mask}) >> ${distance}`),
  // Spark counts the bits of a long, whatever the type.
  bit_count: corrected(
    entry([1, 1], ([value]) =>
      isWhole(value.type) || value.type.kind === 'boolean' || value.type.kind === 'null'
        ? `CAST(bit_count(${castTo(value, LONG)}) AS INTEGER)`
        : undefined,
    ),
  ),
  ...named(
    'bit_get getbit',
    typed([LONG, INT], (value, at) => `CAST((${value} >> ${at}) & 1 AS TINYINT)`),
  ),
  bitmap_bit_position: typed(
    [LONG],
    (n) => `CASE WHEN ${n} > 0 THEN (${n} - 1) % 32768 ELSE - ${n} % 32768 END`,
  ),
  bitmap_bucket_number: typed(
    [LONG],
    (n) => `CASE WHEN ${n} > 0 THEN (${n} - 1) // 32768 + 1 ELSE ${n} // 32768 END`,
  ),
};
