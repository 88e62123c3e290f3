import { MillraceError } from '../../errors.js';
import { show } from '../../show.js';
import { type Address, describeAddress } from '../address.js';
import { type Connection, isSharded } from '../connection.js';
import { internalKey } from '../own-keys.js';
import type { Commands } from '../protocol/command-writer.js';
import type { ReplyReader } from '../protocol/reply-reader.js';
import type { SendOptions } from '../transport/node-connection.js';
import type { Guard, GuardKeys } from './guarded-write.js';
import { canGuard, guardedWrite } from './guarded-write.js';
import type { Leases } from './lease.js';

const serverOf = (address: Address) =>
  `${address.user || 'default'}@${describeAddress({ ...address, db: 0 })}`;

/** One owner's hold on a checkpoint in Redis, by which a former owner's output is kept out. */
export class Fence implements Guard {
  readonly #home: Connection;
  readonly #leases: Leases;
  #canGuard: boolean | undefined;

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

  /** Whether a server can check the fence in the same step as a write. A cluster cannot, across slots, nor can one without WATCH. */
  async covers(connection: Connection): Promise<boolean> {
    if (serverOf(connection.address) !== serverOf(this.#home.address) || (await isSharded(connection)))
      return false;
    this.#canGuard ??= await canGuard(this.#home, this.#keys);
    return this.#canGuard;
  }

  /** Runs commands, on a connection that the fence covers, only if there has been no later owner. */
  write(connection: Connection, commands: Commands, options: SendOptions): Promise<ReplyReader> {
    return guardedWrite(connection, this.#keys, commands, options);
  }

  get #keys(): GuardKeys {
    const home = this.#home.address;
    return {
      key: internalKey(home, 'fence', this.name),
      trip: internalKey(home, 'trip', this.name, this.token),
      db: home.db,
      ending: this.token,
      refused: () => this.takenOver(),
    };
  }
}
