import { hostname } from 'node:os';
import type { IdlePace } from '../idle-pace.js';

export interface LeaseOwner {
  /** A lease with the same owner is taken over at once: its holder is known to have stopped. */
  readonly owner: string;
  /** How messages name the query. */
  readonly name: string;
  readonly signal?: AbortSignal | undefined;
  /** A fencing token from elsewhere, which the tokens of its leases must exceed. */
  readonly above?: number | undefined;
  /** Rejects once the owner has lost its checkpoint, so that it does not keep its successor from the leases. */
  readonly assertHeld?: () => Promise<void> | undefined;
  /** The pace of the query, if it is one. */
  readonly pace?: IdlePace | undefined;
}

const HOST = hostname();

/** How a message names the process that holds a lease. */
export const holderOf = ({ name }: LeaseOwner) => `${name} (process ${process.pid} on ${HOST})`;
