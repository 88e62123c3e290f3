import { randomUUID } from 'node:crypto';
import dns from 'node:dns';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { Cluster, Redis } from 'ioredis';
import { connect, inspectCheckpoint, rewindCheckpoint, toMemory, toStream } from 'millrace';
import { createClient, createClientPool, createCluster, createSentinel } from 'redis';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { describeAddress, parseAddress, publicOptions } from '../../src/redis/address.js';
import {
  anotherRedis,
  collectOnce,
  failureOf,
  millAt,
  numbers,
  runOnce,
  scratch,
  useRedis,
} from '../support/harness.js';

const t = useRedis();
const refusalOf = (where) => failureOf((async () => connect(where))());
const read = async (where) =>
  numbers(
    await collectOnce(millAt(where).readStream({ keys: 's', group: randomUUID(), startAt: 'earliest' })),
  );

describe('a URL', () => {
  it.each([
    ['redis://default:p@redis.railway.internal:6379?family=0', { family: 0, password: 'p' }],
    ['rediss://:p@h:6380/0?ssl_cert_reqs=CERT_REQUIRED', { tls: true, port: 6380 }],
    ['redis://h?ssl=True&db=3&username=u&password=p%26', { tls: true, db: 3, user: 'u', password: 'p&' }],
    [
      'valkeys://h?socket_timeout=2.5&health_check_interval=30&decode_responses=True',
      { tls: true, timeout: 2500 },
    ],
    [
      'h:6380,password=a+b/c=,ssl=True,abortConnect=False',
      { host: 'h', port: 6380, password: 'a+b/c=', tls: true },
    ],
    ['unix://u:p@/run/my%20redis.sock?db=2', { path: '/run/my redis.sock', user: 'u', password: 'p', db: 2 }],
    ['/2', { host: 'localhost', db: 2 }],
    [
      'redis://h?sharded=true&maxArguments=500&maxCommandBytes=20000&maxReplyBytes=30000&timeout=10s',
      { sharded: true, maxArguments: 500, maxCommandBytes: 20_000, maxReplyBytes: 30_000, timeout: 10_000 },
    ],
  ])('reads %s', (url, address) => {
    expect(parseAddress(url)).toMatchObject(address);
    expect(t.warnings).toEqual([]);
  });

  it.each([
    ['redis://:hunter2@h?keyPrefix=a', 'unknown parameter "keyPrefix"'],
    ['redis://:hunter2@h?family=5', '"family" must be 0, 4 or 6 but is "5"'],
    ['redis://h?maxArguments=3', 'from 100 up'],
    ['redis://h?timeout=5', 'with a unit'],
    ['rediss://h?ssl_cert_reqs=maybe', 'none, optional or required'],
    ['rediss://h?ssl_ca_certs=/no/such.pem', 'ENOENT'],
    ['rediss://h?ssl=false', 'Keep one'],
    ['redis://user:12?hunter2=x@h', 'Percent-encode'],
    ['redis://h?password=a&hunter2', 'Percent-encode'],
    [{ user: 'a', username: 'b' }, 'Keep one'],
    [{ natMap: { '10.0.0.1:6379': 'h:1' } }, 'natMap'],
    [{ path: '/r.sock', sentinels: ['h'], masterName: 'm' }, 'Keep one'],
  ])('refuses %j', async (where, text) => {
    const error = await refusalOf(where);
    expect(error).toMatchObject({ code: 'INVALID_OPTION', message: expect.stringContaining(text) });
    expect(inspect(error)).not.toContain('hunter2');
  });

  it.each([4, 6])('looks the host up in the family that it names: %i', async (family) => {
    const asked = new Set();
    vi.spyOn(dns, 'lookup').mockImplementation((host, options, answer) => {
      if (host === 'redis.test') asked.add(options.family);
      const found = { address: '127.0.0.1', family: 4 };
      process.nextTick(answer, null, ...(options.all ? [[found]] : [found.address, found.family]));
    });
    await t.add('s', [1]);
    expect(await read(`redis://redis.test:${t.server.port}?family=${family}`)).toEqual([1]);
    expect([...asked]).toEqual([family]);
  });

  it('warns once that parameters for TLS do not turn it on', async () => {
    const redis = `${t.server.url}?ssl_cert_reqs=none`;
    for (const n of [1, 2]) await t.mill.frame([{ n }]).writeTo(toStream({ key: 's', redis }));
    expect(t.warnings).toEqual([expect.stringContaining('does not turn TLS on')]);
  });

  it('leaves its parameters out of the names that checkpoints store', () => {
    const address = parseAddress('rediss://u:p@h:7000/2?family=6&sharded=true');
    expect(describeAddress(address)).toBe('h:7000/2');
    expect(publicOptions(address)).toEqual({ host: 'h', port: 7000, db: 2, tls: true });
  });
});

it('runs on a unix socket, which a rewind finds again', async () => {
  const path = join(scratch(), 'redis.sock');
  const { client } = await anotherRedis({ args: ['--unixsocket', path] });
  await client.xadd('s', '1-0', 'n', 1);
  const clients = [new Redis(path, { lazyConnect: true }), createClient({ socket: { path } })];
  for (const where of [path, `unix://${path}`, ...clients]) expect(await read(where)).toEqual([1]);
  for (const checkpoint of [scratch(), `unix://${path}?db=1#c`]) {
    const stream = millAt({ path }).readStream({ keys: 's', group: randomUUID(), startAt: 'earliest' });
    await runOnce(stream, toMemory(), { checkpoint });
    await rewindCheckpoint(checkpoint, { toBatch: 0 });
    expect(numbers(await collectOnce(stream, { checkpoint }))).toEqual([1]);
  }
});

describe('a client', () => {
  it('lends its address, login and database, and is left as it was', async () => {
    await t.client.acl('SETUSER', 'jobs', 'reset', 'on', '>hunter2', '~*', '+@all');
    const url = `redis://jobs:hunter2@127.0.0.1:${t.server.port}/3`;
    const ioredis = new Redis(url, { protocol: 2 });
    const nodeRedis = await createClient({ url }).connect();
    onTestFinished(() => void [ioredis.disconnect(), nodeRedis.destroy()]);
    await ioredis.xadd('s', '1-0', 'n', 1);
    for (const client of [ioredis, nodeRedis]) {
      const before = inspect(client.options, { depth: 5 });
      const mill = connect(client);
      const stream = t.stream({ redis: client, group: randomUUID() });
      await runOnce(mill.readStream({ keys: 's' }), toMemory(), { checkpoint: 'redis://#c' });
      await mill.close();
      expect(numbers(await collectOnce(stream))).toEqual([1]);
      expect((await inspectCheckpoint('redis://#c', { redis: client })).location).toContain('/3');
      expect(inspect([mill, stream], { depth: 20, showHidden: true })).not.toContain('hunter2');
      expect([await client.ping(), inspect(client.options, { depth: 5 })]).toEqual(['PONG', before]);
    }
    await ioredis.select(4);
    expect(parseAddress(ioredis).db).toBe(4);
  });

  it("logs in through node-redis's credentials providers", async () => {
    await t.client.acl('SETUSER', 'jobs', 'reset', 'on', '>token', '~*', '+@all');
    const login = { username: 'jobs', password: 'token' };
    let subscriptions = 0;
    const subscribe = async () => {
      subscriptions++;
      return [login, { dispose: () => subscriptions-- }];
    };
    for (const credentialsProvider of [
      { type: 'async-credentials-provider', credentials: async () => login },
      { type: 'streaming-credentials-provider', subscribe },
    ]) {
      await t.client.client('KILL', 'USER', 'jobs');
      await read(createClient({ url: t.server.url, credentialsProvider }));
      expect(await t.client.client('LIST')).toContain('user=jobs');
    }
    expect(subscriptions).toBe(0);
  });

  it.each([
    ['keyPrefix "app:"', () => new Redis({ keyPrefix: 'app:', lazyConnect: true })],
    [
      'keyPrefix "app:"',
      () => new Cluster([7000], { redisOptions: { keyPrefix: 'app:' }, lazyConnect: true }),
    ],
    ['keyPrefix "app:"', () => createClient({ keyPrefix: 'app:' })],
    ['keyPrefix "app:"', () => createCluster({ rootNodes: [{}], keyPrefix: 'app:' })],
    ['Pass a URL', () => createClientPool()],
    ['Pass a URL', () => createSentinel({ name: 'm', sentinelRootNodes: [{ host: 'h', port: 1 }] })],
  ])('is refused with the reason: %s', async (text, client) => {
    expect(await refusalOf(client())).toMatchObject({
      code: 'INVALID_OPTION',
      message: expect.stringContaining(text),
    });
  });
});
