import { NESTED_TABLES } from './nested-tables.js';
import { SCALAR_TABLES } from './scalar-tables.js';
import type { FunctionTable, SparkFunction } from './spark-function.js';
import { TIME_TABLES } from './time/time-tables.js';

/** All the tables, by subject. */
export const FUNCTION_TABLES: Readonly<Record<string, FunctionTable>> = {
  ...SCALAR_TABLES,
  ...TIME_TABLES,
  ...NESTED_TABLES,
};

export const SPARK_FUNCTIONS: ReadonlyMap<string, SparkFunction> = new Map(
  Object.values(FUNCTION_TABLES).flatMap((table) => Object.entries(table)),
);
