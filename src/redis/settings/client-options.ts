import { invalidOption } from '../../options/parse-options.js';
import { show } from '../../show.js';

/** A client of ioredis or node-redis. Its shape stands for it, so that neither package's types are needed. */
export interface RedisClient {
  sendCommand(...args: never[]): unknown;
  duplicate(...args: never[]): unknown;
}

export interface Login {
  readonly username?: string;
  readonly password?: string;
}

/** node-redis's source of logins. Unlike a password function, it also names the user. */
export type CredentialsProvider =
  | { readonly type: 'async-credentials-provider'; credentials(): Promise<Login> }
  | {
      readonly type: 'streaming-credentials-provider';
      subscribe(listener: { onNext(): void; onError(): void }): Promise<[Login, { dispose(): void }]>;
    };

/** `options` are those of `connect`, and are yet to be checked. */
interface ClientSettings {
  readonly options: Fields;
  readonly credentials?: CredentialsProvider;
}

type Fields = Readonly<Record<string, unknown>>;

const fieldsOf = (value: unknown) => (typeof value === 'object' && value !== null ? value : {}) as Fields;
const firstOf = (list: unknown): unknown => (Array.isArray(list) ? list[0] : undefined);
const numberOf = (value: unknown) => (typeof value === 'string' ? Number(value) : value);

/** Clients keep null or empty text for what is not set. */
const whereSet = (fields: Fields): Fields =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => (value ?? '') !== ''));

export const isClient = (value: unknown): value is RedisClient =>
  typeof fieldsOf(value).sendCommand === 'function';

function refuseKeyPrefix(where: string, keyPrefix: unknown): void {
  if (String(keyPrefix ?? '') === '') return;
  throw invalidOption(
    where,
    `the client has the keyPrefix ${show(String(keyPrefix))}. Millrace opens connections of its own and would not add it, so it would use other keys than the client does. Pass a client without a keyPrefix, or a URL, and write the prefix in the names of your streams and tables.`,
  );
}

function unreadable(where: string, kind: string) {
  return invalidOption(where, `${kind} does not show where its server is. Pass a URL or options instead.`);
}

const ioredisTls = (tls: unknown) => (typeof tls === 'object' && tls !== null ? { ...tls } : Boolean(tls));

function ioredisServer(where: string, client: Fields): Fields {
  const options = fieldsOf(client.options);
  const { host, port, path, family, username, password, tls, sentinels } = options;
  refuseKeyPrefix(where, options.keyPrefix);
  if (options.Connector) throw unreadable(where, 'an ioredis client with a Connector of its own');
  const common = {
    family,
    username,
    password,
    db: numberOf(fieldsOf(client.condition).select ?? options.db),
  };
  if (!Array.isArray(sentinels)) return { ...common, host, port, path, tls: ioredisTls(tls) };
  return {
    ...common,
    tls: ioredisTls(options.enableTLSForSentinelMode && tls),
    masterName: options.name,
    natMap: options.natMap,
    sentinels: sentinels.map(fieldsOf).map((sentinel) =>
      whereSet({
        host: sentinel.host,
        port: numberOf(sentinel.port),
        family: sentinel.family ?? family,
        username: options.sentinelUsername,
        password: options.sentinelPassword,
        tls: ioredisTls(options.sentinelTLS),
      }),
    ),
  };
}

function ioredisCluster(where: string, client: Fields): Fields {
  const { keyPrefix, natMap, redisOptions } = fieldsOf(client.options);
  const node = firstOf(client.startupNodes);
  const shared = fieldsOf(redisOptions);
  const { host = 'localhost', port, family, username, password, tls } = { ...shared, ...fieldsOf(node) };
  refuseKeyPrefix(where, keyPrefix || shared.keyPrefix);
  if (node === undefined) throw unreadable(where, 'a cluster client without startup nodes');
  const place =
    typeof node === 'object'
      ? { host, port: numberOf(port) }
      : /^\d+$/.test(String(node))
        ? { port: Number(node) }
        : { url: node };
  return { ...place, family, username, password, natMap, tls: tls ? ioredisTls(tls) : undefined };
}

/** node-redis mixes these with the options of `tls.connect`. */
const NOT_FOR_TLS =
  /^(host|port|path|family|tls|signal|onread|noDelay|keepAlive\w*|\w*[tT]imeout|reconnectStrategy)$/;

function nodeRedisServer({
  url,
  socket,
  username,
  password,
  database,
  credentialsProvider,
}: Fields): ClientSettings {
  const { host, port, path, family, tls } = fieldsOf(socket);
  const tlsOptions = Object.entries(fieldsOf(socket)).filter(([name]) => !NOT_FOR_TLS.test(name));
  const hasTls = tls === true || String(url).startsWith('rediss:');
  const place = url && !host && !path ? { url } : { host: host ?? 'localhost', port: numberOf(port), path };
  return {
    options: {
      ...place,
      family,
      username,
      password,
      db: database,
      tls: hasTls && Object.fromEntries(tlsOptions),
    },
    // node-redis makes a provider of a fixed password too.
    credentials: password ? undefined : (credentialsProvider as CredentialsProvider | undefined),
  };
}

function nodeRedisCluster(
  where: string,
  { rootNodes, defaults, nodeAddressMap, keyPrefix }: Fields,
): ClientSettings {
  const [shared, node] = [fieldsOf(defaults), fieldsOf(firstOf(rootNodes))];
  refuseKeyPrefix(where, keyPrefix ?? shared.keyPrefix);
  if (firstOf(rootNodes) === undefined) throw unreadable(where, 'a cluster client without root nodes');
  const socket = { ...fieldsOf(shared.socket), ...fieldsOf(node.socket) };
  const { options, credentials } = nodeRedisServer({ ...shared, ...node, socket });
  return { options: { ...options, natMap: nodeAddressMap }, credentials };
}

function read(where: string, client: Fields): ClientSettings {
  if (typeof client.defineCommand === 'function')
    return { options: client.isCluster ? ioredisCluster(where, client) : ioredisServer(where, client) };
  const clusterOptions = fieldsOf(client._options);
  if ('rootNodes' in clusterOptions) return nodeRedisCluster(where, clusterOptions);
  if (!('options' in client))
    throw unreadable(where, 'this kind of client, such as a pool or a Sentinel client of node-redis,');
  refuseKeyPrefix(where, fieldsOf(client.options).keyPrefix);
  return nodeRedisServer(fieldsOf(client.options));
}

/** Reads a client's address, login and TLS settings. It calls no method of the client, and changes nothing in it. */
export function settingsOfClient(where: string, client: RedisClient): ClientSettings {
  const { options, credentials } = read(where, fieldsOf(client));
  return { options: whereSet(options), credentials };
}
