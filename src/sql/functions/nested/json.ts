import { castTo } from '../casts.js';
import { corrected, entry } from '../entries.js';
import type { FunctionTable } from '../spark-function.js';
import { TEXT } from '../sql-pieces.js';
import { fromJson } from './from-json.js';
import { getJsonObject } from './json-paths.js';
import { isArray, isObject, jsonAsText, jsonIn, withFields } from './json-text.js';
import { bind, each, structOf } from './list-pieces.js';
import { schemaOfJson } from './schema-of-json.js';
import { toJson } from './to-json.js';

const ofJson = (test: (json: string) => string, result: (json: string) => string) =>
  entry([1, 1], ([source]) =>
    bind([jsonIn(castTo(source, TEXT))], (json) => `CASE WHEN ${test(json)} THEN ${result(json)} END`),
  );

const jsonTuple = entry([2, Infinity], ([source, ...names]) =>
  bind([jsonIn(castTo(source, TEXT)), ...names.map((name) => castTo(name, TEXT))], (json, ...keys) =>
    withFields(json, (field) =>
      each(`[${each(`[${keys.map(field).join(', ')}]`, jsonAsText)}]`, (texts) =>
        structOf(keys.map((_, i) => [`c${i}`, `${texts}[${i + 1}]`])),
      ),
    ),
  ),
);

export const JSON_FUNCTIONS: FunctionTable = {
  from_json: fromJson,
  to_json: toJson,
  get_json_object: getJsonObject,
  json_tuple: { ...jsonTuple, generates: 'inner' },
  json_array_length: corrected(ofJson(isArray, (json) => `CAST(json_array_length(${json}) AS INTEGER)`)),
  json_object_keys: ofJson(isObject, (json) => `json_keys(${json})`),
  schema_of_json: schemaOfJson,
};
