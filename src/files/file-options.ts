import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod/v4';
import { messageOf } from '../errors.js';
import {
  flag,
  invalidOption,
  names,
  nonEmptyText,
  oneOf,
  optionsObject,
  positiveInteger,
} from '../options/parse-options.js';
import { asBoolean, asInteger, type FromText, sameOption } from '../options/text-options.js';
import { type Schema, schemaOption } from '../schema/row-schema.js';
import { type TimeOptions, timeOptions } from '../schema/values/codec.js';
import { warn } from '../warnings.js';
import { TimePattern } from './time-pattern.js';

export type FileFormat = 'csv' | 'json' | 'jsonl' | 'parquet';

/** How a file spells its values. What is written under these options is read back under them. */
interface TextOptions extends TimeOptions {
  /** The character around a CSV cell, or `''` if no cell is quoted. Default: `"`. */
  quote?: string;
  /** The character before a quote inside a quoted cell. Default: the quote is doubled. Spark writes `\`. */
  escape?: string;
  /** The CSV text that stands for null, such as `'NA'`. An empty cell without quotes is always null. */
  nullValue?: string;
  /** Whether reading drops white space at the start of a CSV cell, outside its quotes. Default: false. */
  ignoreLeadingWhiteSpace?: boolean;
  /** Whether reading drops white space at the end of a CSV cell, outside its quotes. Default: false. */
  ignoreTrailingWhiteSpace?: boolean;
  /** A Spark pattern for timestamp columns in CSV and JSON, such as `'dd/MM/yyyy HH:mm'`. Default: ISO 8601. */
  timestampFormat?: string;
  /** A Spark pattern for date columns in CSV and JSON, such as `'dd/MM/yyyy'`. Default: ISO 8601. */
  dateFormat?: string;
  /** The decimal mark in CSV. Default: a point, and in reading a file with semicolons a comma too. */
  decimal?: '.' | ',';
  /** For text that is neither UTF-8 nor UTF-16, such as `'windows-1252'`. */
  encoding?: string;
}

export interface ReadFilesOptions<S extends Schema = Schema> extends TextOptions {
  /** A file, or a directory of files. */
  path: string;
  /** Default: by each file's extension. */
  format?: FileFormat;
  /** Default: text in CSV, and the file's own types otherwise. Names ignore letter case. */
  schema?: S;
  /** Whether CSV has a header. Default: true, unless there is a schema and no row names its columns. */
  header?: boolean;
  /** Default: detected among comma, semicolon, tab and bar. */
  delimiter?: string;
  /** How many lines of CSV come before the header, or the first row. Default: a title is detected, with a warning. */
  skipLines?: number;
}

export interface ToFilesOptions<Row> extends TextOptions {
  /** A directory, which gets a file or more for each write. */
  path: string;
  format: FileFormat;
  /** Columns that become directories named `column=value`. */
  partitionBy?: (keyof Row & string) | readonly (keyof Row & string)[];
  maxRecordsPerFile?: number;
  /** Default: `'append'`. `'overwrite'` then removes the directory's other part files. */
  mode?: 'append' | 'overwrite';
  /** For CSV. Default: true. */
  header?: boolean;
  delimiter?: string;
  /** Puts an apostrophe before CSV text that a spreadsheet would run as a formula. Default: true. */
  escapeFormulas?: boolean;
}

/** Spark turns quoting off with empty text, or with the NUL character. */
const mark = z
  .string('one ASCII character, or empty')
  .transform((text) => text.replace(/^\0$/, ''))
  .refine((text) => /^[!-~]?$/.test(text), 'one ASCII character, or empty');

const timePattern = nonEmptyText.transform((text, context) => {
  try {
    return new TimePattern(text);
  } catch (error) {
    context.issues.push({ code: 'custom', message: messageOf(error), input: text });
    return z.NEVER;
  }
});

function checkMarks({
  value,
  issues,
}: z.core.ParsePayload<Partial<Record<'delimiter' | 'quote' | 'escape', string | undefined>>>): void {
  for (const name of ['quote', 'escape'] as const) {
    if (value[name] !== (value.delimiter ?? ',')) continue;
    issues.push({
      code: 'custom',
      path: [name],
      message: 'another character than the delimiter',
      input: value[name],
    });
  }
}

const common = {
  path: nonEmptyText.transform((path) => (/^file:/i.test(path) ? fileURLToPath(path) : path)),
  header: flag.optional(),
  delimiter: z
    .string('one character')
    .transform((text) => text.replace('\\t', '\t'))
    .refine((text) => /^[^"\r\n]$/.test(text), 'one character')
    .optional(),
  quote: mark.optional(),
  escape: mark.optional(),
  nullValue: z.string('text').optional(),
  ignoreLeadingWhiteSpace: flag.optional(),
  ignoreTrailingWhiteSpace: flag.optional(),
  timestampFormat: timePattern.optional(),
  dateFormat: timePattern.optional(),
  decimal: oneOf('.', ',').optional(),
  encoding: nonEmptyText.optional(),
  ...timeOptions,
};

const format = oneOf('csv', 'json', 'jsonl', 'parquet');

export const readFilesOptions = optionsObject({
  ...common,
  format: format.optional(),
  schema: schemaOption.optional(),
  skipLines: z.int('a whole number from 0 up').min(0).optional(),
}).check(checkMarks);

export const toFilesOptions = optionsObject({
  ...common,
  format,
  partitionBy: names.default([]),
  maxRecordsPerFile: positiveInteger.default(1_000_000),
  mode: oneOf('append', 'overwrite').default('append'),
  escapeFormulas: flag.default(true),
}).check(checkMarks);

export type FileRead = z.output<typeof readFilesOptions>;
export type FileWrite = z.output<typeof toFilesOptions>;

const EXTENSIONS = new Map<string, FileFormat>([
  ['.csv', 'csv'],
  ['.tsv', 'csv'],
  ['.txt', 'csv'],
  ['.json', 'json'],
  ['.jsonl', 'jsonl'],
  ['.ndjson', 'jsonl'],
  ['.parquet', 'parquet'],
]);

export function formatOf(path: string): FileFormat {
  const found = EXTENSIONS.get(extname(path).toLowerCase());
  if (!found)
    throw invalidOption(
      path,
      'its format cannot be told from its name. Set format to "csv", "json", "jsonl" or "parquet".',
    );
  return found;
}

function isUsed([name, value]: [string, unknown]): boolean {
  if (!/^(inferSchema|multiLine)$/i.test(name)) return true;
  if (/^infer/i.test(name) && /true/i.test(`${value}`))
    warn('INVALID_OPTION', `The option ${name} has no effect: without a schema, every CSV column is text.`);
  return false;
}

const FROM_TEXT = new Map<string, FromText>([
  ['header', asBoolean],
  ['escapeFormulas', asBoolean],
  ['ignoreLeadingWhiteSpace', asBoolean],
  ['ignoreTrailingWhiteSpace', asBoolean],
  ['skipLines', asInteger],
  ['maxRecordsPerFile', Number],
  ['partitionBy', (text) => text.split(/\s*,\s*/)],
]);

/** Text-only options, as SQL and pipeline files give them, under our names and types. */
export function fromTextOptions(options: Readonly<Record<string, unknown>>): Record<string, unknown> {
  const known = [...Object.keys(readFilesOptions.shape), ...Object.keys(toFilesOptions.shape)];
  return Object.fromEntries(
    Object.entries(options)
      .filter(isUsed)
      .map(([given, value]) => {
        const name =
          known.find((candidate) => sameOption(candidate, given.replace(/^sep$/i, 'delimiter'))) ?? given;
        const convert = FROM_TEXT.get(name);
        return [name, convert && typeof value === 'string' ? convert(value) : value];
      }),
  );
}
