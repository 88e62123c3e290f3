import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod/v4';
import { abortable } from '../../async/abortable.js';
import type { OffsetRange } from '../../checkpoint/offsets.js';
import { MillraceError } from '../../errors.js';
import { fromUserCode } from '../../faults.js';
import type { Json } from '../../json.js';
import { show } from '../../show.js';
import type { LogRecord, Source } from './source.js';

export type Records<Row> = readonly LogRecord<Row, Json>[];

const json = z.json();

/** A user's source, held to its promises. Null stands for the start of the log. */
export class CheckedSource<Row> {
  readonly name: string;
  readonly #source: Source<Row>;

  readonly #signal: AbortSignal | undefined;

  /** Once the signal has aborted, a call that hangs is no longer waited for. */
  constructor(source: Source<Row>, signal?: AbortSignal) {
    this.#signal = signal;
    this.name = source.name;
    this.#source = source;
  }

  async latest(): Promise<Json> {
    const offset = (await this.#call('latest', () => this.#source.latest())) ?? null;
    if (offset !== null) this.#checkOffset('latest', offset);
    return offset;
  }

  async read(after: Json, upTo: Json, limit: number): Promise<Records<Row>> {
    if (upTo === null || isDeepStrictEqual(after, upTo)) return [];
    const records: Records<Row> = await this.#call('read', () =>
      this.#source.read({ after: after ?? undefined, upTo, limit }),
    );
    if (!Array.isArray(records))
      throw this.#broken('read', `an array of { offset, row } but gave ${show(records)}`);
    if (records.length > limit)
      throw this.#broken('read', `at most ${limit} records, its "limit", but gave ${records.length}`);
    if (records.length === 0) return records;
    this.#checkOffset('read', records.at(-1)?.offset);
    if (isDeepStrictEqual(records[0]?.offset, after))
      throw this.#broken('read', `the records that follow "after" but gave the one at ${show(after)} again`);
    return records;
  }

  /** The records of a planned batch, or what is wrong with them. */
  async reread({ from, to, count }: OffsetRange): Promise<Records<Row> | string> {
    let records: Records<Row> = [];
    const end = () => records.at(-1)?.offset ?? from;
    while (records.length < count) {
      const more = await this.read(end(), to, count - records.length);
      if (more.length === 0) break;
      records = records.concat(more);
    }
    if (records.length === count && isDeepStrictEqual(end(), to)) return records;
    const span = `${from === null ? 'from its start' : `after ${show(from)}`} up to ${show(to)}`;
    return `Source ${show(this.name)} had ${count} records ${span}, but now gives ${records.length} that end at ${show(end())}.`;
  }

  async #call<T>(method: string, call: () => T | Promise<T>): Promise<T> {
    try {
      return await abortable(Promise.resolve(call()), this.#signal);
    } catch (error) {
      throw fromUserCode(error, `Source ${show(this.name)}: ${method}`);
    }
  }

  #checkOffset(method: string, offset: unknown): void {
    if (offset === null || !json.safeParse(offset).success)
      throw this.#broken(
        method,
        `offsets that are JSON values, such as numbers or text, but gave ${show(offset)}`,
      );
  }

  #broken(method: string, problem: string): MillraceError {
    return new MillraceError(
      'READ_FAILED',
      `Source ${show(this.name)}: ${method} must give ${problem}. Fix the source.`,
    );
  }
}
