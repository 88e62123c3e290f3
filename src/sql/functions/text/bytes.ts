// DuckDB's string functions do not take binary values. So a binary value passes through them as text that has one
// character for each byte, as in ISO-8859-1.
import { castTo } from '../casts.js';
import type { Argument, SparkFunction, Translating } from '../spark-function.js';
import { joined, TEXT } from '../sql-pieces.js';

export const isBinary = ({ type }: Argument) => type.kind === 'binary';

/** The bytes of a binary value, or of any other value's text. */
export const bytesOf = (value: Argument, call: Translating) =>
  isBinary(value) ? value.sql : `encode(${castTo(value, TEXT, call)})`;

export const byteValues = (bytes: string) =>
  `list_transform(regexp_extract_all(hex(${bytes}), '..'), lambda _byte: CAST('0x' || _byte AS INTEGER))`;

export const codePoints = (text: string) =>
  `list_transform(regexp_extract_all(${text}, '(?s).'), lambda _char: unicode(_char))`;

export const latin1Text = (bytes: string) =>
  joined(`list_transform(${byteValues(bytes)}, lambda _byte: chr(_byte))`);

/** A character above `highest` becomes a question mark. */
export const latin1Bytes = (text: string, highest = 255) =>
  `unhex(${joined(`list_transform(${codePoints(text)}, lambda _code: printf('%02x', CASE WHEN _code > ${highest} THEN 63 ELSE _code END))`)})`;

/** Lets a function of text take binary values. If the first argument is one, then so is the result. */
export const alsoOnBytes = (original: SparkFunction, fill: readonly Argument[] = []): SparkFunction => ({
  ...original,
  translate(args, call) {
    const [first] = args;
    if (!first || !isBinary(first) || args.some(({ type }) => type.kind === 'string'))
      return original.translate(args, call);
    call.corrected();
    const asText = [...args, ...fill.slice(args.length)].map((value) =>
      isBinary(value) ? { sql: latin1Text(value.sql), type: TEXT } : value,
    );
    const text = original.translate(asText, call);
    return text && latin1Bytes(text);
  },
});
