// npm run bench:peers -- [job…] [--peers a,b] [--rows N] [--rounds N] [--seconds N] [--out FILE]
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import { withContender } from '../contender.js';
import { pathOf, printTable } from '../measure.js';
import { chosen, counted, withServer } from '../setting.js';
import { printTargets } from '../targets.js';
import { raceFirstBatch } from './first-batch.js';
import { raceLatency } from './latency.js';
import { raceLive } from './live.js';
import { peerTargets } from './peer-targets.js';
import { PEERS } from './peers.js';
import { raceRates } from './rates.js';
import { note } from './words.js';
import { WORKLOADS } from './workloads.js';

const RACES = {
  ...Object.fromEntries(Object.keys(WORKLOADS).map((job) => [job, raceRates])),
  live: raceLive,
  latency: raceLatency,
  'first-batch': raceFirstBatch,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    peers: { type: 'string' },
    rows: { type: 'string', default: '200000' },
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '2' },
    out: { type: 'string', default: pathOf('../.tmp/peers.json') },
  },
});
const jobs = chosen('job', positionals, Object.keys(RACES));
const ids = new Set(['millrace', ...chosen('peer', values.peers?.split(',') ?? [], Object.keys(PEERS))]);
const sizes = Object.fromEntries(
  ['rows', 'rounds', 'seconds'].map((flag) => [flag, counted(flag, values[flag])]),
);

const canDo = (job) => (peer) => job === 'first-batch' || job in peer.jobs;

await withServer(async (server) => {
  const context = { ...server, ...sizes };
  const peers = [...ids]
    .map((id) => PEERS[id])
    .filter((peer) => jobs.some((job) => canDo(job)(peer)))
    .map((peer) => ({ ...peer, program: peer.install(context) }));
  const versions = {};
  for (const { name, program } of peers)
    versions[name] = await withContender(program, context, (contender) => contender.call('versions'));
  printTable('Versions, as each process reports them', ['', 'versions'], Object.entries(versions));

  const report = { date: new Date().toISOString(), machine: context.machine, versions, ...sizes, jobs: {} };
  await mkdir(dirname(values.out), { recursive: true });
  for (const job of jobs) {
    report.jobs[job] = await RACES[job](context, peers.filter(canDo(job)), job);
    await writeFile(values.out, `${JSON.stringify(report, null, 2)}\n`);
  }
  printTargets(peerTargets(report.jobs));
  note(`Saved ${values.out}`);
});
