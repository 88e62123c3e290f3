import type { ColumnValues } from '../../duckdb/column-values.js';
import { Kept } from '../../duckdb/kept.js';
import { ParameterTable, type TableColumn } from '../../duckdb/parameter-table.js';
import { type Parameter, Statement } from '../../duckdb/statement.js';
import type { Column } from '../../schema/data-type.js';
import { printQuery } from '../parser.js';
import type { Node } from '../tree.js';
import { find, isTable, rewrite } from '../tree.js';
import type { ViewColumns } from '../views.js';
import { typesOf } from '../views.js';
import { withClockParameters } from './clock.js';
import { type Copy, POSITION, type SplitSelect } from './copied-columns.js';
import type { JoinedTable } from './joined-tables.js';
import { hasLastingPlan } from './lasting-plan.js';

/** The name of the table that holds the batch of the input at an index. */
export const batchName = (index: number) => `millrace batch ${index}`;

/** Has DuckDB run a query on one batch after another. It holds a statement until it is closed. */
export interface BatchQuery {
  /** Takes the checked values of each input. Resolves to the values of the result. */
  run(batches: readonly ColumnValues[], tables: readonly JoinedTable[]): Promise<ColumnValues>;
  close(): void;
}

const POSITION_COLUMN: TableColumn = { name: POSITION, type: { kind: 'integer' } };

function tableColumns(
  view: ViewColumns,
  indexes: readonly number[] = [...view.columns.keys()],
): TableColumn[] {
  const types = typesOf(view, view.columns);
  return indexes.map((i) => ({
    name: `column ${i}`,
    type: (view.columns[i] as Column).type,
    sqlType: types[i],
  }));
}

/** The tables are queries of a WITH clause, and those lie in no schema. */
const withoutSchemas = (query: Node) =>
  rewrite(query, (node) => (isTable(node) ? { ...node, schema_name: '', catalog_name: '' } : undefined));

/** Sorts a result by the positions in its last column. A join gives its rows in any order, and a stream must keep its order. */
function inInputOrder(result: ColumnValues): ColumnValues {
  const positions = result.at(-1) as readonly number[];
  if (positions.every((position, i) => i === 0 || position >= (positions[i - 1] as number))) return result;
  const order = [...positions.keys()].sort((a, b) => (positions[a] as number) - (positions[b] as number));
  return result.map((values) => order.map((i) => values[i]));
}

/** Puts the copied columns among the computed columns. The last computed column holds the positions of the input rows. */
function withCopies(copies: readonly (Copy | undefined)[], input: ColumnValues, computed: ColumnValues) {
  const positions = computed.at(-1) as readonly number[];
  let next = 0;
  return copies.map((copy) =>
    copy ? positions.map((at) => copy(input, at)) : (computed[next++] as readonly unknown[]),
  );
}

/**
 * Prints a query for DuckDB, and resolves to a function that makes a `BatchQuery` for it. `split` speaks of the first input.
 * Further inputs go to DuckDB whole. The statement's parameters are the inputs, then the time, and then the joined tables.
 */
export async function batchQueries(
  inputs: readonly ViewColumns[],
  { copies, query, sent, hasPositions }: SplitSelect,
): Promise<() => BatchQuery> {
  // Without positions to sort by, only the plan can keep the order of a batch through a join.
  const leads =
    !hasPositions && find(query, (node) => node.type === 'JOIN' || node.class === 'SUBQUERY').length > 0;
  const batchTables = inputs.map((view, i) => {
    const columns = tableColumns(view, i === 0 ? sent : undefined);
    if (i === 0 && hasPositions) columns.push(POSITION_COLUMN);
    return new ParameterTable(batchName(i), columns, { parameter: i + 1, isLeading: leads && i === 0 });
  });
  const runsOnce = !hasLastingPlan(query);
  const clocked = await withClockParameters(query, inputs.length + 1);
  const body = await printQuery(withoutSchemas(clocked.query));
  const sqlWith = (joined: readonly ParameterTable[]) =>
    `WITH ${[...batchTables, ...joined].map(({ sql }) => sql).join(', ')} SELECT * FROM (${body})`;
  const sqlWithoutTables = sqlWith([]);

  const sentValues = (input: ColumnValues): ColumnValues => [
    ...sent.map((i) => input[i] as readonly unknown[]),
    ...(hasPositions ? [(input[0] ?? []).map((_, at) => at)] : []),
  ];

  return () => {
    const kept = new Kept((sql) => Statement.prepare(sql, { runsOnce }));
    // Once it is closed it keeps nothing, so each batch gets a new statement.
    if (runsOnce) kept.close();
    return {
      async run(batches, tables) {
        const parameters: Parameter[] = batches.map((values, i) =>
          (batchTables[i] as ParameterTable).pack(i === 0 ? sentValues(values) : values),
        );
        if (clocked.count > 0) parameters.push(...new Array(clocked.count).fill(BigInt(Date.now()) * 1000n));
        // The columns of a joined table may change between batches. The text then changes, and so it is planned again.
        const joined = tables.map((one) => {
          const parameter = parameters.length + 1;
          const table = new ParameterTable(one.name, tableColumns(one), { parameter, isLeading: false });
          parameters.push(table.pack(one.values));
          return table;
        });
        const sql = joined.length > 0 ? sqlWith(joined) : sqlWithoutTables;
        const computed = await kept.use(sql, (statement) => statement.run(parameters));
        return hasPositions
          ? withCopies(copies, batches[0] as ColumnValues, inInputOrder(computed))
          : computed;
      },
      close: () => kept.close(),
    };
  };
}
