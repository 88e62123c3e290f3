import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { z } from 'zod/v4';
import { type Duration, delay } from '../../options/duration.js';
import { callback, flag, nonEmptyText, optionsObject, positiveInteger } from '../../options/parse-options.js';
import type { SparkOptions } from '../../options/spark-options.js';

export type Password = string | (() => string | Promise<string>);

export interface HostAndPort {
  host: string;
  port: number;
}

export type NatMap =
  Readonly<Record<string, HostAndPort>> | ((announced: string) => HostAndPort | null | undefined);

/** Where a Redis server is. Each setting overrides the same part of `url`. */
export interface ConnectOptions {
  /** `redis://user:password@host:port/db`, `rediss://` for TLS, or `unix:///path`. */
  url?: string;
  host?: string;
  port?: number;
  /** A unix socket, in place of `host` and `port`. */
  path?: string;
  /** The IP version that `host` is looked up for: 4, 6, or 0 for either. Default: 0. */
  family?: number;
  user?: string;
  /** Another name for `user`. */
  username?: string;
  /** A function is called for each new connection, so it can give a token that expires. */
  password?: Password;
  db?: number;
  /** `true`, or the options of Node's `tls.connect`. */
  tls?: boolean | TlsOptions;
  /** How long the server may stay silent before the connection counts as lost. Default: 5 seconds. */
  timeout?: Duration;
  /** Sentinels that know the primary: each `host:port`, a URL with the sentinel's own login, or options. */
  sentinels?: readonly (
    | string
    | Pick<ConnectOptions, 'host' | 'port' | 'family' | 'user' | 'username' | 'password' | 'tls'>
  )[];
  /** The name under which the sentinels watch the primary. */
  masterName?: string;
  /** Where to reach each `host:port` that a cluster or the sentinels announce, if that differs. */
  natMap?: NatMap;
  /** On a cluster or with sentinels, reads tables and key structures from replicas, which may be behind. */
  readFromReplicas?: boolean;
  /** What the names of Millrace's own keys begin with. Default: `millrace`. */
  prefix?: string;
  /** Says that the address hides several shards. By default Millrace finds that out from a CROSSSLOT reply. */
  sharded?: boolean;
  /** The most arguments of one command. Default: 3,999. */
  maxArguments?: number;
  /** The most bytes of one command. Default: 1,000,000. */
  maxCommandBytes?: number;
  /** About how many bytes of replies a connection asks for at a time. Default: 2,000,000. */
  maxReplyBytes?: number;
  options?: SparkOptions;
}

const port = z.int('a port number').min(1).max(65535);

export const hostAndPort = z.object({ host: nonEmptyText, port }, 'an object with a host and a port');

const server = optionsObject({
  url: z.string('a redis://, rediss:// or unix:// URL'),
  host: nonEmptyText,
  port,
  family: z.literal([0, 4, 6], '0, 4 or 6'),
  user: z.string('text'),
  username: z.string('text'),
  password: z.custom<Password>(
    (value) => typeof value === 'string' || typeof value === 'function',
    'text or a function that gives text',
  ),
  db: z.int('a database number').min(0),
  tls: z.custom<boolean | TlsOptions>(
    (value) => typeof value === 'boolean' || (typeof value === 'object' && value !== null),
    'true, false or TLS options',
  ),
}).partial();

const byteLimit = z.int('a number of bytes from 16384 up').min(16_384);

export const settingsSchema = optionsObject({
  ...server.shape,
  path: nonEmptyText,
  timeout: delay(1),
  sentinels: z
    .array(
      z.union([nonEmptyText, server.omit({ db: true })], '"host:port", a URL or options'),
      'a list of sentinels',
    )
    .min(1),
  masterName: nonEmptyText,
  natMap: z.union(
    [
      callback<Extract<NatMap, CallableFunction>>(),
      z.record(z.string().regex(/:\d+$/, 'named as "host:port"'), hostAndPort),
    ],
    'a function, or an object such as { "10.0.0.1:6379": { host: "localhost", port: 7001 } },',
  ),
  readFromReplicas: flag,
  prefix: z
    .string('text without braces')
    .regex(/^[^{}]+$/)
    .transform((text) => text.replace(/:$/, '')),
  sharded: flag,
  maxArguments: z.int('a whole number from 100 up').min(100),
  maxCommandBytes: byteLimit,
  maxReplyBytes: byteLimit,
  scanCount: positiveInteger,
  maxPipelineSize: positiveInteger,
}).partial();

/** Options that have been checked. */
export type Settings = z.output<typeof settingsSchema>;
