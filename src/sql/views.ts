import { sqlError } from '../duckdb/sql-text.js';
import type { SqlField, SqlType } from '../duckdb/sql-type.js';
import { sqlTypeFor, travelsAsText } from '../duckdb/sql-type.js';
import { didYouMean } from '../options/did-you-mean.js';
import type { Stream } from '../query/stream.js';
import type { RowSource } from '../rows/row-source.js';
import { collectRows, rowsSource } from '../rows/row-source.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { widenColumns } from '../schema/infer-columns.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';

export interface BoundedView {
  readonly kind: 'bounded';
  readonly source: RowSource<AnyRow>;
  /** The SQL types of its columns, where a query made it. A row's own types do not tell an interval from text. */
  readonly types?: readonly SqlType[] | undefined;
  readonly corrected?: readonly string[];
}

export interface StreamView {
  readonly kind: 'stream';
  readonly stream: Stream;
  readonly columns: readonly Column[];
  readonly types?: readonly SqlType[] | undefined;
  /** Set if the columns are only what `createView` was told, so that nothing has yet checked the rows against them. */
  readonly isUnchecked?: boolean | undefined;
  /** Whether each batch is its whole result in complete mode. */
  readonly isAggregated?: boolean | undefined;
}

export type View = BoundedView | StreamView;

/** By name in lower case. */
export type Views = ReadonlyMap<string, View>;

export function noSuchView(name: string, known: Iterable<string>): Error {
  return sqlError(`There is no view ${show(name)}.${didYouMean(name, [...known]) || ' Create it first.'}`);
}

/** A source with all its columns known. Where they are not declared, that takes reading its rows. */
export async function typed(name: string, source: RowSource<AnyRow>): Promise<RowSource<AnyRow>> {
  const declared = await source.columns();
  if (declared.length > 0 && (source.select || declared.every(({ type }) => type.kind !== 'void')))
    return source;
  const rows = await collectRows(source);
  try {
    const columns = rows.reduce(widenColumns, declared);
    if (columns.length === 0) throw new ValueError('is missing, so the columns are unknown');
    return rowsSource(rows, columns);
  } catch (error) {
    throw ValueError.badRow(error, `View ${show(name)}`, 'Give it a schema.');
  }
}

/** The columns of a view, with their SQL types where a query made them. */
export type ViewColumns = Pick<StreamView, 'columns' | 'types'>;

export const typesOf = ({ types }: Pick<View, 'types'>, columns: readonly Column[]) =>
  columns.map(({ type }, i) => (types?.[i] && travelsAsText(types[i]) ? types[i] : sqlTypeFor(type)));

export async function fieldsOf(name: string, view: View): Promise<SqlField[]> {
  const columns = view.kind === 'stream' ? view.columns : await (await typed(name, view.source)).columns();
  return typesOf(view, columns).map((type, i) => ({ name: (columns[i] as Column).name, type }));
}
