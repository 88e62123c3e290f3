import { invalidOption } from '../../options/parse-options.js';
import type { Warn } from '../../warnings.js';
import type { Settings } from './connect-options.js';
import { readParameters } from './url-parameters.js';

/** What a URL names. A part that it leaves out is absent, but for `tls`. */
export type UrlSettings = Omit<Settings, 'url' | 'username' | 'sentinels'>;

interface Parts {
  readonly settings: UrlSettings;
  readonly parameters: [string, string][];
}

const SOCKET_URL =
  /^(?:unix|redis\+unix|redis\+socket):(?:\/\/(?:([^:@/]*)(?::([^/]*))?@)?)?(\/[^?#]+)(?:\?([^#]*))?$/i;
/** A slash and digits alone are a database on localhost. */
const SOCKET_PATH = /^\/(?!\d*(\?|$))/;
const CONNECTION_STRING = /^[^,/@?]+,(.*,)?\s*(password|ssl|abortConnect)=/i;

function socketParts(text: string): Parts | undefined {
  const [, user = '', password = '', path, query] = SOCKET_URL.exec(text) ?? [];
  if (path === undefined) return undefined;
  return {
    settings: {
      path: decodeURIComponent(path),
      user: decodeURIComponent(user),
      password: decodeURIComponent(password),
      tls: false,
    },
    parameters: [...parametersIn(query)],
  };
}

function networkParts(text: string): Parts | undefined {
  const url = new URL(text.includes('://') ? text : `redis://${text}`);
  const db = url.pathname.slice(1);
  if (!/^(redis|valkey)s?:$/.test(url.protocol) || !/^\d*$/.test(db) || url.hash !== '') return undefined;
  return {
    settings: {
      ...(url.hostname !== '' && { host: url.hostname.replace(/^\[|\]$/g, '') }),
      ...(url.port !== '' && { port: Number(url.port) }),
      user: decodeURIComponent(url.username),
      password: decodeURIComponent(url.password),
      db: Number(db),
      tls: url.protocol === 'rediss:' || url.protocol === 'valkeys:',
    },
    parameters: [...parametersIn(url.search)],
  };
}

/** Azure gives `host:6380,password=…,ssl=True`, in which nothing is percent-encoded. */
function connectionStringParts(text: string): Parts | undefined {
  const [server = '', ...pairs] = text.split(',').filter((part) => part.trim() !== '');
  const parts = networkParts(server.trim());
  const parameters = pairs.map((pair): [string, string] => {
    const [name = '', ...value] = pair.split('=');
    return [name.trim(), value.join('=').trim()];
  });
  return parts && { settings: parts.settings, parameters };
}

function partsOf(text: string): Parts | undefined {
  try {
    if (SOCKET_PATH.test(text)) return socketParts(`unix://${text}`);
    if (CONNECTION_STRING.test(text)) return connectionStringParts(text);
    return socketParts(text) ?? networkParts(text);
  } catch {
    // The parser's error quotes the URL, password included, so it is not passed on.
    return undefined;
  }
}

export function parseUrl(where: string, text: string, warn: Warn): UrlSettings {
  const parts = partsOf(text);
  if (!parts)
    throw invalidOption(
      where,
      'the URL must look like redis://user:password@host:6379/0, rediss:// for TLS, or unix:///path/redis.sock. ' +
        'Percent-encode special characters in the password.',
    );
  const { settings, tlsOptions } = readParameters(where, parts.parameters);
  if (parts.settings.tls && settings.tls === false)
    throw invalidOption(where, "the URL's scheme turns TLS on, and a parameter turns it off. Keep one.");
  const named = { ...parts.settings, ...settings };
  if (Object.keys(tlsOptions).length === 0) return named;
  const server = named.path ?? named.host ?? 'localhost';
  if (!named.tls) {
    warn(
      'INVALID_OPTION',
      `${where}: the URL of ${server} has parameters for TLS and certificate verification, but does not turn TLS on, so they have no effect. For TLS, begin it with rediss://.`,
    );
    return named;
  }
  const skipsAll = tlsOptions.rejectUnauthorized === false;
  if (skipsAll || tlsOptions.checkServerIdentity)
    warn(
      'INVALID_OPTION',
      `${where}: the URL turns off the verification of ${skipsAll ? 'the' : 'the name in the'} TLS certificate of ${server}, so another machine could pose as that server. To verify it, give its CA as ssl_ca_certs instead.`,
    );
  return { ...named, tls: tlsOptions };
}

/** A plus sign stays, since passwords have it and no parameter has spaces. */
function parametersIn(query = ''): URLSearchParams {
  return new URLSearchParams(query.replaceAll('+', '%2B'));
}
