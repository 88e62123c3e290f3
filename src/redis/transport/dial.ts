import type { Socket } from 'node:net';
import { abortable } from '../../async/abortable.js';
import { MillraceError } from '../../errors.js';
import { Once, warn } from '../../warnings.js';
import { type Address, describeAddress } from '../address.js';
import { type Argument, CommandWriter } from '../protocol/command-writer.js';
import { ReplyFramer } from '../protocol/reply-framer.js';
import { type Reply, ReplyReader } from '../protocol/reply-reader.js';
import type { Login } from '../settings/client-options.js';
import { dialError } from './dial-error.js';
import { loginFor } from './login.js';
import { openSocket } from './open-socket.js';

export { DialError } from './dial-error.js';

/** What a server says it is. */
export interface Greeting {
  readonly isCluster: boolean;
  readonly isReplica: boolean;
}

export type Dialer = (signal: AbortSignal) => Promise<Greeting & { socket: Socket }>;

/** Sends commands, and resolves to their replies, of which a refusal is an Error. */
type Exchange = (...commands: Argument[][]) => Promise<(Reply | Error)[]>;

const MAX_GREETING_BYTES = 64 * 1024;
const NEEDS_NO_PASSWORD = /no password is set|without any password configured/;
/** A proxy may not know a command of the greeting, and a user may lack the right to it. */
const UNAVAILABLE = /^(ERR|NOPERM|NOPROTO)/;

const once = new Once();

function exchange(socket: Socket, commands: Argument[][]): ReturnType<Exchange> {
  const writer = new CommandWriter();
  for (const command of commands) writer.list(command);
  const framer = new ReplyFramer(writer.count);
  const chunks: Buffer[] = [];
  return new Promise((resolve, reject) => {
    socket.write(writer.bytes());
    socket.on('data', (chunk: Buffer) => {
      try {
        chunks.push(chunk);
        framer.scan(chunk, 0);
        if (framer.size > MAX_GREETING_BYTES) throw new Error('the reply is not in the Redis protocol');
        const replies = new ReplyReader(Buffer.concat(chunks));
        const next = () => (replies.atError ? new Error(String(replies.value())) : replies.value());
        // A server that is full or protected says so once, and hangs up.
        if (!framer.done && /^-(DENIED|ERR max number).*\r\n/.test(replies.buffer.toString())) throw next();
        if (!framer.done) return;
        socket.removeAllListeners('data');
        resolve(commands.map(next));
      } catch (error) {
        reject(error);
      }
    });
  });
}

function expectOk(command: string, reply: Reply | Error | undefined): void {
  if (reply instanceof Error) throw reply;
  if (reply !== 'OK') throw new Error(`the reply to ${command} is not OK`);
}

async function logIn(send: Exchange, address: Address, { username, password = '' }: Login): Promise<void> {
  if (!username && !password) return;
  const [reply] = await send(username ? ['AUTH', username, password] : ['AUTH', password]);
  if (!(reply instanceof Error && NEEDS_NO_PASSWORD.test(reply.message))) return expectOk('AUTH', reply);
  const server = describeAddress(address);
  if (once.isDue(server))
    warn('AUTH_FAILED', `Redis at ${server} needs no password, so the one that was given is not used.`);
}

/** HELLO needs no permission. A proxy that does not know it stands for a single server. */
async function greet(send: Exchange, db: number, readOnly: boolean): Promise<Greeting> {
  const required = [...(db === 0 ? [] : [['SELECT', db]]), ...(readOnly ? [['READONLY']] : [])];
  const [hello, named, ...replies] = await send(
    ['HELLO', '2'],
    ['CLIENT', 'SETNAME', 'millrace'],
    ...required,
  );
  if (named instanceof Error && named.message.startsWith('NOAUTH')) throw named;
  if (hello instanceof Error && !UNAVAILABLE.test(hello.message)) throw hello;
  for (const [i, [command]] of required.entries()) expectOk(String(command), replies[i]);
  const facts = Array.isArray(hello) ? hello : [];
  const fact = (name: string) => facts[facts.indexOf(name) + 1];
  return { isCluster: fact('mode') === 'cluster', isReplica: fact('role') === 'replica' };
}

/** Connects, negotiates TLS, logs in and selects the database. Each step may take `timeout`. */
export async function dial(address: Address, signal: AbortSignal, readOnly = false): ReturnType<Dialer> {
  const failure = new AbortController();
  const abort = () => failure.abort(dialError(address, signal.reason, undefined));
  const step = <T>(work: Promise<T>) => {
    const silent = () =>
      failure.abort(
        new Error(
          `no answer within ${address.timeout} ms${address.tls ? ', as when the port has no TLS' : ''}`,
        ),
      );
    const deadline = setTimeout(silent, address.timeout);
    return abortable(work, failure.signal).finally(() => clearTimeout(deadline));
  };
  let opened: Socket | undefined;
  let login: Login | undefined;
  signal.addEventListener('abort', abort);
  try {
    const { socket, ready } = openSocket(address);
    const send: Exchange = (...commands) => step(exchange(socket, commands));
    opened = socket;
    // These stay, so that an error has a listener until the caller has added its own.
    socket.on('error', (error) => failure.abort(error));
    socket.on('close', () => failure.abort(new Error('the server closed the connection')));
    await step(new Promise((resolve) => socket.once(ready, resolve)));
    // Asked only now, so that a server that is down causes no calls to a token service.
    login = await loginFor(address, failure.signal);
    await logIn(send, address, login);
    return { ...(await greet(send, address.db, readOnly)), socket };
  } catch (error) {
    opened?.destroy();
    throw error instanceof MillraceError ? error : dialError(address, error, login?.password);
  } finally {
    signal.removeEventListener('abort', abort);
  }
}
