// Questions about what lies before a stage of a plan.
import { isWatermark } from '../../steps/watermark.js';
import type { BoundPlan, Stage } from './bind-plan.js';

/** The indexes of the sources whose rows come to a stage. */
export function sourcesBefore(plan: BoundPlan, { node, inputs }: Stage): number[] {
  if (node.kind === 'source') return [plan.sources.indexOf(node.source)];
  return [...new Set(inputs.flatMap((index) => sourcesBefore(plan, plan.stages[index] as Stage)))];
}

/** The SQL functions whose results reach state, and to which the release with format version 1 gave other results. */
export function correctedBeforeState({ stages }: BoundPlan): string[] {
  const before = ({ node, inputs }: Stage): string[] => [
    ...((node.kind === 'step' && node.step.corrected) || []),
    ...inputs.flatMap((index) => before(stages[index] as Stage)),
  ];
  const stateful = stages.filter(
    ({ node, step }) => step?.signature && node.kind === 'step' && !isWatermark(node.step),
  );
  return [...new Set(stateful.flatMap(before))];
}
