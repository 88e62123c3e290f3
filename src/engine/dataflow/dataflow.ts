import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import { qualifiedPartition } from '../../checkpoint/offsets.js';
import { fromMixedCode } from '../../faults.js';
import type { BatchIdentity } from '../../redis/fencing/write-identity.js';
import type { Pool } from '../../redis/pool.js';
import { originsByIdentity } from '../../rows/origins.js';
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
import type { EventTime, StageRows, StepOperator } from '../../steps/step.js';
import { isWatermark } from '../../steps/watermark.js';
import { WatermarkInput } from '../../steps/watermark-input.js';
import { WatermarkTracker } from '../../steps/watermark-tracker.js';
import { Once, type Warn } from '../../warnings.js';
import type { BoundPlan, Stage } from '../plan/bind-plan.js';
import { sourcesBefore } from '../plan/upstream.js';
import type { StateOperatorProgress } from '../progress.js';
import { Alignment } from './alignment.js';
import { withHeldTypes, withTypes } from './flow-types.js';
import type { LoadedState } from './load-state.js';
import { PipeStage } from './pipe-stage.js';
import type { RunningScope } from './running-scope.js';

/** All that a batch's result depends on, beside its rows and the state. */
export interface BatchFacts {
  readonly identity: BatchIdentity;
  readonly time: number;
  readonly watermark: number;
  /** The processing time up to which timeouts are due. */
  readonly clock: number;
  readonly readUpTo: number;
  /** Set for a batch that version 1 planned. Its rows came key after key, and its replay must have the same order. */
  readonly keepsKeyOrder: boolean;
}

interface RunningStep {
  readonly name: string;
  readonly operator: StepOperator;
  readonly store: KeyedStore;
  readonly eventTimes: readonly (EventTime | undefined)[];
  /** How far its watermark trails the query's. */
  readonly lag: number;
  readonly reported: boolean;
  readonly types: HeldTypes;
  dropped: number;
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
  async decode(
    { parts }: InputBatch,
    { keepsKeyOrder }: BatchFacts,
    { identity, entries }: RunningScope,
  ): Promise<StageRows[]> {
    const flows: StageRows[] = [];
    for (const [index, { columns = [] }] of this.#plan.sources.entries()) {
      const part = parts[index];
      const own =
        index === 0 ? identity : { ...identity, writer: qualifiedPartition(index, identity.writer) };
      const ranges = (await part?.rows(own)) ?? [];
      const partitions = ranges.map((_, i) => qualifiedPartition(index, part?.ranges[i]?.partition ?? ''));
      const lists = ranges.map(({ rows }) => rows as readonly AnyRow[]);
      const rows = lists.length === 1 ? (lists[0] as readonly AnyRow[]) : lists.flat();
      flows.push({ rows, columns, likely: columns, origins: entries.add(index, partitions, ranges) });
    }
    if (!this.alignment.isNeeded || keepsKeyOrder) return flows;
    entries.rank((offer) => this.alignment.keysInBatch(offer));
    return flows.map((flow, i) =>
      (parts[i]?.ranges.length ?? 0) > 1 ? { ...flow, ...entries.inOrder(flow) } : flow,
    );
  }

  async run(
    sources: readonly StageRows[],
    facts: BatchFacts,
    writes: WriteScope,
    scope: RunningScope,
  ): Promise<StageRows> {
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
    const marks = { before, isForced: this.watermarks.isForced };
    for (const stage of this.#plan.stages) {
      const { node } = stage;
      const inputs = stage.inputs.map(inputAt) as [StageRows, ...StageRows[]];
      if (node.kind === 'source') {
        flows.push(sources[this.#plan.sources.indexOf(node.source)] as StageRows);
      } else if (node.kind === 'pipe') {
        flows.push(
          withTypes(await (this.#pipes.get(stage) as PipeStage).run(inputs[0], scope), inputs, stage.shape),
        );
      } else {
        flows.push(
          withTypes(
            await this.#runStep(stage, inputs, { ...facts, ...marks }, writes, scope),
            inputs,
            stage.shape,
          ),
        );
      }
    }
    return flows.at(-1) as StageRows;
  }

  /** Reports on the steps since the last call. */
  takeProgress(): StateOperatorProgress[] {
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

  async #runStep(
    stage: Stage,
    inputs: [StageRows, ...StageRows[]],
    facts: BatchFacts & { before: number; isForced: boolean },
    writes: WriteScope,
    scope: RunningScope,
  ): Promise<StageRows> {
    const step = this.#steps.get(stage) as RunningStep;
    scope.watcher.enter(`step ${show(step.name)}`);
    const { identity, time, watermark, clock, readUpTo, before, isForced } = facts;
    const where = `Batch ${identity.batchId}, step ${show(step.name)}`;
    const dropped: AnyRow[][] = inputs.map(() => []);
    const lateBefore = step.eventTimes.map((eventTime) =>
      eventTime ? (eventTime.held ? before : watermark) - eventTime.lag : -Infinity,
    );
    try {
      for (const { rows } of inputs) {
        const odd = step.reported ? rows.findIndex((row) => !isRecord(row)) : -1;
        if (odd >= 0) throw ValueError.expected('an object', rows[odd]);
      }
      const drop = (row: AnyRow, input = 0) => void dropped[input]?.push(row);
      const watermarkInput = this.#inputs.get(stage);
      if (watermarkInput) this.watermarks.saw(watermarkInput.credit(inputs[0], scope, time), watermarkInput);
      step.types.check(inputs, this.#sourceColumns, this.warn);
      const [first, ...others] = inputs;
      const result = await step.operator([withHeldTypes(first, stage.step?.holds), ...others], {
        name: step.name,
        scope,
        batchId: identity.batchId,
        time,
        clock,
        readUpTo,
        isForced,
        lateBefore,
        watermark: watermark - step.lag,
        drop,
      });
      for (const [input, rows] of dropped.entries())
        if (rows.length > 0) await this.#route(step, input, rows, inputs[input] as StageRows, writes);
      return {
        columns: [],
        origins: originsByIdentity(inputs, result.rows),
        ...result,
      };
    } catch (error) {
      throw fromMixedCode(
        ValueError.badRow(error, where, 'Fix or filter such rows before this step.'),
        where,
      );
    }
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
