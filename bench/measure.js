// What the benchmarks share: timing with CPU figures, interleaved rounds, and the printed table.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';

export const median = (values) => percentile(values, 0.5);

export function percentile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(Math.floor(sorted.length * share), sorted.length - 1)];
}

async function serverCpuSeconds(client) {
  const info = await client.info('cpu');
  return ['sys', 'user'].reduce(
    (sum, kind) => sum + Number(new RegExp(`used_cpu_${kind}:([\\d.]+)`).exec(info)[1]),
    0,
  );
}

/** How many commands the server has run, those inside scripts included. */
export const commandsRun = async (client) =>
  Number(/total_commands_processed:(\d+)/.exec(await client.info('stats'))[1]);

/** Times `work`, which handles `rows` rows. */
export async function measure(client, rows, work) {
  const server = await serverCpuSeconds(client);
  const cpu = process.cpuUsage();
  const start = performance.now();
  await work();
  const seconds = (performance.now() - start) / 1000;
  const { user, system } = process.cpuUsage(cpu);
  const redisUs = (((await serverCpuSeconds(client)) - server) * 1e6) / rows;
  return { rate: rows / seconds, nodeUs: (user + system) / rows, redisUs };
}

/** Runs each contender once a round, in turn, so that a noisy stretch hits all alike. The first round only warms up. */
export async function interleave(rounds, contenders) {
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const [name, run] of Object.entries(contenders)) {
      const result = await run();
      if (round > 0) results[name].push(result);
    }
  }
  return results;
}

export const medianOf = (runs, figure) => median(runs.map((run) => run[figure]));

export const whole = (value) => Math.round(value).toLocaleString('en-US');

/** The median of a figure, with its least and greatest. */
export function spreadOf(runs, figure, format = whole) {
  const values = runs.map((run) => run[figure]);
  if (!values.every(Number.isFinite)) return 'not measured';
  return `${format(median(values))} (${format(Math.min(...values))}–${format(Math.max(...values))})`;
}

export function printTable(title, header, rows) {
  const lines = [header, header.map(() => '---'), ...rows];
  const widths = header.map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  console.log(`\n${title}\n`);
  for (const line of lines)
    console.log(`| ${line.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`);
}

/** Prints rates beside that of the first contender. */
export function printRates(title, results) {
  const [baseline] = Object.keys(results);
  const rows = Object.entries(results).map(([name, runs]) => {
    const rates = runs.map(({ rate }) => rate);
    return [
      name,
      whole(median(rates)),
      `${whole(Math.min(...rates))}–${whole(Math.max(...rates))}`,
      medianOf(runs, 'nodeUs').toFixed(2),
      medianOf(runs, 'redisUs').toFixed(2),
      `${(median(rates) / medianOf(results[baseline], 'rate')).toFixed(2)}×`,
    ];
  });
  printTable(title, ['', 'rows/s', 'range', 'Node µs/row', 'Redis µs/row', `to ${baseline}`], rows);
}

export const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));

/** Runs a script, named from this folder, in a process of its own, and returns what it printed. */
export async function runScript(name, ...args) {
  const child = spawn(process.execPath, [pathOf(name), ...args.map(String)], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const [output, [code]] = await Promise.all([text(child.stdout), once(child, 'exit')]);
  if (code !== 0) throw new Error(`${name} failed`);
  return output;
}
