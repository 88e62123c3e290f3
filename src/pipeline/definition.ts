import { z } from 'zod/v4';
import { didYouMean } from '../options/did-you-mean.js';
import { oneOf } from '../options/parse-options.js';
import { isRecord } from '../schema/own-property.js';
import { show } from '../show.js';
import type { Path, PipelineDocument } from './load-document.js';
import { IGNORED } from './unsupported.js';

const text = z.union([z.string(), z.number(), z.boolean()], 'a single value').transform(String);
const bag = z.record(z.string(), text.optional(), 'names with values');
const view = z
  .union([text, z.object({ name: text, global: text.optional() })], "a view's name")
  .transform((value) => (typeof value === 'string' ? value : value.name));

/** Names may differ in letter case from these. */
function fields<Shape extends z.ZodRawShape>(shape: Shape) {
  const known = Object.keys(shape);
  const object = z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? `unknown name ${show(issue.keys[0])}.${didYouMean(issue.keys[0] ?? '', known) || ` The names here are ${known.filter((name) => !(name in IGNORED)).join(', ')}.`}`
        : 'a set of names with values',
  });
  const respelt = (name: string) =>
    known.find((candidate) => candidate.toLowerCase() === name.trim().toLowerCase()) ?? name;
  return z.preprocess(
    (value) =>
      isRecord(value)
        ? Object.fromEntries(Object.entries(value).map(([name, item]) => [respelt(name), item]))
        : value,
    object,
  );
}

const maybe = text.optional();
const redis = {
  host: maybe,
  port: maybe,
  dbNum: maybe,
  dbTable: maybe,
  authPassword: maybe,
  options: bag.optional(),
};
const reader = { ddlSchemaString: maybe, ddlSchemaFile: maybe, addTimestamp: maybe };
/** spark-etl-framework reads the YAML `quote: \"` as the quote character alone. */
const fileOptions = bag.transform((options) =>
  Object.fromEntries(
    Object.entries(options).map(([name, value]) => [
      name,
      /^(quote|escape)$/i.test(name) && value === '\\"' ? '"' : value,
    ]),
  ),
);
const file = { format: text, fileUri: text, options: fileOptions.optional() };
const ignored = z.unknown().optional();
const writer = {
  view: text,
  mode: maybe,
  outputMode: maybe,
  trigger: fields({ mode: text, interval: maybe }).optional(),
  test: fields({ waittimeMS: maybe }).optional(),
};
const fileWriter = fields({
  ...file,
  ...writer,
  partitionBy: z.union([text, z.array(text)], 'a column, or a list of columns').optional(),
  emptyWrite: oneOf('yes', 'enabled', 'true', 'no', 'disabled', 'false', 'smart', 'default').optional(),
});

export const ACTORS = {
  'redis-stream-reader': fields({
    ...redis,
    ...reader,
    watermark: fields({ timeField: text, delayThreshold: text }).optional(),
  }),
  'redis-reader': fields({ ...redis, ...reader }),
  'file-reader': fields({
    ...file,
    ...reader,
    multiUriSeparator: text.pipe(z.string().min(1, 'at least one character')).optional(),
    fallbackRead: ignored,
    ddlFallbackSchemaString: ignored,
    ddlFallbackSchemaFile: ignored,
    fallbackSqlString: ignored,
    fallbackSqlFile: ignored,
  }),
  sql: fields({ sqlString: maybe, sqlFile: maybe }),
  'redis-writer': fields({ ...redis, ...writer }),
  'redis-stream-writer': fields({ ...redis, ...writer }),
  'file-writer': fileWriter,
  'file-stream-writer': fileWriter,
  console: fields({ ...writer, options: bag.optional() }),
};

export type ActorType = keyof typeof ACTORS;
export type Properties<Type extends ActorType> = z.output<(typeof ACTORS)[Type]>;

const views = { 'input-views': z.array(view, 'a list').optional(), 'output-view': view.optional() };

const definitionOf = <P extends z.ZodType>(properties: P) =>
  fields({
    $schema: maybe,
    'pipeline-def': fields({
      name: maybe,
      description: maybe,
      version: maybe,
      settings: z.record(z.string(), z.unknown()).optional(),
      'metrics-logging': ignored,
      'debug-staging': ignored,
      staging: ignored,
      variables: z
        .array(
          fields({
            name: text,
            value: text.default(''),
            decryptionKeyString: maybe,
            decryptionKeyFile: maybe,
          }),
          'a list',
        )
        .default([]),
      aliases: z.array(fields({ name: text, type: text }), 'a list').default([]),
      jobs: z.array(
        fields({
          name: maybe,
          description: maybe,
          actions: z.array(
            fields({
              name: maybe,
              description: maybe,
              actor: fields({ type: text, properties, ...views }),
              ...views,
            }),
            'a list',
          ),
        }),
        'a list',
      ),
    }),
  });

export const definition = definitionOf(z.unknown().optional());

/** The views of an action, where they stand among its actor's properties. */
export const viewsAmongProperties = z.looseObject(views, 'a set of names with values');

/** For editors. */
export const jsonSchema = () =>
  z.toJSONSchema(definitionOf(z.union(Object.values(ACTORS))), { io: 'input', unrepresentable: 'any' });

export function check<Schema extends z.ZodType>(
  document: PipelineDocument,
  path: Path,
  schema: Schema,
  value: unknown,
): z.output<Schema> {
  const result = schema.safeParse(value, { reportInput: true });
  if (result.success) return result.data;
  const { issues } = result.error;
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? (issues[0] as z.core.$ZodIssue);
  if (issue.code === 'unrecognized_keys')
    throw document.error([...path, ...issue.path, issue.keys[0] ?? ''], issue.message);
  throw document.error(
    [...path, ...issue.path],
    issue.input === undefined ? 'this is required.' : `this must be ${issue.message}.`,
  );
}

/** A class of spark-etl-framework without its package, whose earlier name was com.it21learning. */
export const withoutPackage = (name: string) =>
  /^com\.(?:qwshen|it21learning)\.etl\.\w+\.(\w+)$/.exec(name)?.[1] ?? name;

/** The actor that a short name or a class of spark-etl-framework stands for. */
export function actorType(name: string): ActorType | undefined {
  const short = withoutPackage(name).replace(/^sql-?(transformer|actor|reader)$/i, 'sql');
  return (Object.keys(ACTORS) as ActorType[]).find(
    (type) => type.replaceAll('-', '') === short.replaceAll('-', '').toLowerCase(),
  );
}
