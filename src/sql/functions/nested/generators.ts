import { isWhole } from '../../../duckdb/sql-type.js';
import { unified } from '../common-type.js';
import { entry } from '../entries.js';
import type { FunctionTable, SparkFunction } from '../spark-function.js';
import { each, structOf } from './list-pieces.js';

const explode = entry([1, 1], ([{ sql, type }]) => {
  if (type.kind === 'map') return `map_entries(${sql})`;
  return type.kind === 'array' ? each(sql, (item) => structOf([['col', item]])) : undefined;
});

const posexplode = entry([1, 1], ([{ sql, type }]) => {
  const position = (at: string) => `pos := CAST(${at} - 1 AS INTEGER)`;
  if (type.kind === 'array') return each(sql, (item, at) => `struct_pack(${position(at)}, col := ${item})`);
  if (type.kind !== 'map') return undefined;
  return each(
    `map_entries(${sql})`,
    (pair, at) => `struct_pack(${position(at)}, "key" := (${pair}).key, "value" := (${pair}).value)`,
  );
});

const inline = entry([1, 1], ([{ sql, type }]) =>
  type.kind === 'array' && type.element.kind === 'struct' ? sql : undefined,
);

const stack = entry(
  [2, Infinity],
  ([count, ...values]) => {
    const height = Number(count.constant);
    if (!isWhole(count.type) || !(height > 0)) return undefined;
    const width = Math.ceil(values.length / height);
    const columns = Array.from({ length: width }, (_, i) =>
      unified(values.filter((_, at) => at % width === i)),
    );
    if (columns.includes(undefined)) return undefined;
    const rows = Array.from({ length: height }, (_, row) =>
      structOf(columns.map((column, i) => [`col${i}`, column?.[row] ?? 'NULL'])),
    );
    return `list_value(${rows.join(', ')})`;
  },
  [0],
);

const withOuter = (name: string, generator: SparkFunction): FunctionTable => ({
  [name]: { ...generator, generates: 'inner' },
  [`${name}_outer`]: { ...generator, generates: 'outer' },
});

export const GENERATORS: FunctionTable = {
  ...withOuter('explode', explode),
  ...withOuter('posexplode', posexplode),
  ...withOuter('inline', inline),
  stack: { ...stack, generates: 'inner' },
};
