// npm run bench:nexmark -- [query…] [--events N] [--rounds N] [--alone]
//
// Millrace and Spark drain the same Redis streams into the same kind of sink, and their outputs must agree. Each engine
// has its own process, which is frozen while the other runs. It first warms up on every query with fewer events.
// The time of a query runs from its text to the commit of its last batch. Spark's faster setting counts.
import { parseArgs } from 'node:util';
import { connect } from 'millrace';
import { startContender } from '../contender.js';
import { medianOf, printTable, whole } from '../measure.js';
import { note } from '../peers/words.js';
import { chosen, counted, withServer } from '../setting.js';
import { MILLRACE, SPARK } from './engines.js';
import { closingEvents, events, SCHEMAS, sideInput } from './generator.js';
import { loadEvents, loadSideInput } from './load.js';
import { QUERIES } from './queries.js';

const WARM_UP_SHARE = 0.1;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    events: { type: 'string', default: '400000' },
    rounds: { type: 'string', default: '1' },
    alone: { type: 'boolean', default: false },
  },
});
const [count, rounds] = ['events', 'rounds'].map((flag) => counted(flag, values[flag]));
const shared = Object.keys(QUERIES).filter((name) => !QUERIES[name].sparkRefuses);
const names =
  positionals.length > 0
    ? chosen('query', positionals, values.alone ? Object.keys(QUERIES) : shared)
    : shared;

async function refill({ url, client }, count) {
  await client.flushall();
  const mill = connect(url);
  await loadEvents(mill, events({ count }));
  await loadEvents(mill, closingEvents({ count }));
  await loadSideInput(mill, sideInput());
  await mill.close();
}

/** Runs a query once, and leaves the streams as it found them. */
async function runOnce({ client }, { engine, contender }, name, setting) {
  const { figures, gathered } = await contender.awake(() =>
    contender.timed('nexmark', { ...engine.request(QUERIES[name]), ...setting, rows: 1 }),
  );
  for (const key of Object.keys(SCHEMAS))
    for (const [, group] of await client.xinfo('GROUPS', key)) await client.xgroup('DESTROY', key, group);
  return { seconds: 1 / figures.rate, redisSeconds: figures.redisUs / 1e6, ...gathered };
}

function checkAgreement(name, runs) {
  const outputOf = ({ rows, digest }) =>
    QUERIES[name].byClock ? `digest ${digest}` : `${rows} rows, digest ${digest}`;
  if (new Set(runs.map(outputOf)).size === 1) return;
  console.error(
    `The outputs of ${name} differ: ${runs.map((run) => `${run.engine} has ${outputOf(run)}`).join('; ')}.`,
  );
  process.exitCode = 1;
}

/** Resolves to the count of output rows, and to each engine's best setting with its median seconds. */
async function race(context, entrants, name, rounds) {
  const tries = entrants.map(({ engine }) => engine.settings.map((setting) => ({ setting, runs: [] })));
  for (let round = 0; round < rounds; round++)
    for (const [i, entrant] of entrants.entries())
      for (const { setting, runs } of tries[i])
        runs.push({ engine: entrant.engine.name, ...(await runOnce(context, entrant, name, setting)) });
  const all = tries.flat().flatMap(({ runs }) => runs);
  checkAgreement(name, all);
  note(`${name}: ${all.map(({ engine, seconds }) => `${engine} ${seconds.toFixed(2)} s`).join(', ')}`);
  const timed = ({ setting, runs }) => ({
    setting,
    seconds: medianOf(runs, 'seconds'),
    redisSeconds: medianOf(runs, 'redisSeconds'),
  });
  const [ours, spark] = tries.map((own) => own.map(timed).sort((a, b) => a.seconds - b.seconds)[0]);
  return { name, rows: all[0].rows, ours, spark };
}

function print(results) {
  const mean = (of) =>
    Math.exp(results.reduce((sum, result) => sum + Math.log(of(result)), 0) / results.length);
  const figures = [
    ['Millrace, s', ({ ours }) => ours.seconds, ''],
    ["Redis's CPU for Millrace, s", ({ ours }) => ours.redisSeconds, ''],
    ['Spark, s', ({ spark }) => spark.seconds, ''],
    ["Millrace's rate to Spark's", ({ ours, spark }) => spark.seconds / ours.seconds, '×'],
  ].slice(0, values.alone ? 2 : undefined);
  const cells = (read) => figures.map(([, of, unit]) => read(of).toFixed(2) + unit);
  printTable(
    `Nexmark, ${whole(count)} events, median of ${rounds}`,
    ['query', 'output rows', ...figures.map(([title]) => title)],
    [
      ...results.map((result) => [result.name, whole(result.rows), ...cells((of) => of(result))]),
      ['geometric mean', '', ...cells(mean)],
    ],
  );
}

await withServer(async (context) => {
  const entrants = [];
  try {
    for (const engine of values.alone ? [MILLRACE] : [MILLRACE, SPARK]) {
      const contender = startContender(engine.install(context), context);
      entrants.push({ engine, contender });
      console.log(await contender.awake(() => contender.call('versions')));
    }
    note('Warming up');
    await refill(context, Math.ceil(count * WARM_UP_SHARE));
    for (const name of names) await race(context, entrants, name, 1);
    note('Timing');
    await refill(context, count);
    const results = [];
    for (const name of names) results.push(await race(context, entrants, name, rounds));
    print(results);
  } finally {
    for (const { contender } of entrants) await contender.end();
  }
});
