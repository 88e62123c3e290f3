import { show } from '../show.js';
import { quotingOf } from './csv-dialect.js';
import type { CsvRecord } from './csv-records.js';
import type { FileRead } from './file-options.js';
import { badFile } from './text-record.js';

/**
 * Judges a cell that starts with a quote but is not rightly quoted. The parser keeps such a cell's quotes.
 * That is right for text such as `"Big" Jim`. It is wrong for a file in another dialect, so this throws.
 */
export function checkMisquoted(
  where: string,
  { cells, raw }: CsvRecord,
  index: number,
  options: FileRead,
): void {
  const { quote, escaper } = quotingOf(options);
  const cell = cells[index] ?? '';
  const refusal = (problem: string, remedy: string) =>
    badFile(where, `the cell ${show(cell)} ${problem}. ${remedy}`);
  const [, inside = '', ...after] = cell.trim().split(quote);
  const startsAQuotation = after.join(quote) !== '' && after[0] !== '' && !/[\s\\]$/.test(inside);
  if (!cell.startsWith(quote)) {
    if (options.ignoreLeadingWhiteSpace === false || startsAQuotation) return;
    throw refusal(
      'has white space before its opening quote',
      'Set ignoreLeadingWhiteSpace to true, or to false if the quotes are part of the text.',
    );
  }
  if (options.escape === undefined && cell.includes(`\\${quote}`))
    throw refusal(
      'has a backslash before a quote, where a doubled quote is expected',
      'Set escape to a backslash, which Spark writes by default.',
    );
  if (cell.trimEnd() !== cell && cell.trimEnd().endsWith(quote) && !startsAQuotation) {
    if (options.ignoreTrailingWhiteSpace === false && raw.includes(cell)) return;
    throw refusal(
      'has white space after its closing quote',
      'Set ignoreTrailingWhiteSpace to true, or to false if the quotes are part of the text.',
    );
  }
  if (startsAQuotation && raw.includes(cell) && !/[\r\n]/.test(cell)) return;
  throw refusal(
    `has a quote inside it that is not written as ${escaper}${quote}`,
    'Fix the file, or set escape. If the file quotes no cells, set quote to "".',
  );
}
