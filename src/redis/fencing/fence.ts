import { MillraceError } from '../../errors.js';
import { show } from '../../show.js';
import { type Address, describeAddress } from '../address.js';
import { type Connection, isSharded } from '../connection.js';
import { internalKey } from '../own-keys.js';
import type { Leases } from './lease.js';
import type { GuardKeys } from './write-guard.js';

const serverOf = (address: Address) =>
  `${address.user || 'default'}@${describeAddress({ ...address, db: 0 })}`;

/** One owner's hold on a checkpoint in Redis, by which a former owner's output is kept out. */
export class Fence {
  readonly #home: Connection;
  readonly #leases: Leases;

  constructor(
    home: Connection,
    leases: Leases,
    readonly name: string,
    /** Higher for each new owner. */
    readonly token: string,
  ) {
    this.#home = home;
    this.#leases = leases;
  }

  confirm(): Promise<void> | undefined {
    return this.#leases.confirm();
  }

  /** The server that holds the checkpoint, as `targets` in the document name it. */
  get server(): string {
    return describeAddress(this.#home.address);
  }

  /** Says that no batch is left which may have cost this process the lease. */
  restoreTerm(): void {
    this.#leases.restoreTerm();
  }

  takenOver(): MillraceError {
    return new MillraceError(
      'CHECKPOINT_LOCKED',
      `The checkpoint ${show(this.name)} has been taken over by another.`,
      { retriable: true },
    );
  }

  /** The fence's key, if a write on this connection can check it in the same step. Shards cannot, across slots. */
  async keyFor(connection: Connection): Promise<GuardKeys['fence']> {
    const home = this.#home.address;
    if (serverOf(connection.address) !== serverOf(home) || (await isSharded(connection))) return undefined;
    return { key: internalKey(home, 'fence', this.name), db: home.db };
  }
}
