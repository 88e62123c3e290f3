import { z } from 'zod/v4';
import { optionsObject, parseOptions, positiveInteger } from '../options/parse-options.js';
import type { Sink } from './sink.js';

const consoleOptions = optionsObject({
  numRows: positiveInteger.optional(),
  truncate: z.union([z.boolean(), z.int().min(0)], 'a width, true or false').optional(),
});

/**
 * Prints the first rows of each batch as a grid.
 *
 * @example
 * stream.writeStream(toConsole({ numRows: 5, truncate: false }));
 */
export function toConsole<Row>(options: { numRows?: number; truncate?: number | boolean } = {}): Sink<Row> {
  const { numRows, truncate } = parseOptions('toConsole', consoleOptions, options);
  const rule = '-'.repeat(43);
  return {
    description: 'console',
    write(batch) {
      console.log(`${rule}\nBatch: ${batch.id}\n${rule}`);
      return batch.show(numRows, truncate);
    },
  };
}
