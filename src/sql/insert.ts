import { quoteText, sqlError } from '../duckdb/sql-text.js';
import type { QueryOptions } from '../engine/plan/query-options.js';
import type { Frame } from '../frame/frame.js';
import type { Query } from '../query/query.js';
import type { RowSource } from '../rows/row-source.js';
import type { AnyRow } from '../schema/data-type.js';
import { show } from '../show.js';
import { castSql } from './dialect.js';
import type { Relation } from './relations.js';
import type { Statement } from './statements.js';
import { reshaped } from './stream/compile.js';
import type { View } from './views.js';

/** A write that has yet to be made. */
export interface PreparedInsert {
  readonly view: View;
  readonly target: string;
  readonly plan?: string;
  readonly scales?: boolean;
  run(): Promise<Query | undefined>;
}

/** Fits the rows of `input` to the columns of the target, and writes nothing yet. */
export async function prepareInsert(
  { name, overwrite, columns: listed }: Statement & { kind: 'insert' },
  input: View,
  { relation }: { view: View; relation: Relation | undefined },
  frameOf: (source: RowSource<AnyRow>) => Frame,
): Promise<PreparedInsert> {
  if (!relation?.sink)
    throw sqlError(
      `The view ${show(name)} is not a table, a stream or a directory of files, so nothing can be inserted into it.`,
    );
  if (overwrite && input.kind === 'stream' && !relation.isStream)
    throw sqlError(
      "INSERT OVERWRITE cannot take a stream. Use INSERT INTO, with the option outputMode 'complete' on the view.",
    );
  const known = await relation.columns();
  const given = input.kind === 'stream' ? input.columns : await input.source.columns();
  const columns =
    listed?.map(
      (wanted) => known.find((found) => found.name.toLowerCase() === wanted.toLowerCase()) ?? wanted,
    ) ?? known;
  const names = columns.map((column) => (typeof column === 'string' ? column : column.name));
  const stray = known.length > 0 ? columns.find((column) => typeof column === 'string') : undefined;
  if (stray !== undefined || (names.length > 0 && names.length !== given.length)) {
    throw sqlError(
      `The view ${show(name)} takes the columns (${known.map((column) => column.name).join(', ')}), but ${stray ? `${show(stray)} is named` : `${given.length} are given`}.`,
    );
  }
  // An entry that lacks a required column would be a bad row for the view's own readers.
  const required = relation.isStream ? known.filter(({ nullable }) => !nullable) : [];
  const omitted = required.find((column) => !columns.includes(column));
  if (omitted)
    throw sqlError(
      `The column ${show(omitted.name)} of the view ${show(name)} is NOT NULL, but is not among (${names.join(', ')}). Give it a value.`,
    );
  const view = await reshaped(input, names, (sql, i) => {
    const column = columns[i];
    if (typeof column !== 'object' || column.type.kind === 'void') return sql;
    // Unlike a cast that is written out, this one must not turn a value into null.
    const refusal = `error(${quoteText(`column ${show(column.name)} cannot hold the value `)} || CAST(${sql} AS VARCHAR))`;
    const ifNull = required.includes(column)
      ? ` ELSE error(${quoteText(`column ${show(column.name)} is NOT NULL, and cannot hold null`)})`
      : '';
    return `CASE WHEN ${sql} IS NOT NULL THEN coalesce(${castSql(sql, column.type)}, ${refusal})${ifNull} END`;
  });
  const sink = await relation.sink(view, overwrite);
  if (view.kind === 'bounded')
    return {
      view,
      target: name,
      run: () =>
        frameOf(view.source)
          .writeTo(sink)
          .then(() => undefined),
    };
  const writer = view.stream.writeStream(sink, { name, ...relation.query } as QueryOptions);
  return { view, target: name, plan: writer.explain(), scales: writer.scales(), run: writer.start };
}
