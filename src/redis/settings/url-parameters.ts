import { readFileSync } from 'node:fs';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { systemCode } from '../../errors.js';
import { invalidOption } from '../../options/parse-options.js';
import { asBoolean, asInteger, asText, type FromText, sameOption } from '../../options/text-options.js';
import { show } from '../../show.js';
import { type Settings, settingsSchema } from './connect-options.js';

/** What the parameters of a URL say. `tlsOptions` count only if the connection has TLS. */
export interface Parameters {
  readonly settings: Settings;
  readonly tlsOptions: TlsOptions;
}

/** It throws an Error whose message says what is expected. */
type Reader = (text: string) => Partial<Parameters>;

const setting =
  (name: keyof Settings, convert: FromText): Reader =>
  (text) => {
    const result = settingsSchema.safeParse({ [name]: convert(text) });
    if (!result.success) throw new Error(result.error.issues[0]?.message);
    return { settings: result.data };
  };

function isTrue(text: string): boolean {
  if (!/^(true|false|yes|no|1|0)$/i.test(text)) throw new Error('true or false');
  return /^(true|yes|1)$/i.test(text);
}

const pemFile =
  (name: 'ca' | 'cert' | 'key'): Reader =>
  (path) => {
    try {
      return { tlsOptions: { [name]: readFileSync(path) } };
    } catch (error) {
      throw new Error(`a file that can be read (${systemCode(error)})`);
    }
  };

const verifying = (verifies: boolean) => ({ tlsOptions: verifies ? {} : { rejectUnauthorized: false } });
const anyName = () => undefined;

function certificateRequirement(text: string) {
  const [, level] = /^(?:(?:ssl\.)?cert_)?(none|optional|required)$/i.exec(text) ?? [];
  if (level === undefined) throw new Error('none, optional or required');
  return verifying(!sameOption(level, 'none'));
}

function timeoutWithUnit(text: string) {
  if (!/[a-z]/i.test(text)) throw new Error('a duration with a unit, such as 10s,');
  return setting('timeout', asText)(text);
}

function timeoutInSeconds(text: string) {
  if (!(Number(text) > 0)) throw new Error('a number of seconds above 0');
  return setting('timeout', asText)(`${text}s`);
}

const READERS: Record<string, Reader> = {
  family: setting('family', asInteger),
  db: setting('db', asInteger),
  user: setting('user', asText),
  username: setting('user', asText),
  password: setting('password', asText),
  ssl: setting('tls', isTrue),
  tls: setting('tls', isTrue),
  ssl_cert_reqs: certificateRequirement,
  rejectUnauthorized: (text) => verifying(isTrue(text)),
  skip_verify: (text) => verifying(!isTrue(text)),
  ssl_check_hostname: (text) => ({ tlsOptions: isTrue(text) ? {} : { checkServerIdentity: anyName } }),
  ssl_ca_certs: pemFile('ca'),
  ssl_certfile: pemFile('cert'),
  ssl_keyfile: pemFile('key'),
  timeout: timeoutWithUnit,
  socket_timeout: timeoutInSeconds,
  sharded: setting('sharded', asBoolean),
  maxArguments: setting('maxArguments', asInteger),
  maxCommandBytes: setting('maxCommandBytes', asInteger),
  maxReplyBytes: setting('maxReplyBytes', asInteger),
};

/** These tune another client's pool, retries or decoding, and say nothing of the server. */
const OF_OTHER_CLIENTS = [
  'abortConnect',
  'client_name',
  'connectionName',
  'connectTimeout',
  'decode_responses',
  'enableOfflineQueue',
  'enableReadyCheck',
  'health_check_interval',
  'keepAlive',
  'lazyConnect',
  'max_connections',
  'maxRetriesPerRequest',
  'protocol',
  'retry_on_timeout',
  'socket_connect_timeout',
  'socket_keepalive',
];

export function readParameters(where: string, pairs: readonly (readonly [string, string])[]): Parameters {
  const read: Parameters = { settings: {}, tlsOptions: {} };
  // A "?" or "&" in a password that is not percent-encoded turns the rest of the password into parameters.
  const mayBeSecret = pairs.some(
    ([name, text], i) => `${name}${text}`.includes('@') || (text === '' && pairs[i - 1]?.[0] === 'password'),
  );
  const refusal = (problem: string) =>
    invalidOption(
      where,
      mayBeSecret
        ? 'the URL has a parameter that is unknown or wrong. Percent-encode special characters in the password.'
        : problem,
    );
  for (const [name, text] of pairs) {
    if (OF_OTHER_CLIENTS.some((other) => sameOption(other, name))) continue;
    const reader = Object.entries(READERS).find(([known]) => sameOption(known, name))?.[1];
    if (!reader)
      throw refusal(
        `the URL has the unknown parameter ${show(name)}. Remove it, or use one of ${Object.keys(READERS).join(', ')}.`,
      );
    try {
      const { settings, tlsOptions } = reader(text);
      Object.assign(read.settings, settings);
      Object.assign(read.tlsOptions, tlsOptions);
    } catch (error) {
      throw refusal(
        `the URL's parameter ${show(name)} must be ${(error as Error).message} but is ${show(text)}.`,
      );
    }
  }
  return read;
}
