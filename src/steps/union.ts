import { isDeepStrictEqual } from 'node:util';
import { invalidOption } from '../options/parse-options.js';
import { lazily } from '../rows/origins.js';
import type { Column } from '../schema/data-type.js';
import { bound, type EventTime, type Step } from './step.js';

/** The columns that have one type in all the inputs. */
function common([first = [], ...others]: readonly (readonly Column[])[]): Column[] {
  const everywhere = ({ name, type }: Column) =>
    others.every((columns) =>
      columns.some((other) => other.name === name && isDeepStrictEqual(other.type, type)),
    );
  return first.filter(everywhere).map((column) => ({ ...column, nullable: true }));
}

function commonTime(times: readonly (EventTime | undefined)[]): EventTime | undefined {
  const given = times.filter((time) => time !== undefined);
  const [first] = given;
  if (!first) return undefined;
  const columns = first.columns.filter((column) => times.every((time) => time?.columns.includes(column)));
  if (columns.length === 0)
    throw invalidOption(
      'union',
      'the streams must all have a watermark on the same column, or none. Or put withWatermark after the union.',
    );
  return {
    columns,
    delay: Math.max(...given.map(({ delay }) => delay)),
    lag: Math.max(...given.map(({ lag }) => lag)),
    held: given.some(({ held }) => held),
    lateTo: given.find(({ lateTo }) => lateTo)?.lateTo,
  };
}

export const unionStep: Step = {
  kind: 'union',
  name: undefined,
  reads: [],
  rowByRow: true,
  bind(inputs, mode) {
    const revises = inputs.some((input) => input.revises);
    if (mode === 'complete' && revises && !inputs.every((input) => input.revises)) {
      throw invalidOption(
        'union',
        'complete mode needs the whole result, which only the aggregated stream has. Aggregate after the union.',
      );
    }
    return bound({
      shape: {
        eventTime: commonTime(inputs.map((input) => input.eventTime)),
        revises,
        partitions: inputs.flatMap((input) => input.partitions),
      },
      create:
        () =>
        (flows, { scope }) => {
          const merged = {
            rows: flows.flatMap((flow) => flow.rows),
            columns: common(
              flows.filter((flow) => flow.rows.length + flow.columns.length > 0).map((flow) => flow.columns),
            ),
            origins: lazily(
              (evidence) => flows.flatMap((flow) => flow.origins(evidence)),
              flows.map(({ origins }) => origins),
            ),
          };
          return { ...merged, ...scope.inOrder(merged) };
        },
    });
  },
};
