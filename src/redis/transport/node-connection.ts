import type { Socket } from 'node:net';
import { MillraceError, messageOf } from '../../errors.js';
import { type Address, describeAddress } from '../address.js';
import { checkReplies } from '../protocol/check-replies.js';
import { type Argument, type Commands, CommandWriter } from '../protocol/command-writer.js';
import { isReply, isTolerated, ReplyError, type Tolerated } from '../protocol/reply-error.js';
import { ReplyFramer } from '../protocol/reply-framer.js';
import { type Reply, ReplyReader } from '../protocol/reply-reader.js';
import { Deadline } from './deadline.js';
import { type Dialer, dial, type Greeting } from './dial.js';
import { hasChangingLogin } from './login.js';

export interface SendOptions {
  /** How long the server may rightly take to answer, on top of the timeout. */
  blockMs?: number;
  /** Gives up the connection rather than hold more than this. */
  maxBytes?: number;
  /** Set for a reply that may be large. The send waits until so many bytes fit beside the other large replies. */
  expectedBytes?: number;
  /** On a cluster: refuses to send to a node for which this is false. */
  admits?: (node: NodeConnection) => boolean;
  /** Errors that the caller will find in the replies itself. By default any error rejects. */
  tolerate?: Tolerated;
  /** Refuses to go over any socket but this one, since another may lead to a server that knows less. */
  session?: number;
  /** Set if another send is about to follow. The two then reach the server in one packet. */
  awaitsNext?: boolean;
  /** Set for the renewal of a lease, which must not wait behind output. It may overtake what was sent before it. */
  isUrgent?: boolean;
  /** Told of each connection that has answered. */
  answered?: (node: NodeConnection) => void;
}

interface Request {
  readonly commands: Commands;
  readonly options: SendOptions;
  readonly framer: ReplyFramer;
  readonly chunks: Buffer[];
  /** Set for a request whose speed is measured. */
  readonly sentAt: number | undefined;
  resolve(replies: ReplyReader): void;
  reject(error: unknown): void;
}

export class ReplyTooLarge extends MillraceError {
  constructor(maxBytes: number) {
    super('READ_FAILED', `A reply passed ${maxBytes} bytes; reading on in smaller steps.`, {
      retriable: true,
    });
  }
}

/** The server said nothing within the timeout. */
export class NoReply extends MillraceError {
  constructor(description: string, limitMs: number) {
    const message = `Lost the connection to Redis at ${description}: no reply within ${limitMs} ms.`;
    super('CONNECTION_FAILED', message, { retriable: true });
  }
}

export function closedError(description: string): MillraceError {
  return new MillraceError('CLOSED', `The connection to ${description} is closed. Call connect() again.`);
}

export function lostError(description: string, reason: string, cause?: unknown): MillraceError {
  const message = `Lost the connection to Redis at ${description}: ${reason}.`;
  return new MillraceError('CONNECTION_FAILED', message, { cause, retriable: true });
}

/** Requests up to this size may wait for the end of the tick, so that they share a packet. A larger one gains nothing by that. */
const SHARED_PACKET_BYTES = 16 * 1024;

/** A link counts as one of 1 Mbit/s until a request that is large enough to measure has shown otherwise. */
const SLOW_BYTES_PER_MS = 125;
const MEASURED_BYTES = 16 * 1024;

const uncork = (socket: Socket) => socket.uncork();

function write(socket: Socket, bytes: Buffer, mayWait: boolean): void {
  const waits =
    mayWait &&
    socket.writableLength + bytes.length <= 4 * SHARED_PACKET_BYTES &&
    bytes.length <= SHARED_PACKET_BYTES;
  if (waits && !socket.writableCorked) {
    socket.cork();
    process.nextTick(uncork, socket);
  }
  socket.write(bytes);
  if (!waits && socket.writableCorked) socket.uncork();
}

/**
 * One pipelined connection to one server. It dials on first use and again after a failure, and never resends:
 * when it is lost, all that was in flight rejects, since nobody knows what the server has run.
 */
export class NodeConnection {
  readonly description: string;
  /** Counts the sockets that were lost. */
  session = 0;
  readonly #address: Address;
  readonly #dialer: Dialer;
  #greeting: Greeting | undefined;
  #socket: Socket | undefined;
  #dialing: AbortController | undefined;
  #unsent: Buffer[] = [];
  #requests: Request[] = [];
  readonly #deadline = new Deadline((limit) => this.#drop(new NoReply(this.description, limit)));
  #closed = false;
  /** The speed at which the latest large request was sent and answered. */
  #bytesPerMs = SLOW_BYTES_PER_MS;

  constructor(address: Address, dialer: Dialer = (signal) => dial(address, signal)) {
    this.#address = address;
    this.#dialer = dialer;
    this.description = describeAddress(address);
  }

  /** About how long a further request would wait behind the requests in flight and their replies. */
  get queuedMs(): number {
    const bytes = this.#requests.reduce(
      (sum, { commands, options }) => sum + commands.length + (options.expectedBytes ?? 0),
      0,
    );
    return bytes / this.#bytesPerMs;
  }

  /** Sends commands in one write, and resolves to all their replies. */
  send(commands: Commands, options?: SendOptions): Promise<ReplyReader> {
    if (this.#closed) return Promise.reject(closedError(this.description));
    if ((options?.session ?? this.session) !== this.session)
      return Promise.reject(lostError(this.description, 'it broke between two steps that belong together'));
    if (commands.count === 0) return Promise.resolve(new ReplyReader(Buffer.alloc(0)));
    return new Promise((resolve, reject) => {
      this.#requests.push({
        commands,
        options: options ?? {},
        framer: new ReplyFramer(commands.count),
        chunks: [],
        sentAt: commands.length >= MEASURED_BYTES && !options?.blockMs ? performance.now() : undefined,
        resolve,
        reject,
      });
      if (this.#socket) {
        // While others are in flight, more requests are likely to follow in this tick.
        write(this.#socket, commands.bytes(), options?.awaitsNext === true || this.#requests.length > 2);
        if (this.#requests.length === 1) this.#watch();
      } else {
        this.#unsent.push(commands.bytes());
        if (!this.#dialing) this.#dial();
      }
    });
  }

  async call(...command: readonly Argument[]): Promise<Reply> {
    return (await this.send(new CommandWriter().list(command))).value();
  }

  /** Connects, and resolves to what the server says it is. */
  async greet(): Promise<Greeting> {
    // A request for no replies, which the dial settles.
    if (!this.#socket)
      await new Promise((resolve, reject) => {
        this.#requests.push({
          commands: new CommandWriter(0),
          options: {},
          framer: new ReplyFramer(0),
          chunks: [],
          sentAt: undefined,
          resolve,
          reject,
        });
        if (!this.#dialing) this.#dial();
      });
    return this.#greeting as Greeting;
  }

  /** Gives up the socket, if there is one. The next send dials anew. */
  reset(reason: string): void {
    if (this.#socket) this.#lose(reason);
  }

  close(): void {
    this.#closed = true;
    this.#drop(closedError(this.description));
  }

  /**
   * Closes without waiting for replies. If `orderly`, resolves once the server has hung up too, which
   * proves that it will run nothing more from this connection.
   */
  async abandon(orderly: boolean): Promise<void> {
    const socket = this.#socket;
    this.#socket = undefined;
    this.close();
    if (!orderly || !socket) return void socket?.destroy();
    const deadline = setTimeout(() => socket.destroy(), this.#address.timeout);
    await new Promise((resolve) => socket.removeAllListeners('data').once('close', resolve).end().resume());
    clearTimeout(deadline);
  }

  #dial(): void {
    const dialing = new AbortController();
    this.#dialing = dialing;
    this.#dialer(dialing.signal).then(
      ({ socket, ...greeting }) => {
        if (dialing.signal.aborted) return void socket.destroy();
        this.#dialing = undefined;
        this.#socket = socket;
        this.#greeting = greeting;
        for (const request of this.#requests) if (request.framer.done) this.#settle(request);
        this.#requests = this.#requests.filter(({ framer }) => !framer.done);
        const lost = (cause?: Error) => {
          if (this.#socket !== socket) return;
          const refusal = this.#lastWords();
          if (refusal) this.#drop(refusal);
          else this.#lose(cause?.message ?? 'the server closed it', cause);
        };
        socket.on('data', (chunk: Buffer) => this.#receive(chunk));
        socket.prependListener('error', lost).on('close', () => lost());
        for (const bytes of this.#unsent.splice(0)) socket.write(bytes);
        this.#watch();
      },
      (error) => dialing.signal.aborted || this.#drop(error),
    );
  }

  #receive(chunk: Buffer): void {
    try {
      for (let at = 0; at < chunk.length; ) {
        const request = this.#requests[0];
        if (!request)
          throw new Error(`the server said, unasked: ${chunk.toString('utf8', at, at + 100).trim()}`);
        const end = request.framer.scan(chunk, at);
        request.chunks.push(chunk.subarray(at, end));
        at = end;
        if (request.framer.done) {
          this.#requests.shift();
          this.#settle(request);
        } else if (request.framer.size > (request.options.maxBytes ?? Infinity)) {
          this.#drop(new ReplyTooLarge(request.framer.size));
          return;
        }
      }
      this.#watch();
    } catch (error) {
      this.#lose(messageOf(error), error);
    }
  }

  #settle({ commands, chunks, framer, sentAt, options, resolve, reject }: Request): void {
    const { tolerate, answered } = options;
    if (sentAt !== undefined)
      this.#bytesPerMs = Math.max(commands.length / (performance.now() - sentAt + 1), SLOW_BYTES_PER_MS);
    const buffer = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
    if (framer.errorAt >= 0) {
      const reply = buffer.toString('utf8', framer.errorAt + 1, buffer.indexOf('\r\n', framer.errorAt));
      if (!isTolerated(reply, tolerate)) {
        const error = new ReplyError(this.description, reply);
        // A token that has expired may leave its connection open, and the next one asks for a new token.
        if (isReply(error, 'login needed', 'wrong login') && hasChangingLogin(this.#address)) {
          reject(lostError(this.description, 'its login has expired', error));
          this.#lose('its login has expired', error);
          return;
        }
        reject(error);
        // The name may by now lead to a new primary.
        if (error.kind === 'read only') this.#drop(error);
        return;
      }
    }
    const unexpected = checkReplies(this.description, commands, buffer);
    if (unexpected) {
      reject(unexpected);
      return;
    }
    answered?.(this);
    resolve(new ReplyReader(buffer));
  }

  /** A server that refuses a command for its size says so, and hangs up before the other replies. Sending it again cannot help. */
  #lastWords(): ReplyError | undefined {
    const { framer, chunks = [] } = this.#requests[0] ?? {};
    if (!framer || framer.errorAt < 0) return undefined;
    const [reply = ''] = Buffer.concat(chunks)
      .toString('utf8', framer.errorAt + 1)
      .split('\r\n');
    const error = new ReplyError(this.description, reply);
    return isReply(error, 'too many arguments', 'too many bytes') ? error : undefined;
  }

  /** Restarts the deadline, and lets the process exit while nothing is in flight. */
  #watch(): void {
    const request = this.#requests[0];
    if (request) {
      this.#deadline.set(this.#address.timeout + (request.options.blockMs ?? 0));
      this.#socket?.ref();
    } else {
      this.#deadline.lift();
      this.#socket?.unref();
    }
  }

  #lose(reason: string, cause?: unknown): void {
    this.#drop(lostError(this.description, reason, cause));
  }

  #drop(error: unknown): void {
    this.session++;
    this.#dialing?.abort(error);
    this.#socket?.destroy();
    this.#dialing = undefined;
    this.#socket = undefined;
    this.#unsent = [];
    for (const request of this.#requests.splice(0)) request.reject(error);
    this.#deadline.end();
  }
}
