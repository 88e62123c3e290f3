import { basename } from 'node:path';
import { isStackOverflow, messageOf } from '../errors.js';
import type { AnyRow } from '../schema/data-type.js';
import { isRecord } from '../schema/own-property.js';
import { parseUntypedJson } from '../schema/readers/raw-values.js';
import { ValueError } from '../schema/value-error.js';
import { DIGITS, markNumbers } from '../schema/values/json-parser.js';
import { ColumnMatch } from './column-match.js';
import { textOf, wholeText } from './decode-text.js';
import type { FileRead } from './file-options.js';
import type { Report } from './findings.js';
import { badFile, type PartitionValues, RecordDecoder } from './text-record.js';

const MAX_DOCUMENT = 256 * 2 ** 20;

/** The JSON text of a value that `markNumbers` let through JSON.parse. */
function unmarked(value: unknown, where: string): string {
  try {
    return JSON.stringify(value).replace(/"\\udfff([^"]*)"/g, '$1');
  } catch (error) {
    throw isStackOverflow(error) ? badFile(where, 'this is nested too deep. Fix the file.') : error;
  }
}

async function* lines(path: string, encoding: string | undefined, report: Report): AsyncGenerator<string> {
  let rest = '';
  for await (const piece of textOf(path, encoding, undefined, report)) {
    rest += piece;
    if (rest.length > MAX_DOCUMENT)
      throw badFile(path, `a line may have ${MAX_DOCUMENT} characters but has more. Split it.`);
    if (!/[\r\n]/.test(piece)) continue;
    const parts = rest.split(/\r\n|\n|\r(?!$)/);
    rest = parts.pop() ?? '';
    yield* parts;
  }
  yield rest;
}

function parse(where: string, text: string): unknown {
  try {
    try {
      return JSON.parse(markNumbers(text));
    } catch {
      return JSON.parse(text); // For the position of the fault in the text as it is.
    }
  } catch (error) {
    throw badFile(where, `this is not JSON (${messageOf(error).replace(/\s+/g, ' ')}). Fix the file.`);
  }
}

/** Spark calls JSON Lines "json" too, so the first line tells which it is. */
async function shapeOf(
  path: string,
  { encoding }: FileRead,
  report: Report,
): Promise<'lines' | 'document' | 'empty'> {
  for await (const line of lines(path, encoding, report)) {
    const text = line.trim();
    if (text !== '') return text.startsWith('{') && text.endsWith('}') ? 'lines' : 'document';
  }
  return 'empty';
}

async function* records(
  path: string,
  options: FileRead,
  report: Report,
): AsyncGenerator<readonly [where: string, value: unknown, mayBeEnvelope: boolean]> {
  const shape = await shapeOf(path, options, report);
  const isJsonl = options.format === 'jsonl';
  if (shape === 'lines') {
    let number = 0;
    for await (const line of lines(path, options.encoding, report)) {
      const where = `${path}, line ${++number}`;
      if (line.trim() !== '') yield [where, parse(where, line), !isJsonl];
    }
  } else if (shape === 'document') {
    const document = parse(path, await wholeText(path, MAX_DOCUMENT, options.encoding));
    if (isJsonl) {
      const message = 'expected JSON Lines but found one JSON document, and read that. Set format to "json".';
      report({ kind: 'guess', where: path, message });
    }
    if (!Array.isArray(document)) yield [`${path}, item 1`, document, !isJsonl];
    else for (const [i, value] of document.entries()) yield [`${path}, item ${i + 1}`, value, false];
  } else if (!isJsonl && !basename(path).startsWith('part-')) {
    // Spark's part files are JSON Lines, and are empty where a partition had no rows.
    const message = 'expected JSON but the file is empty. If it is JSON Lines, set format to "jsonl".';
    report({ kind: 'empty', where: path, message });
  }
}

export async function* readJson(
  path: string,
  options: FileRead,
  partitions: PartitionValues,
  report: Report,
): AsyncGenerator<AnyRow> {
  const decoder = options.schema && new RecordDecoder(options.schema, options, partitions);
  const match = decoder && new ColumnMatch(path, decoder);
  const rowOf = (where: string, record: AnyRow): AnyRow => {
    if (decoder) {
      const cells = Object.entries(record).map(([name, item]) => {
        const isJson =
          options.schema?.fields[decoder.indexOf(name)]?.type.kind === 'variant' ||
          typeof item !== 'string' ||
          item.startsWith(DIGITS);
        return [name, item === null ? null : isJson ? unmarked(item, where) : item] as const;
      });
      return decoder.row(where, cells, true);
    }
    try {
      return { ...(parseUntypedJson(unmarked(record, where)) as AnyRow), ...Object.fromEntries(partitions) };
    } catch (error) {
      throw ValueError.badRow(error, where, 'Give a schema.');
    }
  };
  let isDocument = false;
  try {
    for await (const [where, value, mayBeEnvelope] of records(path, options, report)) {
      if (!isRecord(value))
        throw badFile(
          where,
          `expected an object but found ${unmarked(value, where).slice(0, 40)}. Fix the file.`,
        );
      isDocument = mayBeEnvelope;
      match?.add(where, value);
      yield rowOf(where, value);
    }
  } finally {
    // Also after a bad row, which a schema that fits nothing may explain.
    match?.finish(report, isDocument);
  }
}
