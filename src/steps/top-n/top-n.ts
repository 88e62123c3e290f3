import { z } from 'zod/v4';
import {
  flag,
  invalidOption,
  nonEmptyText,
  optionsObject,
  parseOptions,
  positiveInteger,
} from '../../options/parse-options.js';
import { timeReader } from '../../rows/row-values.js';
import type { AnyRow } from '../../schema/data-type.js';
import { show } from '../../show.js';
import { groupingOption } from '../aggregate/aggregate.js';
import { visitRow } from '../held-rows.js';
import { bound, type Shape, type Step, type StepOptions, stepShape } from '../step.js';
import { type Leaders, rankedLeaders, rankFinalRows, rankWholeResult } from './final-rows.js';
import { KIND, Ranking, withRank } from './ranking.js';
import { rankRevisedRows } from './revised-rows.js';

type OrderColumn<Column extends string> = Column | { column: Column; descending?: boolean };

export interface TopNOptions<Column extends string> extends StepOptions {
  /** The grouping columns. With none, all rows are one group. */
  by?: Column | readonly Column[];
  /** What decides the order, most significant first. Null is the least value. */
  orderBy: OrderColumn<Column> | readonly OrderColumn<Column>[];
  /** The direction of each column that does not state its own. Default: false, so the least value has rank 1. */
  descending?: boolean;
  /** How many rows of each group get a rank. */
  n: number;
}

const orderColumn = z.union(
  [nonEmptyText, optionsObject({ column: nonEmptyText, descending: flag.optional() })],
  'a column, or { column, descending }',
);

const schema = optionsObject({
  ...stepShape,
  by: groupingOption,
  orderBy: z.preprocess(
    (value) => (Array.isArray(value) ? value : [value]),
    z.array(orderColumn).min(1, 'a list of at least one column'),
  ),
  descending: flag.default(false),
  n: positiveInteger,
});

/** The column of `by` that fixes when the watermark closes a group, and how far its time lies after the event time. */
function closingColumn(by: readonly string[], { eventTime, groups }: Shape) {
  const times = groups?.closing ? [groups.closing.column] : (eventTime?.columns ?? []);
  const column = by.find((name) => times.includes(name));
  if (column !== undefined) return { column, offset: 0 };
  return groups?.closing?.column === 'window_start' && by.includes('window_end')
    ? { column: 'window_end', offset: groups.closing.span }
    : undefined;
}

function neverFinal({ eventTime }: Shape): Error {
  const remedy = eventTime
    ? `Add ${show(eventTime.columns[0])} to "by"`
    : 'Put it after a tumbling or hopping aggregate with a watermark, with "window_start" in "by"';
  return invalidOption(
    KIND,
    `append mode emits a group once its ranks are final, and without an event time in "by" they never are. ${remedy}, or set outputMode to "update" or "complete".`,
  );
}

/** In update mode, a row that moved to another group could leave an empty rank behind. */
function checkStableGroups(by: readonly string[], { columns }: Shape, keys: readonly string[]): void {
  const fixed = keys.includes('window_start') ? [...keys, 'window_end'] : keys;
  const moving = columns && by.find((column) => !fixed.includes(column));
  if (moving)
    throw invalidOption(
      KIND,
      `in update mode "by" must be among the aggregate's keys ${show(fixed)}, but ${show(moving)} is a value that may change. Set outputMode to "complete".`,
    );
}

/** Its second input, if it has one, is the aggregate that its first input comes from. */
export function topNStep(input: unknown): Step {
  const { name, by, n, descending, ...options } = parseOptions(KIND, schema, input);
  const orderBy = options.orderBy.map((key) =>
    typeof key === 'string'
      ? { column: key, descending }
      : { column: key.column, descending: key.descending ?? descending },
  );
  const used = [...new Set([...by, ...orderBy.map(({ column }) => column)])];
  return {
    kind: KIND,
    name,
    reads: [used],
    // It deals with revisions by itself.
    rowByRow: true,
    bind([input], mode) {
      const { columns, eventTime, groups, revises, partitions } = input;
      const newRanking = () => new Ranking(by, orderBy, n, groups);
      const shape: Shape = {
        columns: columns && withRank(columns),
        revises: mode !== 'append',
        groups: mode === 'update' ? undefined : groups,
        partitions,
      };
      if (revises && mode === 'complete')
        return bound({ shape, create: () => rankWholeResult(newRanking()) });

      const closing = mode === 'complete' ? undefined : closingColumn(by, input);
      const facts = { by, orderBy, n, outputMode: mode, closedByWatermark: closing !== undefined };
      if (revises) {
        if (!groups)
          throw invalidOption(
            KIND,
            'in update mode it must know which earlier row a row revises, and after a union or another topN it cannot. Put it after a single aggregate, or set outputMode to "complete".',
          );
        checkStableGroups(by, input, groups.keys);
        return bound<AnyRow>({
          shape,
          signature: { ...facts, revisedBy: [...groups.keys] },
          keyedBy: by,
          holds: [...new Set([...used, ...groups.keys])],
          visitHeld: ({ value }, visit) => visitRow(value, 0, [...by, ...groups.keys], visit),
          contents: (store) => [...store.entries()].map(({ value }) => value),
          create: (store) => rankRevisedRows(store, newRanking(), groups, closing !== undefined),
        });
      }

      if (mode === 'append' && !closing) throw neverFinal(input);
      const readTime = closing && timeReader(closing.column);
      const timeOf =
        readTime &&
        ((row: AnyRow) => {
          const time = readTime(row);
          return time === undefined ? undefined : time - closing.offset;
        });
      const timeColumn = closing?.offset === 0 ? closing.column : 'window_start';
      return bound<Leaders>({
        shape: {
          ...shape,
          eventTime:
            mode === 'append' && eventTime ? { ...eventTime, columns: [timeColumn], held: true } : undefined,
        },
        signature: facts,
        keyedBy: by,
        holds: used,
        visitHeld({ value }, visit) {
          for (const row of value) visitRow(row, 0, by, visit);
        },
        reach: closing && 1,
        contents: (store) => rankedLeaders(store.entries()),
        create: (store) => rankFinalRows(store, newRanking(), mode, timeOf),
      });
    },
  };
}
