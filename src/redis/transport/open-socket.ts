import { connect, isIP, type Socket } from 'node:net';
import { connect as connectWithTls, type ConnectionOptions as TlsOptions } from 'node:tls';
import { warn } from '../../warnings.js';
import { type Address, describeAddress } from '../address.js';

let tlsOfProcess: TlsOptions | undefined;
const withoutTls = new Set<string>();

/** For the command's flags, which apply to every server with TLS, wherever a job or a checkpoint names it. */
export function useTlsEverywhere(options: TlsOptions): void {
  tlsOfProcess = options;
}

/** Begins to connect. `ready` is the event after which commands may be sent. */
export function openSocket(address: Address): { socket: Socket; ready: string } {
  const { host, port, path, family, tls } = address;
  const place = path === undefined ? { host, port, family } : { path };
  const server = describeAddress({ ...address, db: 0 });
  if (!tls && tlsOfProcess && withoutTls.size < withoutTls.add(server).size)
    warn(
      'INVALID_OPTION',
      `The TLS flags have no effect on ${server}, whose address does not ask for TLS. For TLS, begin its URL with rediss://.`,
    );
  const socket = tls
    ? connectWithTls({
        ...place,
        servername: path !== undefined || isIP(host) ? undefined : host,
        ...(tls !== true && tls),
        ...tlsOfProcess,
      })
    : connect(place);
  return {
    socket: socket.setNoDelay(true).setKeepAlive(true, 30_000),
    ready: tls ? 'secureConnect' : 'connect',
  };
}
