/**
 * Finds a CSV file's delimiter and header from its first records.
 *
 * The two guesses can prop each other up. In the lines `note`, `fine`, `late; sorry` and `ok; thanks`, a
 * semicolon gives two even rows, and the lines above them then pass for a title. So a delimiter counts only
 * if it splits the first line, or if the lines above its table do look like a title. Otherwise the file has
 * one column. What the user states is never guessed, and the reader reports each line that it passes over.
 */
import { show } from '../show.js';
import { DELIMITERS } from './csv-dialect.js';
import { type CsvRecord, filled, sampleRecords } from './csv-records.js';
import type { FileRead } from './file-options.js';
import type { Report } from './findings.js';
import { badFile, listed, looseName } from './text-record.js';

export interface Layout {
  readonly delimiter: string;
  /** How many records with content come before the header. Undefined if there is no header. */
  readonly titles: number | undefined;
}

/** The first records, as one delimiter cuts them. */
interface Sample {
  readonly delimiter: string;
  readonly records: readonly CsvRecord[];
}

const isNumber = (cell: string | null) => /^\s*[+-]?\d[\d.,]*\s*$/.test(cell ?? '');
const isYear = (cell: string | null) => /^\s*(19|20)\d\d\s*$/.test(cell ?? '');
const isValue = (cell: string | null) =>
  /^\s*([+-]?[$€£]?\d[\d.,:/ TZe+%-]*|true|false|[^\s@]+@[\w-]+\.[\w.-]+)\s*$/i.test(cell ?? '');

/** Whether every delimiter has a space after it, as punctuation has. */
const isProse = (records: readonly CsvRecord[], delimiter: string) =>
  records.every(({ raw }) => !raw.replaceAll(`${delimiter} `, '').includes(delimiter));

/** The most records that have one width of more than one cell. A greater width breaks a tie. */
function evenness({ records }: Sample): number {
  const widths = records.map(({ cells }) => cells.length).filter((width) => width > 1);
  return Math.max(
    0,
    ...widths.map((width) => widths.filter((other) => other === width).length + width / 1e6),
  );
}

/** Whether some column has a name above nothing but numbers or dates. */
function headsValues(header: CsvRecord, body: readonly CsvRecord[]): boolean {
  return header.cells.some((name, i) => {
    const column = body.map(({ cells }) => cells[i] ?? '').filter((cell) => cell.trim() !== '');
    return name?.trim() && !isValue(name) && column.length > 0 && column.every(isValue);
  });
}

/** How many records are a title, in a file for which no schema names the columns. */
function titleCount({ delimiter, records }: Sample, options: FileRead): number {
  const count = records.findIndex((record) => filled(record) > 1);
  const [header, ...body] = records.slice(count);
  const last = records[count - 1];
  if (options.skipLines !== undefined || !header || !last) return 0;
  const wide = body.filter(({ cells }) => cells.length > 1).length;
  const isSpacedOut = body[0] !== undefined && body[0].line > header.line + 1;
  const isSetApart = header.line > last.line + 1 && !isSpacedOut;
  const isPadded = last.cells.length >= header.cells.length;
  const isRow = header.cells.some((cell) => isNumber(cell) && !isYear(cell));
  // pandas gives its index no name, so its header may have nothing but a last cell.
  const indexed = records.findIndex(
    ({ cells }) => cells.length >= header.cells.length && cells.at(-1)?.trim(),
  );
  if (indexed >= 0 && indexed < count && (isRow || !isSetApart)) return indexed;
  if (wide < body.length / 2) return 0;
  const prose = isProse([header, ...body], delimiter);
  const outnumbers = count > body.length + 1;
  if (isSetApart && !prose) return count;
  if (isRow) return 0;
  if (headsValues(header, body) && !(prose && outnumbers)) return count;
  if (prose || outnumbers || wide < body.length) return 0;
  // Nothing marks a title, so a stated header is the first line wherever the file can be read that way.
  const fitsFirstLine = isPadded || (delimiter !== ',' && options.delimiter === undefined);
  return options.header && fitsFirstLine ? 0 : count;
}

/** The earliest record that names the most of the schema's columns, under any delimiter. */
function namedHeader(samples: readonly Sample[], columns: readonly string[], options: FileRead) {
  const names = new Set(columns.map(looseName));
  const [best] = samples
    .flatMap((sample) =>
      sample.records.slice(0, options.skipLines === undefined ? undefined : 1).map((record, titles) => ({
        delimiter: sample.delimiter,
        titles,
        matches: new Set(record.cells.map((cell) => looseName(cell ?? '')).filter((cell) => names.has(cell)))
          .size,
        width: record.cells.length,
        // A title that is just a column's name yields to a header of several cells.
        isTable: Number(!options.header && record.cells.length > 1 && !isProse([record], sample.delimiter)),
      })),
    )
    .sort(
      (a, b) => b.matches - a.matches || b.isTable - a.isTable || a.titles - b.titles || b.width - a.width,
    );
  return best && best.matches > 0 ? best : undefined;
}

/** The delimiter of a file without a header, whose first record must be a whole row. */
function rowDelimiter(
  ranked: readonly Sample[],
  columns: number,
  { quote = '"' }: FileRead,
): string | undefined {
  // A wrong delimiter cuts through quoted cells, which leaves their quotes in the text.
  const quotesLeft = ({ records }: Sample) =>
    quote === ''
      ? 0
      : records
          .flatMap(({ cells }) => cells)
          .join('')
          .split(quote).length;
  const splitting = ranked.filter(({ records }) => (records[0]?.cells.length ?? 0) > 1);
  const [fitting] = splitting
    .filter(({ records: [first] }) => first && filled(first) <= columns && first.cells.length >= columns)
    .sort((a, b) => quotesLeft(a) - quotesLeft(b));
  return (fitting ?? (columns === 1 ? undefined : splitting[0]))?.delimiter;
}

const unsure = (path: string, problem: string) =>
  badFile(path, `${problem}, so it is not clear whether there is a header. Set header to true or false.`);

function unnamedHeader(
  path: string,
  ranked: readonly Sample[],
  plain: Sample,
  options: FileRead,
  report: Report,
) {
  const [table, titles] = ranked
    .map((sample) => [sample, titleCount(sample, options)] as const)
    .find(([{ records }, count]) => (records[count]?.cells.length ?? 0) > 1) ?? [plain, 0];
  const header = table.records[titles];
  const [rival = plain] = ranked;
  if (header?.cells.length === 1 && rival !== table && evenness(rival) > rival.records.length / 2 + 0.4) {
    const message = `the file is read as the one column ${show(header.cells[0])}, although most lines hold ${show(rival.delimiter)}. If the first line is a title, set skipLines. If not, set delimiter to ",".`;
    if (!isProse(rival.records, rival.delimiter)) report({ kind: 'guess', where: path, message });
  }
  if (header && !options.header) {
    if (header.cells.some(isNumber)) throw unsure(path, 'the first row has a number');
    const message = `${show(header.raw.trim())} is taken for the header, but looks like a row. Set header to true or false.`;
    if (header.cells.some(isValue)) report({ kind: 'guess', where: `${path}, line ${header.line}`, message });
  }
  const [next, ...body] = table.records.slice(titles + 1);
  if (
    header &&
    next &&
    options.skipLines === undefined &&
    filled(next) > filled(header) &&
    !next.cells.some(isValue)
  ) {
    const message = `${show(next.raw.trim())} is read as a row, but looks like the header. If it is, set skipLines to ${next.line - 1}.`;
    if (header.cells[0] && (filled(header) === 1 || headsValues(next, body)))
      report({ kind: 'guess', where: `${path}, line ${next.line}`, message });
  }
  return { delimiter: table.delimiter, titles };
}

/** `head` is the start of the file, and `columns` are those of the schema that the file itself must hold. */
export function layoutOf(
  path: string,
  head: string,
  columns: readonly string[],
  options: FileRead,
  report: Report,
): Layout {
  const { schema, header } = options;
  const delimiters = options.delimiter
    ? [options.delimiter]
    : /\.tsv$/i.test(path) && head.includes('\t')
      ? ['\t']
      : DELIMITERS.filter((delimiter) => delimiter !== options.quote && delimiter !== options.escape);
  const samples = delimiters.map((delimiter) => ({
    delimiter,
    records: sampleRecords(head, delimiter, options),
  }));
  // For a file of one column. A comma that is the decimal mark must not split its numbers.
  const plain = samples.find(({ delimiter }) => delimiter !== options.decimal) ?? (samples[0] as Sample);
  const ranked = samples.toSorted((a, b) => evenness(b) - evenness(a));
  const found = plain.records.length > 0 ? rowDelimiter(ranked, columns.length, options) : undefined;
  const headless = { delimiter: found ?? plain.delimiter, titles: undefined };
  if (header === false) return headless;
  if (!schema?.fields.length) return unnamedHeader(path, ranked, plain, options, report);
  const names = schema.fields.map(({ name }) => name);
  const named = namedHeader([plain, ...ranked], names, options);
  if (named) return named;
  if (plain.records.length === 0) return header ? { ...headless, titles: 0 } : headless;
  if (header)
    throw badFile(
      path,
      `no row names any of the columns ${listed(names)}. The first is ${show(plain.records[0]?.raw.trim())}. Check the schema and the delimiter, or set header to false.`,
    );
  // With typed columns, a header that is taken for a row fails by itself.
  const own = schema.fields.filter(({ name }) => columns.includes(name));
  if (own.every(({ type, lenient }) => lenient || type.kind === 'string' || type.kind === 'binary'))
    throw unsure(path, "no row names the schema's columns");
  return headless;
}
