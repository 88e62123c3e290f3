import { inTurn, type MaybePromise } from '../async/maybe-promise.js';
import { nearOrAll } from '../options/did-you-mean.js';
import { invalidOption } from '../options/parse-options.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { columnGetter, setOwn } from '../schema/own-property.js';
import { show } from '../show.js';
import { warn } from '../warnings.js';
import type { Origins, TracedRows } from './origins.js';

/** Where a frame's rows come from. */
export interface RowSource<Row> {
  chunks(): AsyncIterable<readonly Row[]> | Iterable<readonly Row[]>;
  /** The columns that are known without a look at the rows. There may be more. */
  columns(): MaybePromise<readonly Column[]>;
  /**
   * The columns with the `not null` of a table's stored schema, for printing. `columns` leaves that out, since a merge
   * may have stored rows that lack such a column, and writers refuse a null that `columns` rules out.
   */
  storedColumns?(): Promise<readonly Column[]>;
  /** A cheaper way to get some columns only. */
  select?(names: readonly string[]): RowSource<AnyRow>;
  /** For a table with one key column: its name, and a way to get just the rows with some of its values. */
  readonly byKey?: () => Promise<
    { column: string; source(values: readonly string[]): RowSource<AnyRow> } | undefined
  >;
  /** For the rows of a batch: all of them at once, with their origins. */
  readonly traced?: (() => Promise<TracedRows<Row>>) | undefined;
  /** A cheaper way to count. */
  count?(): Promise<number>;
  /** Whether the rows may come from keys of this table; or of any, for undefined. */
  readonly scans?: ((table: string | undefined) => boolean) | undefined;
}

export function rowsSource<Row>(
  rows: readonly Row[],
  columns: readonly Column[] = [],
  origins?: Origins,
): RowSource<Row> {
  const own = [...rows]; // A write reads them later, and the caller may by then have emptied its array.
  return {
    chunks: () => [own],
    columns: () => columns,
    traced: origins && (async () => ({ rows: own, origins })),
  };
}

/** The rows in chunks of at most `size`, none of them empty. */
export async function* slices<Row>(source: RowSource<Row>, size: number): AsyncGenerator<Row[]> {
  for await (const chunk of source.chunks())
    for (let start = 0; start < chunk.length; start += size) yield chunk.slice(start, start + size);
}

/** Calls `visit` with the chunks that `slices` would give. Rows that are in memory cost no promise of its own. */
export function forEachSlice<Row>(
  source: RowSource<Row>,
  size: number,
  visit: (rows: readonly Row[]) => MaybePromise<void>,
): MaybePromise<void> {
  const visitChunk = (chunk: readonly Row[]) => {
    const starts: number[] = [];
    for (let start = 0; start < chunk.length; start += size) starts.push(start);
    return inTurn(starts, (start) => visit(chunk.length <= size ? chunk : chunk.slice(start, start + size)));
  };
  const chunks = source.chunks();
  if (Array.isArray(chunks)) return inTurn(chunks, visitChunk);
  return (async () => {
    for await (const chunk of chunks) await visitChunk(chunk);
  })();
}

/** The chunks of a source with each row converted. `position` counts the rows of all the chunks. */
export function mapChunks<Row, Mapped>(
  source: RowSource<Row>,
  convert: (row: Row, position: number) => Mapped,
): ReturnType<RowSource<Mapped>['chunks']> {
  let position = 0;
  const mapped = (chunk: readonly Row[]) => chunk.map((row) => convert(row, position++));
  const chunks = source.chunks();
  if (Array.isArray(chunks)) return chunks.map(mapped);
  return (async function* () {
    for await (const chunk of chunks) yield mapped(chunk);
  })();
}

export async function collectRows<Row>(source: RowSource<Row>, limit = Infinity): Promise<Row[]> {
  const rows: Row[] = [];
  for await (const chunk of source.chunks())
    for (const row of chunk) if (rows.push(row) >= limit) return rows;
  return rows;
}

export function noSuchColumn(name: string, known: readonly string[]): Error {
  return invalidOption('select', `there is no column ${show(name)}.${nearOrAll(name, known, 'columns')}`);
}

export function pickColumns(names: readonly string[]): (row: AnyRow) => AnyRow {
  const getters = names.map((name) => [name, columnGetter(name)] as const);
  return (row) => {
    const picked: AnyRow = {};
    for (const [name, get] of getters) setOwn(picked, name, get(row) ?? null);
    return picked;
  };
}

export function namedColumns(columns: readonly Column[], names: readonly string[]): Column[] {
  return names.flatMap((name) => columns.find((column) => column.name === name) ?? []);
}

export function selectColumns(source: RowSource<AnyRow>, names: readonly string[]): RowSource<AnyRow> {
  if (source.select) return source.select(names);
  const pick = pickColumns(names);
  async function* picked(chunks: ReturnType<RowSource<AnyRow>['chunks']>) {
    const known = (await source.columns()).map(({ name }) => name);
    let unseen = names.filter((name) => !known.includes(name));
    for await (const chunk of chunks) {
      unseen = unseen.filter((name) => !chunk.some((row) => name in row));
      const [missing] = chunk.length > 0 ? unseen.splice(0) : [];
      if (missing !== undefined && known.length > 0) throw noSuchColumn(missing, known);
      // Without a schema, it may be an optional column that these rows happen to lack.
      if (missing !== undefined)
        warn('INVALID_OPTION', `select: no row has the column ${show(missing)}, which is null throughout.`);
      yield chunk.map(pick);
    }
  }
  const { traced } = source;
  return {
    chunks: () => picked(source.chunks()),
    traced:
      traced &&
      (async () => {
        const { rows, origins } = await traced();
        return { rows: (await picked([rows]).next()).value ?? [], origins };
      }),
    columns: async () => namedColumns(await source.columns(), names),
    scans: source.scans,
  };
}
