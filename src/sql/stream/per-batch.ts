import { Workspace } from '../../duckdb/workspace.js';
import { MillraceError } from '../../errors.js';
import { invalidOption } from '../../options/parse-options.js';
import { Stream } from '../../query/stream.js';
import type { Step } from '../../steps/step.js';
import { bound } from '../../steps/step.js';
import { withType } from '../bind/types.js';
import { Evaluation } from '../bounded-query.js';
import { printQuery } from '../parser.js';
import type { Node } from '../tree.js';
import { column, selectFrom, table } from '../tree.js';
import type { StreamView, Views } from '../views.js';
import { typesOf } from '../views.js';
import { batchOperators, type Input } from './batch-operator.js';
import { batchName } from './batch-query.js';
import { carriedThrough } from './carried.js';

export class NotIncremental extends MillraceError {
  constructor(reason: string) {
    super('INVALID_SQL', `This query cannot run on a stream: ${reason}.`);
  }
}

/** The table that holds the batch of the input at an index. */
export const batchTable = ({ ids }: Pick<Input, 'ids'>, index = 0) => table(batchName(index), ids);

/** Makes an input of a step's rows, whose columns have no ids yet. */
export function inputOf(view: StreamView, stem: string): Input & { readonly refs: readonly Node[] } {
  const ids = view.columns.map((_, i) => `${stem} ${i}`);
  return {
    view,
    ids,
    refs: typesOf(view, view.columns).map((type, i) => withType(column(ids[i] as string), type)),
  };
}

interface Options {
  /** The names of the result's columns, in place of their aliases. */
  readonly names?: readonly string[];
  /** Set if the query needs all rows at once, which only complete mode gives it. Other modes are refused with this text. */
  readonly needsWhole?: string | undefined;
}

/**
 * Makes a step that runs a bound query on each batch, with the inputs as its `batchTable`s.
 * That is right only for a query that treats each row by itself, or on the whole result of complete mode.
 */
export async function perBatch(
  inputs: readonly [Input, ...Input[]],
  query: Node,
  views: Views,
  { names, needsWhole }: Options = {},
): Promise<StreamView> {
  const evaluation = await Evaluation.of(query, views);
  const sql = await printQuery(evaluation.query);
  // A run on empty tables checks the query, and gives its columns.
  const { columns, types, rowCount } = await Workspace.use(async (workspace) => {
    for (const [i, { view }] of inputs.entries())
      await workspace.load(batchName(i), view.columns, [], typesOf(view, view.columns));
    await evaluation.load(workspace, false);
    return workspace.query(sql, names);
  });
  // Only an aggregate makes rows from an empty input, so the query has an aggregate that the compiler did not recognize.
  if (rowCount > 0 && !needsWhole)
    throw new NotIncremental('it has an aggregate that would start anew with each batch');
  const [first, ...others] = inputs;
  const operator = await batchOperators(inputs, evaluation, columns, needsWhole !== undefined);
  const step: Step = {
    kind: 'sql',
    name: undefined,
    reads: [],
    rowByRow: true,
    corrected: evaluation.corrected,
    bind(shapes, mode) {
      if (needsWhole && (mode !== 'complete' || !shapes.every(({ revises }) => revises)))
        throw invalidOption('sql', needsWhole);
      const partitions = [...new Set(shapes.flatMap((shape) => shape.partitions))];
      const carried = needsWhole ? {} : carriedThrough(shapes[0], first, query.select_list ?? [], columns);
      return bound({
        shape: { columns, revises: shapes[0].revises, partitions, ...carried },
        create: operator,
      });
    },
  };
  const stream = Stream.withStep(first.view.stream, step, ...others.map(({ view }) => view.stream));
  return { kind: 'stream', stream, columns, types, isAggregated: first.view.isAggregated };
}

/** The input's columns as these expressions, under these names. */
export function projected(
  input: Input,
  items: readonly Node[],
  names: readonly string[],
  views: Views,
  where?: Node | null,
) {
  const aliased = items.map((item, i) => ({ ...item, alias: `column ${i}` }));
  return perBatch([input], { ...selectFrom(aliased, batchTable(input)), where_clause: where }, views, {
    names,
  });
}
