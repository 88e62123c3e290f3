import { isNumeric } from '../../../duckdb/sql-type.js';
import { castTo } from '../casts.js';
import { decodeCases } from '../conditionals.js';
import { constantOf, corrected, entry, typed, unsupported } from '../entries.js';
import type { Argument, FunctionTable } from '../spark-function.js';
import { joined, LONG, shared, TEXT } from '../sql-pieces.js';
import { bytesOf, codePoints, latin1Bytes, latin1Text } from './bytes.js';

const unhex = (text: string) =>
  `CASE WHEN regexp_full_match(${text}, '[0-9a-fA-F]*') THEN unhex(${text}) END`;

/** Spark skips the characters that are not of Base64, and needs no padding. */
const unbase64 = (text: string) =>
  shared(
    `regexp_replace(${text}, '[^A-Za-z0-9+/]', '', 'g')`,
    (digits) => `from_base64(${digits} || repeat('=', (4 - length(${digits}) % 4) % 4))`,
  );

const BASE64 = '([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}(==)?|[A-Za-z0-9+/]{3}=?)?';

const FORMATS: Readonly<Record<string, (text: string) => string>> = {
  hex: unhex,
  'utf-8': (text) => `encode(${text})`,
  utf8: (text) => `encode(${text})`,
  base64: (text) =>
    `CASE WHEN regexp_full_match(regexp_replace(${text}, '\\s', '', 'g'), '${BASE64}') THEN ${unbase64(text)} END`,
};

function toBinary(value: Argument, format: Argument | undefined, orElse: (text: string) => string): string {
  const name = format ? constantOf(format, 'The format of to_binary')?.toLowerCase() : 'hex';
  if (name === undefined) return 'CAST(NULL AS BLOB)';
  const read = Object.hasOwn(FORMATS, name) ? FORMATS[name] : undefined;
  return shared(
    castTo(value, TEXT),
    (text) => `coalesce(${read?.(text) ?? 'CAST(NULL AS BLOB)'}, ${orElse(text)})`,
  );
}

const unreadable = (text: string) =>
  `CASE WHEN ${text} IS NOT NULL THEN error('to_binary cannot read ' || ${text} || '. try_to_binary gives null for such text.') END`;

function utf16(text: string, order: string): string {
  const units = `CASE WHEN _code < 65536 THEN printf('%04x', _code) ELSE printf('%04x%04x', 55232 + (_code >> 10), 56320 + (_code & 1023)) END`;
  return `regexp_replace(${joined(`list_transform(${codePoints(text)}, lambda _code: ${units})`)}, '(..)(..)', '${order}', 'g')`;
}

function fromUtf16(hex: string, order: string): string {
  const characters = `regexp_extract_all(regexp_replace(${hex}, '(..)(..)', '${order}', 'g'), 'D[89AB]..D[C-F]..|....|..')`;
  const unit = (range: string) => `CAST('0x' || _hex[${range}] AS INTEGER)`;
  const code = `CASE WHEN length(_hex) = 8 THEN (${unit('1:4')} - 55232) * 1024 + ${unit('5:8')} - 56320 WHEN regexp_matches(_hex, '^(D[89A-F]..|..)$') THEN 65533 ELSE ${unit('1:4')} END`;
  return joined(`list_transform(${characters}, lambda _hex: chr(${code}))`);
}

const [BIG_ENDIAN, LITTLE_ENDIAN] = ['\\1\\2', '\\2\\1'];

interface Charset {
  encode(text: string): string;
  decode(bytes: string): string;
}

const CHARSETS: Readonly<Record<string, Charset>> = {
  'UTF-8': { encode: (text) => `encode(${text})`, decode: (bytes) => `decode(${bytes}, 'replace')` },
  'ISO-8859-1': { encode: latin1Bytes, decode: latin1Text },
  'US-ASCII': {
    encode: (text) => latin1Bytes(text, 127),
    decode: (bytes) => `regexp_replace(${latin1Text(bytes)}, '[^[:ascii:]]', chr(65533), 'g')`,
  },
  'UTF-16BE': {
    encode: (text) => `unhex(${utf16(text, BIG_ENDIAN)})`,
    decode: (bytes) => fromUtf16(`hex(${bytes})`, BIG_ENDIAN),
  },
  'UTF-16LE': {
    encode: (text) => `unhex(${utf16(text, LITTLE_ENDIAN)})`,
    decode: (bytes) => fromUtf16(`hex(${bytes})`, LITTLE_ENDIAN),
  },
  'UTF-16': {
    encode: (text) => `unhex(regexp_replace(${utf16(text, BIG_ENDIAN)}, '^.', 'feff\\0'))`,
    decode: (bytes) =>
      shared(
        `hex(${bytes})`,
        (hex) =>
          `CASE WHEN starts_with(${hex}, 'FFFE') THEN ${fromUtf16(`${hex}[5:]`, LITTLE_ENDIAN)} ELSE ${fromUtf16(`regexp_replace(${hex}, '^FEFF', '')`, BIG_ENDIAN)} END`,
      ),
  },
};

const charsetNamed = (name: string) =>
  Object.entries(CHARSETS).find(
    ([known]) => known.replace(/^US-|-/g, '') === name.toUpperCase().replace(/^US-|[-_]/g, ''),
  )?.[1];

export const ENCODINGS: FunctionTable = {
  hex: entry([1, 1], ([value], call) => {
    if (!isNumeric(value.type)) return `hex(${bytesOf(value, call)})`;
    return `hex(${castTo(value, LONG, call)})`;
  }),
  unhex: typed([TEXT], unhex),
  bin: entry([1, 1], ([value], call) => {
    if (value.type.kind === 'string') call.corrected();
    return `bin(${castTo(value, LONG, call)})`;
  }),
  // Spark 3.5 breaks the text into lines of 76 characters, as MIME does.
  base64: corrected(
    entry(
      [1, 1],
      ([value], call) =>
        `rtrim(regexp_replace(base64(${bytesOf(value, call)}), '.{76}', '\\0' || chr(13) || chr(10), 'g'), chr(13) || chr(10))`,
    ),
  ),
  unbase64: typed([TEXT], unbase64),
  to_binary: entry(
    [1, 2],
    ([value, format], call) => {
      if (format) return toBinary(value, format, unreadable);
      if (value.type.kind !== 'string') return undefined;
      call.corrected();
      call.differs(
        'with no format, text that is not hexadecimal gives its bits, where Spark raises an error',
      );
      return toBinary(value, format, (text) => `encode(to_binary(${text}))`);
    },
    [1],
  ),
  try_to_binary: entry([1, 2], ([value, format]) => toBinary(value, format, () => 'NULL'), [1]),
  encode: entry(
    [2, 2],
    ([value, charset]) => {
      const name = constantOf(charset, 'The charset of encode');
      if (name === null) return 'CAST(NULL AS BLOB)';
      const found = charsetNamed(name);
      if (!found) throw unsupported('The charset', name, Object.keys(CHARSETS).join(', '));
      return found.encode(castTo(value, TEXT));
    },
    [1],
  ),
  decode: entry(
    [2, Infinity],
    ([value, second, ...rest], call) => {
      if (rest.length > 0) return decodeCases(value, [second, ...rest], call);
      return second.constant === null
        ? 'CAST(NULL AS VARCHAR)'
        : charsetNamed(second.constant ?? '')?.decode(bytesOf(value, call));
    },
    [1],
  ),
};
