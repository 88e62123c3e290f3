import type { BoundPlan } from '../engine/plan/bind-plan.js';
import { explain } from '../engine/plan/explain.js';
import { safeText } from '../safe-text.js';

/** A plan as text alone, so that keeping it keeps neither the sink nor its rows. */
export interface PlanOutline {
  /** In the order in which they run. `inputs` are earlier stages, by index. */
  readonly stages: readonly { kind: string; title: string; inputs: readonly number[] }[];
  readonly text: string;
  readonly partitions: number;
  /** The trigger's interval, or 0. */
  readonly intervalMs: number;
}

export function outlineOf(plan: BoundPlan): PlanOutline {
  const { trigger } = plan.settings;
  const stages = plan.stages.map(({ node, name, inputs }) => {
    if (node.kind === 'source') return { kind: 'source', title: node.source.description, inputs };
    if (node.kind === 'step') return { kind: 'step', title: name ?? node.step.kind, inputs };
    const { length } = node.operators;
    return { kind: 'pipe', title: `${length} ${length === 1 ? 'operator' : 'operators'}`, inputs };
  });
  const sink = { kind: 'sink', title: `${plan.sink.description ?? 'custom'}`, inputs: [stages.length - 1] };
  return {
    stages: [...stages, sink].map((stage) => ({ ...stage, title: safeText(stage.title, 200) })),
    text: safeText(explain(plan), 10_000),
    partitions: plan.sources.reduce((sum, { partitions }) => sum + partitions.length, 0),
    intervalMs: trigger && 'intervalMs' in trigger ? trigger.intervalMs : 0,
  };
}
