/** Writes CSV that `readFiles` reads back under the same options, and refuses a value for which it would not. */

import { ColumnWriter } from '../rows/column-writer.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';
import { DELIMITERS, NUMERIC, quoted, quotingOf } from './csv-dialect.js';
import type { FileWrite } from './file-options.js';
import { timeFormatOf } from './time-format.js';

export const cellText = (value: string | Buffer | undefined) =>
  typeof value === 'object' ? value.toString('base64') : value;

/** At the start of a file, this text would be taken for a byte-order mark or for Excel's `sep=;` line. */
const FILE_MARK = /^\uFEFF|^sep=.?$/i;

const withoutFormula = (text: string) =>
  /^\s*[=+\-@]|^[\t\r]/.test(text) && !/^-[\d.]+$/.test(text) ? `'${text}` : text;

/** Gives a function from a row to a column's text, or to undefined for null. */
function textGetter(column: Column, options: FileWrite): (row: AnyRow) => string | undefined {
  const { kind } = column.type;
  const writer = new ColumnWriter(column, options);
  const time = timeFormatOf(column, options);
  if (time)
    return (row) => {
      const value = writer.value(row);
      return value instanceof Date ? time.format(value) : undefined;
    };
  const mayBeFormula = options.escapeFormulas && (kind === 'string' || kind === 'binary');
  const hasComma = options.decimal === ',' && NUMERIC.includes(kind);
  return (row) => {
    const text = cellText(writer.field(row));
    return text && (mayBeFormula ? withoutFormula(text) : hasComma ? text.replace('.', ',') : text);
  };
}

/** Gives a function that puts text in quotes where a reader needs them. */
function cellQuoter(options: FileWrite): (text: string, name: string) => string {
  const quoting = quotingOf(options);
  const { delimiter, ignoreLeadingWhiteSpace, ignoreTrailingWhiteSpace } = options;
  const holds = (text: string, marks: readonly string[]) => marks.some((mark) => text.includes(mark));
  if (quoting.quote !== '') {
    const marks = [...DELIMITERS, delimiter ?? ',', quoting.quote, '"', '\r', '\n'];
    return (text) =>
      text === '' || holds(text, marks) || /^\s|\s$/.test(text) || FILE_MARK.test(text)
        ? quoted(text, quoting)
        : text;
  }
  // A reader that is given no delimiter tries each of them.
  const marks = [...(delimiter ? [delimiter] : DELIMITERS), '\r', '\n'];
  return (text, name) => {
    const isTrimmed =
      (ignoreLeadingWhiteSpace && /^\s/.test(text)) || (ignoreTrailingWhiteSpace && /\s$/.test(text));
    if (!isTrimmed && !holds(text, marks) && !FILE_MARK.test(text)) return text;
    throw ValueError.inside(ValueError.expected('text that needs no quotes, since quote is "",', text), name);
  };
}

/** Throws ValueError. */
export function csvText(columns: readonly Column[], rows: readonly AnyRow[], options: FileWrite): string {
  const { delimiter = ',', header = true, nullValue, escapeFormulas } = options;
  const { quote } = quotingOf(options);
  const cell = cellQuoter(options);
  const writers = columns.map((column) => {
    const textIn = textGetter(column, options);
    return (row: AnyRow) => {
      const text = textIn(row);
      if (text === undefined) return nullValue ? cell(nullValue, column.name) : '';
      if (text !== nullValue || text === '') return cell(text, column.name);
      throw ValueError.inside(
        new ValueError(`is ${show(text)}, which is the nullValue and would be read as null`),
        column.name,
      );
    };
  });
  const lines = rows.map((row) => {
    const cells = writers.map((write) => write(row));
    if (quote === '' && cells.every((text) => text.trim() === ''))
      throw new ValueError('would be a blank line, since quote is "" and no nullValue marks its cells');
    // One pair of quotes tells a row of nulls from a blank line.
    const isEmpty = !nullValue && cells.every((text) => text === '' || text === quote + quote);
    return isEmpty ? cells.map((_, i) => (i === 0 ? quote + quote : '')) : cells;
  });
  const names = () => columns.map(({ name }) => cell(escapeFormulas ? withoutFormula(name) : name, name));
  return [...(header ? [names()] : []), ...lines].map((cells) => `${cells.join(delimiter)}\n`).join('');
}
