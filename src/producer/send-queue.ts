import { MillraceError } from '../errors.js';
import { describeAddress } from '../redis/address.js';
import type { Connection } from '../redis/connection.js';
import type { KeyCommand } from '../redis/fencing/append-once.js';
import type { KeyName } from '../redis/key-name.js';
import { keyIdentity } from '../redis/key-name.js';
import type { Argument } from '../redis/protocol/command-writer.js';
import { CommandWriter } from '../redis/protocol/command-writer.js';
import { ReplyError } from '../redis/protocol/reply-error.js';
import type { ReplyReader } from '../redis/protocol/reply-reader.js';
import type { ClusterRouter } from '../redis/transport/cluster-router.js';
import { DialError } from '../redis/transport/dial.js';
import { NodeConnection } from '../redis/transport/node-connection.js';
import { show } from '../show.js';
import { warn } from '../warnings.js';

/*
 * A client that sends a command again after a lost connection may add one entry twice. So nothing here is sent twice,
 * and each failure says which of two cases applies: the entry was not added, or nobody knows.
 */

/** Redis works on so many entries while Node encodes the next. */
const ENTRIES_PER_SEND = 128;
const BYTES_PER_SEND = 256 * 1024;

/** Gets an entry's id, or the reason why there is none. */
export interface Outcome {
  resolve(id: string): void;
  reject(error: MillraceError): void;
}

interface Send {
  readonly commands: CommandWriter;
  readonly entries: { readonly key: KeyName; readonly outcome: Outcome }[];
}

export class MayHaveArrived extends MillraceError {}

/** Only a failure after which it is safe to send the row again can be `retriable`. */
function failure(key: KeyName, cause: MillraceError, mayHaveArrived: boolean): MillraceError {
  const code = cause.code === 'COMMAND_FAILED' ? 'WRITE_FAILED' : cause.code;
  if (mayHaveArrived)
    return new MayHaveArrived(
      code,
      `The entry may have been added to ${show(key)}, so sending it again may double it. ${cause.message}`,
      { cause },
    );
  return new MillraceError(
    code,
    `The entry was not added to ${show(key)}, so it is safe to send it again. ${cause.message}`,
    { cause, retriable: cause.retriable },
  );
}

/** Sends the XADDs of one turn of the event loop together, in order. */
export class SendQueue {
  readonly #connection: Connection;
  readonly #after: () => KeyCommand[];
  readonly #track: (sending: Promise<void>) => void;
  /** On a cluster each key has its own send, so that a node that is down fails no entry of another. */
  readonly #unsent = new Map<string, Send>();
  #route: NodeConnection | ClusterRouter | undefined;
  #scheduled = false;

  /** `after` gives the commands that follow a key's entries. `track` is given all work, none of which rejects. */
  constructor(connection: Connection, after: () => KeyCommand[], track: (sending: Promise<void>) => void) {
    this.#connection = connection;
    this.#after = after;
    this.#track = track;
  }

  add(key: KeyName, command: KeyCommand, outcome: Outcome): void {
    const name = this.#route instanceof NodeConnection ? '' : keyIdentity(key);
    let send = this.#unsent.get(name);
    if (!send) {
      send = { commands: new CommandWriter(4096), entries: [] };
      this.#unsent.set(name, send);
    }
    const { commands, entries } = send;
    commands
      .begin(command.length + 1)
      .argument('XADD')
      .argument(key);
    for (let i = 1; i < command.length; i++) commands.argument(command[i] as Argument);
    const isFull = entries.push({ key, outcome }) >= ENTRIES_PER_SEND || commands.length >= BYTES_PER_SEND;
    if (isFull && this.#route) {
      this.#unsent.delete(name);
      this.#track(this.#send(this.#route, send));
    } else if (!this.#scheduled) {
      this.#scheduled = true;
      this.#track(this.#flush());
    }
  }

  async #flush(): Promise<void> {
    let route = this.#route;
    let refusal: MillraceError | undefined;
    try {
      await new Promise((resolve) => process.nextTick(resolve));
      route ??= await this.#connection.route();
    } catch (error) {
      refusal = error as MillraceError;
    }
    const sends = [...this.#unsent.values()];
    [this.#route, this.#scheduled] = [route, false];
    this.#unsent.clear();
    if (route) await Promise.all(sends.map((send) => this.#send(route, send)));
    else
      for (const { key, outcome } of sends.flatMap(({ entries }) => entries))
        outcome.reject(failure(key, refusal as MillraceError, false));
  }

  async #send(route: NodeConnection | ClusterRouter, { commands, entries }: Send): Promise<void> {
    const isSingle = route instanceof NodeConnection;
    let [sent, replies]: [boolean, ReplyReader | undefined] = [false, undefined];
    try {
      const after = this.#after();
      for (const key of after.length > 0
        ? new Map(entries.map(({ key }) => [keyIdentity(key), key])).values()
        : [])
        for (const [name, ...rest] of after) commands.list([name as string, key], rest);
      sent = true;
      replies = await route.send(commands, { tolerate: 'any' });
    } catch (error) {
      // A cluster may have run some of the commands before it lost the node.
      const mayHaveArrived = sent && !(isSingle && error instanceof DialError);
      for (const { key, outcome } of entries)
        outcome.reject(failure(key, error as MillraceError, mayHaveArrived));
      return;
    }
    let refusal: ReplyError | undefined;
    const server = describeAddress(this.#connection.address);
    for (const { key, outcome } of entries) {
      const isError = replies.atError;
      const reply = replies.value();
      if (isError) refusal = new ReplyError(server, String(reply));
      if (!isError && typeof reply === 'string') outcome.resolve(reply);
      else
        outcome.reject(
          failure(key, isError ? (refusal as ReplyError) : new ReplyError(server, show(reply)), !isError),
        );
    }
    if (!refusal && replies.atError)
      warn(
        'WRITE_FAILED',
        `A producer's entries were added, but their stream was not trimmed: ${replies.value()}`,
      );
    // The name may by now lead to a new primary.
    if (isSingle && refusal?.kind === 'read only') route.reset('it has become a replica');
  }
}
