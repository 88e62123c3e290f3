// The main job as the first work of a new process, in which V8 has compiled nothing yet. Loading the modules is not timed.
import { nodeContender, withContender } from './contender.js';
import { interleave, medianOf, printTable, spreadOf, whole } from './measure.js';
import { checkMainJob, fillStream } from './readings.js';

export async function run(context) {
  const { client, rows, rounds } = context;
  const fresh = (name, setting) => () =>
    withContender(nodeContender(name), context, async (contender) => {
      await contender.call('versions');
      const { figures } = await contender.timed('stream-to-table', { ...setting, rows });
      await checkMainJob(client, rows);
      return figures;
    });
  await fillStream(client, 'readings', rows);
  const results = await interleave(rounds, {
    'plain loop': fresh('ioredis', { count: 100 }),
    'plain loop, COUNT 1000': fresh('ioredis', { count: 1000 }),
    Millrace: fresh('millrace', {}),
  });
  printTable(
    `Stream to hash table in a fresh process, ${rows} rows, median (range) of ${rounds}`,
    ['', 'rows/s', 'Redis µs/row'],
    Object.entries(results).map(([name, runs]) => [
      name,
      spreadOf(runs, 'rate'),
      medianOf(runs, 'redisUs').toFixed(2),
    ]),
  );
  const ceiling = 1e6 / medianOf(results['plain loop, COUNT 1000'], 'redisUs');
  console.log(`\nThe server's ceiling is ${whole(ceiling)} rows/s.`);
  const rate = medianOf(results.Millrace, 'rate');
  return [
    {
      name: 'fresh process, to the plain loop',
      atLeast: 3,
      value: rate / medianOf(results['plain loop'], 'rate'),
    },
    { name: "fresh process, of the server's ceiling", atLeast: 0.9, value: rate / ceiling, unit: '%' },
  ];
}
