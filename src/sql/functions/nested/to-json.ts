import { quoteText } from '../../../duckdb/sql-text.js';
import { isWhole, type SqlType } from '../../../duckdb/sql-type.js';
import { isNested } from '../common-type.js';
import { corrected, entry } from '../entries.js';
import { unlessNull } from '../sql-pieces.js';
import { toText } from '../to-text.js';
import { FormatOptions } from './format-options.js';
import { bind, each, fieldAt, joinTexts } from './list-pieces.js';

const quoted = (text: string) => `CAST(to_json(${text}) AS VARCHAR)`;

/** Java writes a decimal below 0.000001 as 1E-8. */
function decimalText(value: string, type: SqlType & { kind: 'decimal' }): string {
  if (type.scale <= 6) return toText(value, type);
  return bind([value], (x) => {
    const digits = `coalesce(nullif(regexp_replace(CAST(${x} AS VARCHAR), '^[-0.]*', ''), ''), '0')`;
    const scientific = `CASE WHEN ${x} < 0 THEN '-' ELSE '' END || regexp_replace(${digits}, '^(.)(.)', '\\1.\\2') || 'E' || (length(${digits}) - ${type.scale + 1})`;
    return `CASE WHEN abs(${x}) < 0.000001 THEN ${scientific} ELSE ${toText(x, type)} END`;
  });
}

/** Spark writes the key of a map as it holds the key in memory, so a date is a count of days. */
function keyText(key: string, type: SqlType, options: FormatOptions): string {
  if (type.kind === 'date') return `CAST(${key} - DATE '1970-01-01' AS VARCHAR)`;
  if (type.kind === 'timestamp') return `CAST(epoch_us(${key}) AS VARCHAR)`;
  const part = (value: string, inner: SqlType) => `coalesce(${keyText(value, inner, options)}, 'null')`;
  if (type.kind === 'array')
    return `'[' || ${joinTexts(
      each(key, (item) => part(item, type.element)),
      ',',
    )} || ']'`;
  if (type.kind !== 'struct') return toText(key, type, options.call);
  return `'[' || ${type.fields.map((field, i) => part(fieldAt(key, i), field.type)).join(" || ',' || ")} || ']'`;
}

/** Gives null for a null, which the struct, array or map around it then leaves out or writes. */
function written(value: string, type: SqlType, options: FormatOptions): string {
  const orNull = (part: string, inner: SqlType) => `coalesce(${written(part, inner, options)}, 'null')`;
  switch (type.kind) {
    case 'array':
      return `'[' || ${joinTexts(
        each(value, (item) => orNull(item, type.element)),
        ',',
      )} || ']'`;
    case 'map': {
      const pairs = each(
        `map_entries(${value})`,
        (pair) =>
          `${quoted(keyText(fieldAt(pair, 0), type.key, options))} || ':' || ${orNull(fieldAt(pair, 1), type.value)}`,
      );
      return `'{' || ${joinTexts(pairs, ',')} || '}'`;
    }
    case 'struct':
      return bind([value], (struct) => {
        const fields = type.fields.map(({ name, type: inner }, i) => {
          const field = fieldAt(struct, i);
          const json = options.flag('ignoreNullFields', true)
            ? written(field, inner, options)
            : orNull(field, inner);
          return `${quoteText(`${JSON.stringify(name)}:`)} || ${json}`;
        });
        return unlessNull([struct], `'{' || concat_ws(',', ${fields.join(', ')}) || '}'`);
      });
    case 'float':
    case 'double':
      return `regexp_replace(${toText(value, type)}, '^(NaN|-?Infinity)$', '"\\1"')`;
    case 'decimal':
      return decimalText(value, type);
    case 'binary':
      return quoted(`to_base64(${value})`);
    case 'date':
    case 'timestamp':
      return quoted(options.writeTime({ sql: value, type }));
    case 'interval':
      return quoted(toText(value, type, options.call));
    default:
      return isWhole(type) || type.kind === 'null' ? `CAST(${value} AS VARCHAR)` : quoted(value);
  }
}

export const toJson = corrected(
  entry(
    [1, 2],
    ([{ sql, type }, given], call) => {
      if (!isNested(type)) return undefined;
      const options = new FormatOptions(given, ['dateFormat', 'timestampFormat', 'ignoreNullFields'], call);
      return `(${written(sql, type, options)})`;
    },
    [1],
  ),
);
