import type { z } from 'zod/v4';
import { MillraceError, messageOf } from '../errors.js';
import { fromUserCode } from '../faults.js';
import { inputColumns, rowChecker } from '../keys/checked-entries.js';
import { entryEncoder } from '../keys/entry-encoder.js';
import { keyName, selecting } from '../keys/keyed-output.js';
import { layoutRecorder } from '../keys/partition-layout.js';
import type { StreamWriteOptions } from '../keys/stream-write-options.js';
import { partitionedKey, streamWriteShape, trimming } from '../keys/stream-write-options.js';
import { invalidOption } from '../options/parse-options.js';
import { parseRedisOptions } from '../redis/address.js';
import type { KeyCommand } from '../redis/fencing/append-once.js';
import type { KeyName } from '../redis/key-name.js';
import type { Pool } from '../redis/pool.js';
import { withFormatOfOptions } from '../schema/formats/format.js';
import type { RowOf, Schema } from '../schema/row-schema.js';
import { schemaOption } from '../schema/row-schema.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';
import { warn } from '../warnings.js';
import { MayHaveArrived, SendQueue } from './send-queue.js';

/** Columns that the entry's id and key fill are left out, and those that may be null can be. */
export type Producible<Row> = Row extends unknown
  ? {
      [Name in keyof Row as Name extends '_id' | '_stream'
        ? never
        : null extends Row[Name]
          ? never
          : Name]: Row[Name];
    } & {
      [Name in keyof Row as Name extends '_id' | '_stream'
        ? never
        : null extends Row[Name]
          ? Name
          : never]?: Row[Name];
    }
  : never;

/** The rows that can be sent under a schema. */
export type InputOf<S extends Schema> = Producible<S extends string ? RowOf<S> : z.input<S>>;

/** The options of `mill.producer`. */
export interface ProducerOptions<S extends Schema, Row> extends StreamWriteOptions<Row> {
  /** Rows are checked against it before they are sent. Default: any object, written by its values. */
  schema?: S;
}

const WHERE = 'producer';

/**
 * Adds rows to a stream, each at most once. See `mill.producer`.
 *
 * @example
 * const readings: Producer<{ sensor: string }> = mill.producer({ key: 'sensors', schema: z.object({ sensor: z.string() }) });
 */
export class Producer<Row> {
  readonly #entryOf: (row: unknown) => readonly [KeyName, KeyCommand];
  readonly #queue: SendQueue;
  readonly #checkOpen: () => void;

  /** @internal */
  constructor(pool: Pool, given: unknown, sends: Set<Promise<void>>) {
    const options = parseRedisOptions(
      WHERE,
      { ...streamWriteShape, schema: schemaOption.optional() },
      withFormatOfOptions(WHERE, given),
    );
    const schema = (options.format && options.schema?.inPayload?.()) ?? options.schema;
    const check = schema ? rowChecker(schema, options) : (row: unknown) => row;
    const encode = entryEncoder(schema ? inputColumns(schema, options) : [], options);
    const key = partitionedKey(WHERE, options);
    const keyOf = typeof key === 'string' ? () => key : selecting('key', key, keyName);
    const fromChecked = typeof options.key === 'string';
    this.#entryOf = (row) => {
      const checked = check(row);
      return [keyOf(fromChecked ? checked : row), encode(checked)];
    };
    this.#checkOpen = () => pool.checkOpen();
    const connection = pool.get(options.locate);
    const recordLayout = layoutRecorder(WHERE, options);
    const track = (sending: Promise<void>) => {
      sends.add(sending);
      void sending.then(() => sends.delete(sending));
    };
    this.#queue = new SendQueue(connection, trimming(WHERE, options), (sending) => {
      const recording = recordLayout?.(connection, warn);
      if (recording) track(recording);
      track(sending);
    });
  }

  /**
   * Resolves to the id of the row's entry. Calls that overlap share round trips, and keep their order.
   *
   * @example
   * const id = await mill.producer({ key: 'sensors' }).send({ sensor: 'attic', temperature: 31.5 });
   */
  send(row: Row): Promise<string> {
    return new Promise((resolve, reject) => {
      const [key, command] = this.#checked(row, 'The row');
      this.#queue.add(key, command, { resolve, reject });
    });
  }

  /** Checks all the rows before it sends any, and resolves to their ids. It is no transaction, so an error says which rows were added. */
  async sendAll(rows: Iterable<Row>): Promise<string[]> {
    if (typeof rows !== 'object' || !(Symbol.iterator in Object(rows)))
      throw invalidOption('sendAll', `the argument must be an array of rows but is ${show(rows)}.`);
    const entries = Array.from(rows, (row, i) => this.#checked(row, `Row ${i + 1}`));
    const outcomes = await Promise.allSettled(
      entries.map(
        ([key, command]) =>
          new Promise<string>((resolve, reject) => this.#queue.add(key, command, { resolve, reject })),
      ),
    );
    const failed = outcomes.flatMap((outcome, i) =>
      outcome.status === 'rejected' ? [[i + 1, outcome.reason as MillraceError] as const] : [],
    );
    if (failed.length === 0)
      return outcomes.map((outcome) => (outcome as PromiseFulfilledResult<string>).value);
    throw failureOfSome(failed, entries.length);
  }

  #checked(row: unknown, which: string): readonly [KeyName, KeyCommand] {
    this.#checkOpen();
    try {
      return this.#entryOf(row);
    } catch (error) {
      throw fromUserCode(
        ValueError.badRow(error, `${which} of a producer`, 'Nothing was sent. Fix the row or the schema.'),
        'The schema',
      );
    }
  }
}

/** Row numbers in rising order, as ranges. */
function rangesOfRows(numbers: readonly number[]): string {
  const ranges = numbers
    .flatMap((n, i) => (numbers[i - 1] === n - 1 ? [] : [i]))
    .map((start, i, starts) => {
      const [first, last] = [numbers[start], numbers[(starts[i + 1] ?? numbers.length) - 1]];
      return first === last ? `${first}` : `${first} to ${last}`;
    });
  return ranges.join(', ');
}

function failureOfSome(failed: readonly (readonly [number, MillraceError])[], total: number): MillraceError {
  const unknown = failed.filter(([, error]) => error instanceof MayHaveArrived);
  const refused = failed.filter(([, error]) => !(error instanceof MayHaveArrived));
  const [, first] = (unknown[0] ?? failed[0]) as (typeof failed)[number];
  const parts = [
    refused.length > 0 && `rows ${rangesOfRows(refused.map(([n]) => n))} were not added`,
    unknown.length > 0 && `rows ${rangesOfRows(unknown.map(([n]) => n))} may have been added`,
    failed.length < total && 'the others were added',
  ];
  return new MillraceError(
    first.code,
    `Of ${total} rows, ${parts.filter(Boolean).join(', and ')}. ${messageOf(first.cause)}`,
    {
      cause: first.cause,
      retriable: refused.length === total && refused.every(([, error]) => error.retriable),
    },
  );
}
