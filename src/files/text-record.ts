import { MillraceError } from '../errors.js';
import type { AnyRow, RowSchema } from '../schema/data-type.js';
import { RowDecoder } from '../schema/row-decoder.js';
import { ValueError } from '../schema/value-error.js';
import { show } from '../show.js';
import type { FileRead } from './file-options.js';
import { type TimeFormat, timeFormatOf } from './time-format.js';

/** The columns and values of the directories that a file is in. */
export type PartitionValues = readonly (readonly [string, string | null])[];

/** A name as people mean it: without regard to letter case, or to spaces around it. */
export const looseName = (name: string) => name.trim().normalize().toLowerCase();

/** Names as a message lists them. */
export const listed = (names: readonly string[]) =>
  names.slice(0, 20).map(show).join(', ') + (names.length > 20 ? ` and ${names.length - 20} more` : '');

/** Node's decoder passes over whatever is not base64, which would turn any text into some bytes. */
function bytesOf(name: string, text: string): Buffer {
  if (/^[\w+/\r\n-]*={0,2}$/.test(text.trim())) return Buffer.from(text, 'base64');
  throw ValueError.inside(ValueError.expected('bytes in base64', text), name);
}

function remedyFor(error: unknown, format: FileRead['format']): string {
  const problem = error instanceof ValueError && format !== 'parquet' ? error.problem : '';
  if (format === 'csv' && /but is "\s*(#?n\/?a|null|none|nil|\\\\N|-+)\s*"$/i.test(problem))
    return 'If that text stands for null, set nullValue to it.';
  const kind = /^must be a (timestamp|date) /.exec(problem)?.[1];
  return kind
    ? `Fix the file or the schema, or set ${kind}Format to the file's pattern.`
    : 'Fix the file, or the schema.';
}

/** Builds a file's rows under a schema, whose columns the file may spell in another letter case. */
export class RecordDecoder {
  readonly partitions: PartitionValues;
  /** The schema's columns that the file itself holds, since no directory gives them. */
  readonly ownColumns: readonly string[];
  /** Whether columns that the schema lacks are kept. */
  readonly isOpen: boolean;
  readonly #decoder: RowDecoder;
  readonly #schema: RowSchema;
  readonly #format: FileRead['format'];
  readonly #timeFormats: readonly (TimeFormat | undefined)[];
  readonly #indexes = new Map<string, number>();

  constructor(schema: RowSchema, options: FileRead, partitions: PartitionValues) {
    this.#schema = schema;
    this.#format = options.format;
    this.#decoder = new RowDecoder(schema, options);
    this.#timeFormats = schema.fields.map((field) => timeFormatOf(field, options));
    this.partitions = partitions;
    this.isOpen = schema.open;
    this.ownColumns = schema.fields
      .filter((_, index) => !partitions.some(([name]) => this.indexOf(name) === index))
      .map(({ name }) => name);
  }

  indexOf(name: string): number {
    const { fields } = this.#schema;
    const exact = this.#decoder.indexOf(name);
    const index =
      exact >= 0
        ? exact
        : (this.#indexes.get(name) ?? fields.findIndex((field) => looseName(field.name) === looseName(name)));
    if (exact < 0 && this.#indexes.size < 1000) this.#indexes.set(name, index);
    return index;
  }

  /** `cells` are names with text, or with values that are already typed. */
  row(where: string, cells: readonly (readonly [string, unknown])[], asText: boolean): AnyRow {
    const decoder = this.#decoder;
    try {
      decoder.begin();
      let names: Set<string> | undefined;
      const spellings: string[] = [];
      for (const [name, value] of cells) {
        const index = this.indexOf(name);
        const column = this.#schema.fields[index]?.name ?? name;
        if (column !== name) {
          // Of "id" and "ID", the spelling in the schema is the column.
          names ??= new Set(cells.map(([given]) => given));
          if (names.has(column)) continue;
          if (spellings[index] !== undefined)
            throw badFile(
              where,
              `${show(spellings[index])} and ${show(name)} are both the column ${show(column)}. Spell one of them exactly in the schema.`,
            );
          spellings[index] = name;
        }
        const format = asText && value ? this.#timeFormats[index] : undefined;
        if (format) decoder.setValue(column, format.parse(value as string));
        else this.#set(index, name, value, asText);
      }
      for (const [name, value] of this.partitions) this.#set(this.indexOf(name), name, value, true);
      return decoder.finish();
    } catch (error) {
      throw ValueError.badRow(error, where, remedyFor(error, this.#format));
    }
  }

  #set(index: number, name: string, value: unknown, asText: boolean): void {
    const field = this.#schema.fields[index];
    if (value === null || value === undefined) return;
    if (field?.type.kind === 'binary' && asText)
      this.#decoder.setValue(field.name, bytesOf(field.name, value as string));
    else if (field && (asText || (typeof value === 'string' && field.type.kind !== 'variant')))
      this.#decoder.setText(index, value as string);
    else this.#decoder.setValue(field?.name ?? name, value);
  }
}

export function badFile(where: string, problem: string): MillraceError {
  return new MillraceError('BAD_ROW', `${where}: ${problem}`);
}

export function checkNoRepeats(where: string, names: readonly string[]): void {
  const twice = names.find((name, i) => names.indexOf(name) !== i);
  if (twice !== undefined) throw badFile(where, `two columns are named ${show(twice)}. Rename one.`);
}
