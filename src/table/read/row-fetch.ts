import { MillraceError } from '../../errors.js';
import type { Connection } from '../../redis/connection.js';
import type { KeyName } from '../../redis/key-name.js';
import { limitsOf } from '../../redis/limits.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import { keyTypes } from '../../redis/scan-keys.js';
import { inSmallerTrips } from '../../redis/smaller-trips.js';
import type { AnyRow, RowSchema } from '../../schema/data-type.js';
import { RowDecoder } from '../../schema/row-decoder.js';
import { ValueError } from '../../schema/value-error.js';
import { show } from '../../show.js';
import { MODELS } from '../model/models.js';
import type { RowFetcher } from '../model/row-model.js';
import { splitKey } from '../row-key.js';
import type { TableRead } from './read-options.js';

/** How rows are made of keys. */
export interface RowShape {
  readonly schema: RowSchema;
  readonly keyColumns: readonly string[];
  /** What comes before the key value. */
  readonly prefix: string;
}

type FetchOptions = Pick<TableRead, 'model' | 'filterKeysByType' | 'timeZone' | 'epochUnit'>;

/** What a row is taken to weigh before any has been seen. */
const UNMEASURED_ROW_BYTES = 64 * 1024;

/** For each table, how many keys a trip may have since the server hung up on more. It outlasts a query's retries. */
const LEARNED = new WeakMap<Connection, Map<string, { mostKeys: number }>>();

/** Whether a key of this type is a row. Throws for a type that is not to be passed over. */
function isRow(key: KeyName, type: string, { model, filterKeysByType }: FetchOptions): boolean {
  const expected = MODELS[model].keyType;
  if (type === expected || type === 'none' || filterKeysByType) return type === expected;
  const other = Object.entries(MODELS).find(([, { keyType }]) => keyType === type)?.[0];
  const remedy = `Set filterKeysByType to pass over it${other ? `, or model: "${other}" if the table has that model` : ''}.`;
  throw new MillraceError(
    'READ_FAILED',
    `Key ${show(key)} must be a ${expected} in the ${model} model but is a ${type}. ${remedy}`,
  );
}

export async function countRows(
  connection: Connection,
  keys: readonly KeyName[],
  options: FetchOptions,
): Promise<number> {
  return (await keyTypes(connection, keys)).filter((type, i) => isRow(keys[i] as KeyName, type, options))
    .length;
}

/** Fetches rows by key, in one round trip unless they are large or some keys give nothing. */
export class RowFetch {
  readonly #connection: Connection;
  readonly #shape: RowShape;
  readonly #options: FetchOptions;
  readonly #decoder: RowDecoder;
  readonly #fetcher: RowFetcher;
  /** The column for each part of the key, or -1. */
  readonly #keyIndexes: readonly number[];
  readonly #idIndex: number;
  /** A guess at the size of a row in a reply. */
  #rowBytes = UNMEASURED_ROW_BYTES;
  readonly #learned: { mostKeys: number };

  constructor(connection: Connection, shape: RowShape, options: FetchOptions) {
    const { schema, keyColumns } = shape;
    // A stored `_id` wins over the key, so that one is fetched like any column.
    const fromKey = keyColumns.filter((name) => name !== '_id');
    this.#connection = connection;
    this.#shape = shape;
    const tables = LEARNED.get(connection) ?? new Map();
    this.#learned = tables.get(shape.prefix) ?? { mostKeys: Infinity };
    LEARNED.set(connection, tables.set(shape.prefix, this.#learned));
    this.#options = options;
    this.#decoder = new RowDecoder(schema, options, options.model === 'hash' ? fromKey : []);
    this.#keyIndexes = keyColumns.map((name) => this.#decoder.indexOf(name));
    this.#idIndex = keyColumns.includes('_id') ? -1 : this.#decoder.indexOf('_id');
    this.#fetcher = MODELS[options.model].fetcher(
      schema.open
        ? undefined
        : schema.fields.map(({ name }) => name).filter((name) => !fromKey.includes(name)),
    );
  }

  /** The row at each key, or undefined where there is none. */
  async rows(keys: readonly KeyName[]): Promise<(AnyRow | undefined)[]> {
    const rows = await this.#fetch(keys, false);
    // A row that is null in all these columns looks like a missing key, so ask again, with TYPE.
    const doubtful = keys.filter((_, i) => rows[i] === undefined);
    if (doubtful.length === 0) return rows;
    const again = (await this.#fetch(doubtful, true)).values();
    return rows.map((row) => row ?? again.next().value);
  }

  /** The same at more cost to the server, for where missing keys are common. */
  rowsInOneTrip(keys: readonly KeyName[]): Promise<(AnyRow | undefined)[]> {
    return this.#fetch(keys, true);
  }

  async #fetch(keys: readonly KeyName[], withType: boolean): Promise<(AnyRow | undefined)[]> {
    const { maxReplyBytes } = limitsOf(this.#connection.address);
    const shrunk = (size: number) => {
      this.#learned.mostKeys = Math.min(this.#learned.mostKeys, Math.max(size, 4));
    };
    const trips: (AnyRow | undefined)[][] = [];
    for (let start = 0, end = 0; start < keys.length; start = end) {
      end += Math.max(Math.min(Math.floor(maxReplyBytes / this.#rowBytes), this.#learned.mostKeys), 1);
      trips.push(await inSmallerTrips(keys.slice(start, end), (some) => this.#trip(some, withType), shrunk));
    }
    return trips.length === 1 ? (trips[0] as (AnyRow | undefined)[]) : trips.flat();
  }

  async #trip(keys: readonly KeyName[], withType: boolean): Promise<(AnyRow | undefined)[]> {
    const commands = new CommandWriter(keys.length * 96);
    for (const key of keys) {
      if (withType) commands.command('TYPE', key);
      this.#fetcher.request(commands, key);
      if (withType) commands.command('TYPE', key);
    }
    const reply = await this.#connection.send(commands, {
      tolerate: ['wrong type'],
      expectedBytes: keys.length * this.#rowBytes,
    });
    // Missing keys say nothing of the rows' size, so the guess falls by steps.
    this.#rowBytes = Math.max(reply.buffer.length / keys.length, this.#rowBytes / 16);
    const decoder = this.#decoder;
    return keys.map((key) => {
      try {
        // TYPE stands on both sides, since the key may come or go between any two commands.
        const before = withType && isRow(key, reply.value() as string, this.#options);
        const refused = reply.atError;
        decoder.begin();
        if (refused) this.#passError(reply.value() as string);
        const found = !refused && this.#fetcher.read(reply, decoder);
        const after = withType && isRow(key, reply.value() as string, this.#options);
        if (!found && !(before && after)) return undefined;
        this.#restoreKey(key);
        return decoder.finish();
      } catch (error) {
        throw ValueError.badRow(
          error,
          `Key ${show(key)}`,
          'Fix that key, or read with another schema or model.',
        );
      }
    });
  }

  #passError(reply: string): void {
    if (!reply.startsWith('WRONGTYPE')) throw new MillraceError('READ_FAILED', `Redis answered: ${reply}`);
  }

  #restoreKey(key: KeyName): void {
    const indexes = this.#keyIndexes;
    if (this.#idIndex < 0 && indexes.every((index) => index < 0)) return;
    if (typeof key !== 'string') throw new ValueError('has a key that is not UTF-8');
    const value = key.slice(this.#shape.prefix.length);
    const parts = indexes.length > 1 ? splitKey(value, indexes.length) : [value];
    const fill = (index: number, text: string) => {
      if (index >= 0 && !this.#decoder.has(index)) this.#decoder.setText(index, text);
    };
    fill(this.#idIndex, value);
    for (let i = 0; i < indexes.length; i++) fill(indexes[i] as number, parts[i] as string);
  }
}
