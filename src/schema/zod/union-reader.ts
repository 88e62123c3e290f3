import type { z } from 'zod/v4';
import { show } from '../../show.js';
import type { Place, Reader } from '../data-type.js';
import { columnGetter } from '../own-property.js';
import { attempt, FieldValue, isRawObject, largeAsBigint, shown } from '../readers/raw-values.js';
import { fromJsonText, jsonOrField, untypedReader } from '../readers/reader.js';
import { ValueError } from '../value-error.js';
import { issueError } from './issue-error.js';
import { accepts, defOf, type ZodType } from './zod-types.js';

export interface Member {
  readonly schema: ZodType;
  readonly read: Reader;
}

const UNFIT = Symbol('unfit');
const REASONS_SHOWN = 3;

/** The values that a member of a union wants for a property, if it names them. */
function tagsOf(member: ZodType, name: string, declared: boolean): ReadonlySet<unknown> | undefined {
  if (declared) return member._zod.propValues?.[name];
  const def = defOf(member);
  const property = def.type === 'object' && Object.hasOwn(def.shape, name) ? def.shape[name] : undefined;
  return property && ['literal', 'enum'].includes(defOf(property).type) ? property._zod.values : undefined;
}

/** The property that tells the members apart, which a plain union may have too, and the members for each of its values. */
export function discriminatorOf(union: ZodType, schemas: readonly ZodType[]) {
  const declared = (defOf(union) as Partial<z.core.$ZodDiscriminatedUnionDef>).discriminator;
  const first = schemas[0] && defOf(schemas[0]);
  const names =
    declared === undefined ? Object.keys(first?.type === 'object' ? first.shape : {}) : [declared];
  for (const name of names) {
    const tags = schemas.map((schema) => tagsOf(schema, name, declared !== undefined));
    const values = tags.flatMap((set) => [...(set ?? [])]);
    const byText = new Map(tags.flatMap((set, index) => [...(set ?? [])].map((tag) => [String(tag), index])));
    if (!tags.includes(undefined) && byText.size === values.length) return { name, values, byText };
  }
  return undefined;
}

/** Gives the value as the first member takes it. Unless `convertsFirst`, a value that the union takes as it is stays so. */
function byTrial(union: ZodType, members: readonly Member[], place: Place, convertsFirst: boolean): Reader {
  const asItIs = untypedReader(largeAsBigint, place);
  const asJson = place.isField
    ? []
    : members.map(({ schema, read }) => ({ schema, read: jsonOrField(read) }));
  const forFields = [...asJson, ...members];
  return (value, depth, rounded) => {
    const plain = convertsFirst ? UNFIT : attempt(() => asItIs(value, depth, rounded), UNFIT);
    if (plain !== UNFIT && accepts(union, plain)) return plain;
    const errors: ValueError[] = [];
    for (const { schema, read } of value instanceof FieldValue ? forFields : members) {
      try {
        const converted = read(value, depth, rounded);
        const { error } = (schema as z.ZodType).safeParse(converted);
        if (!error || converted === null) return converted;
        throw issueError(error, converted);
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        errors.push(error);
      }
    }
    const reasons = [...new Set(errors.map((error) => error.reasonFor('it')))].slice(0, REASONS_SHOWN);
    throw new ValueError(`fits no member of its union (${reasons.join('; or ').slice(0, 600)})`);
  };
}

export function unionReader(
  union: ZodType,
  members: readonly Member[],
  place: Place,
  isRow: boolean,
): Reader {
  const trial = byTrial(union, members, place, isRow);
  const discriminator = discriminatorOf(
    union,
    members.map(({ schema }) => schema),
  );
  if (!discriminator) return trial;
  const { name, values, byText } = discriminator;
  const tagOf = columnGetter(name);
  return fromJsonText((value, depth, rounded) => {
    if (!isRawObject(value)) throw ValueError.expected('an object', shown(value));
    const raw = tagOf(value);
    const tag = typeof raw === 'object' ? shown(raw) : raw;
    const member =
      members[(typeof tag === 'object' && tag !== null ? undefined : byText.get(String(tag))) ?? -1];
    if (member) return member.read(value, depth, rounded);
    // A tag such as `True` or `2.0` fits only once it is converted.
    const converted = attempt(() => trial(value, depth, rounded), UNFIT);
    if (converted !== UNFIT) return converted;
    throw ValueError.inside(
      ValueError.expected(`one of ${values.slice(0, 20).map(show).join(', ')}`, tag),
      name,
    );
  }, place);
}
