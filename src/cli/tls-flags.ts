import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, type ConnectionOptions as TlsOptions } from 'node:tls';
import type { Command } from 'commander';
import { messageOf, systemCode } from '../errors.js';
import { invalidOption } from '../options/parse-options.js';
import { useTlsEverywhere } from '../redis/transport/open-socket.js';
import { show } from '../show.js';
import { warn } from '../warnings.js';
import { workerIndex } from './workers.js';

/** They have the names that redis-cli gives them. */
export interface TlsFlags {
  cacert?: string;
  cert?: string;
  key?: string;
  sni?: string;
  insecure?: boolean;
}

function readFile(flag: string, path: string): Buffer {
  // Some people pass the key itself, which no message may quote.
  if (path.includes('-----BEGIN'))
    throw invalidOption(flag, 'expected the name of a file but received PEM text.');
  try {
    return readFileSync(path);
  } catch (error) {
    throw invalidOption(
      flag,
      `expected a PEM file, but ${show(path)} cannot be read (${systemCode(error)}).`,
    );
  }
}

function readCertificate(flag: string, path: string): Buffer {
  const bytes = readFile(flag, path);
  try {
    new X509Certificate(bytes.toString());
    return bytes;
  } catch {
    throw invalidOption(flag, `expected a certificate in PEM form, but ${show(path)} holds none.`);
  }
}

function clientCertificate({ cert: certPath, key: keyPath }: TlsFlags): TlsOptions {
  if (certPath === undefined) {
    if (keyPath === undefined) return {};
    throw invalidOption('--key', 'it is the private key of a TLS client certificate, so give --cert too.');
  }
  const cert = readCertificate('--cert', certPath);
  if (keyPath === undefined && !cert.includes('PRIVATE KEY'))
    throw invalidOption('--cert', `${show(certPath)} holds no private key, so give --key too.`);
  const key = keyPath === undefined ? cert : readFile('--key', keyPath);
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw invalidOption(
      '--key',
      `expected the unencrypted PEM key of ${show(certPath)}, but: ${messageOf(error)}.`,
    );
  }
  return { cert, key };
}

function apply(flags: TlsFlags): void {
  const { cacert, sni, insecure } = flags;
  const options: TlsOptions = {
    ...(cacert !== undefined && { ca: readCertificate('--cacert', cacert) }),
    ...clientCertificate(flags),
    ...(sni !== undefined && { servername: sni }),
    ...(insecure && { rejectUnauthorized: false }),
  };
  if (Object.keys(options).length > 0) useTlsEverywhere(options);
  if (insecure && workerIndex === undefined)
    warn(
      'INVALID_OPTION',
      '--insecure turns off the verification of TLS certificates, so another machine could pose as the server. To verify it, give its CA with --cacert instead.',
    );
}

/** Adds the flags to a command. They take effect before its action runs, so the action need not pass them on. */
export const withTlsFlags = (command: Command) =>
  command
    .option('--cacert <file>', "for TLS: the CA that signed the server's certificate")
    .option('--cert <file>', 'for TLS: the client certificate')
    .option('--key <file>', "for TLS: the client certificate's private key")
    .option('--sni <name>', "for TLS: the server name to ask for, and to expect in the server's certificate")
    .option('--insecure', "for TLS: do not verify the server's certificate")
    .hook('preAction', () => apply(command.opts<TlsFlags>()));
