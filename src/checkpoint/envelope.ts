import { createHash } from 'node:crypto';
import { MillraceError } from '../errors.js';
import type { Json } from '../json.js';
import { show } from '../show.js';

const VERSION = 1;

const checksumOf = (text: string) => createHash('sha256').update(text).digest('hex');

export function corrupt(file: string, problem: string): MillraceError {
  return new MillraceError(
    'CHECKPOINT_CORRUPT',
    `The checkpoint file ${file} ${problem}. Restore it from a backup; or remove the whole checkpoint to start ` +
      'a new query from the consumer group, which may repeat the last batch.',
  );
}

export function fromLaterRelease(what: string, version: unknown): MillraceError {
  const message = `${what} has format version ${show(version)}, which this release cannot read. Upgrade Millrace.`;
  return new MillraceError('CHECKPOINT_INCOMPATIBLE', message);
}

/** A document as text, with a version and a checksum. */
export function seal(data: Json): string {
  const text = JSON.stringify(data);
  return `{"version":${VERSION},"checksum":"${checksumOf(text)}","data":${text}}\n`;
}

export function parseSealed(where: string, bytes: Buffer): Json {
  let file: { version?: unknown; checksum?: unknown; data?: Json } | null;
  let text: string;
  try {
    file = JSON.parse(new TextDecoder().decode(bytes));
    text = JSON.stringify(file?.data);
  } catch {
    throw corrupt(where, `is cut short, or is not JSON in UTF-8 (${bytes.length} bytes)`);
  }
  if (typeof file?.version === 'number' && file.version > VERSION)
    throw fromLaterRelease(where, file.version);
  if (file?.version !== VERSION || !file.data) throw corrupt(where, 'is not a Millrace checkpoint');
  if (file.checksum !== checksumOf(text)) throw corrupt(where, 'does not match its checksum');
  return file.data;
}
