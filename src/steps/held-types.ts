import { MillraceError } from '../errors.js';
import type { Column, DataType } from '../schema/data-type.js';
import { typeName, VOID } from '../schema/data-type.js';
import { show } from '../show.js';
import type { KeyedStore } from '../state/keyed-store.js';
import { statePacer } from '../state/state-pacer.js';
import type { Warn } from '../warnings.js';
import type { BoundStep, HeldVisitor, StageRows } from './step.js';

/*
 * State holds values of the types that its columns had. If a grouping column changes from int to string, the group 7
 * goes on as "7" and both are wrong. So at each start the held values are compared with the plan's types. They are widened
 * where that loses nothing, and otherwise the start is refused. After a pipe the types show only in the first rows.
 */

type Kind = 'number' | 'bigint' | 'string' | 'boolean' | 'Date' | 'Buffer' | 'object';

const NAMES: Record<Kind, string> = {
  number: 'numbers',
  bigint: 'longs',
  string: 'text',
  boolean: 'booleans',
  Date: 'times',
  Buffer: 'bytes',
  object: 'arrays or objects',
};

const KINDS: Partial<Record<DataType['kind'], Kind>> = {
  ...Object.fromEntries(
    ['byte', 'short', 'integer', 'safeint', 'float', 'double'].map((kind) => [kind, 'number']),
  ),
  long: 'bigint',
  string: 'string',
  decimal: 'string',
  boolean: 'boolean',
  date: 'Date',
  timestamp: 'Date',
  binary: 'Buffer',
  array: 'object',
  map: 'object',
  struct: 'object',
};

const kindOf = (value: unknown) =>
  value instanceof Date ? 'Date' : value instanceof Uint8Array ? 'Buffer' : (typeof value as Kind);
/** Keys of these two kinds are equal where their values are. */
const family = (kind: Kind) => (kind === 'bigint' ? 'number' : kind);

/** Whether a value of one type can equal one of the other, as a key. */
export function canMatch(a: DataType, b: DataType): boolean {
  const [first, second] = [KINDS[a.kind], KINDS[b.kind]];
  return !first || !second || family(first) === family(second);
}

/** The same number in another type, or undefined if there is none. */
function widened(value: unknown, type: DataType, isKey: boolean): unknown {
  if (family(kindOf(value)) !== 'number') return undefined;
  if (type.kind === 'decimal') return isKey || !Number.isFinite(Number(value)) ? undefined : String(value);
  if (type.kind === 'long')
    return Number.isInteger(value) ? BigInt(value as number) : isKey ? value : undefined;
  if (KINDS[type.kind] !== 'number') return undefined;
  return Number.isSafeInteger(Number(value)) ? Number(value) : isKey ? value : undefined;
}

/** The types of the input values that one step's state holds. */
export class HeldTypes {
  readonly #name: string;
  readonly #step: BoundStep<unknown>;
  readonly #store: KeyedStore;
  readonly #location: string;
  /** By input and column, the kinds of the held keys whose type the plan does not declare. */
  readonly #unchecked: Map<string, Set<Kind>>[] = [];

  constructor(name: string, step: BoundStep<unknown>, store: KeyedStore, location: string) {
    this.#name = name;
    this.#step = step;
    this.#store = store;
    this.#location = location;
  }

  /** Widens the held values to the declared columns of each input, or rejects. */
  async fitTo(inputs: readonly (readonly Column[] | undefined)[]): Promise<void> {
    if (!this.#step.visitHeld) return;
    const types = inputs.map((columns) => new Map(columns?.map(({ name, type }) => [name, type])));
    let changed = false;
    const visit: HeldVisitor = (input, column, value, isKey) => {
      if (value === null || value === undefined) return value;
      const type = types[input]?.get(column) ?? VOID;
      const [held, wanted] = [kindOf(value), KINDS[type.kind]];
      if (!wanted && isKey && type.kind === 'void') {
        const columns = this.#unchecked[input] ?? new Map<string, Set<Kind>>();
        this.#unchecked[input] = columns.set(
          column,
          (columns.get(column) ?? new Set<Kind>()).add(family(held)),
        );
      }
      if (!wanted || held === wanted) return value;
      const fitting = widened(value, type, isKey);
      if (fitting === undefined)
        throw this.#refusal(
          column,
          held,
          `is now of type ${typeName(type)}${type.kind === 'decimal' ? ', whose values are text' : ''}`,
        );
      changed = true;
      return fitting;
    };
    const pacer = statePacer();
    for (const entry of this.#store.entries()) {
      this.#step.visitHeld(entry, visit);
      if (changed && entry.value !== null) this.#store.touch(entry);
      changed = false;
      if (pacer.isDue) await pacer.yield();
    }
  }

  /** Compares the first rows that have a value for such a key with what is held. */
  check(inputs: readonly StageRows[], sourceColumns: readonly Column[], warn: Warn): void {
    for (const [input, columns] of this.#unchecked.entries()) {
      const { rows } = inputs[input] as StageRows;
      for (const [column, held] of columns ?? []) {
        const given = new Set(
          rows.flatMap((row) => ((row[column] ?? null) === null ? [] : [family(kindOf(row[column]))])),
        );
        if (given.size > 0) columns.delete(column);
        const [was, is] = [[...held], [...given]];
        if (was.length !== 1 || is.length !== 1 || was[0] === is[0]) continue;
        const refusal = this.#refusal(column, was[0] as Kind, `now has ${NAMES[is[0] as Kind]}`);
        // An operator may give values of several types on purpose, but a source's column has one.
        const declared = KINDS[sourceColumns.find(({ name }) => name === column)?.type.kind ?? 'void'];
        if (declared && family(declared) === is[0]) throw refusal;
        warn('CHECKPOINT_INCOMPATIBLE', refusal.message);
      }
    }
  }

  #refusal(column: string, held: Kind, now: string): MillraceError {
    return new MillraceError(
      'CHECKPOINT_INCOMPATIBLE',
      `The state in checkpoint ${this.#location} does not fit this query: step ${show(this.#name)} holds ${NAMES[held]} for the column ${show(column)}, which ${now}. Undo the change, convert the column back in a pipe before the step, or use a new checkpoint with startAt to build the state anew.`,
    );
  }
}
