import type { BatchScope } from '../calls/batch-scope.js';
import type { CallSettings } from '../calls/call-options.js';
import type { Json } from '../json.js';
import { nonEmptyText } from '../options/parse-options.js';
import type { Pool } from '../redis/pool.js';
import type { Origins } from '../rows/origins.js';
import type { Output } from '../rows/output.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import type { Entry, KeyedStore, StoredForm } from '../state/keyed-store.js';

export type OutputMode = 'append' | 'update' | 'complete';

export interface StepOptions {
  /** Names the step's state in the checkpoint. Default: its kind and its number among those of that kind. */
  name?: string;
}

export const stepShape = { name: nonEmptyText.optional() };

/** What is known of a stream's event time before it runs. */
export interface EventTime {
  /** The columns that the watermark speaks for. */
  readonly columns: readonly string[];
  readonly delay: number;
  /** How far these rows may trail the query's watermark, because a step held them back. */
  readonly lag: number;
  /** Whether a step emits rows as the watermark passes them. They are then judged by the watermark before. */
  readonly held: boolean;
  readonly lateTo: Output | undefined;
}

/** What is known of a stream before it runs. */
export interface Shape {
  /** All the columns, if they are declared. */
  readonly columns?: readonly Column[] | undefined;
  readonly eventTime?: EventTime | undefined;
  /** Whether rows revise earlier ones, as those of an aggregate do outside append mode. */
  readonly revises: boolean;
  /** Set where the rows are the groups of an aggregate. */
  readonly groups?:
    | {
        /** The columns that tell one group from another. */
        readonly keys: readonly string[];
        /** The columns that hold sums. A sum that is text is a decimal, even if the summed column has no type. */
        readonly sums: readonly string[];
        /** A group is final once the query's watermark, less `lag`, is `span` past the time in `column`. */
        readonly closing:
          | { readonly column: string; readonly span: number; readonly lag: number }
          | undefined;
      }
    | undefined;
  /** The same as `eventTime` for columns that hold a window as a struct. It speaks for their `start`. */
  readonly windows?: (EventTime & { readonly size: number }) | undefined;
  /** Whether a watermark lies anywhere before it, even one whose column is gone. The plan fills this in. */
  readonly hasWatermark?: boolean;
  /** The source keys that its rows come from. */
  readonly partitions: readonly string[];
}

/** One batch's rows, at one point of the plan. */
export interface StageRows {
  readonly rows: readonly AnyRow[];
  /** The columns whose types are known. */
  readonly columns: readonly Column[];
  /** The dates and decimals that rows may have here, by the plan and whether or not this batch has rows. */
  readonly likely?: readonly Column[] | undefined;
  readonly origins: Origins;
}

export interface StepContext {
  /** The name of the step. */
  readonly name: string;
  readonly scope: BatchScope;
  readonly batchId: number;
  /** The batch's processing time, which a replay has too. */
  readonly time: number;
  /** The processing time up to which clock timers are due. It trails `time` while older rows are still to be read. */
  readonly clock: number;
  /** No entry that is still unread arrived before this time, by its entry id. */
  readonly readUpTo: number;
  /** For each input, the time before which a row is late; -Infinity without a watermark. */
  readonly lateBefore: readonly number[];
  /** No row before this time is still to come, so event timers up to it are due. */
  readonly watermark: number;
  /** Whether the watermark has moved past the rows, because their keys are idle. */
  readonly isForced: boolean;
  /** Counts and routes a row that the step leaves out for its time. */
  drop(row: AnyRow, input?: number): void;
}

export interface StepOperator {
  (inputs: readonly [StageRows, ...StageRows[]], context: StepContext): StepResult | Promise<StepResult>;
  /** Frees what the operator holds, when its state is discarded or the query ends. An aborted batch may still be in it. */
  close?(): void;
}

export type StepResult = Pick<StageRows, 'rows'> & Partial<StageRows>;

/** `isKey` says that rows are matched by the value, so that it can only be replaced by an equal one. */
export type HeldVisitor = (input: number, column: string, value: unknown, isKey: boolean) => unknown;

/** A step, checked against its inputs and the output mode. */
export interface BoundStep<Value> {
  readonly shape: Shape;
  /** For a step with state: all that must stay the same for that state to keep its meaning. */
  readonly signature?: { readonly [fact: string]: Json };
  /** By default, values are stored as they are held. */
  readonly storedForm?: StoredForm<Value> | undefined;
  /** For a step whose state brings rows together: the columns that those have in common. */
  readonly keyedBy?: readonly string[] | 'all';
  /** Whether the step can go on with state that was written while a fact had another value. By default it cannot. */
  tolerates?(fact: string, was: Json | undefined): boolean;
  /** Brings state that was written under other facts up to date. It is committed with the next batch. */
  migrate?(
    store: KeyedStore<Value>,
    was: NonNullable<BoundStep<Value>['signature']>,
    warn: (message: string) => void,
  ): void;
  /** The columns of its first input whose types it needs even in a batch that has no value for them. */
  readonly holds?: readonly string[];
  /** Shows the input values that an entry of its state holds, and puts what `visit` returns in their place. */
  visitHeld?(entry: Entry<Value>, visit: HeldVisitor): void;
  /** For a step with event timers: how far past a row's time it may set one. */
  readonly reach?: number | undefined;
  /** What the state holds, as rows for a test to read. */
  contents?(store: KeyedStore<Value>): AnyRow[];
  /** Called once the state is loaded. */
  create(store: KeyedStore<Value>, pool: Pool): StepOperator;
}

/** A step as the builder records it. */
export interface Step {
  readonly kind: string;
  readonly name: string | undefined;
  /** The columns that it needs of each input. */
  readonly reads: readonly (readonly string[])[];
  /** Whether it makes no difference to the step that a row revises an earlier one. */
  readonly rowByRow?: boolean;
  /** The kind of step whose state it can take over. */
  readonly replaces?: string | undefined;
  /** Set if the step only stands for one of its inputs, whose index this gives. The other inputs are then no part of the plan. */
  readonly picks?: (mode: OutputMode) => number;
  /** The SQL functions in it to which version 1 gave other results. */
  readonly corrected?: readonly string[];
  /** For a step that calls a user's function for each row. */
  readonly calls?: CallSettings;
  /** Throws if the step cannot work there. */
  bind(inputs: readonly [Shape, ...Shape[]], mode: OutputMode): BoundStep<unknown>;
}

/** Erases the type of a step's state, which only the step itself looks into. */
export function bound<Value>(step: BoundStep<Value>): BoundStep<unknown> {
  return step as BoundStep<unknown>;
}
