// A value of the wrong type becomes null. So does an array or a map that holds such a value, but a struct keeps its
// other fields.
import { quoteText } from '../../../duckdb/sql-text.js';
import type { SqlField, SqlType } from '../../../duckdb/sql-type.js';
import { castTo } from '../casts.js';
import { entry } from '../entries.js';
import { TEXT, wrapped } from '../sql-pieces.js';
import { FormatOptions, schemaOf } from './format-options.js';
import {
  isArray,
  isObject,
  isString,
  jsonAsText,
  jsonAt,
  jsonIn,
  jsonItems,
  jsonValues,
  markLongFractions,
  matches,
  stringIn,
  unmarked,
  withFields,
} from './json-text.js';
import { bind, each, failure, fieldAt, keep, structOf, tupleOf } from './list-pieces.js';

/** A double holds every decimal of this many digits. */
const DOUBLE_DIGITS = 15;

function needsDigits(type: SqlType): boolean {
  if (type.kind === 'array') return needsDigits(type.element);
  if (type.kind === 'map') return needsDigits(type.value);
  if (type.kind === 'struct') return type.fields.some((field) => needsDigits(field.type));
  return type.kind === 'decimal' && type.precision > DOUBLE_DIGITS;
}

const MALFORMED = failure('from_json met text that does not fit its schema, and its mode is FAILFAST');

const isInteger = (json: string) => matches(json, '^-?\\d+$');

class JsonReader {
  constructor(
    readonly options: FormatOptions,
    readonly marked: boolean,
  ) {}

  /** `json` is compact text, or null. */
  read(json: string, type: SqlType): string {
    const when = (test: (json: string) => string, value: (json: string) => string) =>
      bind([json], (j) => `CASE WHEN ${test(j)} THEN ${value(j)} END`);
    if (type.kind === 'array') return when(isArray, (j) => this.#all(jsonItems(j), type.element));
    if (type.kind === 'map') return when(isObject, (j) => this.#map(j, type.value));
    if (type.kind === 'struct') return when(isObject, (j) => this.#struct(j, type.fields));
    const restored = type.kind === 'string' ? jsonAt(unmarked(json), '$') : unmarked(json);
    return bind([this.marked ? restored : json], (j) => this.#scalar(j, type));
  }

  #checked(json: string, type: SqlType): string {
    if (!this.options.failsFast) return this.read(json, type);
    return bind(
      [json],
      (j) => `coalesce(${this.read(j, type)}, CASE WHEN ${j} IS NOT NULL THEN ${MALFORMED} END)`,
    );
  }

  /** The fields of one type are read as one list, so the SQL grows with the number of types and not of fields. */
  #struct(object: string, fields: readonly SqlField[]): string {
    const types = [...new Map(fields.map(({ type }) => [type.sql, type])).values()];
    const namesOf = ({ sql }: SqlType) =>
      fields.filter(({ type }) => type.sql === sql).map(({ name }) => name);
    return withFields(object, (field) => {
      const lists = types.map((type) =>
        each(
          `[${namesOf(type)
            .map((name) => field(quoteText(name)))
            .join(', ')}]`,
          (json) => this.#checked(json, type),
        ),
      );
      return bind(lists, (...values) =>
        structOf(
          fields.map(({ name, type }) => {
            const list = values[types.findIndex(({ sql }) => sql === type.sql)];
            return [name, `${list}[${namesOf(type).indexOf(name) + 1}]`];
          }),
        ),
      );
    });
  }

  #all(list: string, type: SqlType): string {
    return bind([each(list, (item) => `nullif(${item}, 'null')`)], (items) =>
      bind(
        [each(items, (item) => this.read(item, type))],
        (values) => `CASE WHEN list_count(${values}) = list_count(${items}) THEN ${values} END`,
      ),
    );
  }

  #map(object: string, type: SqlType): string {
    return bind([`json_keys(${object})`, this.#all(jsonValues(object), type)], (keys, values) => {
      const pairs = each(values, (value, at) => tupleOf([`${keys}[${at}]`, value]));
      const isLast = (pair: string, at: string) =>
        `NOT list_contains(${keys}[${at} + 1:], ${fieldAt(pair, 0)})`;
      return `map_from_entries(CASE WHEN list_unique(${keys}) = len(${keys}) THEN ${pairs} ELSE ${keep(pairs, isLast)} END)`;
    });
  }

  #scalar(json: string, type: SqlType): string {
    const cast = (text: string) => `TRY_CAST(${text} AS ${type.sql})`;
    const text = stringIn(json);
    switch (type.kind) {
      case 'string':
        return jsonAsText(json);
      case 'boolean':
        return `CASE ${json} WHEN 'true' THEN true WHEN 'false' THEN false END`;
      case 'byte':
        // Jackson also takes an unsigned byte.
        return `CASE WHEN ${isInteger(json)} THEN coalesce(${cast(json)}, ${wrapped(`TRY_CAST(${json} AS UTINYINT)`, type)}) END`;
      case 'float':
      case 'double':
        return `CASE WHEN ${matches(json, '^"(NaN|[+-]INF|[+-]?Infinity)"$')} THEN ${cast(text)} ELSE ${cast(json)} END`;
      case 'decimal':
        return `CASE WHEN ${isString(json)} THEN ${castTo({ sql: `replace(${text}, ',', '')`, type: TEXT }, type)} ELSE ${cast(json)} END`;
      case 'binary':
        return `CASE WHEN ${isString(json)} THEN TRY(from_base64(${text})) END`;
      case 'date':
        return `CASE WHEN ${isString(json)} THEN coalesce(${this.options.readTime(text, type)}, DATE '1970-01-01' + TRY_CAST(regexp_extract(${text}, '^-?\\d{1,7}$') AS INTEGER)) END`;
      case 'timestamp':
        return `CASE WHEN ${isString(json)} THEN ${this.options.readTime(text, type)} WHEN ${isInteger(json)} THEN TRY(make_timestamp(CAST(${json} AS BIGINT) * 1000000)) END`;
      default:
        return `CASE WHEN ${isInteger(json)} THEN ${cast(json)} END`;
    }
  }
}

export const fromJson = entry(
  [2, 3],
  ([source, schema, given], call) => {
    // A schema that is itself JSON is meant for DuckDB's function of this name.
    if (/^\s*[{["]/.test(schema.constant ?? '')) return undefined;
    const type = schemaOf(schema, 'from_json');
    const options = new FormatOptions(
      given,
      ['dateFormat', 'timestampFormat', 'mode', 'allowUnquotedControlChars'],
      call,
    );
    if (type.kind === 'struct' && type.fields.some(({ name }) => name === '_corrupt_record'))
      call.differs('it does not put malformed text into _corrupt_record');
    const reader = new JsonReader(options, needsDigits(type));
    return bind([castTo(source, TEXT)], (text) => {
      let json = jsonIn(text, options.flag('allowUnquotedControlChars', false) ? 'allowed' : 'refused');
      if (reader.marked) json = markLongFractions(json);
      if (type.kind === 'array' && type.element.kind === 'struct')
        json = bind([json], (j) => `CASE WHEN ${isObject(j)} THEN '[' || ${j} || ']' ELSE ${j} END`);
      const value = reader.read(json, type);
      const nulls = type.kind === 'struct' && structOf(type.fields.map(({ name }) => [name, 'NULL']));
      const otherwise = options.failsFast ? MALFORMED : nulls || 'NULL';
      return `CAST(CASE WHEN ${matches(text, '\\S')} THEN coalesce(${value}, ${otherwise}) END AS ${type.sql})`;
    });
  },
  [1, 2],
);
