import { messageOf } from '../../errors.js';
import { invalidOption } from '../../options/parse-options.js';
import { show } from '../../show.js';
import { type Address, nodeAddress } from '../address.js';
import { hostAndPort } from '../settings/connect-options.js';
import { DialError, type Dialer, dial } from './dial.js';

function lookUp({ natMap }: Address, announced: string) {
  if (typeof natMap !== 'function') return natMap?.[announced];
  let place: unknown;
  try {
    place = natMap(announced);
  } catch (error) {
    throw invalidOption('natMap', `the function threw for ${show(announced)}: ${messageOf(error)}`);
  }
  const { data } = hostAndPort.safeParse(place);
  if (data || !place) return data;
  throw invalidOption(
    'natMap',
    `the function must give { host, port } or nothing, but gave ${show(place)} for ${show(announced)}.`,
  );
}

/** A server that a cluster or the sentinels have named, at the address that `natMap` gives for it. */
export function announcedNode(
  deployment: Address,
  host: string,
  port: number,
  readOnly = false,
): { address: Address; dialer: Dialer } {
  const announced = `${host}:${port}`;
  const mapped = lookUp(deployment, announced);
  const address = nodeAddress(deployment, mapped?.host ?? host, mapped?.port ?? port);
  const announcer = deployment.sentinels ? 'The sentinels' : 'The cluster';
  const note = mapped
    ? `${announcer} announced ${announced}, which "natMap" maps to this address.`
    : `${announcer} announced this address. If it cannot be reached from here, as behind NAT, Docker or a tunnel, map it with "natMap".`;
  const dialer: Dialer = (signal) =>
    dial(address, signal, readOnly).catch((error) => {
      if (!(error instanceof DialError)) throw error;
      const { code, message, cause, retriable } = error;
      throw new DialError(code, `${message} ${note}`, { cause, retriable });
    });
  return { address, dialer };
}
