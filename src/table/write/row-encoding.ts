import { ColumnWriter } from '../../rows/column-writer.js';
import type { Column } from '../../schema/data-type.js';
import { coverage } from '../../schema/infer-columns.js';
import { MODELS } from '../model/models.js';
import type { RowEncoder } from '../model/row-model.js';
import { columnKeys, type RowKey } from '../row-key.js';
import type { OneTableWrite } from './write-options.js';

/** The options on which the encoding of a row depends. */
export type EncodingOptions = Pick<
  OneTableWrite,
  'table' | 'keyColumn' | 'model' | 'mode' | 'timeZone' | 'epochUnit'
>;

/** The functions that encode rows with one list of columns. Making them costs more than a small batch, so they are kept. */
export class RowEncoding {
  /** Whether a row surely has no value that the columns lack a type for. */
  readonly covers: (row: unknown) => boolean;
  readonly merges: boolean;
  readonly writers: readonly ColumnWriter[];
  readonly encode: RowEncoder;
  #keyOf: RowKey | undefined;

  constructor(
    readonly options: EncodingOptions,
    readonly columns: readonly Column[],
  ) {
    this.covers = coverage(columns);
    this.merges = options.mode === 'merge' && options.keyColumn.length > 0;
    this.writers = columns.map(
      (column) => new ColumnWriter(this.merges ? { ...column, nullable: true } : column, options),
    );
    this.encode = MODELS[options.model].encoder(this.writers, options);
  }

  /** Only for a table with a key column. Throws ValueError if a key column has a type that a key cannot have. */
  get keyOf(): RowKey {
    this.#keyOf ??= columnKeys(this.options.table, this.options.keyColumn, this.columns, this.options);
    return this.#keyOf;
  }
}
