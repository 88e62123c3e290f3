import type { ColumnValues } from '../../duckdb/column-values.js';
import type { Source } from '../stream/copied-columns.js';
import type { Node } from '../tree.js';
import { conjuncts, idOf } from '../tree.js';
import { compileTerm } from './compile-term.js';
import { matchable } from './conditions.js';
import { type Cursor, LEFT_TO_DUCKDB, type Term, unified, type Value } from './term.js';

/** An inner or left join of a batch to a table, in whose ON a column of the table equals an expression over the batch. */
export class TableJoin {
  private constructor(
    readonly table: Source,
    /** The index, among the table's columns, of the column that is matched. */
    readonly matched: number,
    readonly keys: { readonly ofBatch: Term; readonly ofTable: Term },
    readonly condition: Term,
    readonly keepsUnmatched: boolean,
  ) {}

  /** `join` has the batch on its left and the table on its right. Gives undefined if the join needs DuckDB. */
  static of(join: Node, batch: Source, table: Source): TableJoin | undefined {
    const condition = join.condition && compileTerm(join.condition, [batch, table]);
    const isKnown = join.ref_type === 'REGULAR' && (join.join_type === 'INNER' || join.join_type === 'LEFT');
    if (!isKnown || condition?.type !== 'boolean') return undefined;
    for (const { type, left, right } of conjuncts(join.condition)) {
      if (type !== 'COMPARE_EQUAL' || !left || !right) continue;
      const [own, other] = table.ids.includes(idOf(right) ?? '') ? [left, right] : [right, left];
      const matched = table.ids.indexOf(idOf(other) ?? '');
      const [a, b] = [compileTerm(own, [batch]), compileTerm(other, [batch, table])];
      const [ofBatch, ofTable] = (matched >= 0 && a && b && unified([a, b])) || [];
      if (ofBatch && ofTable)
        return new TableJoin(table, matched, { ofBatch, ofTable }, condition, join.join_type === 'LEFT');
    }
    return undefined;
  }

  /** The values that a batch looks for in the matched column, each once. Gives undefined if only DuckDB can tell. */
  wanted(batch: ColumnValues): Set<Value> | undefined {
    try {
      const values = new Set(
        (batch[0] ?? []).map((_, at) => this.keys.ofBatch.evaluate({ tables: [batch], positions: [at] })),
      );
      values.delete(null);
      return values;
    } catch (error) {
      if (error === LEFT_TO_DUCKDB) return undefined;
      throw error;
    }
  }

  /** Makes a function that points the cursor at each partner of its row of the batch in turn, and calls `emit` for each. */
  pairing(cursor: Cursor, emit: () => void): () => void {
    const positionsByKey = new Map<Value, number[]>();
    const count = cursor.tables[1]?.[0]?.length ?? 0;
    for (let at = 0; at < count; at++) {
      cursor.positions[1] = at;
      const key = matchable(this.keys.ofTable.evaluate(cursor));
      if (key !== null && !positionsByKey.get(key)?.push(at)) positionsByKey.set(key, [at]);
    }
    return () => {
      let hasPartner = false;
      for (const at of positionsByKey.get(this.keys.ofBatch.evaluate(cursor)) ?? []) {
        cursor.positions[1] = at;
        if (!this.condition.evaluate(cursor)) continue;
        hasPartner = true;
        emit();
      }
      if (hasPartner || !this.keepsUnmatched) return;
      cursor.positions[1] = -1;
      emit();
    };
  }
}
