// npm run test:servers -- [program…]
// Runs the tests of topologies and workers on conda-forge's builds of Redis and Valkey, or on the programs that are named.
// Kvrocks is expected to be refused at the start, and has a test of its own.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, join, resolve } from 'node:path';
import { onPath } from '../dist/testing/find-server.js';
import { fromCondaForge } from './conda-forge.js';

const PACKAGES = ['redis-server=6.2', 'redis-server=7', 'redis-server=8', 'valkey-server', 'kvrocks'];
const SUITES = [
  'test/topologies',
  'test/workers',
  'test/engine/kill',
  'test/table/round-trip',
  'test/keys/structures',
  'test/services/start-check',
  'test/services/doctor',
];
const NO_MICROMAMBA = `The servers come from conda-forge, and micromamba is not on PATH. Do one of these:
- Install it (https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html), and run this again.
- Name servers that you have: npm run test:servers -- /usr/bin/redis-server /opt/valkey/bin/valkey-server`;

function outputOf(command, args) {
  const { status, stdout, stderr, error } = spawnSync(command, args, { encoding: 'utf8' });
  if (status !== 0) throw new Error(error?.message ?? (stderr.trim() || `${command} ended with ${status}`));
  return stdout;
}

function installed(spec) {
  const program = fromCondaForge(spec);
  if (program) return program;
  console.error(NO_MICROMAMBA);
  process.exit(2);
}

function testKvrocks(program) {
  const version = /version (\S+)/.exec(outputOf(program, ['--version']))?.[1];
  const { status } = spawnSync('npx', ['vitest', 'run', 'test/services/kvrocks'], {
    stdio: 'inherit',
    env: { ...process.env, KVROCKS: program },
  });
  return { passed: status === 0, text: `${version} ${status === 0 ? 'was refused, as expected' : 'FAILED'}` };
}

/** The tests take the first redis-server on PATH. */
function test(program) {
  if (basename(program) === 'kvrocks') return testKvrocks(program);
  const version = /v=(\S+)/.exec(outputOf(program, ['--version']))?.[1];
  if (!version) throw new Error('it does not answer --version as a server does');
  const bin = mkdtempSync(join(tmpdir(), 'millrace-server-'));
  symlinkSync(program, join(bin, 'redis-server'));
  const { status } = spawnSync('npx', ['vitest', 'run', ...SUITES], {
    stdio: 'inherit',
    env: { ...process.env, PATH: bin + delimiter + process.env.PATH },
  });
  rmSync(bin, { recursive: true });
  return { passed: status === 0, text: `${version} ${status === 0 ? 'passed' : 'FAILED'}` };
}

const programAt = (name) => (basename(name) === name && onPath(name)) || resolve(name);

const named = process.argv.slice(2);
const outcomes = (named.length > 0 ? named : PACKAGES).map((name) => {
  try {
    return { name, ...test(named.length > 0 ? programAt(name) : installed(name)) };
  } catch (error) {
    return { name, passed: false, text: `NOT RUN: ${error.message}` };
  }
});
console.log(`\n${outcomes.map(({ name, text }) => `${name}: ${text}`).join('\n')}`);
if (!outcomes.every(({ passed }) => passed)) process.exitCode = 1;
