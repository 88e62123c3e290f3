import { CASTS } from './casts.js';
import { CONDITIONALS } from './conditionals.js';
import { MISCELLANEOUS } from './miscellaneous.js';
import { BITWISE } from './numbers/bitwise.js';
import { MATH } from './numbers/math.js';
import { NUMBER_FORMATS } from './numbers/number-formats.js';
import { ROUNDING } from './numbers/rounding.js';
import { OPERATORS } from './operators.js';
import type { FunctionTable } from './spark-function.js';
import { ENCODINGS } from './text/encodings.js';
import { FORMATTING } from './text/formatting.js';
import { HASHES } from './text/hashes.js';
import { REGULAR_EXPRESSIONS } from './text/regular-expressions.js';
import { STRING_ALGORITHMS } from './text/string-algorithms.js';
import { STRINGS } from './text/strings.js';
import { URLS } from './text/urls.js';

/** The functions of single values, by subject. */
export const SCALAR_TABLES: Readonly<Record<string, FunctionTable>> = {
  Casts: CASTS,
  Operators: OPERATORS,
  'Conditionals and predicates': CONDITIONALS,
  Math: MATH,
  Rounding: ROUNDING,
  Bits: BITWISE,
  Strings: STRINGS,
  'Comparing, checking and masking text': STRING_ALGORITHMS,
  'Regular expressions': REGULAR_EXPRESSIONS,
  Formatting: FORMATTING,
  'Number formats': NUMBER_FORMATS,
  Encodings: ENCODINGS,
  Hashes: HASHES,
  URLs: URLS,
  Miscellaneous: MISCELLANEOUS,
};
