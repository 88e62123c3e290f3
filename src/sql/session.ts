import { sqlError } from '../duckdb/sql-text.js';
import { isStackOverflow, MillraceError } from '../errors.js';
import type { Frame } from '../frame/frame.js';
import type { Query } from '../query/query.js';
import type { Stream } from '../query/stream.js';
import { type RowSource, rowsSource } from '../rows/row-source.js';
import type { AnyRow } from '../schema/data-type.js';
import { show } from '../show.js';
import type { Readers } from './connectors.js';
import { type PreparedInsert, prepareInsert } from './insert.js';
import { type Relation, relationOf, viewOf } from './relations.js';
import { parseScript, type Statement } from './statements.js';
import { viewOfQuery } from './stream/compile.js';
import { noSuchView, type View } from './views.js';

export type SqlResult = Frame | Stream | Query;

/** What a statement comes to: rows, or a write that has yet to be made. */
export type Prepared = { readonly view?: View; readonly run?: undefined } | PreparedInsert;

/** The views of one `connect()`, and the statements on them. */
export class SqlSession {
  readonly #views = new Map<string, View>();
  readonly #relations = new Map<string, Relation>();

  constructor(
    readonly mill: Readers,
    readonly frameOf: (source: RowSource<AnyRow>) => Frame,
  ) {}

  define(name: string, view: View, replace = true): void {
    if (!replace && this.#views.has(name.toLowerCase()))
      throw sqlError(`The view ${show(name)} exists. Write CREATE OR REPLACE.`);
    this.#views.set(name.toLowerCase(), view);
    this.#relations.delete(name.toLowerCase());
  }

  view(name: string): View {
    const view = this.#views.get(name.toLowerCase());
    if (!view) throw noSuchView(name, this.#views.keys());
    return view;
  }

  rowsOf(view: View): Frame | Stream {
    return view.kind === 'stream' ? view.stream : this.frameOf(view.source);
  }

  async run(text: string): Promise<SqlResult> {
    let result: SqlResult | undefined;
    for (const statement of parseScript(text)) {
      const prepared = await this.prepare(statement);
      result = prepared.run ? await prepared.run() : prepared.view && this.rowsOf(prepared.view);
    }
    return result ?? this.frameOf(rowsSource([]));
  }

  /** Checks a statement and creates its view, but writes nothing. */
  async prepare(statement: Statement): Promise<Prepared> {
    try {
      if (statement.kind === 'source') {
        const relation = relationOf(this.mill, statement.format, statement.schema, statement.options);
        this.define(statement.name, viewOf(statement.name, relation.rows), statement.replace);
        this.#relations.set(statement.name.toLowerCase(), relation);
        return {};
      }
      const view = await viewOfQuery(statement.query, new Map(this.#views));
      if (statement.kind === 'insert') {
        const target = {
          view: this.view(statement.name),
          relation: this.#relations.get(statement.name.toLowerCase()),
        };
        return await prepareInsert(statement, view, target, this.frameOf);
      }
      if (statement.kind === 'select') return { view };
      this.define(statement.name, view, statement.replace);
      return {};
    } catch (error) {
      if (isStackOverflow(error))
        throw sqlError(
          `Statement at line ${statement.line}: it is nested too deep. Split it into views.`,
          error,
        );
      if (!(error instanceof MillraceError) || error.retriable) throw error;
      throw new MillraceError(error.code, `Statement at line ${statement.line}: ${error.message}`, {
        cause: error.cause,
      });
    }
  }
}
