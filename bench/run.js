// npm run bench -- [suite…] [--rows N] [--rounds N]
import { parseArgs } from 'node:util';
import { chosen, counted, withServer } from './setting.js';
import { printTargets } from './targets.js';

const SUITES = [
  'main-job',
  'fresh',
  'complete-mode',
  'latency',
  'sql-file',
  'sql-live',
  'backlog',
  'idle',
  'tables',
  'produce',
  'postgres',
  'discovery',
  'state',
  'shapes',
  'heap',
  'scale',
];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rows: { type: 'string', default: '200000' }, rounds: { type: 'string', default: '5' } },
});
const suites = chosen('suite', positionals, SUITES);
const sizes = { rows: counted('rows', values.rows), rounds: counted('rounds', values.rounds) };

await withServer(async (context) => {
  const targets = [];
  for (const name of suites) {
    const { run } = await import(`./${name}.js`);
    targets.push(...((await run({ ...context, ...sizes })) ?? []));
    await context.client.flushall();
  }
  printTargets(targets);
});
