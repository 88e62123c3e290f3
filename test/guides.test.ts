// Follows the tutorial and the recipes. Those for PostgreSQL and NestJS are in test/postgres and test/consumers.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { node, ROOT } from './support/child.js';
import { followGuide } from './support/guides.js';
import { useRedis } from './support/harness.js';

const t = useRedis();
const follow = (page, edit?) => followGuide(`docs/${page}.md`, { REDIS_URL: t.server.url }, edit);
const millrace = (...args) =>
  node([join(ROOT, 'dist/cli/main.js'), ...args], { env: { REDIS_URL: t.server.url } }).ended;
const SUCCESS = { code: 0, stderr: '' };

it('tutorial', async () => {
  const { run } = follow('tutorial', (code) =>
    code.replace('setTimeout(50)', 'setTimeout(10)').replace('4040', '0'),
  );
  expect(await run('send.ts').ended).toMatchObject(SUCCESS);
  const reader = run('read.ts');
  await reader.prints('Batch 0, rows: 200');
  const sender = run('send.ts');
  await reader.prints('Batch 5,');
  reader.kill('SIGKILL');
  await reader.ended;
  run('read.ts');
  await sender.ended;
  await expect.poll(() => t.client.xlen('visits')).toBe(400);

  const counter = run('count.ts');
  await counter.prints('The dashboard is at');
  const total = async () =>
    Object.values(await t.hashes('minutes')).reduce((sum, { clicks }) => sum + Number(clicks), 0);
  await expect.poll(total).toBe(400);
  expect((await fetch(/http\S+/.exec(counter.stdout)[0])).status).toBe(200);
  counter.kill('SIGINT');
  expect(await counter.ended).toMatchObject(SUCCESS);
  expect(await run('--test', 'per-minute.test.ts').ended).toMatchObject(SUCCESS);
});

it('call a flaky API', async () => {
  const { run } = follow('recipes/call-a-flaky-api');
  await run('service.ts').prints('listening');
  expect(await run('score.ts').ended).toMatchObject({ code: 0, stdout: expect.stringContaining('o2') });
  expect(await t.hashes('scored')).toEqual({ 'scored:o1': { risk: '0.2' }, 'scored:o2': { risk: '0.2' } });
  expect((await millrace('dead-letters', 'show', 'unscored:failed')).stdout).toContain('answered 503');
});

it('keep a cache in step', async () => {
  expect(await follow('recipes/keep-a-cache-in-step').run('cache.ts').ended).toMatchObject(SUCCESS);
  expect(await t.hashes('customers')).toEqual({ 'customers:1': { _op: 'u', name: 'Ada L.' } });
});

it('serve a leaderboard', async () => {
  await follow('recipes/serve-a-leaderboard').run('leaderboard.ts').prints('The leaderboard is at');
  expect(await (await fetch('http://127.0.0.1:8098')).json()).toEqual([
    { rank: 1, player: 'ada', points: 75 },
    { rank: 2, player: 'bo', points: 50 },
    { rank: 3, player: 'di', points: 20 },
  ]);
});

it('deploy a change', async () => {
  const { run, directory } = follow('recipes/deploy-a-change');
  const pay = () => t.client.xadd('payments', '*', 'customer', 'ada', 'cents', 250);
  const old = run('payments.ts');
  await old.prints('is running');
  await pay();
  await expect.poll(() => t.client.hgetall('paid:ada')).toEqual({ payments: '1' });

  const file = join(directory, 'payments.ts');
  writeFileSync(
    file,
    readFileSync(file, 'utf8')
      .replace('count,', 'count, sum,')
      .replace('count()', "count(), cents: sum('cents')"),
  );
  const next = run('payments.ts');
  await next.prints('is standby');
  old.kill('SIGTERM');
  expect(await old.ended).toMatchObject(SUCCESS);
  await pay();
  await expect.poll(() => t.client.hgetall('paid:ada')).toEqual({ payments: '2', cents: '250' });
  await next.prints('Warning');
  next.kill('SIGTERM');
  await next.ended;
  expect((await millrace('checkpoint', 'rewind', 'redis://#payments', '--to', '1')).code).toBe(0);
});
