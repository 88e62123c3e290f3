import { MillraceError } from '../errors.js';
import { show } from '../show.js';

/** A value that does not fit its type. Whoever catches it knows the row, and adds where and the remedy. */
export class ValueError {
  readonly #path: PropertyKey[] = [];

  #note = '';

  constructor(readonly problem: string) {}

  static expected(expected: string, received: unknown): ValueError {
    return new ValueError(
      `must be ${expected} but is ${received === undefined ? 'missing' : show(received)}`,
    );
  }

  /** Adds the column, field or index in which `error` arose, if it is one of these. */
  static inside(error: unknown, ...path: readonly PropertyKey[]): unknown {
    if (error instanceof ValueError) error.#path.unshift(...path);
    return error;
  }

  /** Turns `error` into a BAD_ROW, if it is one of these. */
  static badRow(error: unknown, where: string, remedy: string): unknown {
    return error instanceof ValueError
      ? new MillraceError('BAD_ROW', `${where}: ${error.reason}. ${remedy}`)
      : error;
  }

  /** Adds a sentence, if `error` is one of these. */
  static noting(error: unknown, note: string | undefined): unknown {
    if (error instanceof ValueError && note) error.#note = `. ${note.replace(/\.$/, '')}`;
    return error;
  }

  get reason(): string {
    return this.reasonFor('the row');
  }

  /** `whole` names the value in which the error arose. */
  reasonFor(whole: string): string {
    return `${this.#path.length === 0 ? whole : show(this.#path.join('.'))} ${this.problem}${this.#note}`;
  }
}
