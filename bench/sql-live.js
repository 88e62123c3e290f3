// What SQL costs on small batches: the CPU of a job in SQL, against that of the same job in TypeScript, at a live pace.
import assert from 'node:assert/strict';
import { nodeContender, startContender } from './contender.js';
import { interleave, medianOf, printTable, runScript, spreadOf } from './measure.js';
import { JOBS } from './sql-live-jobs.js';

const [RATE, ROWS] = [200, 600];
const LANGUAGES = ['TypeScript', 'SQL'];

function runOnce({ url, client }, contender, name) {
  return contender.awake(async () => {
    await client.flushall();
    await contender.call('live', { name });
    const before = await contender.call('usage');
    await runScript('producer.js', url, ROWS, RATE);
    const after = await contender.call('usage');
    const { batches } = await contender.call('finish');
    return {
      cpuUs: (after.cpuUs - before.cpuUs) / ROWS,
      rowsPerBatch: ROWS / batches,
      written: (await client.keys('live:*')).length,
    };
  });
}

export async function run(context) {
  const contenders = LANGUAGES.map((language) =>
    startContender(nodeContender('millrace-sql-live', language), context),
  );
  const results = [];
  try {
    for (const name of Object.keys(JOBS)) {
      const runs = await interleave(context.rounds, {
        ...contenders.map((contender) => () => runOnce(context, contender, name)),
      });
      const [typescript, sql] = [runs[0], runs[1]];
      assert.equal(sql[0].written, typescript[0].written);
      results.push({ name, typescript, sql, ratio: medianOf(sql, 'cpuUs') / medianOf(typescript, 'cpuUs') });
    }
  } finally {
    for (const contender of contenders) await contender.end();
  }
  printTable(
    `${RATE} live rows a second into a keyed table for ${ROWS / RATE} s, median (range) of ${context.rounds}`,
    ['job', ...LANGUAGES.map((language) => `${language}, CPU µs a row`), 'rows a batch', 'SQL to TypeScript'],
    results.map(({ name, typescript, sql, ratio }) => [
      name,
      spreadOf(typescript, 'cpuUs'),
      spreadOf(sql, 'cpuUs'),
      [typescript, sql].map((runs) => medianOf(runs, 'rowsPerBatch').toFixed(2)).join(' and '),
      `${ratio.toFixed(2)}×`,
    ]),
  );
  return results.map(({ name, ratio }) => ({
    name: `live SQL, of TypeScript's CPU: ${name}`,
    atMost: 1.5,
    value: ratio,
  }));
}
