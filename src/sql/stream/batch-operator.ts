// What a SQL step does with a batch: it checks the rows, reads the joined tables, and evaluates the query directly or in DuckDB.
import { isDeepStrictEqual } from 'node:util';
import { type ColumnValues, columnChecker, rowMaker } from '../../duckdb/column-values.js';
import type { Column } from '../../schema/data-type.js';
import type { StepOperator } from '../../steps/step.js';
import type { Evaluation } from '../bounded-query.js';
import { type DirectSelect, directSelect } from '../direct/direct-select.js';
import { TableJoin } from '../direct/table-join.js';
import type { Node } from '../tree.js';
import type { StreamView } from '../views.js';
import { batchName, batchQueries } from './batch-query.js';
import { type Source, splitSelect, unsplit } from './copied-columns.js';
import { type JoinedTable, type PartnerReader, partnerReader, readTables } from './joined-tables.js';

/** A stream, and the ids by which a bound query knows its columns. */
export interface Input extends Source {
  readonly view: StreamView;
}

/** The ways in which a query can do without DuckDB, or without a whole table. */
interface Shortcuts {
  readonly direct?: DirectSelect | undefined;
  readonly readPartners?: PartnerReader | undefined;
}

const isBatch = (from: Node | undefined) => from?.table_name === batchName(0);

const MIRRORED: Readonly<Record<string, string>> = { INNER: 'INNER', RIGHT: 'LEFT' };

async function shortcutsOf(
  evaluation: Evaluation,
  batch: Source,
  columns: readonly Column[],
): Promise<Shortcuts> {
  const { query, needed } = evaluation;
  const from = query.from_table;
  if (isBatch(from)) return { direct: directSelect(query, columns, batch) };
  if (from?.type !== 'JOIN' || needed.size !== 1) return {};
  const node = isBatch(from.right)
    ? { ...from, left: from.right, right: from.left, join_type: MIRRORED[from.join_type ?? ''] }
    : from;
  const name = node.right?.table_name?.toLowerCase() ?? '';
  const table = needed.get(name);
  if (!isBatch(node.left) || !table || node.sample || node.right?.sample) return {};
  const join = TableJoin.of(node, batch, { view: table, ids: node.right?.column_name_alias ?? [] });
  if (!join) return {};
  return {
    direct: directSelect(query, columns, batch, join),
    readPartners: await partnerReader(name, table, join),
  };
}

/**
 * Resolves to a function that makes an operator for each attempt of each query, so that no two share a statement.
 * `isWhole` says that the query works on all rows at once, and so may have a result for an empty batch too.
 */
export async function batchOperators(
  inputs: readonly [Input, ...Input[]],
  evaluation: Evaluation,
  columns: readonly Column[],
  isWhole: boolean,
): Promise<() => StepOperator> {
  const [{ query, needed }, [first]] = [evaluation, inputs];
  const { direct, readPartners } = isWhole
    ? ({} as Shortcuts)
    : await shortcutsOf(evaluation, first, columns);
  const split = isWhole ? unsplit(query, first, columns) : splitSelect(query, batchName(0), first, columns);
  const newQuery = await batchQueries(
    inputs.map(({ view }) => view),
    split,
  );
  // Rows that nothing has checked yet must fit their view even in the columns that the query does not use.
  const checkers = inputs.map(({ view }, i) =>
    columnChecker(batchName(i), view.columns, (at) => i > 0 || view.isUnchecked || split.used.includes(at)),
  );
  const rowsOf = rowMaker(columns);
  const resultOf = (values: ColumnValues) => ({ rows: rowsOf(values), columns });

  /** A direct SELECT was compiled for the columns that a table had at that time. */
  const isAsCompiled = (table: JoinedTable) =>
    isDeepStrictEqual(table.columns, needed.get(table.name)?.columns);

  return () => {
    const inDuckDb = newQuery();
    const withTables = async (batches: readonly ColumnValues[]) => {
      const batch = batches[0] as ColumnValues;
      const partners = await readPartners?.(batch);
      const tables = partners ? [partners] : await readTables(evaluation);
      const values = tables.every(isAsCompiled) && direct?.([batch, ...tables.map((table) => table.values)]);
      return resultOf(values || (await inDuckDb.run(batches, tables)));
    };
    const operator: StepOperator = (flows) => {
      if (!isWhole && flows.every(({ rows }) => rows.length === 0)) return { rows: [], columns };
      const batches = checkers.map((check, i) => check(flows[i]?.rows ?? []));
      if (needed.size > 0) return withTables(batches);
      const values = direct?.(batches);
      return values ? resultOf(values) : inDuckDb.run(batches, []).then(resultOf);
    };
    operator.close = inDuckDb.close;
    return operator;
  };
}
