import type { CallSettings } from '../../calls/call-options.js';
import type { PlannedStep } from '../../checkpoint/compare-steps.js';
import { qualifiedPartition } from '../../checkpoint/offsets.js';
import { show } from '../../errors.js';
import { nearOrAll } from '../../options/did-you-mean.js';
import { invalidOption } from '../../options/parse-options.js';
import type { SourceConnector } from '../../source/source-connector.js';
import type { BoundStep, Shape, Step } from '../../steps/step.js';
import { isWatermark } from '../../steps/watermark.js';
import type { Plan, PlanNode } from './plan.js';

export interface Stage {
  readonly node: PlanNode;
  /** Earlier stages, by index. */
  readonly inputs: readonly number[];
  readonly shape: Shape;
  /** For a step. */
  readonly name?: string;
  readonly step?: BoundStep<unknown>;
}

/** A plan that has been found to work, with its stages in the order in which they run. */
export interface BoundPlan extends Plan {
  readonly stages: readonly Stage[];
  readonly sources: readonly SourceConnector<unknown>[];
  /** The steps that have state. */
  readonly steps: readonly PlannedStep[];
  /** The options of each step, and of the sink, that calls a user's function for each row. */
  readonly callers: readonly CallSettings[];
  /** Whether the sink is a table that must hold just the latest result. */
  readonly replacesTable: boolean;
}

function checkColumns(where: string, wanted: readonly string[] | undefined, { columns }: Shape): void {
  const known = columns?.map(({ name }) => name);
  const missing = known && wanted?.find((name) => !known.includes(name));
  if (known && missing)
    throw invalidOption(where, `there is no column ${show(missing)}.${nearOrAll(missing, known, 'columns')}`);
}

function checkDeadLetters(
  callers: readonly CallSettings[],
  sources: readonly SourceConnector<unknown>[],
): void {
  for (const { onError } of callers)
    if (
      typeof onError === 'object' &&
      sources.some(({ partitions }) => partitions.includes(onError.deadLetter))
    )
      throw invalidOption(
        'onError',
        `dead letters in ${show(onError.deadLetter)} would be read again without end. Use another key.`,
      );
}

function bindStep(step: Step, inputs: readonly Shape[], { settings }: Plan): BoundStep<unknown> {
  for (const [i, shape] of inputs.entries()) checkColumns(step.kind, step.reads[i], shape);
  const revised = inputs.some((input) => input.revises);
  if (revised && !step.rowByRow) {
    const reason = `in ${settings.outputMode} mode the aggregate before it emits a group again and again, and each would count as a new row`;
    throw invalidOption(step.kind, `${reason}. Use append mode with a watermark, or two queries.`);
  }
  return step.bind(inputs as [Shape, ...Shape[]], settings.outputMode);
}

export function checkSources(sources: readonly SourceConnector<unknown>[]): void {
  const claims = sources.flatMap((source) => source.claims?.() ?? []);
  const seen = new Set<string>();
  const twice = claims.find((claim) => seen.size === seen.add(claim).size);
  if (twice)
    throw invalidOption(
      'writeStream',
      `two sources of this query read ${twice}. Use one stream in both places, or give each its own "group".`,
    );
}

/** Checks a plan, and names its steps. Throws for a combination that cannot work. */
export function bindPlan(plan: Plan): BoundPlan {
  const stages: Stage[] = [];
  const sources: SourceConnector<unknown>[] = [];
  const steps: PlannedStep[] = [];
  const counts = new Map<string, number>();

  function stageOf(node: PlanNode, inputs: readonly number[]): Stage {
    const shapes = inputs.map((index) => (stages[index] as Stage).shape);
    if (node.kind === 'pipe') return { node, inputs, shape: { ...(shapes[0] as Shape), columns: undefined } };
    if (node.kind === 'source') {
      const { columns, hasOtherColumns } = node.source;
      const index = sources.push(node.source) - 1;
      const partitions = node.source.partitions.map((partition) => qualifiedPartition(index, partition));
      return {
        node,
        inputs,
        shape: { columns: hasOtherColumns ? undefined : columns, revises: false, partitions },
      };
    }
    const { kind } = node.step;
    const step = bindStep(node.step, shapes, plan);
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    const name = node.step.name ?? `${kind}-${counts.get(kind)}`;
    if (stages.some((stage) => stage.name === name))
      throw invalidOption(kind, `two steps are named ${show(name)}. Rename one.`);
    if (step.signature)
      steps.push({
        name,
        facts: { kind, ...step.signature },
        optional: isWatermark(node.step),
        tolerates: step.tolerates,
        replaces: node.step.replaces,
      });
    const hasWatermark = isWatermark(node.step) || shapes.some((shape) => shape.hasWatermark);
    return { node, inputs, shape: { ...step.shape, hasWatermark }, name, step };
  }

  function visit(node: PlanNode): number {
    if (node.kind === 'step' && node.step.picks)
      return visit(node.inputs[node.step.picks(plan.settings.outputMode)] as PlanNode);
    const known = stages.findIndex((stage) => stage.node === node);
    return known >= 0 ? known : stages.push(stageOf(node, node.inputs.map(visit))) - 1;
  }

  const { shape } = stages[visit(plan.root)] as Stage;
  const { revises } = shape;
  const complete = plan.settings.outputMode === 'complete';
  if (complete && !revises && !plan.sink.output?.isTable) {
    throw invalidOption(
      'writeStream',
      'with no aggregate, outputMode "complete" works only with toTable, or toPostgres with a keyColumn. Use "append".',
    );
  }
  checkSources(sources);
  checkColumns('foreach', plan.sink.calls?.by, shape);
  const callers = [
    ...stages.map(({ node }) => (node.kind === 'step' ? node.step : undefined)),
    plan.sink,
  ].flatMap((stage) => stage?.calls ?? []);
  checkDeadLetters(callers, sources);
  return {
    ...plan,
    stages,
    sources,
    steps,
    callers,
    replacesTable: complete && revises && plan.sink.output?.isTable === true,
  };
}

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

/** The indexes of the sources whose rows come to a stage. */
export function sourcesBefore(plan: BoundPlan, { node, inputs }: Stage): number[] {
  if (node.kind === 'source') return [plan.sources.indexOf(node.source)];
  return [...new Set(inputs.flatMap((index) => sourcesBefore(plan, plan.stages[index] as Stage)))];
}

/** The SQL functions whose results reach state, and were other ones in version 1. */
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
