// What a live query costs: 200 rows a second go into a keyed table, each as it comes.
import assert from 'node:assert/strict';
import { startContender } from '../contender.js';
import { commandsRun, interleave, percentile, printTable, runScript, spreadOf } from '../measure.js';
import { note } from './words.js';

const RATE = 200;
/** V8 compiles code that runs once a row only after some thousand rows. */
const WARM_UP_SECONDS = 20;

function runOnce({ url, client }, { peer, contender }, seconds) {
  const rows = RATE * seconds;
  return contender.awake(async () => {
    await client.flushall();
    await contender.call('live', { ...peer.jobs.live[0], rows });
    const [before, commands] = [await contender.call('usage'), await commandsRun(client)];
    await runScript('producer.js', url, rows, RATE);
    const after = await contender.call('usage');
    // The producer's XADDs are not the consumer's cost.
    const commandsPerRow = ((await commandsRun(client)) - commands - rows) / rows;
    const arrivals = await contender.call('finish');
    assert(
      arrivals.length === rows && arrivals.every(([seq], i) => seq === i),
      `${peer.name} lost or doubled a row`,
    );
    assert.equal((await client.keys('live:*')).length, rows);
    const spent = (figure) => after[figure] - before[figure];
    return {
      cpuPercent: spent('cpuUs') / seconds / 1e4,
      p50Ms: percentile(
        arrivals.map(([, micros]) => micros / 1000),
        0.5,
      ),
      syncsPerBatch: spent('syncs') / (spent('batches') || 1),
      kilobytesPerRow: (spent('blocks') * 512) / 1000 / rows,
      commandsPerRow,
    };
  });
}

const COLUMNS = {
  cpuPercent: "Node's share of a core, %",
  p50Ms: 'p50 ms',
  syncsPerBatch: 'syncs a batch',
  kilobytesPerRow: 'disk KB a row',
  commandsPerRow: 'commands a row',
};

export async function raceLive(context, peers) {
  const entrants = peers.map((peer) => ({ peer, contender: startContender(peer.program, context) }));
  const seconds = 2.5 * context.seconds;
  try {
    note(`live: warming up, then ${context.rounds} rounds`);
    for (const entrant of entrants) await runOnce(context, entrant, WARM_UP_SECONDS);
    const runs = await interleave(context.rounds, {
      ...entrants.map((entrant) => () => runOnce(context, entrant, seconds)),
    });
    const results = peers.map(({ name }, i) => ({ name, runs: runs[i] }));
    printTable(
      `${RATE} live rows a second into a keyed table for ${seconds} s, median (range) of ${context.rounds}`,
      ['', ...Object.values(COLUMNS)],
      results.map(({ name, runs }) => [
        name,
        ...Object.keys(COLUMNS).map((figure) => spreadOf(runs, figure, (value) => value.toPrecision(3))),
      ]),
    );
    return results;
  } finally {
    for (const { contender } of entrants) await contender.end();
  }
}
