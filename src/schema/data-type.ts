import type { ReadOptions } from './values/codec.js';

/** `safeint` is an integer of up to 53 bits as a number, `variant` any JSON, and `void` not yet known. */
export const SIMPLE_KINDS = [
  'string',
  'binary',
  'boolean',
  'byte',
  'short',
  'integer',
  'safeint',
  'long',
  'float',
  'double',
  'date',
  'timestamp',
  'variant',
  'void',
] as const;

export type SimpleKind = (typeof SIMPLE_KINDS)[number];

export type DataType =
  | { readonly kind: SimpleKind }
  | { readonly kind: 'decimal'; readonly precision?: number; readonly scale?: number }
  | NestedType;

export type NestedType =
  | { readonly kind: 'array'; readonly element: DataType }
  | { readonly kind: 'map'; readonly key: DataType; readonly value: DataType }
  | { readonly kind: 'struct'; readonly fields: readonly Column[] };

export interface Column {
  readonly name: string;
  readonly type: DataType;
  readonly nullable: boolean;
}

/** A row whose columns are not known to the type checker. */
export type AnyRow = Record<string, unknown>;

/** Redis has no empty hashes or entries, so this field stands for a row that is null throughout and has no key column. */
export const EMPTY_ROW_FIELD = 'millrace:empty';

export const STRING: DataType = { kind: 'string' };
export const VOID: DataType = { kind: 'void' };
export const VARIANT: DataType = { kind: 'variant' };

export function isNested(type: DataType): type is NestedType {
  return type.kind === 'array' || type.kind === 'map' || type.kind === 'struct';
}

export function childTypes(type: DataType): DataType[] {
  if (type.kind === 'array') return [type.element];
  if (type.kind === 'map') return [type.value];
  return type.kind === 'struct' ? type.fields.map((field) => field.type) : [];
}

/** The type as DDL spells it. */
export function typeName(type: DataType): string {
  switch (type.kind) {
    case 'decimal':
      return type.precision === undefined ? 'decimal' : `decimal(${type.precision},${type.scale})`;
    case 'array':
      return `array<${typeName(type.element)}>`;
    case 'map':
      return `map<${typeName(type.key)},${typeName(type.value)}>`;
    case 'struct':
      return `struct<${type.fields.map((field) => `${field.name}:${typeName(field.type)}`).join(',')}>`;
    case 'safeint':
      return 'long';
    default:
      return type.kind;
  }
}

/** The names of a row's columns; for a union, those of any member. */
export type ColumnOf<Row> = Row extends unknown ? keyof Row & string : never;

export interface Field extends Column {
  /** Whether `validate` has an answer of its own for an absent value. */
  readonly optional: boolean;
  /** Whether `validate` has an answer of its own for text that does not parse. */
  readonly lenient: boolean;
  /** Whether `validate` may return another type than it takes. */
  readonly transformed: boolean;
  /** Whether its values may be of other types than `type`, as those of a union may. */
  readonly mixed?: boolean | undefined;
  /** Whether validating its value a second time may change it again. */
  readonly changesValue?: boolean;
  /** Whether its type differs between the members of a union that is the whole row. */
  readonly varies?: boolean;
  /** Whether `validate` is to be given a null that is written out, and not an absent value. */
  readonly keepsNull?: boolean;
}

/** A schema of either form, ready for decoding rows. */
export interface RowSchema {
  readonly fields: readonly Field[];
  /** Whether undeclared fields are kept. */
  readonly open: boolean;
  /** Their type, if it is not text. */
  readonly rest?: DataType | undefined;
  /** Whether `validate` may return other columns than it takes. */
  readonly reshapes?: boolean;
  /** The schema of some columns alone, unless `validate` needs whole rows. */
  readonly pick?: ((names: readonly string[]) => RowSchema) | undefined;
  /** Throws ValueError. */
  readonly validate?: (row: AnyRow) => AnyRow;
  /** The schema for rows that a format gives, if their types differ from those of fields. */
  readonly inPayload?: () => RowSchema;
  /** Set where the columns' types do not say all about how their values are read. */
  readonly readers?: (place: Place) => RowReaders;
}

export interface RowReaders {
  /** Reads an object of raw values. */
  readonly row: Reader;
  /** Makes the reader of one column, unless columns depend on each other, as those of a union do. */
  readonly column: ((name: string) => Reader) | undefined;
  /** Reads an undeclared field, if those are not text. */
  readonly rest?: Reader | undefined;
  /** Checks what those have read. Throws ValueError. */
  readonly validate?: ((row: AnyRow) => AnyRow) | undefined;
  /** A test for each column. If all pass, `validate` would return an equal row, so it need not be called. */
  readonly columnChecks?: ReadonlyMap<string, ValueCheck> | undefined;
  /**
   * Does the work of `row` and `validate` in one pass, on an object that JSON.parse has made and that it may change or
   * keep. It gives undefined to leave the object to those two, and may throw NEEDS_DIGITS.
   */
  readonly fromPlainJson?: ((json: AnyRow) => AnyRow | undefined) | undefined;
}

export type ValueCheck = (value: unknown) => boolean;

/**
 * Turns a raw value that is not null into a value of one type, or into null. `rounded` says that its numbers are from
 * a native parse of JSON, so that it may throw NEEDS_DIGITS. Throws ValueError.
 */
export type Reader = (value: unknown, depth: number, rounded: boolean) => unknown;

/** Where in a row a reader stands. */
export interface Place {
  readonly options: ReadOptions;
  /** The names that lead to it, with dots between them. Indexes and the keys of maps are left out. */
  readonly path: string;
  /** Whether it is a column of an entry that has a field for each column. Text of no declared type stays text there. */
  readonly isField: boolean;
  /** Set where the producer writes nothing for an empty array or map. */
  readonly absentIsEmpty?: boolean | undefined;
}
