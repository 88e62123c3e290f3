// biome-ignore-all lint/suspicious/noTemplateCurlyInString: These are a pipeline's variables.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { node, ROOT } from '../support/child.js';
import { scratch, useRedis } from '../support/harness.js';

const t = useRedis();
const start = (...args) => node(['dist/cli/main.js', ...args], { env: { REDIS_URL: t.server.url } });
const millrace = (...args) => start(...args).ended;
const example = (extension) => readFileSync(join(ROOT, `examples/pipelines/visits.${extension}`), 'utf8');
const visit = (page, minute = 0) =>
  t.client.xadd('visits', '*', 'page', page, 'at', `2025-01-01 12:0${minute}`);

function file(name, content) {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

it('runs one job from YAML, JSON, XML and SQL, each going on from the checkpoint of the last', async () => {
  const checkpoint = `checkpoint=${scratch()}`;
  for (const [i, extension] of ['yaml', 'json', 'xml', 'sql'].entries()) {
    await visit('/');
    const { code, stdout, stderr } = await millrace(
      'run',
      `examples/pipelines/visits.${extension}`,
      '--var',
      checkpoint,
      '--progress',
      'json',
    );
    expect([code, stderr, await t.hashes('hits')]).toEqual([0, '', { 'hits:/': { hits: `${i + 1}` } }]);
    expect(JSON.parse(stdout)).toMatchObject({ batchId: i, numInputRows: 1 });
  }
});

it('gives the same plan for each format, and touches nothing', async () => {
  const plans = await Promise.all(
    ['yaml', 'json', 'xml'].map(
      async (extension) =>
        (await millrace('explain', `examples/pipelines/visits.${extension}`, '--var', 'checkpoint=x')).stdout,
    ),
  );
  expect(plans[0]).toMatch(/RedisStream\[visits\].*aggregate-1.*update mode/s);
  expect([new Set(plans).size, await t.client.dbsize()]).toEqual([1, 0]);
});

describe('a running job', () => {
  const job = (trigger, outputMode, more = '') =>
    file(
      'job.yaml',
      example('yaml')
        .replace('{ mode: once }', trigger + more)
        .replace('outputMode: update', `outputMode: ${outputMode}`)
        .replace('group by page', `group by page, window(at, '1 minute')`)
        .replace(
          'at timestamp',
          'at timestamp\n              watermark: { timeField: at, delayThreshold: 0 seconds }',
        ),
    );

  it.each([
    ['{ mode: processingTime, interval: 50 milliseconds }', 'append', 'SIGINT'],
    ['{ mode: continuous, interval: 1 hour }', 'update', 'SIGTERM'],
    ['{ mode: processingTime }', 'complete', 'SIGINT'],
  ])('with the trigger %s in %s mode commits and ends on %s', async (trigger, outputMode, signal) => {
    await Promise.all([visit('/a'), visit('/a'), visit('/b', 5)]);
    const child = start('run', job(trigger, outputMode), '--var', `checkpoint=${scratch()}`);
    await expect.poll(() => t.client.hget('hits:/a', 'hits')).toBe('2');
    child.kill(signal);
    expect([(await child.ended).code, await t.pending('visits'), await t.client.exists('hits:/b')]).toEqual([
      0,
      0,
      Number(outputMode !== 'append'),
    ]);
  });

  it('aborts without committing on a second signal', async () => {
    await visit('/a');
    const checkpoint = scratch();
    const child = start(
      'run',
      job('{ mode: continuous, interval: 1 hour }', 'update'),
      '--var',
      `checkpoint=${checkpoint}`,
    );
    await expect.poll(() => t.client.exists('hits:/a')).toBe(1);
    for (const signal of ['SIGSTOP', 'SIGINT', 'SIGTERM', 'SIGCONT']) child.kill(signal);
    expect([(await child.ended).code, await t.pending('visits')]).toEqual([1, 1]);
  });

  it('stops after test.waittimeMS, on a private server', async () => {
    const waiting = job('{ mode: processingTime }', 'update', '\n              test: { waittimeMS: 50 }');
    expect(await millrace('run', waiting, '--embedded', '--var', `checkpoint=${scratch()}`)).toMatchObject({
      code: 0,
    });
    expect(await t.client.dbsize()).toBe(0);
  });

  it('exits with 1 when the run fails', async () => {
    await t.client.xadd('visits', '*', 'page', '/', 'at', 'noon');
    expect(
      await millrace('run', 'examples/pipelines/visits.sql', '--var', `checkpoint=${scratch()}`),
    ).toMatchObject({ code: 1, stderr: expect.stringMatching(/^Stream "visits".*"noon".*\n$/) });
  });
});

it('runs the bounded actors in order', async () => {
  const out = scratch();
  const action = (type, properties, view?) => ({
    actor: { type, properties },
    'output-view': view && { name: view },
  });
  const redis = { host: t.server.host, port: t.server.port, dbNum: 4, dbTable: 'pages' };
  const actions = [
    action(
      'file-reader',
      {
        format: 'csv',
        fileUri: 'examples/pipelines/visits.csv',
        options: { header: true },
        ddlSchemaFile: file('a.ddl', 'page string'),
      },
      'visits',
    ),
    action('redis-writer', {
      ...redis,
      options: { 'key.column': 'page' },
      mode: 'overwrite',
      view: 'visits',
    }),
    action(
      'redis-reader',
      { ...redis, options: { 'key.column': 'page', ttl: 5 }, addTimestamp: true },
      'pages',
    ),
    action(
      'mine',
      {
        sqlFile: file(
          'a.sql',
          "select page, '${note}' as note from pages where __timestamp is not null order by 1",
        ),
      },
      'sorted',
    ),
    action('console', { view: 'sorted' }),
    action('file-writer', { format: 'parquet', fileUri: out, view: 'sorted' }),
  ];
  const pipeline = {
    variables: [{ name: 'note', value: '${given}' }],
    aliases: [{ name: 'mine', type: 'sql' }],
    jobs: [{ actions }],
  };
  const { code, stdout, stderr } = await millrace(
    'run',
    file('a.json', JSON.stringify({ 'pipeline-def': pipeline })),
    '--var',
    'given=a: "b"',
  );
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^Warning: .*"ttl" has no effect.*\n$/)]);
  expect(stdout).toContain('|/café|a: "b"|\n|/home|a: "b"|');
  expect(await t.mill.readFiles({ path: out }).count()).toBe(2);
});

it.each([
  [
    'a.yaml',
    example('yaml').replace('dbTable', 'dbTabel'),
    /a\.yaml:24: pipeline-def\.jobs\[0\]\.actions\[2\]\.actor\.properties\.dbTabel: .*Did you mean "dbTable"/,
  ],
  [
    'a.xml',
    example('xml').replace('SqlTransformer', 'Unknown'),
    /a\.xml:14: .*"com.qwshen.etl.transform.Unknown" is not supported/,
  ],
  ['a.yaml', example('yaml').replace('view: counts', 'view: count'), /a\.yaml:20: .*Did you mean "counts"/],
  ['a.yaml', example('yaml').replace('select page', 'select pag'), /a\.yaml:14: .*"pag" not found/],
  [
    'a.yaml',
    example('yaml').replace('${checkpoint}', '${check}'),
    /"check" is not set\. Did you mean "checkpoint"/,
  ],
  ['a.xml', `<!DOCTYPE a [<!ENTITY b "c">]><pipeline-def name="&b;"/>`, /DTD is not allowed/],
  ['a.yaml', `a: &a [1]\nb: &b [${'*a,'.repeat(20)}]\nc: [${'*b,'.repeat(20)}]`, /100 aliases/],
  ['a.yaml', 'a: 1\nauthPassword: *hunter2', /a\.yaml:2: .*Quote a value/],
  ['a.json', `${'['.repeat(40)}${']'.repeat(40)}`, /nest 32 deep/],
  ['a.sql', "CREATE VIEW a USING redis OPTIONS (table 'a' auth 'hunter2')", /write each option as/],
])('reports a mistake in %s before anything runs (%#)', async (name, content, message) => {
  const { code, stdout, stderr } = await millrace(
    'run',
    file(name, content),
    '--var',
    `checkpoint=${scratch()}`,
  );
  expect([code, stdout, await t.client.dbsize()]).toEqual([2, '', 0]);
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/hunter2|\n +at /);
});

it('loads nothing of a file whose last row has no key', async () => {
  const { code } = await millrace(
    'load',
    file('a.csv', `id,v\n${'1,a\n'.repeat(12_000)},c`),
    '--table',
    'x',
    '--key-column',
    'id',
  );
  expect([code, await t.client.dbsize()]).toEqual([1, 0]);
});

it('loads a file, tails the stream without a group, and answers SQL', async () => {
  expect(await millrace('load', 'examples/pipelines/visits.csv', '--stream', 'visits')).toMatchObject({
    code: 0,
    stderr: 'Loaded 3 rows.\n',
  });
  const tail = start('tail', 'visits', '--from', 'earliest');
  await tail.prints('/café');
  await visit('/later');
  await tail.prints('"page":"/later"');
  expect(await t.client.xinfo('GROUPS', 'visits')).toEqual([]);
  await millrace(
    'load',
    'examples/pipelines/visits.csv',
    '--table',
    'last',
    '--key-column',
    'page',
    '--schema',
    'page string, at timestamp',
  );
  expect(
    (await millrace('sql', "CREATE VIEW l USING redis OPTIONS (table 'last'); SELECT max(at) at FROM l"))
      .stdout,
  ).toContain('|2025-01-01 12:01:10|');
});

it.each([
  [['run']],
  [['load', 'a.csv']],
  [['--rediss=redis://:hunter2@host']],
  [['run', 'a.sql', '--var', 'hunter2']],
])('exits with 2 for %j', async (args) => {
  const { code, stdout, stderr } = await millrace(...args);
  expect([code, stdout, stderr.includes('hunter2')]).toEqual([2, '', false]);
});

it('says when the stream to tail does not exist, and follows it once it does', async () => {
  const absence = 'The stream "nothing" does not exist';
  expect(await millrace('tail', 'nothing', '--no-follow')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining(absence),
  });
  const following = start('tail', 'nothing');
  await following.prints(absence);
  await t.add('nothing', [1]);
  await following.prints('{"_id":"1-0","n":"1"}');
});
