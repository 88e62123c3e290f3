import { fromUserCode } from '../faults.js';
import { invalidOption } from '../options/parse-options.js';
import { type RowSource, rowsSource } from './row-source.js';

const CHUNK_ROWS = 2000;
const CHUNK_BYTES = 4 * 2 ** 20;

function roughSize(value: unknown, depth: number): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length;
  let size = 8;
  if (typeof value === 'object' && depth < 4)
    for (const name in value) size += roughSize(value[name as keyof object], depth + 1);
  return size;
}

export function iterableSource<Row>(rows: Iterable<Row> | AsyncIterable<Row>): RowSource<Row> {
  if (Array.isArray(rows)) return rowsSource(rows);
  if (
    typeof rows !== 'object' ||
    rows === null ||
    !(Symbol.iterator in rows || Symbol.asyncIterator in rows)
  ) {
    throw invalidOption(
      'frame',
      `the rows must be an array or another iterable but are ${rows === null ? 'null' : `a ${typeof rows}`}.`,
    );
  }
  // A spent iterator gives no rows, and an overwrite with those would empty a table.
  const singleUse = 'next' in rows || 'readableEnded' in rows || 'getReader' in rows;
  let used = false;
  return {
    async *chunks() {
      if (used && singleUse)
        throw invalidOption(
          'frame',
          'these rows come from an iterator, which can be read only once. Make a new frame, or collect() first.',
        );
      used = true;
      let chunk: Row[] = [];
      let bytes = 0;
      const isFullWith = (row: Row) => {
        bytes += roughSize(row, 0);
        return chunk.push(row) >= CHUNK_ROWS || bytes >= CHUNK_BYTES;
      };
      const take = () => {
        const full = chunk;
        [chunk, bytes] = [[], 0];
        return full;
      };
      try {
        if (Symbol.iterator in rows) {
          for (const row of rows) if (isFullWith(row)) yield take();
        } else {
          for await (const row of rows) if (isFullWith(row)) yield take();
        }
      } catch (error) {
        throw fromUserCode(error, "The frame's iterator");
      }
      yield chunk;
    },
    columns: async () => [],
  };
}
