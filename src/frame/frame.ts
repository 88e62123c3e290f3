import { z } from 'zod/v4';
import { invalidOption, names, optionsObject, parseOptions } from '../options/parse-options.js';
import type { Output, Writable, WriteScope } from '../rows/output.js';
import { collectRows, type RowSource, selectColumns } from '../rows/row-source.js';
import type { AnyRow, Column, ColumnOf } from '../schema/data-type.js';
import { widenColumns } from '../schema/infer-columns.js';
import { ValueError } from '../schema/value-error.js';
import { tableOutput } from '../table/write/table-output.js';
import { parseTableWrite, type TableWriteOptions } from '../table/write/write-options.js';
import { renderGrid, renderSchema } from './grid.js';
import { parseOperators, pipedSource } from './operators.js';
import type { Pipe, Wrapper } from './pipeable.js';

interface FrameWrapper extends Wrapper {
  readonly wrapped: Frame<this['row']>;
}

const SAMPLE_ROWS = 1000;

const showOptions = optionsObject({
  numRows: z.int('a whole number').min(0),
  truncate: z
    .union([z.boolean(), z.int().min(0)], 'a width, true or false')
    .transform((value) => (value === true ? 20 : Number(value))),
});

/**
 * A bounded set of rows, which is read anew by each call that needs them.
 *
 * @example
 * await batch.select('id', 'price').write({ table: 'prices', keyColumn: 'id' });
 */
export class Frame<Row = AnyRow> implements AsyncIterable<Row> {
  readonly #source: RowSource<Row>;
  readonly #scope: WriteScope;

  /** @internal */
  constructor(source: RowSource<Row>, scope: WriteScope) {
    this.#source = source;
    this.#scope = scope;
  }

  /** @internal */
  static sourceOf<Row>(frame: Frame<Row>): RowSource<Row> {
    return frame.#source;
  }

  /** @internal */
  static writeOutput(frame: Frame<unknown>, output: () => Output): Promise<void> {
    return frame.#scope.write(frame.#source, output);
  }

  /**
   * Gives the rows one at a time, without holding them all in memory.
   *
   * @example
   * for await (const row of frame) console.log(row);
   */
  async *[Symbol.asyncIterator](): AsyncIterator<Row> {
    for await (const chunk of this.#source.chunks()) for (const row of chunk) yield row;
  }

  /** All the rows, in memory. */
  collect(): Promise<Row[]> {
    return collectRows(this.#source);
  }

  /** The number of rows. A table is counted without fetching its rows. */
  async count(): Promise<number> {
    if (this.#source.count) return this.#source.count();
    let count = 0;
    for await (const chunk of this.#source.chunks()) count += chunk.length;
    return count;
  }

  /** Prints the first rows as a grid, with cells cut to `truncate` characters (`false` for whole). */
  async show(numRows = 20, truncate: number | boolean = 20): Promise<void> {
    const options = parseOptions('show', showOptions, { numRows, truncate });
    const rows = await collectRows(this.#source, numRows + 1);
    const grid = renderGrid(rows.slice(0, numRows), await this.#source.columns(), options.truncate);
    const note =
      rows.length > numRows ? `only showing top ${numRows} ${numRows === 1 ? 'row' : 'rows'}\n` : '';
    console.log(`${grid}\n${note}`);
  }

  /** Prints the columns as a tree. Without a known schema, it goes by the first 1,000 rows. */
  async printSchema(): Promise<void> {
    let columns: readonly Column[] = await (this.#source.storedColumns?.() ?? this.#source.columns());
    try {
      if (columns.length === 0 || columns.some(({ type }) => type.kind === 'void'))
        columns = (await collectRows(this.#source, SAMPLE_ROWS)).reduce(widenColumns, columns);
    } catch (error) {
      throw ValueError.badRow(error, 'printSchema', 'Map the rows to plain objects first.');
    }
    console.log(`${renderSchema(columns)}\n`);
  }

  /** A frame of these columns only. */
  select<const Name extends ColumnOf<Row>>(...columns: Name[]): Frame<Pick<Row, Name & keyof Row>> {
    const source = selectColumns(this.#source as RowSource<AnyRow>, parseOptions('select', names, columns));
    return new Frame(source as RowSource<Pick<Row, Name & keyof Row>>, this.#scope);
  }

  /** Sends all the rows through RxJS operators, as one Observable. */
  readonly pipe = ((...given: unknown[]) => {
    const operators = parseOperators(given);
    return operators.length === 0 ? this : new Frame(pipedSource(this.#source, operators), this.#scope);
  }) as Pipe<Row, FrameWrapper>;

  /** Writes the rows to a Redis table. */
  write(options: TableWriteOptions<Row>): Promise<void> {
    const make = () => {
      if ((options as Partial<Writable<Row>> | undefined)?.output)
        throw invalidOption(
          'write',
          "the argument must be a table's options, but is a sink. Call writeTo(sink) instead.",
        );
      return tableOutput(parseTableWrite('write', options));
    };
    return Frame.writeOutput(this, () => this.#scope.outputs?.get(options, make) ?? make());
  }

  /**
   * Writes the rows as a Redis or file sink would.
   *
   * @example
   * await frame.writeTo(toSortedSet({ key: 'scores', member: 'player', score: 'points' }));
   */
  writeTo(sink: Writable<Row>): Promise<void> {
    return Frame.writeOutput(this, () => {
      if (sink?.output) return sink.output;
      throw invalidOption(
        'writeTo',
        'the argument must be a sink that writes to Redis, PostgreSQL or files, such as toList(…) or toTable(…).',
      );
    });
  }
}
