import { MillraceError, messageOf, systemCode } from '../../errors.js';
import { type Address, describeAddress } from '../address.js';
import { kindOfReply } from '../protocol/reply-error.js';
import { hasChangingLogin, withoutPassword } from './login.js';

/** A failure to connect, after which it is certain that no command has run. */
export class DialError extends MillraceError {}

/** Failures that a second try would meet too, with their remedies. */
const PERMANENT: readonly [RegExp, string][] = [
  [/altnames/i, 'Give the name that the certificate bears as tls.servername or --sni.'],
  [
    /alert (certificate required|unknown ca|bad cert)/i,
    'The server wants a client certificate that it trusts. Give one as tls.cert and tls.key, or --cert and --key.',
  ],
  [/self.signed|unable to (verify|get)/i, "Give the server's CA as tls.ca or --cacert."],
  [/DB index|SELECT is not allowed|certificate|PEM routines/i, 'Check the connection settings.'],
];

function remedyOf(reason: string, { tls }: Address): string {
  if (/wrong version number/.test(reason)) return 'Check that the server has TLS on this port.';
  if (!tls && /ECONNRESET|closed the connection|not in the Redis protocol/.test(reason))
    return 'Check the address and that the server is up. If it wants TLS, use rediss://.';
  return 'Check the address and that the server is up.';
}

/** `password` is the one that was sent, which a server may quote in its reply. */
export function dialError(address: Address, error: unknown, password: string | undefined): MillraceError {
  // A failed dual-stack connect has a code but no message.
  const raw = messageOf(error) || (systemCode(error) ?? 'no reason given');
  const reason = withoutPassword(raw, password).trim().replace(/\.$/, '');
  const server = `Redis at ${describeAddress(address)}`;
  const cause = Object.assign(new Error(reason), { code: systemCode(error) });
  const kind = kindOfReply(raw);
  if (kind === 'login needed' || kind === 'wrong login' || kind === 'denied') {
    const isChanging = hasChangingLogin(address) && kind !== 'denied';
    const remedy =
      kind === 'denied'
        ? 'Grant the user this command.'
        : kind === 'login needed' && !password
          ? 'Give a password.'
          : `Check the user and ${isChanging ? 'what the password function gives' : 'password'}.`;
    return new MillraceError('AUTH_FAILED', `${server} refused the login: ${reason}. ${remedy}`, {
      cause,
      retriable: isChanging,
    });
  }
  const permanent = PERMANENT.find(([pattern]) => pattern.test(raw))?.[1];
  return new DialError(
    'CONNECTION_FAILED',
    `Cannot connect to ${server}: ${reason}. ${permanent ?? remedyOf(raw, address)}`,
    { cause, retriable: !permanent },
  );
}
