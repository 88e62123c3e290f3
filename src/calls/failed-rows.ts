import { inspect } from 'node:util';
import { entryEncoder } from '../keys/entry-encoder.js';
import type { Argument } from '../redis/protocol/command-writer.js';
import type { Column } from '../schema/data-type.js';
import { isRecord } from '../schema/own-property.js';
import { show } from '../show.js';
import type { DeadLetterWriter } from '../source/dead-letter-writer.js';
import { isListElement } from '../source/source-connector.js';
import { Once, REMIND_EVERY_MS } from '../warnings.js';
import type { BatchScope } from './batch-scope.js';
import { describeRow } from './batch-scope.js';
import type { CallSettings } from './call-options.js';

/** A row whose last attempt has failed. */
export interface FailedRow {
  readonly row: unknown;
  /** Chooses the server of the row's dead letter. */
  readonly origin: number;
  /** The strict origin: the number of the entry that may stand for the row, or UNTRACED. */
  readonly ownEntry: number;
  readonly rowKey: string;
  readonly reason: string;
}

/** A row's columns as `toStream` writes them. Any other row is described in the field `value`. */
function fieldsOf(row: unknown, columns: readonly Column[]): Buffer[] {
  const bytes = (part: Argument) =>
    typeof part === 'object' ? Buffer.from(part) : Buffer.from(String(part));
  try {
    return entryEncoder(
      columns,
      {},
    )(isRecord(row) ? row : { value: row })
      .slice(2)
      .map(bytes);
  } catch {
    return ['value', inspect(row, { depth: null, maxArrayLength: null, maxStringLength: null })].map(bytes);
  }
}

/** Applies one step's `onError` to rows that are skipped or become dead letters. */
export class FailedRows {
  readonly #policy: CallSettings['onError'];
  readonly #reminder = new Once(REMIND_EVERY_MS);

  constructor(policy: CallSettings['onError']) {
    this.#policy = policy;
  }

  async setAside(
    step: string,
    failed: readonly FailedRow[],
    columns: readonly Column[],
    scope: BatchScope,
  ): Promise<void> {
    const [first] = failed;
    if (!first) return;
    if (typeof this.#policy === 'string') return this.#warn(step, first, scope);
    const writers = new Set<DeadLetterWriter>();
    for (const { row, origin, ownEntry, rowKey, reason } of failed) {
      const entry = scope.entryAt(ownEntry)?.entry;
      // A retry tells the copies of a stream entry by their id. A list's element has none, so it gets one letter only.
      const element = `${origin} in ${this.#policy.deadLetter}`;
      if (entry && isListElement(entry) && scope.uniqueName(element) !== element) continue;
      const fields = entry?.fields?.();
      const about = { source: entry?.key ?? '', id: entry?.id ?? '', reason: `${step}: ${reason}` };
      const writer = scope.lettersFor(origin);
      writer.add(
        this.#policy.deadLetter,
        { ...about, fields: fields ?? fieldsOf(row, columns), holdsRow: !fields },
        rowKey,
      );
      writers.add(writer);
    }
    for (const writer of writers) await writer.flush({ ...scope.identity, write: `dead-letters:${step}` });
  }

  #warn(step: string, { row, ownEntry, reason }: FailedRow, scope: BatchScope): void {
    if (!this.#reminder.isDue()) return;
    scope.warn(
      'USER_CODE_FAILED',
      `Step ${show(step)} skips a row that ${reason.replace(/\.?$/, '.')} ${describeRow(scope, ownEntry, row)} Progress counts all such rows as numFailures.`,
    );
  }
}
