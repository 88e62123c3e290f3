import type { AnyRow } from '../schema/data-type.js';
import { ALL_TEXT } from '../schema/row-schema.js';
import { show } from '../show.js';
import { NUMERIC, quotingOf } from './csv-dialect.js';
import { layoutOf } from './csv-layout.js';
import { plainNumber } from './csv-number.js';
import { checkMisquoted } from './csv-quotes.js';
import { type CsvRecord, csvRecords, filled, LINE_END, MAX_RECORD, SAMPLE_RECORDS } from './csv-records.js';
import { textOf } from './decode-text.js';
import type { FileRead } from './file-options.js';
import type { Report } from './findings.js';
import { badFile, checkNoRepeats, listed, type PartitionValues, RecordDecoder } from './text-record.js';

/** The start of a file, with the lines that are not CSV left blank, and then the whole text with that start. */
async function openText(path: string, { encoding, skipLines = 0 }: FileRead, report: Report) {
  const rest = textOf(path, encoding, undefined, report);
  let [start, lines] = ['', 0];
  while (lines < skipLines + 2 * SAMPLE_RECORDS && start.length < MAX_RECORD) {
    const { done, value } = await rest.next();
    if (done) break;
    start += value;
    lines += value.match(LINE_END)?.length ?? 0;
    if (lines > skipLines + 2 && start.length > 2 ** 20) break;
  }
  let skipped = 0;
  if (skipLines > 0)
    start = start.replace(/[^\r\n]*(?:\r\n|\n|\r|$)/g, (line) => (skipped++ < skipLines ? '\n' : line));
  const declared = /^sep=(.)[\r\n]/i.exec(start)?.[1];
  if (declared) start = start.slice('sep=;'.length);
  async function* text() {
    yield start;
    yield* rest;
  }
  return { start, declared, text: text(), close: () => rest.return(undefined) };
}

/** Whether a record with no content is a row. A row of nulls is written with one pair of quotes to say so. */
function isEmptyRow({ cells, raw }: CsvRecord, options: FileRead): boolean {
  const { quote } = quotingOf(options);
  const quotes = quote === '' ? 0 : raw.split(quote).length - 1;
  return quotes === 2 || (quotes > 0 && (Boolean(options.nullValue) || cells.some(Boolean)));
}

/** Whether a header shows that the file has spaces after its delimiters, which would end up in text columns. */
function isSpaced({ cells }: CsvRecord, { schema, ignoreLeadingWhiteSpace }: FileRead): boolean {
  const hasText = !schema || schema.open || schema.fields.some(({ type }) => type.kind === 'string');
  const later = cells.slice(1);
  return (
    hasText &&
    ignoreLeadingWhiteSpace === undefined &&
    later.length > 0 &&
    later.every((cell) => cell?.startsWith(' '))
  );
}

/** Gives the function that makes a row of a record. An empty name in `header` is a column without a name. */
function rowMaker(
  path: string,
  header: readonly string[],
  delimiter: string,
  decoder: RecordDecoder,
  options: FileRead,
) {
  const { schema, nullValue, decimal } = options;
  const names = header.map((name, i) => name || `_c${i}`);
  checkNoRepeats(path, names);
  const fields = names.map((name) => schema?.fields[decoder.indexOf(name)]);
  const absent = decoder.ownColumns.find((name) => !fields.some((field) => field?.name === name));
  if (absent !== undefined)
    throw badFile(
      path,
      `the header lacks the column ${show(absent)}: it has ${listed(names)}. Fix the file or the schema, or set header to false if that line is a row.`,
    );
  const numeric = fields.map((field) => NUMERIC.includes(field?.type.kind ?? ''));
  const lastNamed = header.findLastIndex(Boolean);
  return (record: CsvRecord): AnyRow => {
    const { cells, raw } = record;
    const where = `${path}, line ${record.line}`;
    const fits = cells.length > lastNamed && !cells.slice(names.length).some((cell) => cell?.trim());
    for (const i of record.misquoted)
      if (!fits || decoder.isOpen || fields[i] || /[\r\n]/.test(cells[i] ?? ''))
        checkMisquoted(where, record, i, options);
    if (!fits) {
      const remedy =
        options.escape === undefined && raw.includes('\\"')
          ? 'If \\" stands for a quote, set escape to a backslash.'
          : `Check that the file is whole, and quote cells that hold ${show(delimiter)}. Or set delimiter, or set skipLines to pass over a title.`;
      throw badFile(
        where,
        `expected ${names.length} cells but found ${cells.length} in ${show(raw.trim())}. ${remedy}`,
      );
    }
    const values: [string, string | null][] = [];
    for (const [i, name] of names.entries()) {
      const cell = cells[i] ?? null;
      const text = cell === (nullValue ?? '') ? null : cell;
      if (text !== null)
        values.push([name, numeric[i] ? plainNumber(where, text, delimiter, decimal).trim() : text]);
      else if (header[i] !== '') values.push([name, null]);
    }
    return schema ? decoder.row(where, values, true) : Object.fromEntries([...values, ...decoder.partitions]);
  };
}

export async function* readCsv(
  path: string,
  given: FileRead,
  partitions: PartitionValues,
  report: Report,
): AsyncGenerator<AnyRow> {
  const { start, declared, text, close } = await openText(path, given, report);
  const options = { ...given, delimiter: given.delimiter ?? declared };
  const decoder = new RecordDecoder(options.schema ?? ALL_TEXT, options, partitions);
  const guess = (line: number, message: string) =>
    report({ kind: 'guess', where: `${path}, line ${line}`, message });
  let rowOf: ((record: CsvRecord) => AnyRow) | undefined;
  const blank = { count: 0, firstLine: 0 };
  try {
    const { delimiter, titles } = layoutOf(path, start, decoder.ownColumns, options, report);
    const withHeader = (header: readonly string[]) => rowMaker(path, header, delimiter, decoder, options);
    let passed = 0;
    for await (const record of csvRecords(path, text, delimiter, options)) {
      const { cells, raw, line } = record;
      const isBlank = filled(record) === 0;
      if (!rowOf && titles !== undefined) {
        if (isBlank) continue;
        if (passed++ < titles) {
          guess(
            line,
            `${show(raw.trim())} is passed over as a title. Set skipLines to the number of lines above the header, or to 0 if there are none.`,
          );
          continue;
        }
        for (const i of record.misquoted) checkMisquoted(`${path}, line ${line}`, record, i, options);
        if (isSpaced(record, options))
          guess(
            line,
            'each delimiter has a space after it, which text cells keep. Set ignoreLeadingWhiteSpace to true, or to false to keep the spaces.',
          );
        rowOf = withHeader(cells.map((cell) => cell?.trim() ?? ''));
      } else if (!isBlank || isEmptyRow(record, options)) {
        const { ownColumns } = decoder;
        rowOf ??= withHeader(ownColumns.length > 0 ? ownColumns : cells.map((_, i) => `_c${i}`));
        yield rowOf(record);
      } else if (cells.length > 1 && blank.count++ === 0) blank.firstLine = line;
    }
  } finally {
    await close();
  }
  if (!rowOf && options.header !== false) {
    const message = 'expected a header but the file is empty. If it has no header, set header to false.';
    report({ kind: 'empty', where: path, message });
  } else if (blank.count > 0) {
    const more = blank.count > 1 ? `, as are ${blank.count - 1} more` : '';
    guess(
      blank.firstLine,
      `this line has only empty cells and is passed over${more}. For a row of nulls, write "" in its first cell.`,
    );
  }
}
