import { z } from 'zod/v4';
import { invalidOption, names, optionsObject, parseOptions, prepared } from '../../options/parse-options.js';
import { isRecord } from '../../schema/own-property.js';
import { show } from '../../show.js';
import type { StoredForm } from '../../state/keyed-store.js';
import { bound, type Step, stepShape } from '../step.js';
import { aggregatorOption } from './aggregators.js';
import {
  changeAggregators,
  closeByWatermark,
  heldByGroups,
  keepsMeanings,
  replacesNone,
} from './changed-groups.js';
import { fixedGroups, openGroups } from './fixed-groups.js';
import { storedGroups } from './group.js';
import { GroupFolds } from './group-folds.js';
import type { Grouping } from './grouping.js';
import { openSessions, sessionGroups } from './session-groups.js';
import { windowOption } from './windows.js';

const KIND = 'aggregate';

export const groupingOption = prepared(
  (value) => (Array.isArray(value) && value.length === 0 ? undefined : value),
  names.default([]),
);

const schema = optionsObject({
  ...stepShape,
  by: groupingOption,
  window: windowOption.optional(),
  values: z.custom<Record<string, unknown>>(isRecord, 'an object of aggregators'),
});

function checkMode({ window, folds, mode, closedBy }: Grouping, isSql: boolean): void {
  if (mode === 'append' && closedBy === undefined) {
    const remedy = window
      ? isSql
        ? 'Give the view the options watermark.column and watermark.delay, and put the window on that column as it is. For a time inside JSON, read the view with stream.format'
        : `Add withWatermark(${show(window.column)}, …) before it`
      : 'Add a watermark and a window on its column';
    throw invalidOption(
      KIND,
      `append mode emits a group once it is final, and without a watermark on its time none ever is. ${remedy}, or set outputMode to "update" or "complete".`,
    );
  }
  if (window?.kind !== 'session') return;
  if (mode === 'update')
    throw invalidOption(
      KIND,
      'sessions grow and merge, which update mode cannot express. Set outputMode to "append" or "complete".',
    );
  if (folds.folds.some((fold) => !fold.merge))
    throw invalidOption(KIND, 'sessions merge, so each aggregator needs a merge function.');
}

/** For an aggregate whose keys and values are named by their SQL, and not by the user. */
interface FromSql {
  /** The stream's own columns behind `by`. */
  readonly keyedBy: readonly string[];
}

export function aggregateStep(input: unknown, sql?: FromSql): Step {
  const { name, by, window, values: given } = parseOptions(KIND, schema, input);
  const values = Object.entries(given).map(
    ([column, spec]) =>
      [column, parseOptions(`${KIND}, value ${show(column)}`, aggregatorOption, spec)] as const,
  );
  const outputs = [
    ...by,
    ...(window ? ['window_start', 'window_end'] : []),
    ...values.map(([column]) => column),
  ];
  const twice = outputs.find((column, i) => outputs.indexOf(column) !== i);
  if (twice !== undefined || outputs.length === 0) {
    throw invalidOption(
      KIND,
      twice === undefined
        ? 'give it a column to group by, or a value.'
        : `its rows would have the column ${show(twice)} twice. Rename the value.`,
    );
  }
  return {
    kind: KIND,
    name,
    reads: [
      [
        ...by,
        ...(window ? [window.column] : []),
        ...values.flatMap(([, spec]) => [spec.column ?? [], spec.otherColumns ?? []].flat()),
      ],
    ],
    bind([{ columns, eventTime, partitions }], mode) {
      const closedBy =
        mode === 'complete'
          ? undefined
          : (window ? [window.column] : by).find((column) => eventTime?.columns.includes(column));
      const grouping = { by, window, mode, closedBy, folds: new GroupFolds(by, values) };
      checkMode(grouping, sql !== undefined);
      const span = !window ? 1 : window.kind === 'fixed' ? window.size : window.gap;
      // A session's start may lie any distance behind the watermark.
      const timeColumn = !window ? closedBy : window.kind === 'fixed' ? 'window_start' : undefined;
      const handsOn = mode === 'append' && eventTime && timeColumn !== undefined;
      const meanings = values.map(([column, spec]) => `${column}: ${spec.signature}`).sort();
      return bound<never>({
        shape: {
          columns: grouping.folds.columns(columns ?? [], window !== undefined),
          eventTime: handsOn
            ? { ...eventTime, columns: [timeColumn], lag: eventTime.lag + span - 1, held: true }
            : undefined,
          revises: mode !== 'append',
          groups: {
            keys: window ? [...by, 'window_start'] : by,
            sums: values.filter(([, spec]) => spec.numeric).map(([column]) => column),
            closing:
              eventTime && closedBy !== undefined && timeColumn !== undefined
                ? { column: timeColumn, span, lag: eventTime.lag }
                : undefined,
          },
          partitions,
        },
        signature: {
          by,
          window: window ?? null,
          values: meanings,
          outputMode: mode,
          closedByWatermark: closedBy !== undefined,
        },
        storedForm: window?.kind === 'session' ? undefined : (storedGroups as StoredForm<never>),
        tolerates: (fact, was) =>
          fact === 'values'
            ? (sql ? replacesNone : keepsMeanings)(was as string[], meanings)
            : fact === 'closedByWatermark' && !was,
        migrate(store, was, warn) {
          const isSame = String(was.values) === String(meanings);
          const added = isSame ? [] : changeAggregators(store, grouping, was.values as string[], meanings);
          if (added.length > 0 && store.size > 0)
            warn(
              `${added.map(show).join(', ')} ${added.length > 1 ? 'are' : 'is'} new, and will not count the rows that the open groups have had so far.`,
            );
          if (!was.closedByWatermark && closedBy !== undefined) closeByWatermark(store, grouping);
        },
        holds: [...by, ...values.flatMap(([, spec]) => [spec.column ?? [], spec.otherColumns ?? []].flat())],
        visitHeld: heldByGroups(grouping),
        keyedBy: sql?.keyedBy ?? by,
        reach: closedBy === undefined ? undefined : span + Number(window?.kind === 'session'),
        contents(store) {
          const folds = new GroupFolds(by, values);
          return window?.kind === 'session'
            ? openSessions(store, folds, columns ?? [])
            : openGroups(store, folds, columns ?? [], window?.size);
        },
        create: (store) =>
          window?.kind === 'session'
            ? sessionGroups(store, grouping, window)
            : fixedGroups(store, grouping, window),
      });
    },
  };
}
