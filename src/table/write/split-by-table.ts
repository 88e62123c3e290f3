import { fromUserCode } from '../../faults.js';
import { ValueError } from '../../schema/value-error.js';
import { show } from '../../show.js';
import { type Change, rowOf } from './deletions.js';
import { isTableName, type TableWrite } from './write-options.js';

function byTable(changes: readonly Change[], table: (row: never) => unknown): Map<string, readonly Change[]> {
  const tables = new Map<string, Change[]>();
  for (const change of changes) {
    const row = rowOf(change);
    let name: unknown;
    try {
      name = table(row as never);
    } catch (error) {
      throw fromUserCode(error, 'The table function');
    }
    if (!isTableName(name)) {
      throw ValueError.badRow(
        ValueError.inside(ValueError.expected("a table's name", name), 'table'),
        `Row ${show(row)}`,
        'Fix the table function.',
      );
    }
    if (!tables.get(name)?.push(change)) tables.set(name, [change]);
  }
  return tables;
}

export type TableRows = readonly [table: string, rows: readonly Change[]];

/**
 * Divides rows among their tables, in sets of tables that can be checked and written together. The tables `a` and `a:b` may
 * claim the same key, which shows only once `a:b` has its schema. So names with more colons come in an earlier set.
 */
export function splitByTable(
  changes: readonly Change[],
  table: TableWrite['table'],
): (readonly TableRows[])[] {
  if (typeof table === 'string') return [[[table, changes]]];
  const byDepth: TableRows[][] = [];
  for (const part of byTable(changes, table)) {
    const depth = part[0].split(':').length;
    if (!byDepth[depth]?.push(part)) byDepth[depth] = [part];
  }
  return byDepth.filter(Boolean).reverse();
}
