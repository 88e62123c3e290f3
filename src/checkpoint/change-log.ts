import { crc32 } from 'node:zlib';
import type { DocumentChange } from './document-change.js';
import { corrupt } from './envelope.js';

/*
 * The write-ahead log of a checkpoint has a line for each change: a CRC-32, the length of the JSON, and the JSON.
 *
 * A crash may tear the last line. Its save never resolved, so nothing was done on the strength of it, and it is ignored.
 * Damage is different. If line 7 of 20 were taken for a torn end, 13 committed batches would silently run again.
 *
 * Only one line is ever being written. So a torn end is the beginning of one line, perhaps followed by the zeros that a
 * power cut leaves, and it is no longer than that line. Each checksum continues the one before it, so a line that was
 * removed or moved shows too.
 *
 * Invariant: a log gives all of its whole lines, or it is refused.
 */

const HEADER = /^([\da-f]{8}) (\d{1,10}) /;
const PART_OF_HEADER = /^(?:[\da-f]{0,8}|[\da-f]{8} \d{0,10})$/;
const MAX_HEADER_BYTES = 20;
const NEWLINE = 10;

/** Makes the lines of one log, in order. */
export class ChangeLines {
  /** The size of all the lines so far. */
  bytes = 0;
  #checksum = 0;

  next(change: DocumentChange): Buffer {
    const json = JSON.stringify(change);
    this.#checksum = crc32(json, this.#checksum);
    const line = Buffer.from(
      `${this.#checksum.toString(16).padStart(8, '0')} ${Buffer.byteLength(json)} ${json}\n`,
    );
    this.bytes += line.length;
    return line;
  }
}

/** `lineBytes` is the length that the header gives to the line, if the header is whole. */
function isTorn(rest: Buffer, lineBytes: number | undefined): boolean {
  const written = rest.subarray(0, rest.findLastIndex(Boolean) + 1);
  if (lineBytes === undefined) return PART_OF_HEADER.test(written.toString('latin1'));
  return (
    rest.length <= lineBytes &&
    written.length < lineBytes - 1 &&
    !written.includes(NEWLINE) &&
    !written.includes(0)
  );
}

/** Gives the changes in a log. `where` names the log in messages. */
export function readChanges(where: string, log: Buffer): DocumentChange[] {
  const changes: DocumentChange[] = [];
  for (let at = 0, checksum = 0; at < log.length; ) {
    const [header = '', stated = '', length] =
      HEADER.exec(log.toString('latin1', at, at + MAX_HEADER_BYTES)) ?? [];
    const end = at + header.length + Number(length ?? 0);
    const json = log.subarray(at + header.length, end);
    checksum = crc32(json, checksum);
    // A line that lacks only its line break is whole.
    const isEnded = log[end] === NEWLINE || (!log[end] && (end === log.length || end === log.length - 1));
    if (checksum !== Number.parseInt(stated, 16) || !isEnded) {
      if (isTorn(log.subarray(at), header ? end + 1 - at : undefined)) break;
      throw corrupt(where, `is damaged in line ${changes.length + 1}`);
    }
    changes.push(JSON.parse(json.toString()));
    at = end + 1;
  }
  return changes;
}
