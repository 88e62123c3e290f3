import { isDeepStrictEqual } from 'node:util';
import { MillraceError } from '../errors.js';
import type { Address, AddressResolver } from './address.js';
import { type Connection, RoutedConnection } from './connection.js';

/** Where readers and writers get their connections. */
export interface Servers {
  get(locate: AddressResolver): Connection;
  /** For reading tables, which may be done on replicas. */
  reader(locate: AddressResolver): Connection;
}

/** The address that `connect` was given. */
export const MAIN: AddressResolver = (shared) => shared;

interface Pooled {
  readonly replica: boolean;
  readonly connection: RoutedConnection;
  /** As it was last asked for. */
  address: Address;
}

/** The connections of one `connect()`: one per address, shared by all that does not block. */
export class Pool implements Servers {
  readonly #shared: Address;
  readonly #open: Pooled[] = [];
  #closed = false;

  /** If `pinned`, readers and writers choose only their database, and not their server. */
  constructor(
    shared: Address,
    readonly pinned = false,
  ) {
    this.#shared = shared;
  }

  checkOpen(): void {
    if (this.#closed) throw new MillraceError('CLOSED', 'This Millrace is closed. Call connect() again.');
  }

  address(locate: AddressResolver): Address {
    this.checkOpen();
    const address = locate(this.#shared);
    return this.pinned ? { ...this.#shared, db: address.db || this.#shared.db } : address;
  }

  get(locate: AddressResolver): Connection {
    return this.#find(this.address(locate), false);
  }

  reader(locate: AddressResolver): Connection {
    const address = this.address(locate);
    return this.#find(address, address.readFromReplicas === true);
  }

  /** A connection for blocking reads, which the caller closes. */
  dedicated(locate: AddressResolver): RoutedConnection {
    const address = this.address(locate);
    return new RoutedConnection(address, { sibling: this.#find(address, false) });
  }

  close(): void {
    this.#closed = true;
    for (const { connection } of this.#open.splice(0)) connection.close();
  }

  #find(address: Address, replica: boolean): RoutedConnection {
    const found = this.#open.find(
      (entry) => entry.replica === replica && this.#isSame(entry.address, address),
    );
    if (found) {
      found.address = address;
      return found.connection;
    }
    const latestPassword = () => {
      const { password = '' } = entry.address;
      return typeof password === 'string' ? password : password();
    };
    const own = this.#hasOwnPasswordFunction(address) ? { ...address, password: latestPassword } : address;
    const entry: Pooled = { replica, address, connection: new RoutedConnection(own, { replica }) };
    this.#open.push(entry);
    return entry.connection;
  }

  /**
   * A `foreachBatch` callback that writes with `redis: { password: () => token }` makes a new function for each batch.
   * So functions with the same text share a connection to one server as one user, and the latest function is asked.
   */
  #isSame(a: Address, b: Address): boolean {
    if (a === b) return true;
    if (!this.#hasOwnPasswordFunction(a) || !this.#hasOwnPasswordFunction(b)) return isDeepStrictEqual(a, b);
    return isDeepStrictEqual({ ...a, password: String(a.password) }, { ...b, password: String(b.password) });
  }

  #hasOwnPasswordFunction({ password }: Address): boolean {
    return typeof password === 'function' && password !== this.#shared.password;
  }
}
