// How Spark writes values as text.
import type { SqlType } from '../../duckdb/sql-type.js';
import type { Translating } from './spark-function.js';
import { joined, shared, unlessNull } from './sql-pieces.js';

/** Java writes a number below 0.001, or from ten million, as 1.0E7. The digits are DuckDB's shortest. */
function floatingText(x: string): string {
  const scientific = shared(`CAST(abs(${x}) AS VARCHAR)`, (text) => {
    const digits = `trim(regexp_replace(${text}, 'e.*|\\.', '', 'g'), '0')`;
    const exponent = `CASE WHEN contains(${text}, 'e') THEN CAST(split_part(${text}, 'e', 2) AS INTEGER) WHEN abs(${x}) < 1 THEN 1 - length(regexp_extract(${text}, '^[0.]*')) ELSE instr(${text}, '.') - 2 END`;
    return `regexp_replace(regexp_replace(${digits}, '^.', '\\0.'), '\\.$', '.0') || 'E' || ${exponent}`;
  });
  return `CASE WHEN isnan(${x}) THEN 'NaN' WHEN ${x} = 0 OR (abs(${x}) >= 1e-3 AND abs(${x}) < 10000000) THEN CAST(${x} AS VARCHAR) ELSE CASE WHEN ${x} < 0 THEN '-' ELSE '' END || CASE WHEN isinf(${x}) THEN 'Infinity' ELSE ${scientific} END END`;
}

export function toText(value: string, type: SqlType, call?: Translating): string {
  const item = (sql: string, inner: SqlType) => `coalesce(${toText(sql, inner, call)}, 'null')`;
  const listed = (list: string, each: string) =>
    joined(`list_transform(${list}, lambda _item: ${each})`, "', '");
  switch (type.kind) {
    case 'float':
    case 'double':
      call?.corrected();
      return shared(value, floatingText);
    case 'decimal':
      if (type.precision > type.scale) break;
      call?.corrected();
      return `replace(CAST(${value} AS VARCHAR), '.', '0.')`;
    case 'binary':
      call?.corrected();
      return `decode(${value}, 'replace')`;
    case 'timestamp':
      return `CAST(CAST(${value} AS TIMESTAMP) AS VARCHAR)`;
    case 'interval':
      call?.differs(
        "it writes an interval as 1 day 02:00:00, where Spark writes INTERVAL '1 02' DAY TO HOUR",
      );
      break;
    case 'array':
      call?.corrected();
      return `('[' || ${listed(value, item('_item', type.element))} || ']')`;
    case 'map':
      call?.corrected();
      return `('{' || ${listed(`map_entries(${value})`, `${item('(_item).key', type.key)} || ' -> ' || ${item('(_item).value', type.value)}`)} || '}')`;
    case 'struct':
      call?.corrected();
      return shared(value, (struct) => {
        const fields = type.fields.map((field, i) =>
          item(`struct_extract_at(${struct}, ${i + 1})`, field.type),
        );
        return unlessNull([struct], `'{' || ${fields.join(" || ', ' || ")} || '}'`);
      });
  }
  return `CAST(${value} AS VARCHAR)`;
}
