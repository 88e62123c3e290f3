import { quoteText, sqlError } from '../../../duckdb/sql-text.js';
import { isWhole, type SqlType } from '../../../duckdb/sql-type.js';
import { castTo } from '../casts.js';
import { isNested } from '../common-type.js';
import { constantOf, entry } from '../entries.js';
import type { Argument, FunctionTable, Translating } from '../spark-function.js';
import { TEXT, unlessNull } from '../sql-pieces.js';
import { toText } from '../to-text.js';
import { FormatOptions, schemaOf } from './format-options.js';
import { matches } from './json-text.js';
import { bind, each, fieldAt, structOf } from './list-pieces.js';
import { wholeType } from './schema-of-json.js';

const QUOTED = String.raw`"(?:[^"\\]|\\.)*"`;

function csvOptions(given: Argument | undefined, call: Translating) {
  const options = new FormatOptions(
    given,
    ['sep', 'delimiter', 'nullValue', 'dateFormat', 'timestampFormat'],
    call,
  );
  const separator = (options.get('sep') ?? options.get('delimiter') ?? ',').replace(/^\\t$/, '\t');
  if (separator.length !== 1) throw sqlError('The separator of CSV in a query must be one character.');
  const escaped = separator.replace(/[\^$\\.*+?()[\]{}|]/, '\\$&');
  // The line is given a last separator, so that each cell ends with one.
  const cell = `(${QUOTED} *|[^${escaped}]*)${escaped}`;
  return { options, separator, escaped, cell, nullText: quoteText(options.get('nullValue') ?? '') };
}

function readCell(text: string, type: SqlType, options: FormatOptions): string {
  if (type.kind === 'date' || type.kind === 'timestamp') return options.readTime(text, type);
  if (type.kind === 'boolean') return `CASE lower(${text}) WHEN 'true' THEN true WHEN 'false' THEN false END`;
  if (isWhole(type)) return `TRY_CAST(regexp_extract(${text}, '^[+-]?\\d+$') AS ${type.sql})`;
  return castTo({ sql: type.kind === 'decimal' ? `replace(${text}, ',', '')` : text, type: TEXT }, type);
}

const fromCsv = entry(
  [2, 3],
  ([source, schema, given], call) => {
    const type = schemaOf(schema, 'from_csv');
    if (type.kind !== 'struct' || type.fields.some((field) => isNested(field.type)))
      throw sqlError('The schema of from_csv must be a list of columns that are not nested.');
    const { options, separator, cell, nullText } = csvOptions(given, call);
    const line = `${castTo(source, TEXT)} || ${quoteText(separator)}`;
    const cells = each(`regexp_extract_all(${line}, ${quoteText(`(?s)${cell}`)}, 1)`, (text) => {
      const inner = `regexp_replace(rtrim(${text})[2:-2], '\\\\(["\\\\])', '\\1', 'g')`;
      return `nullif(nullif(CASE WHEN ${matches(text, `(?s)^${QUOTED} *$`)} THEN ${inner} ELSE ${text} END, ''), ${nullText})`;
    });
    return bind([cells], (all) =>
      unlessNull(
        [all],
        structOf(type.fields.map(({ name, type }, i) => [name, readCell(`${all}[${i + 1}]`, type, options)])),
      ),
    );
  },
  [1, 2],
);

const toCsv = entry(
  [1, 2],
  ([{ sql, type }, given], call) => {
    if (type.kind !== 'struct' || type.fields.some((field) => isNested(field.type))) return undefined;
    const { options, separator, escaped, nullText } = csvOptions(given, call);
    const write = (value: string, inner: SqlType) => {
      const isTime = inner.kind === 'date' || inner.kind === 'timestamp';
      const text = isTime ? options.writeTime({ sql: value, type: inner }) : toText(value, inner, call);
      return bind(
        [`regexp_replace(${text}, '^[\\x00-\\x20]+|[\\x00-\\x20]+$', '', 'g')`],
        (t) =>
          `CASE WHEN ${matches(t, `^$|["\\r\\n]|${escaped}`)} THEN '"' || regexp_replace(${t}, '["\\\\]', '\\\\\\0', 'g') || '"' ELSE coalesce(${t}, ${nullText}) END`,
      );
    };
    return bind([sql], (struct) => {
      const cells = type.fields.map((field, i) => write(fieldAt(struct, i), field.type));
      return unlessNull([struct], `concat_ws(${quoteText(separator)}, ${cells.join(', ')})`);
    });
  },
  [1],
);

function cellType(text: string): string {
  if (/^[+-]?\d+$/.test(text)) return (Number(text) | 0) === Number(text) ? 'INT' : wholeType(text);
  if (/^\s*([+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?[dDfF]?|NaN|-?Inf(inity)?)\s*$/.test(text)) return 'DOUBLE';
  if (/^\d{4}-\d\d-\d\d$/.test(text)) return 'DATE';
  if (/^\d{4}-\d\d?-\d\d?[ T]\d\d?:\d\d/.test(text)) return 'TIMESTAMP';
  return /^(true|false)$/i.test(text) ? 'BOOLEAN' : 'STRING';
}

const schemaOfCsv = entry(
  [1, 2],
  ([sample, given], call) => {
    const { options, separator, cell } = csvOptions(given, call);
    if (options.get('dateFormat') ?? options.get('timestampFormat'))
      call.differs('it recognises only ISO dates and times');
    const line = `${constantOf(sample, 'The argument of schema_of_csv') ?? ''}${separator}`;
    const types = [...line.matchAll(new RegExp(cell, 'gs'))].map(([, text = '']) =>
      cellType(text.replace(/^"(.*)"$/s, '$1')),
    );
    return quoteText(`STRUCT<${types.map((type, i) => `_c${i}: ${type}`).join(', ')}>`);
  },
  [0, 1],
);

export const CSV: FunctionTable = { from_csv: fromCsv, to_csv: toCsv, schema_of_csv: schemaOfCsv };
