import { setImmediate as turn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import type { StateFiles } from './checkpoint-store.js';
import { corrupt, fromLaterRelease } from './envelope.js';

/** How much of which log is committed. A log begins with a snapshot, and deltas follow. */
export type StatePointer = {
  readonly log: number;
  readonly snapshotBytes: number;
  readonly bytes: number;
};

const VERSION = 1;
export const HEADER_BYTES = 9;
/** A snapshot is due once the deltas outweigh the last one, so that its cost is spread over as much change. */
const MIN_DELTA_BYTES = 2 ** 20;
const RECORDS_AT_ONCE = 4;
const WRITE_BYTES = 8 * 2 ** 20;

export const logName = (log: number) => `state-${log}.log`;

export function snapshotDue(pointer: StatePointer | undefined): boolean {
  return !pointer || pointer.bytes - pointer.snapshotBytes > Math.max(pointer.snapshotBytes, MIN_DELTA_BYTES);
}

export function framed(record: Uint8Array): Uint8Array[] {
  const header = Buffer.alloc(HEADER_BYTES, VERSION);
  header.writeUInt32BE(record.length, 1);
  header.writeUInt32BE(crc32(record), 5);
  return [header, record];
}

/** Writes records after the committed part of a log, or as the snapshot of a new one. They count once the pointer is stored. */
export async function writeRecords(
  files: StateFiles,
  last: StatePointer | undefined,
  records: Iterable<Uint8Array>,
  snapshot: boolean,
): Promise<StatePointer> {
  const start = snapshot || !last ? { log: (last?.log ?? -1) + 1, snapshotBytes: 0, bytes: 0 } : last;
  let { bytes } = start;
  let held: Uint8Array[] = [];
  let heldBytes = 0;
  const flush = async () => {
    await files.write(logName(start.log), bytes, Buffer.concat(held));
    [bytes, held, heldBytes] = [bytes + heldBytes, [], 0];
  };
  for (const record of records) {
    held.push(...framed(record));
    heldBytes += HEADER_BYTES + record.length;
    if (heldBytes >= WRITE_BYTES) await flush();
    // A large snapshot is packed record by record, and must not block the event loop meanwhile.
    else if (held.length > 2 * RECORDS_AT_ONCE) await turn();
  }
  if (heldBytes > 0) await flush();
  return { log: start.log, snapshotBytes: start === last ? last.snapshotBytes : bytes, bytes };
}

export async function* readRecords(
  files: Pick<StateFiles, 'read'>,
  location: string,
  name: string,
  bytes: number,
): AsyncGenerator<Buffer> {
  let held = Buffer.alloc(0);
  let readUpTo = 0;
  const take = async (size: number) => {
    if (held.length < size) {
      const wanted = Math.min(Math.max(size - held.length, WRITE_BYTES), bytes - readUpTo);
      held = Buffer.concat([held, await files.read(name, readUpTo, wanted)]);
      readUpTo += wanted;
    }
    if (held.length < size) throw corrupt(`${location}/${name}`, 'is missing, cut short or damaged');
    const taken = held.subarray(0, size);
    held = held.subarray(size);
    return taken;
  };
  for (let at = 0; at < bytes; ) {
    const header = await take(HEADER_BYTES);
    const record = await take(header.readUInt32BE(1));
    // Zeros, which a power cut may leave, would pass for an empty record.
    if (header[0] === 0 || crc32(record) !== header.readUInt32BE(5))
      throw corrupt(`${location}/${name}`, `does not match its checksum at byte ${at}`);
    if (header[0] !== VERSION) throw fromLaterRelease(`${location}/${name}`, header[0]);
    at += HEADER_BYTES + record.length;
    yield record;
  }
}

/** For a query without a checkpoint, whose retries still go back to the last batch. */
export function filesInMemory(): StateFiles {
  const files = new Map<string, { offset: number; bytes: Uint8Array }[]>();
  return {
    async write(name, offset, bytes) {
      const pieces = files.get(name) ?? [];
      while ((pieces.at(-1)?.offset ?? -1) >= offset) pieces.pop();
      const last = pieces.at(-1);
      if (last) last.bytes = last.bytes.subarray(0, offset - last.offset);
      pieces.push({ offset, bytes });
      files.set(name, pieces);
    },
    read: async (name, start, length) =>
      Buffer.concat(
        (files.get(name) ?? []).map(({ offset, bytes }) =>
          bytes.subarray(Math.max(start - offset, 0), Math.max(start + length - offset, 0)),
        ),
      ),
    async retain(names) {
      for (const name of files.keys()) if (!names.includes(name)) files.delete(name);
    },
  };
}
