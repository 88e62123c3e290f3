import { z } from 'zod/v4';
import { fromUserCode } from '../faults.js';
import { nonEmptyText, oneOf, optionsObject } from '../options/parse-options.js';
import type { AddressResolver } from '../redis/address.js';
import type { BatchIdentity } from '../redis/fencing/write-identity.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';
import { Once, REMIND_EVERY_MS, type Warn } from '../warnings.js';
import { DeadLetterWriter } from './dead-letter-writer.js';
import type { SourceContext, SourceEntry } from './source-connector.js';

/** Stop the query; count the row and go on; or add it to a stream of dead letters. */
export type BadRowPolicy = 'fail' | 'skip' | { deadLetter: string };

export const badRowOption = z
  .union(
    [oneOf('fail', 'skip'), optionsObject({ deadLetter: nonEmptyText })],
    `"fail", "skip" or { deadLetter: "key" }`,
  )
  .default('fail');

/** Is told of an entry that is no bad row, although the schema finds little or nothing in it. */
export type Mismatched = (where: string, problem: string) => void;

export function mismatchWarner(warn: Warn): Mismatched {
  const once = new Once();
  return (where, problem) => {
    if (once.isDue())
      warn('SCHEMA_MISMATCH', `${where} does not seem to fit the schema, so columns are null. ${problem}`);
  };
}

/** Applies a source's policy to the rows that do not fit its schema. */
export class BadRows {
  readonly #policy: BadRowPolicy;
  readonly #warn: Warn;
  readonly #letters: DeadLetterWriter;
  readonly #reminder = new Once(REMIND_EVERY_MS);

  constructor(
    { onBadRow, locate }: { onBadRow: BadRowPolicy; locate: AddressResolver },
    { outputs, warn, onDeadLetters }: SourceContext,
  ) {
    this.#policy = onBadRow;
    this.#warn = warn;
    this.#letters = new DeadLetterWriter(outputs.get(locate), onDeadLetters);
  }

  /** Takes what decoding a row threw. */
  add(error: unknown, row: Required<SourceEntry>): void {
    if (!(error instanceof ValueError)) throw fromUserCode(error, `${row.where}: the schema`);
    if (this.#policy === 'fail')
      throw ValueError.badRow(error, row.where, 'Fix the producer, or set onBadRow.');
    if (this.#policy !== 'skip') {
      this.#post(this.#policy.deadLetter, row, error.reason);
    } else if (this.#reminder.isDue()) {
      this.#warn(
        'BAD_ROW',
        `${row.where} is skipped: ${error.reason}. Progress counts all such rows as numBadRows.`,
      );
    }
  }

  /** Makes a dead letter of a row that no worker survives, whatever the policy. */
  giveUp(row: Required<SourceEntry>, reason: string): void {
    const key = typeof this.#policy === 'object' ? this.#policy.deadLetter : `${row.key}:dead-letters`;
    this.#warn('BAD_ROW', `${row.where} ${reason}, and is now a dead letter in ${show(key)}.`);
    this.#post(key, row, reason);
  }

  /** Writes the batch's dead letters, if it has any. */
  flush(identity: BatchIdentity): Promise<void> | undefined {
    return this.#letters.isEmpty ? undefined : this.#letters.flush({ ...identity, write: 'dead-letters' });
  }

  #post(key: string, row: Required<SourceEntry>, reason: string): void {
    this.#letters.add(key, { source: row.key, id: row.id, reason, fields: row.fields() });
  }
}
