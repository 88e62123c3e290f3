import { describeRow } from '../../calls/batch-scope.js';
import { withNote } from '../../errors.js';
import { fromUserCode } from '../../faults.js';
import type { Operator, PipeResult } from '../../frame/batch-pipe.js';
import { BatchPipe } from '../../frame/batch-pipe.js';
import { doubtfulRetryMessage, leftOutMessage } from '../../frame/operators.js';
import { type Origins, originsThrough, UNTRACED } from '../../rows/origins.js';
import type { AnyRow } from '../../schema/data-type.js';
import type { StageRows } from '../../steps/step.js';
import { Once } from '../../warnings.js';
import type { RunningScope } from './running-scope.js';

/** One `pipe` of a plan, from batch to batch. */
export class PipeStage {
  readonly #operators: readonly Operator[];
  readonly #number: number;
  readonly #once = new Once();

  /** `number` is the stage's place in `explain()`. */
  constructor(operators: readonly Operator[], number: number) {
    this.#operators = operators;
    this.#number = number;
  }

  /** Returns a promise only if an operator makes the pipe wait. */
  run({ rows, origins }: StageRows, scope: RunningScope): StageRows | Promise<StageRows> {
    scope.watcher.enter(`the pipe at stage ${this.#number}`);
    const pipe = new BatchPipe(rows, scope.watcher);
    const fail = (thrown: unknown): never => {
      const error = fromUserCode(thrown, `Batch ${scope.identity.batchId}: an operator`);
      const origin = error === thrown ? UNTRACED : (origins('strict')[pipe.failedRow] ?? UNTRACED);
      throw origin === UNTRACED ? error : withNote(error, describeRow(scope, origin, undefined));
    };
    let started: PipeResult | Promise<PipeResult>;
    try {
      started = pipe.start(this.#operators);
    } catch (thrown) {
      return fail(thrown);
    }
    const finish = (piped: PipeResult) => this.#outputOf(piped, origins, scope);
    return started instanceof Promise ? started.then(finish, fail) : finish(started);
  }

  /** Warns of rows that the pipe may have lost, and gives its rows. */
  #outputOf(piped: PipeResult, origins: Origins, scope: RunningScope): StageRows {
    const { batchId } = scope.identity;
    const { endedEarly } = piped;
    if (endedEarly && this.#once.isDue(endedEarly.position)) {
      const message = leftOutMessage(`Batch ${batchId}, stage ${this.#number}`, endedEarly);
      scope.warn('DATA_LOSS', `${message} This warning is not repeated for later batches.`);
    }
    if (piped.doubtfulRetry)
      scope.warn(
        'DATA_LOSS',
        doubtfulRetryMessage(`Batch ${batchId}, stage ${this.#number}`, piped.doubtfulRetry),
      );
    return {
      rows: piped.rows as AnyRow[],
      columns: [],
      origins: originsThrough(origins, piped.inputIndexes),
    };
  }
}
