import { castTo } from '../casts.js';
import { corrected, entry, sharing, typed } from '../entries.js';
import type { FunctionTable } from '../spark-function.js';
import { shared, TEXT } from '../sql-pieces.js';

/** What Java's `URI` refuses: spaces, some punctuation, a broken escape, and a second fragment. */
const INVALID = String.raw`[\x00-\x20\x7f"<>\\^\x60{|}\p{Z}]|%(.?$|[^[:xdigit:]]|.[^[:xdigit:]])|#.*#|^:`;
const URI = String.raw`^(?:([A-Za-z][A-Za-z\d+.-]*):)?(?://([^/?#]*))?([^?#]*)(\?[^#]*)?(#.*)?$`;
const LABEL = String.raw`[A-Za-z\d](?:[A-Za-z\d-]*[A-Za-z\d])?`;
const SERVER = String.raw`^([^@]*@)?(\[[\da-fA-F:.]+\]|\d+\.\d+\.\d+\.\d+|${LABEL}\.?|(?:${LABEL}\.)+[A-Za-z](?:[A-Za-z\d-]*[A-Za-z\d])?\.?)(?::\d*)?$`;

function partsOf(uri: string): Readonly<Record<string, string>> {
  const present = (text: string) => `nullif(${text}, '')`;
  // A URI such as mailto:ann@example.org has neither a path nor a query.
  const unlessOpaque = (text: string) =>
    `CASE WHEN ${uri}.scheme = '' OR ${uri}.authority <> '' OR starts_with(${uri}.path, '/') THEN ${text} END`;
  return {
    PROTOCOL: present(`${uri}.scheme`),
    AUTHORITY: present(`${uri}.authority`),
    USERINFO: `${present(`regexp_extract(${uri}.authority, '${SERVER}', 1)`)}[:-2]`,
    HOST: present(`regexp_extract(${uri}.authority, '${SERVER}', 2)`),
    PATH: unlessOpaque(`${uri}.path`),
    QUERY: unlessOpaque(`${present(`${uri}.query`)}[2:]`),
    FILE: unlessOpaque(`${uri}.path || ${uri}.query`),
    REF: `${present(`${uri}.fragment`)}[2:]`,
  };
}

const parseUrl = entry(
  [2, 3],
  ([address, name, key]) =>
    sharing([castTo(address, TEXT), castTo(name, TEXT)], (url, wanted) => {
      const found = shared(
        `regexp_extract(${url}, '${URI}', ['scheme', 'authority', 'path', 'query', 'fragment'])`,
        (uri) => {
          const parts = partsOf(uri);
          if (key)
            return `CASE WHEN ${wanted} = 'QUERY' THEN regexp_extract_all(${parts.QUERY}, '(&|^)' || ${castTo(key, TEXT)} || '=([^&]*)', 2)[1] END`;
          const known = Object.entries(parts).find(([part]) => part === name.constant);
          const cases = Object.entries(parts).map(([part, sql]) => `WHEN '${part}' THEN ${sql}`);
          return known?.[1] ?? `CASE ${wanted} ${cases.join(' ')} END`;
        },
      );
      return `CASE WHEN NOT regexp_matches(${url}, '${INVALID}') THEN ${found} END`;
    }),
  [1],
);

export const URLS: FunctionTable = {
  parse_url: parseUrl,
  // Spark uses the encoding of HTML forms, in which a space is a plus sign.
  url_encode: corrected(
    typed(
      [TEXT],
      (text) => `replace(replace(replace(url_encode(${text}), '%20', '+'), '%2A', '*'), '~', '%7E')`,
    ),
  ),
  url_decode: corrected(typed([TEXT], (text) => `url_decode(replace(${text}, '+', ' '))`)),
};
