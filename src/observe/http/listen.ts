import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { type AddressInfo, isIP, isIPv6 } from 'node:net';
import { MillraceError, messageOf, systemCode } from '../../errors.js';
import { show } from '../../show.js';
import type { Journal } from '../journal.js';
import { respond } from './respond.js';

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

interface ListenOptions extends Endpoint {
  readonly allowedHosts?: readonly string[] | 'any';
  /** Also called if it cannot listen. */
  readonly onClose?: () => void;
}

export interface Listener {
  readonly url: string;
  close(): Promise<void>;
}

export const isLoopback = (host: string) => /^(localhost|127(\.\d+){3}|::1)$/i.test(host);

const bracketed = (host: string) => (isIPv6(host) ? `[${host}]` : host);

/** The name or address in a Host header. */
const nameIn = (header: string) =>
  /^(?:\[([\da-f:.]+)\]|([\w.-]+?)\.?)(?::\d+)?$/.exec(header.toLowerCase())?.slice(1).join('');

function cannotListen(where: string, { host, port }: Endpoint, cause: unknown): MillraceError {
  const problem =
    systemCode(cause) === 'EADDRINUSE'
      ? `port ${port} on ${host} must be free but is in use. Stop what uses it, or give another port (0 takes any free one).`
      : `cannot listen on ${bracketed(host)}:${port} (${messageOf(cause)}). Give an address of this machine, and a port that this user may open.`;
  return new MillraceError('INVALID_OPTION', `${where}: ${problem}`, { cause });
}

/** Serves HTTP until it is closed, or the mill is. */
export async function listen(
  where: string,
  journal: Journal,
  { host, port, allowedHosts = [], onClose }: ListenOptions,
  handle: RequestListener,
): Promise<Listener> {
  // A web page can point a name of its own at this machine and read what answers. With an address it cannot.
  const names = allowedHosts === 'any' ? undefined : ['localhost', host, ...allowedHosts].map(nameIn);
  const server = createServer((request, response) => {
    const header = request.headers.host ?? '';
    const name = nameIn(header);
    if (!names || (name && (isIP(name) || names.includes(name)))) return handle(request, response);
    const body = `The Host header must be localhost, an IP address or one of allowedHosts, but is ${show(header)}. Use the address, or allow the name.\n`;
    respond(response, () => ({ status: 403, body }));
  });
  await once(server.listen(port, host), 'listening').catch((cause) => {
    onClose?.();
    throw cannotListen(where, { host, port }, cause);
  });
  // Failing to accept a connection, as when descriptors run out, must not end the queries.
  server.on('error', () => {});
  const reachable = { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host;
  let closed: Promise<void> | undefined;
  const listener = {
    url: `http://${bracketed(reachable)}:${(server.address() as AddressInfo).port}/`,
    close() {
      closed ??= new Promise((resolve) => {
        onClose?.();
        journal.servers.delete(listener);
        server.close(() => resolve()).closeAllConnections();
      });
      return closed;
    },
  };
  journal.servers.add(listener);
  if (!journal.closed) return listener;
  await listener.close();
  throw new MillraceError('CLOSED', `${where}: this Millrace is closed. Call connect() again.`);
}
