import type { Connection } from '../redis/connection.js';
import { appendCommand, isTooWide } from '../redis/fencing/append-once.js';
import type { WriteIdentity } from '../redis/fencing/write-identity.js';
import { digestOf } from '../redis/fencing/write-identity.js';
import { CommandWriter } from '../redis/protocol/command-writer.js';
import { wrapReplyError } from '../redis/protocol/reply-error.js';
import { safeText } from '../safe-text.js';
import { show } from '../show.js';
import type { DeadLetter } from './dead-letter.js';
import { letterFields } from './dead-letter.js';
import type { SourceContext } from './source-connector.js';

const LETTERS_REPORTED = 10;

interface Posting {
  readonly letters: DeadLetter[];
  /** What tells each letter from those of other rows. Row keys are compared in any order, and entries in theirs. */
  readonly names: unknown[];
}

/** Collects a batch's dead letters for one server, and appends them once. */
export class DeadLetterWriter {
  readonly #connection: Connection;
  readonly #written: SourceContext['onDeadLetters'];
  readonly #byKey = new Map<string, Posting>();

  constructor(connection: Connection, written: SourceContext['onDeadLetters']) {
    this.#connection = connection;
    this.#written = written;
  }

  get isEmpty(): boolean {
    return this.#byKey.size === 0;
  }

  /** `rowKey` is given where the letter's source and id do not name its row. */
  add(key: string, letter: DeadLetter, rowKey?: string): void {
    const posting = this.#byKey.get(key) ?? { letters: [], names: [] };
    this.#byKey.set(key, posting);
    // A reason may quote whatever a user's function threw.
    posting.letters.push({ ...letter, reason: safeText(letter.reason) });
    posting.names.push(rowKey ?? ['XADD', '*', ...letterFields(letter).slice(0, 4)]);
  }

  async flush(identity: WriteIdentity): Promise<void> {
    for (const [key, { letters, names }] of this.#byKey) {
      this.#byKey.delete(key);
      const appends = letters.map((letter) => ['XADD', '*', ...letterFields(letter)]);
      // A replay may find other rows bad, as under a changed schema, and those must not pass for written.
      const digest = digestOf(identity.digest, typeof names[0] === 'string' ? names.toSorted() : names);
      const commands = new CommandWriter();
      // The script cannot take these, so they go without its marker: a replay repeats them, but none is lost.
      for (const letter of appends.filter(isTooWide)) commands.list(['XADD', key], letter.slice(1));
      appendCommand(
        commands,
        this.#connection,
        { key, appends: appends.filter((letter) => !isTooWide(letter)) },
        { ...identity, digest },
      );
      await this.#connection.beforeAppend?.([key]);
      await this.#connection.write(commands).catch((error) => {
        throw wrapReplyError(error, 'WRITE_FAILED', `Cannot add dead letters to ${show(key)}`);
      });
      this.#written?.({ key, count: letters.length, latest: letters.slice(-LETTERS_REPORTED) });
    }
  }
}
