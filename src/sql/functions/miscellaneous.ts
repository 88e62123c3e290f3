import { quoteText } from '../../duckdb/sql-text.js';
import type { SqlType } from '../../duckdb/sql-type.js';
import { corrected, entry, named, typed } from './entries.js';
import type { FunctionTable } from './spark-function.js';
import { BOOLEAN, TEXT } from './sql-pieces.js';

const TYPE_NAMES: Partial<Record<SqlType['kind'], string>> = {
  null: 'void',
  byte: 'tinyint',
  short: 'smallint',
  integer: 'int',
  long: 'bigint',
};

function typeName(type: SqlType): string {
  if (type.kind === 'decimal') return `decimal(${type.precision},${type.scale})`;
  if (type.kind === 'array') return `array<${typeName(type.element)}>`;
  if (type.kind === 'map') return `map<${typeName(type.key)},${typeName(type.value)}>`;
  if (type.kind === 'struct')
    return `struct<${type.fields.map((field) => `${field.name}:${typeName(field.type)}`).join(',')}>`;
  return type.kind === 'other' ? type.sql.toLowerCase() : (TYPE_NAMES[type.kind] ?? type.kind);
}

const always = (sql: string) => typed([], () => sql);

export const MISCELLANEOUS: FunctionTable = {
  typeof: corrected(
    entry([1, 1], ([value], call) => {
      if (/\b(DECIMAL|INTERVAL)\b/.test(value.type.sql))
        call.differs('the size of a decimal may be another, and an interval has no units in its type');
      return quoteText(typeName(value.type));
    }),
  ),
  uuid: always('CAST(uuid() AS VARCHAR)'),
  raise_error: typed([TEXT], (message) => `error(coalesce(${message}, 'null'))`),
  assert_true: typed(
    [BOOLEAN, TEXT],
    (condition, message = "'The condition of assert_true is not true.'") =>
      `CASE WHEN ${condition} THEN NULL ELSE error(coalesce(${message}, 'null')) END`,
    1,
  ),
  current_catalog: corrected(always("'spark_catalog'")),
  ...named('current_database current_schema', corrected(always("'default'"))),
  ...named('current_user user', {
    ...always('current_user()'),
    difference: "it gives 'duckdb', where Spark gives the user of the operating system",
  }),
  version: { ...always('version()'), difference: "it gives DuckDB's version" },
  spark_partition_id: always('0'),
};
