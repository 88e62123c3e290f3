import { hash } from 'node:crypto';
import type { ColumnWriter } from '../../rows/column-writer.js';
import type { AnyRow } from '../../schema/data-type.js';
import type { RowGroup } from './row-group.js';

/*
 * In complete mode each batch has the whole result. If one of 200,000 groups has changed, only its row needs a write.
 *
 * So an attempt remembers a fingerprint of each row that it has written. The fingerprints are not in the checkpoint, since
 * after a crash, a rewind or a repair the table may hold anything. The first batch of every attempt writes all rows.
 */

const LONGEST_FINGERPRINT = 48;

/** Equal just for rows that are stored alike. It is undefined for a row that does not fit, which the write then refuses. */
function fingerprintOf(row: AnyRow, writers: readonly ColumnWriter[]): string | undefined {
  const parts: (string | number)[] = [];
  try {
    for (const writer of writers) {
      const field = writer.field(row);
      if (field === undefined) parts.push('');
      else parts.push(field.length, typeof field === 'string' ? field : field.toString('latin1'));
    }
  } catch {
    return undefined;
  }
  const text = parts.join(':');
  return text.length > LONGEST_FINGERPRINT ? hash('sha256', text, 'base64') : text;
}

/** Leaves out the rows whose fingerprints are known, and gives those of the other rows. A key must occur only once. */
export function withoutUnchanged(
  group: RowGroup,
  rows: readonly AnyRow[],
  writers: readonly ColumnWriter[],
  known: ReadonlyMap<string, string | undefined>,
): { group: RowGroup; fingerprints: (readonly [key: string, fingerprint: string | undefined])[] } {
  const changed: RowGroup = { ...group, keys: [], indexes: [] };
  const fingerprints: [string, string | undefined][] = [];
  group.keys.forEach((key, i) => {
    const index = group.indexes[i] as number;
    const fingerprint = fingerprintOf(rows[index] as AnyRow, writers);
    if (fingerprint !== undefined && fingerprint === known.get(key)) return;
    changed.keys.push(key);
    changed.indexes.push(index);
    fingerprints.push([key, fingerprint]);
  });
  return { group: changed, fingerprints };
}
