import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as millrace from 'millrace';
import * as postgres from 'millrace/postgres';
import * as testing from 'millrace/testing';
import { expect, it } from 'vitest';
import released from './fixtures/formats-v1.json';
import { ROOT } from './support/child.js';
import { scratch, useRedis } from './support/harness.js';
import { runQuery, TABLE_ROW } from './support/stored-formats.js';

const t = useRedis();

/** What each entry point exports, which can never be taken back. */
const EXPORTS = [
  {
    entry: 'index',
    module: millrace,
    values: `Format MillraceError Trigger aggregator approxCountDistinct approxPercentile avg collectList collectSet
      connect copyCheckpoint count countDistinct first foreach foreachBatch hopping
      inspectCheckpoint last max maxBy metricsHandler min minBy redisCheckpoint rewindCheckpoint serveDashboard sessionWindow stddev
      sum toConsole toFiles toHash toList toMemory toSet toSortedSet toStream toStrings toTable tumbling variance`,
    types: `Aggregator Batch BatchInfo CallContext CallOptions CheckpointInfo CheckpointStore ConnectOptions Duration ErrorCode Frame GroupState
      Logger MemorySink Millrace OpenCheckpoint OutputSink Producer Query QueryOptions QueryProgress QueryStatus ReadStreamOptions
      ReadTableOptions RewindOptions RowOf Schema Sink Source StateFiles Stream StreamWriter TableWriteOptions`,
  },
  {
    entry: 'testing/index',
    module: testing,
    values: 'checkpointStoreContract sinkContract startRedis testDriver testInput',
    types: 'CommitStep ContractCase RedisServer StartRedisOptions TestDriver TestDriverOptions TestInput',
  },
  { entry: 'postgres/index', module: postgres, values: 'toPostgres', types: 'PostgresOptions' },
];

it.each(EXPORTS)('exports just these values and types from $entry', ({ entry, module, values, types }) => {
  const sorted = (names) => names.split(/\s+/).sort();
  expect(Object.keys(module).sort()).toEqual(sorted(values));

  // Types leave no trace at run time, so they are read from the entry point, which only lists names.
  const source = readFileSync(join(ROOT, 'src', `${entry}.ts`), 'utf8');
  const lists = /^export (?:type )?\{([^}]*)\} from '.*';$/gm;
  expect(source.replace(lists, '')).not.toContain('export');
  const listed = [...source.matchAll(lists)].flatMap(([, names]) => names.match(/\w+(?=\s*(,|$))/g));
  expect(listed.sort()).toEqual(sorted(`${values} ${types}`));
});

it('opens the checkpoint, state, tables and markers of format version 1', async () => {
  const checkpoint = scratch();
  for (const [name, content] of Object.entries(released.files))
    writeFileSync(join(checkpoint, name), content, 'base64');
  for (const [command, ...args] of released.commands)
    await t.client.call(command, ...args.map((text) => Buffer.from(text, 'latin1')));
  await t.add('s', [1, 2, 3]);
  await t.client.multi().xadd('s', '4-0', 'n', 2).xadd('s', '5-0', 'n', 4).exec();

  await runQuery(t, checkpoint);
  expect(await t.client.lrange('out', 0, -1)).toEqual(['2 3 2 1,2', '3 6 3 1,2,3', '4 10 4 1,2,3,4']);
  expect((await t.mill.readTable({ table: 'derived' }).collect()).map(({ rows }) => rows).sort()).toEqual([
    2, 3, 4,
  ]);
  for (const model of ['hash', 'binary'])
    expect(await t.mill.readTable({ table: model, model, keyColumn: ['id', 'big'] }).collect()).toEqual([
      TABLE_ROW,
    ]);
});
