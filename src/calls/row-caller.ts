import type { Outcome } from '../checkpoint/stored-results.js';
import { MillraceError, reasonOf, withNote } from '../errors.js';
import type { TracedRows } from '../rows/origins.js';
import { keyReader } from '../rows/row-values.js';
import { safeText } from '../safe-text.js';
import type { Column } from '../schema/data-type.js';
import { isRecord } from '../schema/own-property.js';
import { ValueError } from '../schema/value-error.js';
import { packValue, unpackValue } from '../schema/values/binary-value.js';
import { show } from '../show.js';
import type { BatchScope } from './batch-scope.js';
import { describeRow } from './batch-scope.js';
import type { CallSettings, Handler } from './call-options.js';
import type { CallJob } from './call-pool.js';
import { CallPool } from './call-pool.js';
import { FailedRows } from './failed-rows.js';
import { idempotencyKeyOf, rowKeys } from './row-keys.js';

/** The results of the rows that succeeded, in input order, and the index of each in the input. */
export interface CallResults {
  readonly rows: unknown[];
  readonly indexes: number[];
}

const triesOf = (attempts: number) => (attempts > 1 ? ` after ${attempts} attempts` : '');

/** Calls a user's function for each row of a batch. `mapAsync` and `foreach` differ only in what becomes of the results. */
export class RowCaller {
  readonly #handle: Handler;
  readonly #settings: CallSettings;
  readonly #results: 'stored' | 'ignored';
  readonly #failedRows: FailedRows;

  constructor(handle: Handler, settings: CallSettings, results: 'stored' | 'ignored') {
    this.#handle = handle;
    this.#settings = settings;
    this.#results = results;
    this.#failedRows = new FailedRows(settings.onError);
  }

  async run(
    step: string,
    input: TracedRows,
    columns: readonly Column[],
    scope: BatchScope,
  ): Promise<CallResults> {
    const { rows } = input;
    const origins = input.origins();
    const keys = rowKeys(input, scope);
    const store = this.#results === 'stored' ? scope.storedResults() : undefined;
    const results = new Array<unknown>(rows.length);
    const reasons = new Map<number, string>();
    const fails = this.#settings.onError === 'fail';

    const stored = await store?.take(step, keys);
    const uncalled: number[] = [];
    for (let i = 0; i < rows.length; i++) {
      const outcome = stored?.[i];
      if (typeof outcome === 'object') results[i] = unpackValue(outcome);
      else if (outcome !== undefined && !fails) reasons.set(i, outcome);
      else uncalled.push(i);
    }

    const where = `Batch ${scope.identity.batchId}, step ${show(step)}`;
    const ownEntryAt = (index: number) => input.origins('strict')[index] as number;
    const rowAt = (index: number) => describeRow(scope, ownEntryAt(index), rows[index]);
    const outcomes: [string, Outcome][] = [];
    const job: CallJob = {
      step,
      rows,
      handle: this.#handle,
      idempotencyKey: (index) => idempotencyKeyOf(scope, step, keys[index] as string),
      describe: rowAt,
      orderKeys: this.#orderKeys(rows, where),
      succeeded: (index, result) => {
        if (this.#results === 'ignored') return;
        const packed = store && packResult(result, where, () => rowAt(index));
        if (packed) outcomes.push([keys[index] as string, packed]);
        // Later steps get a copy, as they do in a replay, even if the function gave several rows one cached object.
        results[index] = packed ? unpackValue(packed) : result;
      },
      failed(index, error, attempts) {
        const reason = safeText(`failed${triesOf(attempts)}: ${reasonOf(error)}`);
        if (fails) throw withNote(callError(`${where} ${reason}`, error), `${rowAt(index)} ${REMEDY}`);
        reasons.set(index, reason);
        outcomes.push([keys[index] as string, reason]);
      },
    };
    // Even if the batch has failed or is aborted, the calls that succeeded need not be made again.
    await scope.watcher.seeThrough(
      new CallPool(job, this.#settings, scope.watcher)
        .run(uncalled)
        .finally(() => store?.add(step, outcomes)),
    );

    const failed = [...reasons]
      .sort(([a], [b]) => a - b)
      .map(([i, reason]) => ({
        row: rows[i],
        origin: origins[i] as number,
        ownEntry: ownEntryAt(i),
        rowKey: keys[i] as string,
        reason,
      }));
    await this.#failedRows.setAside(step, failed, columns, scope);
    const indexes = [...rows.keys()].filter((i) => !reasons.has(i));
    return { rows: indexes.map((i) => results[i]), indexes };
  }

  #orderKeys(rows: readonly unknown[], where: string): string[] | undefined {
    const { by } = this.#settings;
    if (!by) return undefined;
    const keyOf = keyReader(by);
    try {
      return rows.map((row) => {
        if (isRecord(row)) return keyOf(row);
        throw ValueError.expected('an object', row);
      });
    } catch (error) {
      throw ValueError.badRow(error, where, 'Fix such rows before this step, or change the option "by".');
    }
  }
}

const REMEDY = 'Fix the cause and restart, or set retry and onError.';

/** A MillraceError keeps its code, so that a function can have its batch retried. */
function callError(message: string, cause: unknown): MillraceError {
  const own = cause instanceof MillraceError ? cause : undefined;
  return new MillraceError(own?.code ?? 'USER_CODE_FAILED', message, { cause, retriable: own?.retriable });
}

function packResult(result: unknown, where: string, describe: () => string): Buffer {
  try {
    return packValue(result);
  } catch (error) {
    const remedy = `${describe()} It cannot be stored in the checkpoint, so return plain data.`;
    throw ValueError.badRow(ValueError.inside(error, 'result'), where, remedy);
  }
}
