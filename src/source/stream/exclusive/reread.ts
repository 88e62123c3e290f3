import type { OffsetRange } from '../../../checkpoint/offsets.js';
import type { Entries, KeySlice } from '../entries.js';
import { between, eachId, fetchPage, fetchPages } from '../fetch-entries.js';
import type { Position } from '../position.js';
import type { KeyBuffer } from './key-buffer.js';

const PAGE = 1000;

function checkComplete(
  keyBuffer: KeyBuffer,
  range: OffsetRange,
  entries: readonly Entries[],
  span: string,
): KeySlice {
  const count = entries.reduce((sum, { length }) => sum + length, 0);
  if (count < range.count) {
    const problem = `${range.count - count} of the ${range.count} entries ${span} were read, but went before they were committed`;
    keyBuffer.loss.report(problem);
  }
  return { range: { ...range, count }, entries };
}

function pendingSlice(
  keyBuffer: KeyBuffer,
  range: OffsetRange,
  pages: readonly Entries[],
  ids: readonly string[],
): KeySlice {
  return {
    ...checkComplete(keyBuffer, range, pages, `pending from ${ids[0]} to ${ids.at(-1)}`),
    pending: ids,
  };
}

/** Fetches a planned range again, without the group. `entryBytes` is a guess at the size of its entries. */
export async function reread(
  keyBuffer: KeyBuffer,
  range: OffsetRange,
  entryBytes: number,
): Promise<KeySlice> {
  const ids = range.detail as string[] | undefined;
  const [from, to] = [(range.from as Position).id, (range.to as Position).id];
  const pages: Entries[] = [];
  for await (const page of fetchPages(
    keyBuffer.group.connection,
    keyBuffer.key,
    ids ? eachId(ids) : between(from, to),
    { firstBytes: 2 * range.count * entryBytes },
  ))
    pages.push(page);
  if (ids) return pendingSlice(keyBuffer, range, pages, ids);
  const part = checkComplete(keyBuffer, range, pages, `after ${from} up to ${to}`);
  return part.range.count === range.count
    ? part
    : { ...part, pending: await keyBuffer.group.pending(`(${from}`, to, range.count) };
}

/**
 * The next of the entries that were pending when the group was taken over. Those between them
 * are done, so the range lists their ids.
 */
export async function nextInherited(keyBuffer: KeyBuffer, limit: number): Promise<KeySlice | undefined> {
  const from = keyBuffer.position;
  const { pendingAfter, ...settled } = from;
  if (pendingAfter === undefined) return undefined;
  const wanted = Math.min(limit, PAGE);
  const found = await keyBuffer.group.pending(`(${pendingAfter}`, from.id, wanted + 1);
  const { entries, done } = await fetchPage(
    keyBuffer.group.connection,
    keyBuffer.key,
    eachId(found.slice(0, wanted)),
  );
  const ids = found.slice(0, done);
  const to = found.length === ids.length ? settled : { ...from, pendingAfter: ids.at(-1) };
  const part =
    ids.length === 0
      ? undefined
      : pendingSlice(
          keyBuffer,
          { partition: keyBuffer.key, from, to, count: ids.length, detail: ids },
          [entries],
          ids,
        );
  keyBuffer.jumpTo(to);
  return part;
}
