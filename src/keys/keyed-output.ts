import { z } from 'zod/v4';
import { fromUserCode } from '../faults.js';
import { callback, nonEmptyText } from '../options/parse-options.js';
import type { RedisOptions } from '../redis/address.js';
import type { Connection } from '../redis/connection.js';
import {
  type Append,
  appendCommand,
  type KeyCommand,
  reportDifferences,
} from '../redis/fencing/append-once.js';
import { RowSummary } from '../redis/fencing/row-summary.js';
import type { WriteIdentity } from '../redis/fencing/write-identity.js';
import { runsAgain } from '../redis/fencing/write-identity.js';
import { type KeyName, keyIdentity, textOrBytes } from '../redis/key-name.js';
import type { CommandLimits } from '../redis/limits.js';
import { CommandWriter } from '../redis/protocol/command-writer.js';
import { wrapReplyError } from '../redis/protocol/reply-error.js';
import { SendWindow } from '../redis/send-window.js';
import type { Origins } from '../rows/origins.js';
import { UNTRACED } from '../rows/origins.js';
import type { Output } from '../rows/output.js';
import { collectRows, type RowSource, slices } from '../rows/row-source.js';
import type { AnyRow, Column, ColumnOf } from '../schema/data-type.js';
import { columnGetter, isRecord } from '../schema/own-property.js';
import { ValueError } from '../schema/value-error.js';
import { type TimeOptions, timeOptions } from '../schema/values/codec.js';
import { stringCodec } from '../schema/values/flat-codec.js';
import { checkKeyTypes } from './check-key-types.js';
import { access, limitShape } from './scan-options.js';
import { Spool } from './spool.js';
import { lifetime, type Seconds, ttlOption } from './ttl.js';

/** A column's name, or a function of the row. */
export type Selector<Row, Value = unknown> = ColumnOf<Row> | ((row: Row) => Value);

/** What all writers of keys take. */
export interface KeyWriteOptions<Row> extends RedisOptions, TimeOptions {
  /** The key itself, or a function that gives each row's. Default: the row's `key` column. */
  key?: string | ((row: Row) => string | Buffer);
  /** Seconds until a key expires, counted from each write to it. Below 1, null or undefined sets none. */
  ttl?: Seconds | ((row: Row) => Seconds | null | undefined);
}

export const selector = z.union(
  [nonEmptyText, callback<(row: never) => unknown>()],
  "a column's name, or a function of the row",
);

export const keyWriteShape = {
  key: z
    .union([nonEmptyText, callback<(row: never) => unknown>()], 'a key, or a function of the row')
    .optional(),
  ttl: ttlOption.optional(),
  ...limitShape,
  ...timeOptions,
};

type Selected = string | ((row: never) => unknown);

/** Reads a selected value and converts it. A row that is no object is its own `value`. Throws ValueError. */
export function selecting<T>(
  option: string,
  selected: Selected,
  convert: (value: unknown) => T,
): (row: unknown) => T {
  const name = typeof selected === 'string' ? selected : option;
  const column = columnGetter(name);
  return (row) => {
    try {
      if (typeof selected === 'function') return convert(selected(row as never));
      return convert(isRecord(row) ? column(row as AnyRow) : name === 'value' ? row : undefined);
    } catch (error) {
      throw error instanceof ValueError
        ? ValueError.inside(error, name)
        : fromUserCode(error, `The ${option} function`);
    }
  };
}

/** How rows become commands for one kind of key. */
export interface KeyKind {
  readonly name: string;
  readonly type: string;
  /** Whether running its commands twice would add twice. */
  readonly appends: boolean;
  /** Returns a function that gives a row's arguments, and throws ValueError. */
  encoder(columns: readonly Column[]): (row: unknown) => KeyCommand;
  /** The commands that write the arguments of a key's rows. */
  commands(rows: readonly KeyCommand[], limits: Partial<CommandLimits>): KeyCommand[];
  /** Commands to run after those, which are safe to repeat. */
  after?(): KeyCommand[];
}

interface KeyRows {
  readonly key: KeyName;
  readonly rows: KeyCommand[];
  ttlMs: number;
  readonly summary: RowSummary | undefined;
}

type Options = z.output<z.ZodObject<typeof keyWriteShape>> & Parameters<typeof access>[1];

const ROWS_PER_CHUNK = 5000;
const BYTES_PER_SEND = 64 * 1024;

export function keyName(value: unknown): KeyName {
  if (typeof value === 'string' && value !== '') return stringCodec.accept(value);
  if (!Buffer.isBuffer(value)) throw ValueError.expected('a key, as non-empty text or a Buffer,', value);
  return textOrBytes(value);
}

/** The rows in chunks of a size; or all at once, and with their origins if those are known. */
async function* chunksOf(
  source: RowSource<unknown>,
  size: number | undefined,
): AsyncGenerator<{ rows: readonly unknown[]; origins?: Origins }> {
  if (size !== undefined) for await (const rows of slices(source, size)) yield { rows };
  else yield (await source.traced?.()) ?? { rows: await collectRows(source) };
}

async function sendKeyRows(
  send: (commands: CommandWriter) => Promise<void> | undefined,
  connection: Connection,
  kind: KeyKind,
  byKey: readonly KeyRows[],
  identity: WriteIdentity | undefined,
) {
  const after = kind.after?.() ?? [];
  let commands = new CommandWriter(4096);
  for (const { key, rows, ttlMs, summary } of byKey) {
    const append: Append = {
      key,
      appends: kind.commands(rows, connection.address),
      after,
      ttlMs,
      summary: summary?.toString(),
    };
    if (kind.appends) {
      appendCommand(commands, connection, append, identity);
    } else {
      if (ttlMs > 0) commands.command('MULTI');
      for (const [name, ...rest] of append.appends) commands.list([name as string, key], rest);
      if (ttlMs > 0) commands.command('PEXPIRE', key, ttlMs).command('EXEC');
    }
    if (commands.length < BYTES_PER_SEND) continue;
    await send(commands);
    commands = new CommandWriter(BYTES_PER_SEND + 4096);
  }
  await send(commands);
}

/** The writer behind streams, strings, hashes, lists, sets and sorted sets. */
export function keyedOutput(kind: KeyKind, options: Options): Output {
  const { key = 'key' } = options;
  const keyOf = typeof options.key === 'string' ? () => key as string : selecting('key', key, keyName);
  const ttlOf = lifetime(options.ttl);
  return {
    destination: kind.type,
    locate: options.locate,
    async write(pool, source, identity) {
      const { connection, maxPipelineSize } = access(pool, options, 'write');
      const marked = kind.appends && identity?.repeatable === true;
      const window = new SendWindow(
        connection,
        maxPipelineSize === undefined ? undefined : 1,
        marked && runsAgain(identity) ? (replies) => reportDifferences(replies, identity) : undefined,
      );
      const encode = kind.encoder(await source.columns());
      const size = Math.min(maxPipelineSize ?? ROWS_PER_CHUNK, options.groupingSize ?? ROWS_PER_CHUNK);
      // A scan would meet the keys that are being written, so its rows are all read first.
      const spool = source.scans?.(undefined) ? new Spool() : undefined;
      const send = (commands: CommandWriter) =>
        spool ? spool.add({ keys: [], commands }) : window.send(commands);
      let position = 0;
      const writeChunk = async (rows: readonly unknown[], origins: readonly number[] = []) => {
        const byKey = new Map<string, KeyRows>();
        try {
          for (const row of rows) {
            const name = keyOf(row);
            const keyRows = byKey.get(keyIdentity(name)) ?? {
              key: name,
              rows: [],
              ttlMs: 0,
              summary: marked ? new RowSummary() : undefined,
            };
            const encoded = encode(row);
            keyRows.summary?.add(encoded, origins[position] ?? UNTRACED);
            if (keyRows.rows.push(encoded) === 1) byKey.set(keyIdentity(name), keyRows);
            keyRows.ttlMs = ttlOf(row);
            position++;
          }
        } catch (error) {
          throw ValueError.badRow(
            error,
            `${kind.name}, row ${position + 1} of the write`,
            'Fix or filter the row.',
          );
        }
        if (byKey.size === 0) return;
        await checkKeyTypes(connection, [[...byKey.values()].map((keyRows) => keyRows.key)], kind.type);
        if (kind.type === 'stream')
          await connection.beforeAppend?.([...byKey.values()].map((keyRows) => keyRows.key));
        await sendKeyRows(send, connection, kind, [...byKey.values()], identity);
      };
      try {
        // One marker stands for all of a batch's rows for a key, so those go together.
        for await (const { rows, origins } of chunksOf(source, kind.appends && identity ? undefined : size))
          await writeChunk(rows, marked ? origins?.() : undefined);
        if (spool) for await (const { commands } of spool.encodedRows()) await window.send(commands);
        await window.drain();
      } catch (error) {
        await window.settle();
        throw wrapReplyError(error, 'WRITE_FAILED', `${kind.name} failed`);
      } finally {
        if (spool) await spool.close();
      }
    },
  };
}
