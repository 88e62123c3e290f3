import { isDeepStrictEqual } from 'node:util';
import { MillraceError } from '../../errors.js';
import { type Column, type DataType, typeName } from '../../schema/data-type.js';
import { isPlainJson } from '../../schema/infer-columns.js';
import { show } from '../../show.js';
import type { TableSchema } from './table-schema.js';

/** Within a family the stored type stays, and each value is checked against it. */
const FAMILIES = [
  ['byte', 'short', 'integer', 'safeint', 'long', 'float', 'double', 'decimal'],
  ['date', 'timestamp'],
];

function mergeType(stored: DataType, given: DataType, nested = true): DataType | undefined {
  if (stored.kind === 'void') return given;
  if (given.kind === 'void' || stored.kind === 'variant' || stored === given) return stored;
  // A decimal whose type was not known when the table was made is stored as the same text.
  if (stored.kind === 'string' && given.kind === 'decimal') return stored;
  // Inference widens these, in a way that leaves stored values readable.
  if (isPlainJson(stored) && given.kind === 'variant' && nested) return given;
  if (stored.kind === 'struct' && given.kind === 'map')
    return stored.fields.every(({ type }) => mergeType(type, given.value)) ? given : undefined;
  if (stored.kind === 'array' && given.kind === 'array') {
    const element = mergeType(stored.element, given.element);
    return element && { ...stored, element };
  }
  if (stored.kind === 'map' && given.kind === 'map') {
    const value = mergeType(stored.value, given.value);
    return value && { ...stored, value };
  }
  if (stored.kind === 'struct' && given.kind === 'struct') {
    const { columns, differences } = mergeColumns(stored.fields, given.fields, true);
    return differences.length === 0 ? { kind: 'struct', fields: columns } : undefined;
  }
  const related = FAMILIES.some((family) => family.includes(stored.kind) && family.includes(given.kind));
  return related || stored.kind === given.kind ? stored : undefined;
}

function mergeColumns(stored: readonly Column[], given: readonly Column[], nested = false) {
  const columns = new Map(stored.map((column) => [column.name, column]));
  const differences: string[] = [];
  for (const column of given) {
    const old = columns.get(column.name);
    const type = old ? mergeType(old.type, column.type, nested) : column.type;
    // The rows already in the table have no value for a new column.
    if (type) columns.set(column.name, { name: column.name, type, nullable: old?.nullable ?? true });
    else if (old)
      differences.push(
        `${show(old.name)} is ${typeName(old.type)} in the table but ${typeName(column.type)} here`,
      );
  }
  return { columns: [...columns.values()], differences };
}

export function schemaMismatch(table: string, differences: readonly string[]): MillraceError {
  return new MillraceError(
    'SCHEMA_MISMATCH',
    `Table ${show(table)} has a stored schema that this write conflicts with: ${differences.join('; ')}. ` +
      'Change the write to fit, or use another table.',
  );
}

/** How a write with the given schema conflicts with the stored one. */
export function conflicts(stored: TableSchema, given: Required<TableSchema>): string[] {
  const { differences } = mergeColumns(stored.columns, given.columns);
  if (!stored.layout) return differences;
  if (stored.layout.unfinished)
    differences.push('an overwrite with other columns has not finished, and only another overwrite can');
  if (stored.layout.model !== given.layout.model) {
    differences.push(`the model is ${stored.layout.model} in the table but ${given.layout.model} here`);
  }
  if (isDeepStrictEqual(stored.layout.keyColumns, given.layout.keyColumns)) return differences;
  const [was, is] = [stored.layout, given.layout].map(
    ({ keyColumns }) => keyColumns.map(show).join(', ') || 'none',
  );
  differences.push(`the key column is ${was} in the table but ${is} here`);
  return differences;
}

/** The columns of a table after a write with the given schema. Throws if the two conflict. */
export function reconcile(
  table: string,
  stored: TableSchema | undefined,
  given: Required<TableSchema>,
): readonly Column[] {
  if (!stored) return given.columns;
  const differences = conflicts(stored, given);
  if (differences.length > 0) throw schemaMismatch(table, differences);
  return mergeColumns(stored.columns, given.columns).columns;
}
