import type { CallSettings } from '../../calls/call-options.js';
import type { PlannedStep } from '../../checkpoint/compare-steps.js';
import { qualifiedPartition } from '../../checkpoint/offsets.js';
import { invalidOption } from '../../options/parse-options.js';
import { show } from '../../show.js';
import type { SourceConnector } from '../../source/source-connector.js';
import type { BoundStep, Shape, Step } from '../../steps/step.js';
import { isWatermark } from '../../steps/watermark.js';
import { checkColumns, checkDeadLetters, checkSources } from './check-plan.js';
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

/** A step without a name goes by its kind and its number among the steps of that kind. */
const automaticName = (kind: string, nth: number) => `${kind}-${nth}`;

/** A user may also give a step such a name, to keep what the step has stored when its place changes. */
export function hasAutomaticName({ node, name = '' }: Stage): boolean {
  if (node.kind !== 'step') return false;
  const nth = Number.parseInt(name.slice(node.step.kind.length + 1), 10);
  return name === automaticName(node.step.kind, nth);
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
    const name = node.step.name ?? automaticName(kind, counts.get(kind) as number);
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
