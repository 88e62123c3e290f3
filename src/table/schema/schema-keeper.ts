import { isDeepStrictEqual } from 'node:util';
import type { Connection } from '../../redis/connection.js';
import { type Column, isNested, typeName } from '../../schema/data-type.js';
import { show } from '../../show.js';
import type { OneTableWrite } from '../write/write-options.js';
import { conflicts, reconcile, schemaMismatch } from './reconcile-schema.js';
import { loadSchema, type StoredSchema, saveSchema, type TableSchema } from './table-schema.js';

/** The columns with which a write begins. Throws if the write conflicts with the stored schema. */
export function columnsFor(
  { table, mode, model, keyColumn }: OneTableWrite,
  declared: readonly Column[],
  stored: StoredSchema | undefined,
): readonly Column[] {
  const given = { columns: declared, layout: { model, keyColumns: keyColumn } };
  if (mode !== 'overwrite') return reconcile(table, stored, given);
  // An overwrite may change all but the model: rows of the old model would belong to no table, and would never be pruned.
  if (stored)
    reconcile(
      table,
      { columns: [], layout: { ...given.layout, model: stored.layout?.model ?? model } },
      given,
    );
  return declared;
}

/** Keeps a table's stored schema in step with one write, whatever other writers do meanwhile. */
export class SchemaKeeper {
  /** The columns that the write's rows are encoded by. */
  columns: readonly Column[];
  readonly #connection: Connection;
  readonly #table: string;
  readonly #overwrites: boolean;
  readonly #layout: Required<TableSchema>['layout'];
  #stored: StoredSchema | undefined;
  #covered: readonly Column[] | undefined;

  /** `columns` are from `columnsFor`. `covered` are columns that the stored schema is known to cover, if any. */
  constructor(
    connection: Connection,
    options: OneTableWrite,
    stored: StoredSchema | undefined,
    columns: readonly Column[],
    covered?: readonly Column[],
  ) {
    this.#connection = connection;
    this.#table = options.table;
    this.#overwrites = options.mode === 'overwrite';
    this.#layout = { model: options.model, keyColumns: options.keyColumn };
    this.#stored = stored;
    this.#covered = covered;
    this.columns = columns;
  }

  /** The table's schema, as far as this write knows. */
  get stored(): StoredSchema | undefined {
    return this.#stored;
  }

  /** Whether rows with these columns are known to need no change of the stored schema. */
  covers(columns: readonly Column[]): boolean {
    return columns === this.#covered;
  }

  /** Stores a schema that covers the rows about to be written, and the old ones too where it can. */
  async extend(): Promise<void> {
    if (this.columns === this.#covered) return;
    const given = { columns: this.columns, layout: this.#layout };
    const unfinished = (stored: StoredSchema | undefined) =>
      this.#overwrites && stored !== undefined && !this.#fits(stored);
    await this.#save(unfinished, (stored) => {
      if (this.#overwrites && (!stored || unfinished(stored))) return this.columns;
      const columns = reconcile(this.#table, stored, given);
      const problems = [...this.#retyped(columns), ...(stored?.bySpark ? this.#added(stored) : [])];
      if (problems.length > 0) throw schemaMismatch(this.#table, problems);
      if (stored?.bySpark) return stored.columns;
      return this.#overwrites ? columns.map((column) => ({ ...column, nullable: true })) : columns;
    });
    this.#covered = given.columns;
  }

  /** Ends an overwrite: the old rows are gone, and so go their columns. */
  async narrow(): Promise<void> {
    await this.#save(
      () => false,
      (stored) =>
        stored?.bySpark && stored.columns.length === this.columns.length ? stored.columns : this.columns,
    );
  }

  #fits(stored: StoredSchema): boolean {
    const given = { columns: this.columns, layout: this.#layout };
    if (conflicts(stored, given).length > 0 || (stored.bySpark && this.#added(stored).length > 0))
      return false;
    return this.#retyped(reconcile(this.#table, stored, given)).length === 0;
  }

  /** Rows were encoded by our types, which another writer may since have settled otherwise. */
  #retyped(columns: readonly Column[]): string[] {
    const types = new Map(columns.map(({ name, type }) => [name, type]));
    return this.columns.flatMap(({ name, type }) => {
      const now = types.get(name) ?? type;
      const same = type.kind === 'void' || isNested(type) || isDeepStrictEqual(now, type);
      return same ? [] : [`${show(name)} is ${typeName(now)} in the table but ${typeName(type)} here`];
    });
  }

  #added(stored: StoredSchema): string[] {
    const isNew = ({ name, type }: Column) =>
      type.kind !== 'void' && !stored.columns.some((old) => old.name === name && old.type.kind !== 'void');
    return this.columns
      .filter(isNew)
      .map(
        ({ name }) => `${show(name)} is not in the schema that Spark stored, which only an overwrite changes`,
      );
  }

  async #save(
    unfinished: (stored: StoredSchema | undefined) => boolean,
    columnsGiven: (stored: StoredSchema | undefined) => readonly Column[],
  ): Promise<void> {
    while (this.columns.length > 0) {
      const saved = await saveSchema(this.#connection, this.#table, this.#stored, {
        columns: columnsGiven(this.#stored),
        layout: unfinished(this.#stored) ? { ...this.#layout, unfinished: true } : this.#layout,
      });
      this.#stored = saved ?? (await loadSchema(this.#connection, this.#table));
      if (saved) return;
    }
  }
}
