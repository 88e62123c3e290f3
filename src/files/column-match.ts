/**
 * A column that a record lacks is null, so a schema that fits nothing still gives rows: `{"data":[{"id":1}]}`
 * under `id int` is one row of nulls. This watches a file's records for that, and looks for the real rows.
 */

import type { AnyRow } from '../schema/data-type.js';
import { isRecord } from '../schema/own-property.js';
import { show } from '../show.js';
import type { Report } from './findings.js';
import { listed, type RecordDecoder } from './text-record.js';

/** The search for nested rows looks at this many values. */
const SEARCHED = 1000;

const step = (name: string) => (/^[a-z_]\w*$/i.test(name) ? `.${name}` : `.${show(name)}`);

export class ColumnMatch {
  readonly #path: string;
  readonly #decoder: RecordDecoder;
  #first: AnyRow | undefined;
  #firstUnmatched: { where: string; record: AnyRow } | undefined;
  #records = 0;
  #matched = 0;
  #unmatched = 0;

  constructor(path: string, decoder: RecordDecoder) {
    this.#path = path;
    this.#decoder = decoder;
  }

  add(where: string, record: AnyRow): void {
    this.#first ??= record;
    this.#records++;
    const names = Object.keys(record);
    if (names.some((name) => this.#decoder.indexOf(name) >= 0)) this.#matched++;
    // Spark writes a row of nulls as {}.
    else if (names.length > 0 && this.#unmatched++ === 0) this.#firstUnmatched = { where, record };
  }

  /** `isDocument` says that a lone record is the whole file, and so may be an envelope around the rows. */
  finish(report: Report, isDocument: boolean): void {
    const { ownColumns, isOpen } = this.#decoder;
    if (ownColumns.length === 0 || !this.#first) return;
    const isLone = isDocument && this.#records === 1;
    const { where = this.#path, record = this.#first } = this.#firstUnmatched ?? {};
    const nested = this.#matched === 0 || isLone ? this.#nestedRows(record) : undefined;
    const expected = `expected the columns ${listed(ownColumns)} but found ${listed(Object.keys(record))}.`;
    if (nested !== undefined) {
      const lone = this.#matched > 0 ? ' If the object is itself the only row, set format to "jsonl".' : '';
      const message = `${expected} The rows seem to be in ${nested}. Extract them first, as jq -c '${nested}' does, or change the schema.${lone}`;
      report({ kind: 'nested', where, message });
    } else if (this.#unmatched > 0 && !isOpen) {
      const message = `${expected} ${this.#unmatched} of ${this.#records} records have none of the columns, and give only nulls. Fix the file, or the schema.`;
      report({ kind: this.#matched === 0 ? 'unmatched' : 'guess', where, message });
    } else if (isLone && Object.keys(record).length === 0) {
      const message = 'expected rows but found only {}. If that is a row of nulls, set format to "jsonl".';
      report({ kind: 'empty', where, message });
    }
  }

  #matches(record: AnyRow): number {
    return Object.keys(record).filter((name) => this.#decoder.indexOf(name) >= 0).length;
  }

  /** The path, as jq spells it, of the inner objects that have more of the columns than the record has. */
  #nestedRows(record: AnyRow): string | undefined {
    const own = this.#matches(record);
    let best: { path?: string; matches: number } = { matches: own };
    const queue = Object.entries(record)
      .filter(([name]) => this.#decoder.indexOf(name) < 0)
      .map(([name, value]): [string, unknown] => [step(name), value]);
    for (const [path, value] of queue) {
      const hasRoom = queue.length < SEARCHED;
      if (Array.isArray(value) && hasRoom) queue.push([`${path}[]`, value[0]]);
      if (!isRecord(value)) continue;
      const matches = this.#matches(value);
      // Beside a column that does match, only a list is a sign of rows.
      if (matches > best.matches && (own === 0 || path.includes('[]'))) best = { path, matches };
      if (hasRoom) for (const [name, item] of Object.entries(value)) queue.push([path + step(name), item]);
    }
    return best.path;
  }
}
