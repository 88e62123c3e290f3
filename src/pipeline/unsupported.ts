import { didYouMean } from '../options/did-you-mean.js';
import { isRecord } from '../schema/own-property.js';
import { show } from '../show.js';
import { warn } from '../warnings.js';
import type { Path, PipelineDocument } from './load-document.js';

const STAGING = "To see a view's rows, add a console or file-writer action.";
const FALLBACK = 'A file that cannot be read is an error.';

/** What spark-etl-framework has and a job can do without, and what to use in its place. */
export const IGNORED: Readonly<Record<string, string>> = {
  'metrics-logging': 'For metrics, run with --progress json or --metrics.',
  'debug-staging': STAGING,
  staging: STAGING,
  fallbackRead: FALLBACK,
  ddlFallbackSchemaString: FALLBACK,
  ddlFallbackSchemaFile: FALLBACK,
  fallbackSqlString: FALLBACK,
  fallbackSqlFile: FALLBACK,
};

/** Warns of each ignored name and drops it, so that the variables in it need no values. */
export function withoutIgnored<T extends object>(document: PipelineDocument, path: Path, checked: T): T {
  const kept = Object.entries(checked).filter(([name]) => {
    if (!Object.hasOwn(IGNORED, name)) return true;
    warn('INVALID_OPTION', `${document.where([...path, name])}: this has no effect. ${IGNORED[name]}`);
    return false;
  });
  return Object.fromEntries(kept) as T;
}

const INCLUDE = '"include" is not supported. Copy the content of the included file to this place.';

/** What a job cannot do without, by its path with no list positions. */
const REFUSED = new Map([
  [
    'etl-pipeline',
    'the older form "etl-pipeline" is not supported. Use "pipeline-def", whose actors have "properties".',
  ],
  [
    'pipeline-def/udf-registration',
    'JVM functions are not supported. Remove "udf-registration", and write each function as a SQL expression.',
  ],
  ...['', 'aliases/', 'variables/', 'jobs/', 'jobs/actions/'].map(
    (place) => [`pipeline-def/${place}include`, INCLUDE] as const,
  ),
]);

export function checkSupported(document: PipelineDocument): void {
  const visit = (value: unknown, path: Path, place: string): void => {
    const problem = REFUSED.get(place.slice(0, -1));
    if (problem) throw document.error(path, problem);
    if (![...REFUSED.keys()].some((refused) => refused.startsWith(place))) return;
    if (Array.isArray(value)) {
      for (const [i, item] of value.entries()) if (isRecord(item)) visit(item, [...path, i], place);
    } else if (isRecord(value)) {
      for (const [name, item] of Object.entries(value))
        visit(item, [...path, name], `${place}${name.toLowerCase()}/`);
    }
  };
  visit(document.value, [], '');
}

const READ_ELSEWHERE =
  'Export the data to CSV, JSON or Parquet and use file-reader, or send it to a Redis stream and use redis-stream-reader.';
const WRITE_ELSEWHERE =
  'Use redis-writer or file-writer, or write to that system from a TypeScript program with foreachBatch.';
const SYSTEMS = '(kafka|jdbc|delta|iceberg|hbase|hive|mongo|flight|sqltable)';

/** By the actor's class or short name, in lower case and without hyphens. */
const MISSING_ACTORS: readonly (readonly [RegExp, string])[] = [
  [
    /^(file|flat)streamreader$/,
    'Use file-reader to read the files once, or add them to a stream with "millrace load --stream" and use redis-stream-reader.',
  ],
  [
    /^(flat|flatfile)reader$/,
    'Use file-reader with the format csv, and cut fixed-width fields with substr in a sql action.',
  ],
  [/^binary(file)?reader$/, 'Convert the files to CSV, JSON or Parquet, and use file-reader.'],
  [new RegExp(`^${SYSTEMS}(stream)?reader$`), READ_ELSEWHERE],
  [new RegExp(`^(${SYSTEMS}(stream)?|sql)writer$`), WRITE_ELSEWHERE],
  [/^sparkconf(actor|setter)$/, 'Remove the action, and put any spark.redis.* values in "settings".'],
  [/^(sql)?var(iable)?setter$/, 'Use "variables", or --var.'],
  [/^streamstatefultransformer$/, 'Use GROUP BY in a sql action, or mapWithState in a TypeScript program.'],
  [
    /^(schema|sql|sqldata)validator$/,
    'Give the reader a ddlSchemaString, and filter the rows in a sql action.',
  ],
  [/^dataframesplitter$/, 'Use a sql action with a WHERE for each part.'],
  [/^viewpartitioner$/, 'Remove the action, since views have no partitions here.'],
];

export function unsupportedActor(given: string, short: string, actors: readonly string[]): string {
  const plain = short.replaceAll('-', '').toLowerCase();
  const remedy = MISSING_ACTORS.find(([pattern]) => pattern.test(plain))?.[1];
  const hyphenated = short.replace(/(?<=[a-z])(?=[A-Z])/g, '-');
  const advice = remedy
    ? ` ${remedy}`
    : didYouMean(hyphenated, actors) || ` Use one of ${actors.join(', ')}.`;
  return `the actor ${show(given)} is not supported.${advice}`;
}
