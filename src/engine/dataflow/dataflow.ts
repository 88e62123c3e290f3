import { andThen, inTurn, type MaybePromise } from '../../async/maybe-promise.js';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { qualifiedPartition } from '../../checkpoint/offsets.js';
import { fromMixedCode, invariant } from '../../faults.js';
import type { Pool } from '../../redis/pool.js';
import { type Origins, originsByIdentity } from '../../rows/origins.js';
import type { WriteScope } from '../../rows/output.js';
import { rowsSource } from '../../rows/row-source.js';
import { copyOf } from '../../rows/row-values.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import { isRecord } from '../../schema/own-property.js';
import { ValueError } from '../../schema/value-error.js';
import { show } from '../../show.js';
import type { InputBatch } from '../../source/combined-reader.js';
import type { SourceConnector } from '../../source/source-connector.js';
import type { KeyedStore } from '../../state/keyed-store.js';
import type { HeldTypes } from '../../steps/held-types.js';
import type { EventTime, StageRows, StepOperator, StepResult } from '../../steps/step.js';
import { isWatermark } from '../../steps/watermark.js';
import { WatermarkInput } from '../../steps/watermark-input.js';
import { WatermarkTracker } from '../../steps/watermark-tracker.js';
import { Once, type Warn } from '../../warnings.js';
import type { BoundPlan, Stage } from '../plan/bind-plan.js';
import { sourcesBefore } from '../plan/upstream.js';
import type { StateOperatorProgress } from '../progress.js';
import { Alignment } from './alignment.js';
import type { BatchFacts } from './batch-facts.js';
import { withHeldTypes, withTypes } from './flow-types.js';
import type { LoadedState } from './load-state.js';
import { PipeStage } from './pipe-stage.js';
import type { RunningScope } from './running-scope.js';

/** What the steps of one run share. */
interface StepRun {
  readonly facts: BatchFacts;
  /** The watermark of the batch before. */
  readonly before: number;
  readonly isForced: boolean;
  readonly writes: WriteScope;
  readonly scope: RunningScope;
}

interface RunningStep {
  readonly name: string;
  /** How a message names the step. */
  readonly place: string;
  readonly operator: StepOperator;
  readonly store: KeyedStore;
  readonly eventTimes: readonly (EventTime | undefined)[];
  /** How far its watermark trails the query's. */
  readonly lag: number;
  readonly reported: boolean;
  readonly types: HeldTypes;
  dropped: number;
}

const NO_COLUMNS: readonly Column[] = [];

/** Origins are worked out only when they are asked for, so that is also when they are checked. */
function withCheckedOrigins(flow: StageRows, [input]: readonly StageRows[]): StageRows {
  const { origins } = flow;
  // The sink may later change the array of rows in place.
  const { length } = flow.rows;
  if (origins === input?.origins && length === input.rows.length) return flow;
  const checked: Origins = (evidence) => {
    const list = origins(evidence);
    invariant(list.length === length, 'a stage gives as many origins as rows');
    return list;
  };
  return { ...flow, origins: Object.assign(checked, { earlier: origins.earlier }) };
}

/** A plan's stages with their state: takes a batch from its sources' rows to the rows for the sink. */
export class Dataflow {
  readonly watermarks: WatermarkTracker;
  readonly alignment: Alignment;
  readonly #plan: BoundPlan;
  readonly #sourceColumns: readonly Column[];
  readonly #inputs = new Map<Stage, WatermarkInput>();
  /** For each stage, how many later stages read it. */
  readonly #readers: readonly number[];
  readonly #pipes = new Map<Stage, PipeStage>();
  readonly #steps = new Map<Stage, RunningStep>();
  readonly #once = new Once();

  constructor(
    plan: BoundPlan,
    readonly state: LoadedState,
    pool: Pool,
    { document: { watermark } }: Pick<Checkpoint, 'document'>,
    readonly warn: Warn,
  ) {
    this.#plan = plan;
    this.#sourceColumns = plan.sources.flatMap(({ columns = [] }) => columns);
    this.watermarks = new WatermarkTracker(watermark);
    const inputs = plan.stages.flatMap((stage) => stage.inputs);
    this.#readers = plan.stages.map((_, index) => inputs.filter((input) => input === index).length);
    for (const [index, stage] of plan.stages.entries()) {
      const { node, name, step } = stage;
      if (node.kind === 'pipe') this.#pipes.set(stage, new PipeStage(node.operators, index + 1));
      if (node.kind !== 'step' || !step || name === undefined) continue;
      const store = state.storeOf(name);
      const eventTimes = stage.inputs.map((index) => plan.stages[index]?.shape.eventTime);
      // In update mode an aggregate hands on no event time, but a topN after it forgets the groups that it closes.
      const closing = plan.stages[stage.inputs[0] as number]?.shape.groups?.closing;
      const lag = Math.max(...eventTimes.map((time) => time?.lag ?? closing?.lag ?? Infinity));
      const reported = step.signature !== undefined && !isWatermark(node.step);
      if (isWatermark(node.step)) {
        const isDirect = plan.stages[stage.inputs[0] as number]?.node.kind === 'source';
        this.#inputs.set(stage, new WatermarkInput(node.step, store, sourcesBefore(plan, stage), isDirect));
      }
      if (reported) this.watermarks.serve({ store, lag, reach: step.reach });
      this.#steps.set(stage, {
        name,
        place: `step ${show(name)}`,
        operator: step.create(store, pool),
        store,
        eventTimes,
        lag,
        reported,
        types: state.heldTypes.get(name) as HeldTypes,
        dropped: 0,
      });
    }
    this.alignment = new Alignment(plan, [...this.#inputs.values()]);
  }

  /** Has the watermark follow the partitions that the sources have now. */
  watchPartitions(): void {
    for (const input of this.#inputs.values()) {
      const names = input.sources.flatMap((index) => {
        // A pattern that matches nothing yet holds the watermark back, as an empty stream does.
        const { partitions, description } = this.#plan.sources[index] as SourceConnector<unknown>;
        return (partitions.length > 0 ? partitions : [description]).map((name) =>
          qualifiedPartition(index, name),
        );
      });
      input.partitions = new Set(names);
      this.watermarks.watch(input);
    }
  }

  /** Decodes each source's rows. */
  decode(
    { parts }: InputBatch,
    { keepsKeyOrder }: BatchFacts,
    { identity, entries }: RunningScope,
  ): MaybePromise<StageRows[]> {
    const flows: StageRows[] = [];
    const decoding = inTurn(this.#plan.sources, ({ columns = NO_COLUMNS }, index) => {
      const part = parts[index];
      const own =
        index === 0 ? identity : { ...identity, writer: qualifiedPartition(index, identity.writer) };
      return andThen(part?.rows(own) ?? [], (ranges) => {
        const partitions = ranges.map((_, i) => qualifiedPartition(index, part?.ranges[i]?.partition ?? ''));
        const lists = ranges.map(({ rows }) => rows as readonly AnyRow[]);
        const rows = lists.length === 1 ? (lists[0] as readonly AnyRow[]) : lists.flat();
        flows.push(
          withCheckedOrigins(
            { rows, columns, likely: columns, origins: entries.add(index, partitions, ranges) },
            [],
          ),
        );
      });
    });
    return andThen(decoding, () => {
      if (!this.alignment.isNeeded || keepsKeyOrder) return flows;
      entries.rank((offer) => this.alignment.keysInBatch(offer));
      return flows.map((flow, i) =>
        (parts[i]?.ranges.length ?? 0) > 1 ? { ...flow, ...entries.inOrder(flow) } : flow,
      );
    });
  }

  /** Takes the sources' rows through all the stages, and gives the rows for the sink. */
  run(
    sources: readonly StageRows[],
    facts: BatchFacts,
    writes: WriteScope,
    scope: RunningScope,
  ): MaybePromise<StageRows> {
    const flows: StageRows[] = [];
    const before = this.watermarks.watermark;
    const readersLeft = [...this.#readers];
    // Branches may change their rows in place, so all but the last to run get copies.
    const inputAt = (index: number) => {
      const flow = flows[index] as StageRows;
      readersLeft[index] = (readersLeft[index] as number) - 1;
      return readersLeft[index] === 0 ? flow : { ...flow, rows: flow.rows.map((row) => copyOf(row)) };
    };
    this.watermarks.advance(facts.watermark);
    const run = { facts, before, isForced: this.watermarks.isForced, writes, scope };
    const running = inTurn(this.#plan.stages, (stage) => {
      const { node } = stage;
      if (node.kind === 'source')
        return void flows.push(sources[this.#plan.sources.indexOf(node.source)] as StageRows);
      const inputs = stage.inputs.map(inputAt) as [StageRows, ...StageRows[]];
      const output =
        node.kind === 'pipe'
          ? (this.#pipes.get(stage) as PipeStage).run(inputs[0], scope)
          : this.#runStep(stage, inputs, run);
      return andThen(
        output,
        (flow) => void flows.push(withTypes(withCheckedOrigins(flow, inputs), inputs, stage.shape)),
      );
    });
    return andThen(running, () => flows.at(-1) as StageRows);
  }

  /** Frees what the steps hold outside their state. */
  close(): void {
    for (const { operator } of this.#steps.values()) operator.close?.();
  }

  /** Reports on the steps since the last call. */
  takeProgress(): StateOperatorProgress[] {
    if (this.#steps.size === 0) return [];
    const steps = [...this.#steps.values()].filter(({ reported }) => reported);
    const progress = steps.map(({ name, store, dropped }) => ({
      operatorName: name,
      numRowsTotal: store.size,
      numRowsUpdated: store.updated,
      numRowsRemoved: store.removed,
      numRowsDroppedByWatermark: dropped,
      memoryUsedBytes: store.bytes,
    }));
    for (const step of steps) step.dropped = 0;
    this.state.resetCounts();
    return progress;
  }

  #runStep(stage: Stage, inputs: [StageRows, ...StageRows[]], run: StepRun): MaybePromise<StageRows> {
    const step = this.#steps.get(stage) as RunningStep;
    run.scope.watcher.enter(step.place);
    const fail = (error: unknown): never => {
      const where = `Batch ${run.facts.identity.batchId}, ${step.place}`;
      throw fromMixedCode(
        ValueError.badRow(error, where, 'Fix or filter such rows before this step.'),
        where,
      );
    };
    const dropped: AnyRow[][] = inputs.map(() => []);
    try {
      const output = andThen(this.#callStep(stage, step, inputs, dropped, run), (result) => {
        const routing = inTurn(dropped, (rows, input) =>
          rows.length > 0
            ? this.#route(step, input, rows, inputs[input] as StageRows, run.writes)
            : undefined,
        );
        return andThen(routing, () => ({
          columns: [],
          origins: originsByIdentity(inputs, result.rows),
          ...result,
        }));
      });
      return output instanceof Promise ? output.catch(fail) : output;
    } catch (error) {
      return fail(error);
    }
  }

  /** `dropped` takes the rows of each input that the step leaves out for their time. */
  #callStep(
    stage: Stage,
    step: RunningStep,
    inputs: [StageRows, ...StageRows[]],
    dropped: AnyRow[][],
    { facts: { identity, time, watermark, timeoutsUpTo, readUpTo }, before, isForced, scope }: StepRun,
  ): MaybePromise<StepResult> {
    for (const { rows } of inputs) {
      const odd = step.reported ? rows.findIndex((row) => !isRecord(row)) : -1;
      if (odd >= 0) throw ValueError.expected('an object', rows[odd]);
    }
    const watermarkInput = this.#inputs.get(stage);
    if (watermarkInput) this.watermarks.saw(watermarkInput.credit(inputs[0], scope, time), watermarkInput);
    step.types.check(inputs, this.#sourceColumns, this.warn);
    const [first, ...others] = inputs;
    return step.operator([withHeldTypes(first, stage.step?.holds), ...others], {
      name: step.name,
      scope,
      batchId: identity.batchId,
      time,
      clock: timeoutsUpTo,
      readUpTo,
      isForced,
      lateBefore: step.eventTimes.map((eventTime) =>
        eventTime ? (eventTime.held ? before : watermark) - eventTime.lag : -Infinity,
      ),
      watermark: watermark - step.lag,
      drop: (row, input = 0) => void dropped[input]?.push(row),
    });
  }

  async #route(
    step: RunningStep,
    input: number,
    rows: readonly AnyRow[],
    flow: StageRows,
    writes: WriteScope,
  ): Promise<void> {
    const lateTo = step.eventTimes[input]?.lateTo;
    step.dropped += rows.length;
    if (lateTo)
      return writes.write(rowsSource(rows, flow.columns, originsByIdentity([flow], rows)), () => lateTo);
    if (this.#once.isDue(step)) {
      this.warn(
        'LATE_ROW',
        `Step ${show(step.name)} left out a row that is late or has no time: ${show(rows[0])}. Progress counts such rows, and lateTo keeps them.`,
      );
    }
  }
}
