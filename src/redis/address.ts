import { resolve } from 'node:path';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { z } from 'zod/v4';
import type { Json } from '../json.js';
import { invalidOption, optionsObject, parseOptions } from '../options/parse-options.js';
import { type SparkOptions, translateSparkOptions } from '../options/spark-options.js';
import { Once, type Warn, warn } from '../warnings.js';
import type { CommandLimits } from './limits.js';
import {
  type CredentialsProvider,
  isClient,
  type RedisClient,
  settingsOfClient,
} from './settings/client-options.js';
import {
  type ConnectOptions,
  type NatMap,
  type Password,
  type Settings,
  settingsSchema,
} from './settings/connect-options.js';
import { parseUrl, type UrlSettings } from './settings/parse-url.js';

export type { ConnectOptions };

/** A URL, options, or a client of ioredis or node-redis whose settings are to be used. */
export type RedisLocation = string | ConnectOptions | RedisClient;

/** What every reader and writer takes. */
export interface RedisOptions {
  /** Another server than the one given to `connect`. */
  redis?: RedisLocation;
  options?: SparkOptions;
}

export interface Address extends Partial<CommandLimits> {
  readonly host: string;
  readonly port: number;
  /** A unix socket, which takes the place of `host` and `port`. */
  readonly path?: string;
  readonly family?: number;
  readonly user?: string;
  readonly password?: Password;
  /** Takes the place of `user` and `password`. */
  readonly credentials?: CredentialsProvider;
  readonly db: number;
  readonly tls: boolean | TlsOptions;
  readonly timeout: number;
  readonly sentinels?: readonly Address[];
  readonly masterName?: string;
  readonly natMap?: NatMap;
  readonly readFromReplicas?: boolean;
  readonly prefix?: string;
  readonly sharded?: boolean;
  /** Defaults for the readers and writers on this connection. */
  readonly scanCount?: number;
  readonly maxPipelineSize?: number;
}

/** Picks the address of a reader or writer, given that of the shared connection. */
export type AddressResolver = (shared: Address) => Address;

const LOCALHOST: Address = { host: 'localhost', port: 6379, db: 0, tls: false, timeout: 5000 };
const SENTINEL_PORT = 26379;

const SERVER_SETTINGS = [
  'host',
  'port',
  'user',
  'password',
  'db',
  'tls',
  'timeout',
  'sentinels',
  'masterName',
  'readFromReplicas',
];

const defined = (values: object) =>
  Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));

const once = new Once();

/** A `foreachBatch` callback names its server anew for each batch. */
const warnOnce: Warn = (code, message) => {
  if (once.isDue(message)) warn(code, message);
};

/** The settings of one server: those of its URL, overridden by the others. */
function flatten(
  where: string,
  { url, username, ...given }: Omit<Settings, 'sentinels'>,
  warn: Warn,
): UrlSettings {
  if (username !== undefined && (given.user ?? username) !== username)
    throw invalidOption(where, '"user" and "username" set the same thing differently. Keep one.');
  const { path: socketOfUrl, ...ofUrl }: UrlSettings = url === undefined ? {} : parseUrl(where, url, warn);
  const path = given.path ?? ((given.host ?? given.port) === undefined ? socketOfUrl : undefined);
  const tls =
    given.tls && typeof ofUrl.tls === 'object'
      ? { ...ofUrl.tls, ...(given.tls !== true && given.tls) }
      : given.tls;
  return {
    ...ofUrl,
    ...defined({ ...given, user: given.user ?? username, path: path && resolve(path), tls }),
  };
}

/** A sentinel has a login of its own, and unless told otherwise the TLS settings of the servers. */
function sentinelResolver(
  where: string,
  given: string | Omit<Settings, 'sentinels'>,
  warn: Warn,
): AddressResolver {
  const options = typeof given === 'string' ? { url: given } : given;
  const own = flatten(where, options, warn);
  if (own.path !== undefined)
    throw invalidOption(where, 'a sentinel needs a host and a port, but is a unix socket.');
  const saysTls =
    options.tls !== undefined || typeof own.tls === 'object' || options.url?.startsWith('redis://');
  return ({ tls, timeout, family }) => ({
    ...LOCALHOST,
    port: SENTINEL_PORT,
    timeout: Math.min(timeout, 2000),
    ...defined({ family }),
    ...own,
    tls: (!saysTls && tls) || (own.tls ?? false),
  });
}

/** Checks what names a server, and gives the function that lays it over the address that applies otherwise. */
function parseLayer(where: string, input: unknown, warn: Warn): (base: () => Address) => Address {
  if (input instanceof Promise)
    throw invalidOption(
      where,
      'it must be given a URL, options or a client, but was given a promise. Await the client first.',
    );
  const client = isClient(input) ? settingsOfClient(where, input) : undefined;
  const options = client?.options ?? (typeof input === 'string' ? { url: input } : (input ?? {}));
  const translated = translateSparkOptions(where, options, Object.keys(settingsSchema.shape));
  const { sentinels, ...given } = parseOptions(where, settingsSchema, translated);
  if ((sentinels === undefined) !== (given.masterName === undefined))
    throw invalidOption(where, '"sentinels" and "masterName" go together, but only one is given.');
  const own = { ...flatten(where, given, warn), ...defined({ credentials: client?.credentials }) };
  if (sentinels && own.path !== undefined)
    throw invalidOption(where, '"sentinels" and a unix socket each say where the server is. Keep one.');
  const resolvers = sentinels?.map((sentinel) => sentinelResolver(where, sentinel, warn));
  const namesServer = (given.url ?? given.host ?? given.port ?? given.path ?? sentinels) !== undefined;
  return (base) => {
    const { credentials, ...start } = namesServer ? LOCALHOST : base();
    const address = { ...start, ...(own.password === undefined && credentials && { credentials }), ...own };
    return resolvers ? { ...address, sentinels: resolvers.map((resolver) => resolver(address)) } : address;
  };
}

export function parseAddress(input: RedisLocation | undefined): Address {
  const fromEnvironment = () =>
    parseLayer('REDIS_URL', process.env.REDIS_URL || undefined, warn)(() => LOCALHOST);
  return parseLayer('connect', input, warn)(fromEnvironment);
}

const schemas = new WeakMap<z.ZodRawShape, z.ZodType>();

/** A `foreachBatch` callback has its options parsed in every batch, and zod takes far longer to make a schema than to use it. */
function schemaOf(shape: z.ZodRawShape): z.ZodType {
  const schema =
    schemas.get(shape) ??
    optionsObject({ ...shape, redis: z.unknown().optional(), options: z.unknown().optional() });
  schemas.set(shape, schema);
  return schema;
}

/** Checks the options of a reader or writer: `shape` is its own, and `redis` and `options` are common to all. */
export function parseRedisOptions<Shape extends z.ZodRawShape>(where: string, shape: Shape, input: unknown) {
  const schema = schemaOf(shape);
  const translated = translateSparkOptions(where, input, [...Object.keys(shape), ...SERVER_SETTINGS]);
  const isObject = typeof translated === 'object' && translated !== null;
  const entries = Object.entries(isObject ? translated : {});
  const fromBag = ([name]: [string, unknown]) =>
    SERVER_SETTINGS.includes(name) && !Object.hasOwn(input as object, name);
  const own = isObject ? Object.fromEntries(entries.filter((entry) => !fromBag(entry))) : input;
  const options = parseOptions(where, schema, own) as z.output<z.ZodObject<Shape>> & { redis?: unknown };
  const settings = entries.filter(fromBag);
  const layers = [options.redis, settings.length > 0 ? Object.fromEntries(settings) : undefined]
    .filter((layer) => layer !== undefined)
    .map((layer) => parseLayer(where, layer, warnOnce));
  const locate: AddressResolver = (shared) =>
    layers.length === 0
      ? shared
      : {
          ...defined({ prefix: shared.prefix }),
          ...layers.reduce((base, layer) => layer(() => base), shared),
        };
  return { ...options, locate };
}

/** Checkpoints store this name, so it must stay the same for an address. */
export function describeAddress({ host, port, path, db, masterName }: Address): string {
  return `${masterName ?? path ?? `${host}:${port}`}${db === 0 ? '' : `/${db}`}`;
}

/** Another server of the same deployment, which takes the same login. */
export function nodeAddress(
  { sentinels, masterName, path, ...address }: Address,
  host: string,
  port: number,
): Address {
  return { ...address, host, port };
}

/** The options that find a server again. They hold no secret. */
export function publicOptions({ host, port, path, db, tls, sentinels, masterName }: Address): {
  [option: string]: Json;
} {
  const server: Record<string, Json> = path === undefined ? { host, port } : { path };
  const place: Record<string, Json> = sentinels
    ? { sentinels: sentinels.map(({ host, port }) => ({ host, port })), masterName: masterName ?? '' }
    : server;
  return { ...place, db, tls: tls !== false };
}
