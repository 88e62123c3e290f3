import { randomUUID } from 'node:crypto';
import { readdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { exists, makeDirectory, syncDirectory, writeDurably } from '../checkpoint/disk/durable-file.js';
import { MillraceError, messageOf } from '../errors.js';
import { parseOptions } from '../options/parse-options.js';
import { digestOf, runsAgain } from '../redis/fencing/write-identity.js';
import { ColumnWriter } from '../rows/column-writer.js';
import type { Output } from '../rows/output.js';
import { collectRows, type RowSource, slices } from '../rows/row-source.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { widenColumns } from '../schema/infer-columns.js';
import { ValueError } from '../schema/value-error.js';
import { type OutputSink, outputSink } from '../sink/output-sink.js';
import { encoded } from './encode-text.js';
import { type FileWrite, type ToFilesOptions, toFilesOptions } from './file-options.js';
import { filesUnder, NULL_PARTITION } from './file-source.js';
import { cellText, csvText } from './write-csv.js';
import { jsonText } from './write-json.js';

/** A frame's rows are held this many at a time. */
const ROWS_HELD = 200_000;

/**
 * The file appears whole or not at all. Until then it has a name that readers pass over. That name is this write's own,
 * because a former owner of the query that was paused may be writing the same part.
 */
async function writePart(
  path: string,
  columns: readonly Column[],
  rows: readonly AnyRow[],
  options: FileWrite,
): Promise<void> {
  const { format } = options;
  const temporary = join(dirname(path), `.${basename(path)}.${randomUUID().slice(0, 8)}.tmp`);
  await makeDirectory(dirname(path));
  if (format === 'parquet') await (await import('./parquet.js')).writeParquet(temporary, columns, rows);
  const text =
    format === 'parquet'
      ? ''
      : await encoded((format === 'csv' ? csvText : jsonText)(columns, rows, options), options.encoding);
  await writeDurably(temporary, format === 'parquet' ? 'a' : 'w', text);
  await rename(temporary, path).catch(async (error: NodeJS.ErrnoException) => {
    // The other owner has finished this part, and has cleared up.
    if (error.code !== 'ENOENT' || !(await exists(path))) throw error;
  });
  await syncDirectory(dirname(path));
}

/** Removes what a killed attempt has left of these parts. */
async function removeUnfinished(paths: Iterable<string>, prefix: string): Promise<void> {
  for (const directory of new Set([...paths].map(dirname)))
    for (const name of await readdir(directory))
      if (name.startsWith(`.${prefix}`)) await rm(join(directory, name), { force: true });
}

function byDirectory(
  rows: readonly AnyRow[],
  columns: readonly Column[],
  options: FileWrite,
): Map<string, AnyRow[]> {
  const escaped = (text: string) =>
    text.replace(/[^\p{L}\p{N} _.-]|^\./gu, (character) =>
      Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
    );
  const writers = options.partitionBy.map((name) => {
    const column = columns.find((found) => found.name === name);
    if (!column) throw ValueError.inside(new ValueError('is in partitionBy but not in the rows'), name);
    return new ColumnWriter(column, options);
  });
  const directories = new Map<string, AnyRow[]>();
  for (const row of rows) {
    const directory = writers
      .map((writer) => `${escaped(writer.name)}=${escaped(cellText(writer.field(row)) ?? NULL_PARTITION)}`)
      .join('/');
    const rest =
      writers.length === 0
        ? row
        : Object.fromEntries(Object.entries(row).filter(([name]) => !options.partitionBy.includes(name)));
    if (!directories.get(directory)?.push(rest)) directories.set(directory, [rest]);
  }
  return directories;
}

async function* held(source: RowSource<AnyRow>, whole: boolean): AsyncGenerator<AnyRow[]> {
  if (whole) return yield await collectRows(source);
  let rows: AnyRow[] = [];
  for await (const chunk of slices(source, 10_000)) {
    if (rows.push(...chunk) < ROWS_HELD) continue;
    yield rows;
    rows = [];
  }
  yield rows;
}

function fileOutput(options: FileWrite): Output {
  const root = resolve(options.path);
  return {
    destination: `files:${options.path}`,
    async write(_pool, source, identity) {
      const name = digestOf(
        identity ? [identity.writer, identity.batchId, identity.digest, identity.write] : randomUUID(),
      );
      const prefix = `part-${String(identity?.batchId ?? 0).padStart(8, '0')}-${name}`;
      const written = new Set<string>();
      try {
        let columns = await source.columns();
        for await (const rows of held(source as RowSource<AnyRow>, identity !== undefined)) {
          columns = rows.reduce(widenColumns, columns);
          const stored = columns.filter((column) => !options.partitionBy.includes(column.name));
          for (const [directory, some] of rows.length > 0
            ? [...byDirectory(rows, columns, options)].sort(([a], [b]) => (a < b ? -1 : 1))
            : []) {
            for (let start = 0; start < some.length; start += options.maxRecordsPerFile) {
              const path = join(
                root,
                directory,
                `${prefix}-${String(written.size).padStart(5, '0')}.${options.format}`,
              );
              await writePart(path, stored, some.slice(start, start + options.maxRecordsPerFile), options);
              written.add(path);
            }
          }
        }
        const overwrites = options.mode === 'overwrite' && (written.size > 0 || !identity);
        if (!overwrites && !runsAgain(identity)) return;
        // A first attempt under other settings may have left parts that this one did not replace.
        await makeDirectory(root);
        await removeUnfinished(written, prefix);
        for (const path of await filesUnder(root))
          if (basename(path).startsWith(overwrites ? 'part-' : prefix) && !written.has(path))
            await rm(path, { force: true });
      } catch (cause) {
        const error = ValueError.badRow(cause, `toFiles, ${root}`, 'Fix or filter the row.');
        throw error instanceof MillraceError
          ? error
          : new MillraceError('WRITE_FAILED', `Cannot write to ${root}: ${messageOf(cause)}.`, { cause });
      }
    },
  };
}

/**
 * Writes each batch as files in a directory. They are named by the batch, so a replay replaces its own.
 *
 * @example
 * stream.writeStream(toFiles({ path: 'out', format: 'parquet', partitionBy: 'sensor' }), { checkpoint: 'checkpoints/out' });
 */
export function toFiles<Row>(options: ToFilesOptions<Row>): OutputSink<Row> {
  return outputSink('toFiles', {}, () => fileOutput(parseOptions('toFiles', toFilesOptions, options)));
}
