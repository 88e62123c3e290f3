import { z } from 'zod/v4';
import { invalidOption, oneOf } from '../../options/parse-options.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import { setOwn } from '../../schema/own-property.js';
import { show } from '../../show.js';
import type { StageRows } from '../step.js';

/** The left row with the right one's columns, but for its keys. In a left join those are null where nothing matched. */
export type Joined<Left, Right, How, Prefix extends string> = Left & {
  [Name in keyof Right as string extends Name ? Name : `${Prefix}${Name & string}`]: How extends 'left'
    ? Right[Name] | null
    : Right[Name];
};

export const joinShape = {
  how: oneOf('inner', 'left').default('inner'),
  prefix: z.string('text').default(''),
};

/** Puts a right row's columns beside a left one's. */
export class RowJoiner {
  constructor(
    readonly kind: string,
    /** Right columns that only repeat the left one's keys. */
    readonly omitted: readonly string[],
    readonly prefix: string,
  ) {}

  /** The right columns, as they are named in joined rows. */
  added(left: readonly Column[], right: readonly Column[]): Column[] {
    const added = right
      .filter(({ name }) => !this.omitted.includes(name))
      .map((column) => ({ ...column, name: this.prefix + column.name, nullable: true }));
    const clash = added.find(({ name }) => left.some((column) => column.name === name));
    if (clash) throw this.#clash(clash.name);
    return added;
  }

  /** Joined rows, with their columns. */
  flow(rows: AnyRow[], left: StageRows, right: StageRows): Omit<StageRows, 'origins'> {
    return {
      rows,
      columns: left.columns.length > 0 ? [...left.columns, ...this.added(left.columns, right.columns)] : [],
      likely: [...(left.likely ?? []), ...this.added([], right.likely ?? [])],
    };
  }

  matched(left: AnyRow, right: AnyRow): AnyRow {
    // V8 gives the result of a spread a layout that is very slow to add properties to.
    const row: AnyRow = Object.hasOwn(left, '__proto__') ? { ...left } : Object.assign({}, left);
    for (const name of Object.keys(right)) {
      if (this.omitted.includes(name)) continue;
      if (Object.hasOwn(row, this.prefix + name)) throw this.#clash(this.prefix + name);
      setOwn(row, this.prefix + name, right[name]);
    }
    return row;
  }

  unmatched(left: AnyRow, rightNames: readonly string[]): AnyRow {
    return this.matched(left, Object.fromEntries(rightNames.map((name) => [name, null])));
  }

  #clash(name: string): Error {
    return invalidOption(
      this.kind,
      `both sides have a column ${show(name)}. Set "prefix" to rename the right side's.`,
    );
  }
}
