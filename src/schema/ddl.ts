import { isStackOverflow, type MillraceError } from '../errors.js';
import { nearOrAll } from '../options/did-you-mean.js';
import { invalidOption } from '../options/parse-options.js';
import { show } from '../show.js';
import { type Column, type DataType, isNested, type SimpleKind } from './data-type.js';
import { MAX_DEPTH } from './values/flat-codec.js';

const KINDS: Record<string, SimpleKind> = {
  string: 'string',
  varchar: 'string',
  char: 'string',
  binary: 'binary',
  boolean: 'boolean',
  byte: 'byte',
  tinyint: 'byte',
  short: 'short',
  smallint: 'short',
  int: 'integer',
  integer: 'integer',
  long: 'long',
  bigint: 'long',
  float: 'float',
  real: 'float',
  double: 'double',
  date: 'date',
  timestamp: 'timestamp',
  timestamp_ltz: 'timestamp',
  variant: 'variant',
  void: 'void',
};
const DECIMALS = ['decimal', 'dec', 'numeric'];
const TYPE_NAMES = [...Object.keys(KINDS), ...DECIMALS, 'array', 'map', 'struct'];

class DdlParser {
  #at = 0;

  constructor(readonly text: string) {}

  parse(): Column[] {
    const columns = this.#columns(0);
    this.#expect(/$/y, 'a comma or the end');
    return columns;
  }

  #columns(depth: number): Column[] {
    const columns = new Map<string, Column>();
    do {
      const token = this.#expect(/`(?:[^`]|``)*`|[^\s`,:<>()'"]+/y, 'a column name');
      const name = token.startsWith('`') ? token.slice(1, -1).replaceAll('``', '`') : token;
      if (columns.has(name)) throw this.#error(`the column ${show(name)} is declared twice.`);
      this.#take(/:/y);
      const type = this.#type(depth);
      const nullable = this.#take(/not\s+null\b/iy) === undefined;
      this.#take(/comment\s*('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")/iy);
      columns.set(name, { name, type, nullable });
    } while (this.#take(/,/y));
    return [...columns.values()];
  }

  #type(depth: number): DataType {
    if (depth > MAX_DEPTH) throw this.#error(`types may nest ${MAX_DEPTH} deep.`);
    const word = this.#expect(/\w+/y, 'a type').toLowerCase();
    if (!TYPE_NAMES.includes(word))
      throw this.#error(`unknown type ${show(word)}.${nearOrAll(word, TYPE_NAMES, 'types')}`);
    if (DECIMALS.includes(word)) return this.#decimal();
    if (word.endsWith('char')) this.#take(/\(\s*\d+\s*\)/y);
    const kind = KINDS[word];
    if (kind) return { kind };
    this.#expect(/</y, '"<"');
    const type = this.#nested(word, depth + 1);
    this.#expect(/>/y, '">"');
    return type;
  }

  #nested(word: string, depth: number): DataType {
    if (word === 'struct') return { kind: 'struct', fields: this.#columns(depth) };
    const first = this.#type(depth);
    if (word === 'array') return { kind: 'array', element: first };
    if (isNested(first)) throw this.#error('the keys of a map must be of a flat type.');
    this.#expect(/,/y, 'a comma');
    return { kind: 'map', key: first, value: this.#type(depth) };
  }

  #decimal(): DataType {
    const size = this.#take(/\(\s*\d+\s*(,\s*\d+\s*)?\)/y);
    if (size === undefined) return { kind: 'decimal' };
    const [precision = 0, scale = 0] = size.slice(1, -1).split(',').map(Number);
    if (precision < 1 || precision > 38 || scale > precision) {
      throw this.#error(`a decimal needs a precision from 1 to 38 and a scale no larger, but has ${size}.`);
    }
    return { kind: 'decimal', precision, scale };
  }

  #take(pattern: RegExp): string | undefined {
    while (/\s/.test(this.text.charAt(this.#at))) this.#at++;
    pattern.lastIndex = this.#at;
    try {
      const token = pattern.exec(this.text)?.[0];
      this.#at += token?.length ?? 0;
      return token;
    } catch (error) {
      throw isStackOverflow(error)
        ? this.#error('this name or comment is too long, or is never closed.')
        : error;
    }
  }

  #expect(pattern: RegExp, expected: string): string {
    const token = this.#take(pattern);
    if (token !== undefined) return token;
    const rest = this.text.slice(this.#at, this.#at + 20);
    const found = rest === '' ? 'the end' : show(rest);
    throw this.#error(
      `expected ${expected} but found ${found}. Write "name type, …", with odd names in backticks.`,
    );
  }

  #error(problem: string): MillraceError {
    return invalidOption(`Schema ${show(this.text)}, character ${this.#at + 1}`, problem);
  }
}

/** Reads Spark's DDL, such as `id long, tags array<string>`. */
export function parseDdl(text: string): Column[] {
  return new DdlParser(text).parse();
}
