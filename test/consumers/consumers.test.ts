// Installs the packed tarball into small projects outside the checkout, and runs a job in each.
import { exec } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { fromCondaForge } from '../../scripts/conda-forge.js';
import { node, ROOT } from '../support/child.js';
import { saveGuide } from '../support/guides.js';
import { scratch, useRedis } from '../support/harness.js';

vi.setConfig({ testTimeout: 600_000, hookTimeout: 600_000 });

const t = useRedis();
const home = mkdtempSync(join(tmpdir(), 'millrace-consumers-'));
const tarball = join(home, 'millrace.tgz');
const tools = join(home, 'tools');
const tool = (name) => join(tools, 'node_modules/.bin', name);

/** Rejects unless the command exits with 0. The variables of this npm script would point npm at the checkout. */
async function sh(cwd, command) {
  const own = Object.entries(process.env).filter(
    ([name]) => !/^(npm_(config_(local_)?prefix|package|lifecycle)|NODE_PATH|VITEST)/.test(name),
  );
  const env = { ...Object.fromEntries(own), REDIS_URL: t.server?.url };
  return promisify(exec)(command, { cwd, env }).catch(({ message, stdout }) => {
    throw new Error(`${message}\n${stdout}`);
  });
}

async function project(name, packages, install = 'npm install --no-audit --no-fund') {
  const directory = join(home, name);
  cpSync(join(import.meta.dirname, 'app'), directory, { recursive: true });
  writeFileSync(join(directory, 'package.json'), JSON.stringify({ name, private: true }));
  await sh(directory, `${install} ${tarball} rxjs ${packages}`);
  return directory;
}

const TYPESCRIPT = 'typescript@5 @types/node@20';
const compile = (directory, flags, file = 'main.ts') =>
  sh(directory, `npx tsc --strict --target es2022 ${flags} ${file}`);
const finishes = async (directory, command) => expect((await sh(directory, command)).stdout).toBe('done\n');

beforeAll(async () => {
  const { stdout } = await sh(ROOT, `npm pack --silent --pack-destination ${home}`);
  cpSync(join(home, stdout.trim()), tarball);
  mkdirSync(tools);
  writeFileSync(join(tools, 'package.json'), '{}');
  await sh(tools, 'npm install --no-audit --no-fund publint @arethetypeswrong/cli pnpm bun esbuild');
});
afterAll(() => rmSync(home, { recursive: true, force: true }));

it('passes publint and attw', async () => {
  expect((await sh(home, `${tool('publint')} run --strict ${tarball}`)).stdout).toContain('All good');
  expect((await sh(home, `${tool('attw')} ${tarball}`)).stdout).toContain('No problems found');
});

describe('a CommonJS project with TypeScript 5', () => {
  let directory: string;
  beforeAll(async () => {
    directory = await project('commonjs', `zod ${TYPESCRIPT} jest ts-jest @types/jest`);
    await compile(directory, '--module node16 --types node --outDir node16');
  });

  it('compiles and runs under module commonjs', async () => {
    await compile(directory, '--module commonjs --esModuleInterop --types node --outDir commonjs');
    await finishes(directory, 'node commonjs/main.js');
  });

  it('runs its tests with Jest and ts-jest', async () => {
    const compilerOptions = { strict: true, target: 'es2022', module: 'commonjs', esModuleInterop: true };
    writeFileSync(join(directory, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    const { stderr } = await sh(directory, 'npx jest --preset ts-jest job.spec.ts');
    expect(stderr).toMatch(/Tests: +10 passed, 10 total/);
    expect(stderr).not.toContain('did not exit');
  });

  it.each([20, 22, 24])(
    'runs under module node16 on Node %i, and mixes import with require',
    async (version) => {
      const program = process.version.startsWith(`v${version}.`)
        ? process.execPath
        : fromCondaForge(`nodejs=${version}`, 'node');
      expect(program, 'Other versions of Node come from conda-forge. Put micromamba on PATH.').toBeDefined();
      for (const file of ['node16/main.js', 'both.mjs']) await finishes(directory, `${program} ${file}`);
    },
  );

  it('runs on Bun', async () => {
    for (const file of ['main.ts', 'both.mjs']) await finishes(directory, `${tool('bun')} ${file}`);
  });

  const banner = /--banner:js=.*/.exec(readFileSync(join(ROOT, 'docs/installing.md'), 'utf8'))[0];
  it.each([
    ['job.cjs', ''],
    ['job.mjs', `--format=esm ${banner}`],
  ])('bundles into %s, which runs with no node_modules', async (file, flags) => {
    const alone = scratch();
    const { stderr } = await sh(
      directory,
      `${tool('esbuild')} main.ts --bundle --platform=node ${flags} --outfile=${alone}/${file}`,
    );
    expect(stderr).not.toContain('WARNING');
    await finishes(alone, `node ${file}`);
  });

  it('runs SQL from a bundle beside DuckDB, and says what is missing without it', async () => {
    const code =
      "require('millrace').connect().sql('SELECT 1').then(() => console.log('done'), (error) => console.log(error.message))";
    writeFileSync(join(directory, 'sql.js'), code);
    await sh(directory, `${tool('esbuild')} sql.js --bundle --platform=node --outfile=sql.cjs`);
    await finishes(directory, 'node sql.cjs');
    const alone = scratch();
    cpSync(join(directory, 'sql.cjs'), join(alone, 'sql.cjs'));
    expect((await sh(alone, 'node sql.cjs')).stdout).toMatch(/npm install @duckdb\/node-api.*external/);
  });

  it('runs the demo and an example that the package ships', async () => {
    await sh(directory, 'npx millrace demo');
    cpSync(join(directory, 'node_modules/millrace/examples/leaderboard.ts'), join(directory, 'example.mts'));
    expect((await sh(directory, `${tool('bun')} example.mts`)).stdout).toContain('ada');
  });

  it('gets a working project from millrace init', async () => {
    const job = join(scratch(), 'My Job');
    await sh(directory, `npx millrace init "${job}"`);
    await expect(sh(directory, `npx millrace init "${job}"`)).rejects.toThrow('overwrites nothing');
    await sh(job, 'npm install --no-audit --no-fund && npm run typecheck && npm test && npm run produce');
    const running = node(['--import', 'tsx', 'src/job.ts'], { cwd: job, env: { REDIS_URL: t.server.url } });
    await expect
      .poll(() => t.hashes('totals'))
      .toMatchObject({ 'totals:ada': { orders: '4' }, 'totals:bo': { orders: '6' } });
    running.kill('SIGTERM');
    expect(await running.ended).toMatchObject({
      code: 0,
      stderr: '',
      stdout: expect.stringContaining('Stopped.'),
    });

    await sh(directory, 'npx millrace init');
    await compile(directory, '--module node16 --types node --outDir init', 'src/*.ts');
    await sh(directory, 'node --test init/totals.test.js');
  });
});

it('runs in NestJS, started and stopped by its lifecycle hooks', async () => {
  const directory = await project(
    'nest',
    `zod ${TYPESCRIPT} @nestjs/core@11 @nestjs/common@11 reflect-metadata`,
  );
  saveGuide('docs/recipes/run-in-nestjs.md', directory);
  await compile(
    directory,
    '--module commonjs --skipLibCheck --experimentalDecorators --emitDecoratorMetadata --outDir dist',
  );
  const app = node(['dist/main.js'], { cwd: directory, env: { REDIS_URL: t.server.url } });
  await app.prints('Reading orders.');
  await t.client.xadd('orders', '*', 'data', '{"id":"a1","total":120}');
  await expect.poll(() => t.client.hgetall('order:a1')).toEqual({ total: '120' });
  app.kill('SIGTERM');
  expect(await app.ended).toMatchObject({
    stderr: '',
    stdout: expect.stringContaining('Stopped reading orders.'),
  });
  expect(await t.pending('orders', 'nest')).toBe(0);
});

it('runs in a project on zod 3.25', async () => {
  const directory = await project('zod-3', `zod@3.25 ${TYPESCRIPT}`);
  await compile(directory, '--module node16 --outDir dist');
  await finishes(directory, 'node dist/main.js');
});

it('installs with pnpm', async () => {
  const directory = await project('pnpm', `zod ${TYPESCRIPT}`, `${tool('pnpm')} add`);
  await sh(directory, `${tool('pnpm')} install`);
  await compile(directory, '--module node16 --outDir dist');
  await finishes(directory, 'node dist/main.js');
});
