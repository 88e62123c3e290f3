// The contender's end of the exchange that ../contender.js describes, for those that run on Node.
import { createInterface } from 'node:readline';
import { readings } from '../readings.js';
import { nowMicros } from '../schedule.js';
import { syncs } from '../sync-count.js';

export const context = { url: process.env.BENCH_URL, scratch: process.env.BENCH_SCRATCH };

let kept = [];

/** The rows to write. They are made in the warm-up, and kept. */
export function input(rows) {
  if (kept.length !== rows) kept = readings(rows);
  return kept;
}

/** Makes a latency job of `listen`, which gathers each tick's number and its microseconds since it was due. */
export const timingTicks = (listen) => async (options) => {
  const arrivals = [];
  const finish = await listen(options, ({ seq, due }) => void arrivals.push([seq, nowMicros() - due]));
  return () => finish().then(() => arrivals);
};

/** What the process has used so far. A block has 512 bytes. */
export function usage() {
  const { userCPUTime, systemCPUTime, fsWrite } = process.resourceUsage();
  return { cpuUs: userCPUTime + systemCPUTime, blocks: fsWrite, syncs };
}

/** A job resolves to its answer, or to the function that `finish` calls. */
export async function serve(jobs) {
  let finish;
  for await (const line of createInterface(process.stdin)) {
    const { job, ...options } = JSON.parse(line);
    let answer;
    if (job === 'finish') {
      answer = await finish?.();
      finish = undefined;
    } else {
      answer = await jobs[job](options);
      if (typeof answer === 'function') [finish, answer] = [answer, null];
    }
    console.log(`REPLY ${JSON.stringify(answer ?? null)}`);
  }
  process.exit();
}
