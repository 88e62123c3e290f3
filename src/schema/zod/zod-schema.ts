import type { z } from 'zod/v4';
import { invalidOption } from '../../options/parse-options.js';
import type { AnyRow, Field, Place, RowReaders, RowSchema } from '../data-type.js';
import { inside } from '../readers/reader.js';
import { withConvertingPipes } from './converting-pipes.js';
import { issueError } from './issue-error.js';
import { columnChecks } from './plain-checks.js';
import { plainJsonReader } from './plain-json.js';
import { zodReader } from './zod-reader.js';
import { fieldOf, mergeFields, traitsOf } from './zod-traits.js';
import { defOf, lazyInner, type ZodType } from './zod-types.js';

/** The objects that a row may be, and what lies between them and the whole schema. */
interface RowShapes {
  readonly objects: z.core.$ZodObjectDef[];
  reshapes: boolean;
  preprocesses: boolean;
}

function findObjects(schema: ZodType, found: RowShapes): RowShapes {
  const def = defOf(schema);
  if (def.type === 'object') found.objects.push(def);
  else if (def.type === 'union') for (const option of def.options) findObjects(option, found);
  else if (def.type === 'readonly') findObjects(def.innerType, found);
  else if (def.type === 'lazy') findObjects(lazyInner(schema), found);
  else if (def.type === 'pipe') {
    const preprocesses = defOf(def.in).type === 'transform';
    found.preprocesses ||= preprocesses;
    found.reshapes = true;
    findObjects(preprocesses ? def.out : def.in, found);
  } else
    throw invalidOption(
      'Schema',
      `expected z.object({ … }), or a union of objects, but received z.${def.type}().`,
    );
  return found;
}

function validator(schema: ZodType): (row: AnyRow) => AnyRow {
  return (row) => {
    const result = (schema as z.ZodType).safeParse(row);
    if (result.success) return result.data as AnyRow;
    throw issueError(result.error, row);
  };
}

function readersOf(original: ZodType, place: Place, byColumn: boolean): RowReaders {
  const schema = withConvertingPipes(original, place);
  const [{ shape = {}, catchall } = {}] = findObjects(schema, {
    objects: [],
    reshapes: false,
    preprocesses: false,
  }).objects;
  const isTyped = catchall && !['never', 'unknown', 'any'].includes(defOf(catchall).type);
  return {
    row: zodReader(schema, place),
    column: byColumn ? (name) => zodReader(shape[name] as ZodType, inside(place, name)) : undefined,
    rest: isTyped ? zodReader(catchall, inside(place, '*')) : undefined,
    validate: validator(schema),
    columnChecks: columnChecks(schema),
    fromPlainJson: place.isField ? undefined : plainJsonReader(schema, place),
  };
}

/** With `inPayload`, the columns are values inside a payload, and not the text of fields. */
export function fromZod(schema: z.ZodType, inPayload = false): RowSchema {
  const { objects, reshapes, preprocesses } = findObjects(schema, {
    objects: [],
    reshapes: false,
    preprocesses: false,
  });
  if (objects.some(({ shape }) => Object.hasOwn(shape, '__proto__')))
    throw invalidOption('Schema', 'zod drops a column named "__proto__". Declare this schema in DDL.');
  const members = objects.map(({ shape }) =>
    Object.entries(shape).map(([name, inner]) => fieldOf(name, inner, inPayload)),
  );
  const [only] = objects.length === 1 && !preprocesses ? objects : [];
  const catchall = objects
    .map((object) => object.catchall)
    .find((type) => type && defOf(type).type !== 'never');
  const pick = (names: readonly string[]) =>
    fromZod(
      (schema as z.ZodObject)
        .pick(Object.fromEntries(names.map((name) => [name, true])) as Record<never, true>)
        .strip(),
    );
  const fields = only ? (members[0] as Field[]) : mergeFields(members);
  return {
    fields: preprocesses ? fields.map((field) => ({ ...field, mixed: true })) : fields,
    open: preprocesses || objects.some((object) => object.catchall !== undefined),
    rest: catchall && traitsOf(catchall, '*', [], inPayload).type,
    reshapes,
    pick: only === defOf(schema) && !only?.checks?.length ? pick : undefined,
    validate: validator(schema),
    inPayload: () => fromZod(schema, true),
    readers: (place) => readersOf(schema, place, only !== undefined),
  };
}
