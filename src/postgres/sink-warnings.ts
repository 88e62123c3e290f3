import { show } from '../show.js';
import { type Warn, warn } from '../warnings.js';
import type { RowChange } from './changes.js';
import type { TargetColumn } from './target-table.js';

/** The warnings that one sink gives only once. */
export class SinkWarnings {
  readonly #table: string;
  readonly #given = new Set<string>();
  /** The columns that some row has had, and those that some row has lacked. */
  readonly #written = new Set<string>();
  readonly #kept = new Set<string>();
  #warn: Warn = warn;

  constructor(table: string) {
    this.#table = table;
  }

  /** A query has its own way to warn. */
  sendTo(ofQuery: Warn | undefined): void {
    this.#warn = ofQuery ?? warn;
  }

  readonly once: Warn = (code, message) => {
    if (this.#given.size < this.#given.add(message).size) this.#warn(code, message);
  };

  /** An upsert leaves a column that its row lacks. If other rows have that column, the value that stays may be stale. */
  ofKeptColumns(columns: readonly TargetColumn[], changes: readonly RowChange[]): void {
    for (const [i, { name }] of columns.entries()) {
      if (changes.some(({ cells }) => cells?.[i] !== undefined)) this.#written.add(name);
      if (changes.some(({ cells }) => cells && cells[i] === undefined)) this.#kept.add(name);
      if (this.#written.has(name) && this.#kept.has(name))
        this.once(
          'SCHEMA_MISMATCH',
          `Some rows for the PostgreSQL table ${show(this.#table)} lack the property ${show(name)}, so their upserts keep the stored value. To clear the column instead, give those rows null, or give toPostgres a schema.`,
        );
    }
  }
}
