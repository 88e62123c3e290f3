import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { map } from 'rxjs';
import type { QueryOptions } from '../engine/plan/query-options.js';
import { programText } from '../files/decode-text.js';
import { Frame } from '../frame/frame.js';
import { invalidOption } from '../options/parse-options.js';
import { OptionBag } from '../options/text-options.js';
import { Stream } from '../query/stream.js';
import type { AnyRow, Column } from '../schema/data-type.js';
import { show } from '../show.js';
import { toConsole } from '../sink/console-sink.js';
import type { OutputSink } from '../sink/output-sink.js';
import type { Connector, SaveMode } from '../sql/connectors.js';
import { filesOf, namesStream, STREAM, TABLE } from '../sql/connectors.js';
import { triggerOf, viewOf } from '../sql/relations.js';
import type { SqlSession } from '../sql/session.js';
import { parseScript } from '../sql/statements.js';
import type { View } from '../sql/views.js';
import { bound } from '../steps/step.js';
import { warn } from '../warnings.js';
import type { Properties } from './definition.js';
import { isToBeWritten, readFileAction } from './file-actors.js';
import type { Action, Pipeline } from './read-pipeline.js';

/** A write that is ready to be made. */
export interface Work {
  readonly plan: string;
  /** Resolves when a bounded write is done, or when a query has started. */
  run(): Promise<unknown>;
  /** Whether several processes can do it at once. */
  readonly scales?: boolean | undefined;
  readonly stopAfterMs?: number | undefined;
}

const STAMP: Column = { name: '__timestamp', type: { kind: 'timestamp' }, nullable: true };
const isTrue = (text: string | undefined) => /^(true|yes|on)$/i.test(text ?? '');

/** A file that an action names: beside the pipeline file, or else from the working directory. */
async function namedFile({ document, expand }: Pipeline, action: Action, name: string): Promise<string> {
  const beside = resolve(dirname(document.file), name);
  return expand(await programText(existsSync(beside) ? beside : name), action.path);
}

function redisOptions({
  host,
  port,
  dbNum,
  dbTable,
  authPassword,
  options,
}: Properties<'redis-reader'>): OptionBag {
  const bag = new OptionBag({ host, port, dbNum, auth: authPassword, ...options });
  const [pattern, table] = [
    bag.take('key.pattern') ?? bag.take('keys.pattern'),
    bag.take('table') ?? dbTable,
  ];
  return new OptionBag({ ...bag.rest(), 'keys.pattern': pattern, table });
}

function stamped(view: View): View {
  if (view.kind === 'bounded') {
    const { source } = view;
    const piped = (frame: Frame) =>
      Frame.sourceOf(frame.pipe(map((row) => ({ ...row, [STAMP.name]: new Date() }))));
    const known = async () =>
      (await source.columns()).length > 0 ? [...(await source.columns()), STAMP] : [];
    return {
      kind: 'bounded',
      source: { ...piped(new Frame(source, { write: async () => {} })), columns: known },
    };
  }
  const columns = [...view.columns, STAMP];
  const stream = Stream.withStep(view.stream, {
    kind: 'addTimestamp',
    name: undefined,
    reads: [],
    bind: ([shape]) =>
      bound({
        shape: { ...shape, columns },
        create:
          () =>
          ([flow], { time }) => ({
            ...flow,
            columns,
            rows: flow.rows.map((row) => ({ ...row, [STAMP.name]: new Date(time) })),
          }),
      }),
  });
  return { kind: 'stream', stream, columns };
}

async function read(
  pipeline: Pipeline,
  action: Action & { type: `${string}-reader` },
  session: SqlSession,
): Promise<View> {
  const { mill } = session;
  const hasNoEffect = (problem: string) =>
    warn('INVALID_OPTION', `${pipeline.document.where(action.path)}: ${problem}.`);
  const { ddlSchemaString, ddlSchemaFile, addTimestamp } = action.properties;
  const schema =
    ddlSchemaString ??
    (ddlSchemaFile === undefined ? undefined : await namedFile(pipeline, action, ddlSchemaFile));
  let rows: Frame | Stream;
  if (action.type === 'file-reader') {
    rows = readFileAction(session, schema, action.properties);
  } else {
    const bag = redisOptions(action.properties);
    if (action.type === 'redis-stream-reader') {
      const [named, table] = [bag.take('stream.keys'), bag.take('table')];
      const keys = named ?? (bag.has('stream.keys.pattern') ? undefined : table);
      if ((keys !== undefined || bag.has('stream.keys.pattern')) && bag.take('keys.pattern') !== undefined)
        hasNoEffect(
          'the key pattern has no effect on a stream. To read the streams that match, give stream.keys.pattern alone',
        );
      rows = STREAM.read(mill, schema, new OptionBag({ ...bag.rest(), 'stream.keys': keys }).rest());
    } else {
      if (bag.has('keys.pattern') && bag.take('table') !== undefined)
        hasNoEffect('the table has no effect beside a key pattern');
      rows = TABLE.read(mill, schema, bag.rest());
    }
  }
  const plain = viewOf(action.output ?? '', rows);
  const view = isTrue(addTimestamp) ? stamped(plain) : plain;
  const watermark = action.type === 'redis-stream-reader' ? action.properties.watermark : undefined;
  return watermark && view.kind === 'stream'
    ? { ...view, stream: view.stream.withWatermark(watermark.timeField, watermark.delayThreshold) }
    : view;
}

/** As in spark-etl-framework, a writer that names a table writes to the table, whatever else it names. */
function redisTarget(action: Action, bag: OptionBag): Connector {
  if (!namesStream(bag)) return TABLE;
  if (!bag.has('table')) return STREAM;
  for (const name of ['stream.keys', 'stream.keys.pattern'])
    if (bag.take(name) !== undefined)
      warn(
        'INVALID_OPTION',
        `Action ${show(action.name)}: ${show(name)} has no effect beside a table. To write to the stream, leave out dbTable.`,
      );
  return TABLE;
}

async function write(
  action: Action & { type: 'console' | `${string}-writer` },
  session: SqlSession,
): Promise<Work> {
  const { mode, outputMode, trigger, test } = action.properties;
  const view = session.view(action.properties.view);
  const bag =
    action.type === 'redis-writer' || action.type === 'redis-stream-writer'
      ? redisOptions(action.properties)
      : new OptionBag(action.properties.options ?? {});
  const redis = action.type.startsWith('redis') ? redisTarget(action, bag) : undefined;
  if (action.type.includes('stream') && view.kind !== 'stream' && redis !== STREAM)
    throw invalidOption(
      action.type,
      `the view ${show(action.properties.view)} is not a stream. Use ${action.type.replace('-stream', '')}.`,
    );
  const files =
    action.type === 'file-writer' || action.type === 'file-stream-writer' ? action.properties : undefined;
  const checkpoint = bag.take('checkpointLocation');
  const idle =
    view.kind === 'stream'
      ? { mode, emptyWrite: files?.emptyWrite }
      : { checkpointLocation: checkpoint, trigger, outputMode, test };
  for (const [name, value] of Object.entries(idle))
    if (value !== undefined)
      warn('INVALID_OPTION', `Action ${show(action.name)}: ${show(name)} has no effect on this view.`);
  const saveMode =
    (view.kind === 'bounded' && mode?.toLowerCase().replace(/^error.*/, 'errorIfExists')) || 'append';
  let sink: OutputSink<AnyRow> | undefined;
  const sinkOf = (connector: Connector, options: OptionBag) =>
    connector.sink(session.mill, { rows: view, mode: saveMode as SaveMode, options: options.rest() });
  if (files) {
    const { format, fileUri, partitionBy } = files;
    const options = new OptionBag({ path: fileUri, ...bag.rest(), ...(partitionBy && { partitionBy }) });
    sink = await sinkOf(filesOf(format.toLowerCase()), options);
  } else if (redis) {
    sink = await sinkOf(redis, bag);
    if (view.kind === 'stream' && checkpoint === undefined)
      throw invalidOption(action.type, 'a streaming writer needs the option checkpointLocation.');
  }
  const [numRows, truncate] = sink
    ? []
    : [Number(bag.take('numRows') ?? 20), isTrue(bag.take('truncate') ?? 'true')];
  if (view.kind === 'bounded') {
    const frame = session.frameOf(view.source);
    return {
      plan: `${action.name}: ${action.properties.view} to ${action.type} (${saveMode})`,
      async run() {
        if (!sink) await frame.show(numRows, truncate);
        else if (!files || (await isToBeWritten(view.source, files))) await frame.writeTo(sink);
      },
    };
  }
  const settings = {
    name: action.name,
    checkpoint,
    outputMode: outputMode?.toLowerCase(),
    trigger: triggerOf(trigger?.mode, trigger?.interval),
  };
  const writer = view.stream.writeStream(sink ?? toConsole({ numRows, truncate }), settings as QueryOptions);
  const stopAfterMs = test?.waittimeMS === undefined ? undefined : Number(test.waittimeMS);
  if (Number.isNaN(stopAfterMs))
    throw invalidOption('test.waittimeMS', `expected milliseconds but found ${show(test?.waittimeMS)}.`);
  return {
    plan: `${action.name}:\n${writer.explain()}`,
    run: writer.start,
    scales: writer.scales(),
    stopAfterMs,
  };
}

/** Defines an action's view, or returns its write. */
export async function prepareAction(
  pipeline: Pipeline,
  action: Action,
  session: SqlSession,
): Promise<Work | undefined> {
  if (action.type === 'sql') {
    const { sqlString, sqlFile } = action.properties;
    if ((sqlString === undefined) === (sqlFile === undefined))
      throw invalidOption('sql', 'give one of sqlString and sqlFile.');
    const [statement, ...more] = parseScript(sqlString ?? (await namedFile(pipeline, action, sqlFile ?? '')));
    if (statement?.kind !== 'select' || more.length > 0)
      throw invalidOption('sql', 'this actor takes one SELECT.');
    session.define(action.output ?? '', (await session.prepare(statement)).view as View);
  } else if (
    action.type === 'file-reader' ||
    action.type === 'redis-reader' ||
    action.type === 'redis-stream-reader'
  ) {
    session.define(action.output ?? '', await read(pipeline, action, session));
  } else {
    return write(action, session);
  }
  return undefined;
}
