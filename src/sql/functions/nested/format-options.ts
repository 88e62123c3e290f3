// The schema and the options of `from_json`, `to_json`, `from_csv` and `to_csv`.

import { quoteText, sqlError } from '../../../duckdb/sql-text.js';
import { type SqlType, sqlTypeFor } from '../../../duckdb/sql-type.js';
import { messageOf } from '../../../errors.js';
import type { DataType } from '../../../schema/data-type.js';
import { parseDdl } from '../../../schema/ddl.js';
import { show } from '../../../show.js';
import { castTo } from '../casts.js';
import { arrayType, mapType, structType, type Value } from '../common-type.js';
import type { Argument, Translating } from '../spark-function.js';
import { DATE, TEXT } from '../sql-pieces.js';
import { TIME_TABLES } from '../time/time-tables.js';

function typeFor(type: DataType): SqlType {
  if (type.kind === 'array') return arrayType(typeFor(type.element));
  if (type.kind === 'map') return mapType(TEXT, typeFor(type.value));
  if (type.kind === 'struct')
    return structType(type.fields.map(({ name, type }) => ({ name, type: typeFor(type) })));
  return sqlTypeFor(type.kind === 'decimal' ? { precision: 10, scale: 0, ...type } : type);
}

/** Reads a list of columns, such as `id INT, tag STRING`, or one nested type, such as `array<int>`. */
export function schemaOf({ constant }: Argument, caller: string): SqlType {
  if (!constant) throw sqlError(`The schema of ${caller} must be a literal, such as 'id INT, name STRING'.`);
  const isOneType = /^\s*(array|map|struct)\s*</i.test(constant);
  try {
    const fields = parseDdl(isOneType ? `value ${constant}` : constant);
    return typeFor(isOneType && fields[0] ? fields[0].type : { kind: 'struct', fields });
  } catch (error) {
    throw sqlError(`${caller}: ${messageOf(error)}`, error);
  }
}

const PART = String.raw`('(?:[^'\\]|\\.)*'|[^'=,]*)`;
const PAIR = new RegExp(`(?:^|, )${PART}=${PART}`, 'gs');
const unquoted = (text: string) => (text.startsWith("'") ? text.slice(1, -1).replace(/\\(.)/gs, '$1') : text);

const literal = (text: string): Argument => ({ sql: quoteText(text), type: TEXT, constant: text });

export class FormatOptions {
  readonly #values = new Map<string, string>();

  /** A constant map arrives as DuckDB's text for it, such as `{sep=;, dateFormat='d,M'}`. */
  constructor(
    map: Argument | undefined,
    supported: readonly string[],
    readonly call: Translating,
  ) {
    if (map && (map.type.kind !== 'map' || !map.constant))
      throw sqlError("The options must be a map of literals, such as map('dateFormat', 'dd/MM/yyyy').");
    const known = supported.map((name) => name.toLowerCase());
    for (const [, key = '', value = ''] of map?.constant?.slice(1, -1).matchAll(PAIR) ?? []) {
      const name = unquoted(key);
      this.#values.set(name.toLowerCase(), unquoted(value));
      if (!known.includes(name.toLowerCase())) call.differs(`it ignores the option ${show(name)}`);
    }
  }

  get(name: string): string | undefined {
    return this.#values.get(name.toLowerCase());
  }

  flag(name: string, usual: boolean): boolean {
    return (this.get(name)?.toLowerCase() ?? `${usual}`) === 'true';
  }

  get failsFast(): boolean {
    return this.get('mode')?.toUpperCase() === 'FAILFAST';
  }

  /** Reads a date or a timestamp with the pattern among the options, or else as a cast does. */
  readTime(text: string, type: SqlType): string {
    const value = { sql: text, type: TEXT };
    return (
      this.#withPattern(type.kind === 'date' ? 'to_date' : 'to_timestamp', value, type) ?? castTo(value, type)
    );
  }

  writeTime(value: Value): string {
    const usual = value.type.kind === DATE.kind ? '%Y-%m-%d' : '%Y-%m-%dT%H:%M:%S.%gZ';
    return this.#withPattern('date_format', value, value.type) ?? `strftime(${value.sql}, '${usual}')`;
  }

  #withPattern(name: string, value: Value, { kind }: SqlType): string | undefined {
    const pattern = this.get(`${kind}Format`);
    const table = Object.values(TIME_TABLES).find((functions) => name in functions);
    return pattern === undefined ? undefined : table?.[name]?.translate([value, literal(pattern)], this.call);
  }
}
