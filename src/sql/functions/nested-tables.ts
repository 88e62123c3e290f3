import { AGGREGATES } from './aggregates/aggregates.js';
import { PERCENTILES } from './aggregates/percentiles.js';
import { STATISTICS } from './aggregates/statistics.js';
import { WINDOW_FUNCTIONS } from './aggregates/window-functions.js';
import { ARRAY_SETS } from './nested/array-sets.js';
import { ARRAYS } from './nested/arrays.js';
import { CSV } from './nested/csv.js';
import { GENERATORS } from './nested/generators.js';
import { JSON_FUNCTIONS } from './nested/json.js';
import { LAMBDAS } from './nested/lambdas.js';
import { MAPS } from './nested/maps.js';
import { STRUCTS } from './nested/structs.js';
import { SUBSCRIPTS } from './nested/subscripts.js';
import type { FunctionTable } from './spark-function.js';

/** The functions of nested values and of many rows, by subject. */
export const NESTED_TABLES: Readonly<Record<string, FunctionTable>> = {
  JSON: JSON_FUNCTIONS,
  CSV,
  generators: GENERATORS,
  structs: STRUCTS,
  arrays: { ...ARRAYS, ...ARRAY_SETS, ...SUBSCRIPTS },
  maps: MAPS,
  lambdas: LAMBDAS,
  aggregates: { ...AGGREGATES, ...STATISTICS, ...PERCENTILES },
  'window functions': WINDOW_FUNCTIONS,
};
