// The functions that take one item from an array, a map or a struct.
import { isNumeric, isWhole, type SqlType } from '../../../duckdb/sql-type.js';
import { castTo } from '../casts.js';
import { isNested } from '../common-type.js';
import { entry } from '../entries.js';
import type { Argument, FunctionTable, Translating } from '../spark-function.js';
import { INT } from '../sql-pieces.js';
import { each, fieldAt } from './list-pieces.js';

const isIndex = (type: SqlType) => isWhole(type) || type.kind === 'null';

function fromZero(list: string, { sql, constant }: Argument): string {
  if (constant && Number(constant) >= 0) return `list_extract(${list}, ${BigInt(constant) + 1n})`;
  return `list_extract(${list}, nullif(greatest(CAST(${sql} AS BIGINT), -1) + 1, 0))`;
}

/** Spark casts the key to the type of the map's keys. */
function valueFor(map: string, keyType: SqlType, key: Argument, call: Translating): string {
  if (isNumeric(key.type) && !isWhole(key.type) && isWhole(keyType)) call.corrected();
  return `map_extract_value(${map}, ${isNested(keyType) ? key.sql : castTo(key, keyType)})`;
}

/** A field of a struct, or that field of each struct in an array. */
function fieldNamed(value: string, type: SqlType, name: string): string | undefined {
  const struct = type.kind === 'array' ? type.element : type;
  if (struct.kind !== 'struct') return undefined;
  const index = struct.fields.findIndex((field) => field.name.toLowerCase() === name.toLowerCase());
  if (index < 0) return undefined;
  return type.kind === 'array' ? each(value, (item) => fieldAt(item, index)) : fieldAt(value, index);
}

const elementAt = entry([2, 2], ([{ sql, type }, key], call) => {
  if (type.kind === 'map') return valueFor(sql, type.key, key, call);
  if (type.kind === 'array') {
    if (key.constant === '0') call.differs('it gives null for the index 0, where Spark fails');
    return `list_extract(${sql}, ${isWhole(key.type) ? `CAST(${key.sql} AS BIGINT)` : castTo(key, INT)})`;
  }
  call.differs('Spark takes only an array or a map');
  return `${sql}[${key.sql}]`;
});

export const SUBSCRIPTS: FunctionTable = {
  '[]': entry([2, 2], ([{ sql, type }, key], call) => {
    if (type.kind === 'map') {
      // Version 1 added 1 to every number in brackets, even to the key of a map.
      if (isNumeric(key.type)) call.corrected();
      return valueFor(sql, type.key, key, call);
    }
    // In version 1 the result of `to_json` took the name of a field in brackets.
    if (type.kind === 'string' && key.type.kind === 'string') return `CAST(${sql} AS JSON)[${key.sql}]`;
    if (!isIndex(key.type)) return key.constant ? fieldNamed(sql, type, key.constant) : undefined;
    return type.kind === 'array' ? fromZero(sql, key) : `${sql}[${key.sql} + 1]`;
  }),
  get: entry([2, 2], ([{ sql, type }, index]) =>
    type.kind === 'array' && isIndex(index.type) ? fromZero(sql, index) : undefined,
  ),
  element_at: elementAt,
  try_element_at: elementAt,
};
