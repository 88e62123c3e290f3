import { randomUUID } from 'node:crypto';
import { digestOf, type WriteIdentity } from '../redis/fencing/write-identity.js';
import { ColumnWriter } from '../rows/column-writer.js';
import { type AnyRow, type Column, isNested, typeName, VOID } from '../schema/data-type.js';
import { ValueError } from '../schema/value-error.js';
import type { TimeOptions } from '../schema/values/codec.js';

/** Makes a row's key. Throws ValueError. */
export type RowKey = (row: AnyRow) => string;

const HEX_BYTES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

/** 24 hex digits of the write's identity and 8 of the position, so that a replay lands on the same keys. */
export function derivedKeys(
  table: string,
  identity: WriteIdentity | undefined,
): (position: number) => string {
  const seed = identity
    ? [identity.writer, identity.batchId, identity.digest, identity.write]
    : [randomUUID()];
  const prefix = `${table}:${digestOf(...seed)}`;
  let [block, head] = [-1, ''];
  return (position) => {
    if (position >>> 8 !== block) {
      block = position >>> 8;
      head = [prefix, block.toString(16).padStart(6, '0')].join('');
    }
    return head + HEX_BYTES[position & 255];
  };
}

function keyPart(name: string, columns: readonly Column[], time: TimeOptions): (row: AnyRow) => string {
  const type = columns.find((column) => column.name === name)?.type ?? VOID;
  if (isNested(type) || type.kind === 'binary') {
    throw ValueError.inside(
      new ValueError(`is a key column, so it cannot be of type ${typeName(type)}`),
      name,
    );
  }
  const writer = new ColumnWriter({ name, type, nullable: false }, time);
  return (row) => writer.field(row) as string;
}

export function columnKeys(
  table: string,
  names: readonly string[],
  columns: readonly Column[],
  time: TimeOptions,
): RowKey {
  const prefix = `${table}:`;
  const parts = names.map((name) => keyPart(name, columns, time));
  const [only] = parts;
  if (only && parts.length === 1) return (row) => prefix + only(row);
  return (row) => prefix + joinKey(parts.map((part) => part(row)));
}

/** The parts of a composite key's value. Throws ValueError. */
export function splitKey(value: string, count: number): string[] {
  const parts = [...`${value}:`.matchAll(/((?:[^\\:]|\\.)*):/gsy)].map(([, part = '']) =>
    part.replace(/\\(.)/gs, '$1'),
  );
  if (parts.length !== count)
    throw new ValueError(`must have a key of ${count} parts but has one of ${parts.length}`);
  return parts;
}

export function joinKey(parts: readonly string[]): string {
  return parts.length === 1
    ? (parts[0] as string)
    : parts.map((part) => part.replace(/[\\:]/g, '\\$&')).join(':');
}
