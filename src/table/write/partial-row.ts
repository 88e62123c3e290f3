/*
 * A zod schema may change a key. With `email: z.string().toLowerCase()`, the row of "Ada@x.org" is stored at
 * `users:ada@x.org`, so its deletion must go through the schema too. But a deleted row may hold nothing except its key,
 * and the schema as a whole would refuse it. So the columns are parsed one by one, and only the key must pass.
 */
import { z } from 'zod/v4';
import { messageOf } from '../../errors.js';
import type { AnyRow } from '../../schema/data-type.js';
import { columnGetter, isRecord, setOwn } from '../../schema/own-property.js';
import { ValueError } from '../../schema/value-error.js';
import { show } from '../../show.js';

type Parsed = { value: unknown } | { problem: string };

function attempt(schema: z.core.$ZodType, value: unknown): Parsed {
  try {
    const result = z.safeParse(schema, value);
    return result.success ? { value: result.data } : { problem: result.error.issues[0]?.message ?? '' };
  } catch (error) {
    return { problem: messageOf(error) };
  }
}

function parseColumns(shape: z.core.$ZodShape, row: AnyRow, keyColumns: readonly string[]): AnyRow {
  const result = { ...row };
  for (const [name, schema] of Object.entries(shape)) {
    const value = columnGetter(name)(row);
    const isKey = keyColumns.includes(name);
    // A failed parse is slow, and an absent value passes only where the schema has a default for it.
    if (!isKey && (value ?? null) === null && schema._zod.optin === undefined) continue;
    const parsed = attempt(schema, value);
    if ('value' in parsed) setOwn(result, name, parsed.value);
    else if (isKey) {
      const received = value === undefined ? 'missing' : show(value);
      throw ValueError.inside(
        new ValueError(`is ${received}, which the schema refuses (${parsed.problem})`),
        name,
      );
    }
  }
  return result;
}

/** Applies a schema to the columns that it accepts, and leaves the others as they are. Throws ValueError. */
export function parsePartialRow(schema: z.core.$ZodType, row: AnyRow, keyColumns: readonly string[]): AnyRow {
  const def = schema._zod.def as z.core.$ZodTypes['_zod']['def'];
  if (def.type === 'object') return parseColumns(def.shape, row, keyColumns);
  if (def.type === 'readonly') return parsePartialRow(def.innerType, row, keyColumns);
  if (def.type === 'pipe')
    return parsePartialRow(def.out, parsePartialRow(def.in, row, keyColumns), keyColumns);
  const parsed = attempt(schema, row);
  if ('value' in parsed && isRecord(parsed.value)) return parsed.value;
  for (const member of def.type === 'union' ? def.options : []) {
    try {
      return parsePartialRow(member, row, keyColumns);
    } catch {
      // Another member may accept the key.
    }
  }
  const problem = 'problem' in parsed ? parsed.problem : `it returned ${show(parsed.value)}`;
  throw new ValueError(`must get its key from the schema, which failed on it (${problem})`);
}
