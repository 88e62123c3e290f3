import type { BoundPlan } from './bind-plan.js';

/** The stages in the order in which they run, a line each. */
export function explain({ stages, sink, settings }: BoundPlan): string {
  const lines = stages.map(({ node, inputs, name, step, shape }, index) => {
    const what =
      node.kind === 'source'
        ? node.source.description
        : node.kind === 'pipe'
          ? `pipe of ${node.operators.length}`
          : name;
    const from = inputs.length > 0 ? ` of ${inputs.map((input) => input + 1).join(' and ')}` : '';
    const facts = step?.signature
      ? JSON.stringify(step.signature)
      : `(${shape.columns?.map((column) => column.name).join(', ') ?? '…'})`;
    return `${index + 1}. ${what}${from} ${facts}`;
  });
  const { trigger = { kind: 'default' }, outputMode, store } = settings;
  const timing =
    'intervalMs' in trigger
      ? `${trigger.kind} trigger of ${trigger.intervalMs} ms`
      : `${trigger.kind} trigger`;
  return [
    ...lines,
    `${stages.length + 1}. ${sink.description ?? 'sink'}, in ${outputMode} mode, ${timing}, ${store ? 'with' : 'without'} a checkpoint`,
  ].join('\n');
}
