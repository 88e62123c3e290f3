import type { AddressResolver } from '../redis/address.js';
import type { WriteIdentity } from '../redis/fencing/write-identity.js';
import type { Servers } from '../redis/pool.js';
import type { RowSource } from './row-source.js';

/** What a query in complete mode knows of the rows that it has written. */
export interface KeyLedger {
  /** Takes the keys of a complete result, and returns those of the last one that have left it. */
  replace(written: ReadonlySet<string>): readonly string[];
  /** By key, what stands for the content of the rows that this attempt has written. */
  readonly fingerprints: Map<string, string | undefined>;
}

/** A way to write rows, with its options checked. Frames and sinks share these. */
export interface Output {
  /** A kind, and after a colon perhaps a name. A batch's writes of one kind run in the order in which they were started. */
  readonly destination: string;
  /** Its server, if it writes to Redis. */
  readonly locate?: AddressResolver;
  /** The streams that it adds to, where those are known beforehand. */
  readonly streams?: readonly string[];
  /** Whether it can hold the whole result, as complete mode needs. */
  readonly isTable?: boolean;
  /** `identity` is given for the writes of a batch. */
  write(
    servers: Servers,
    source: RowSource<unknown>,
    identity?: WriteIdentity,
    ledger?: KeyLedger,
  ): Promise<void>;
}

/** What a frame's writes belong to: a connection pool, or a batch that must wait for them. */
export interface WriteScope {
  /** Calls `output` at once, so that a mistake in the options counts as a failed write. */
  write(source: RowSource<unknown>, output: () => Output): Promise<void>;
  /** Set for the batches of a query. */
  readonly outputs?: { get(options: unknown, make: () => Output): Output };
}

declare const takes: unique symbol;

/** A sink that a frame can be written to as well: `toTable`, `toStream`, `toFiles` and the key structures. */
export interface Writable<Row> {
  /** @internal */
  readonly output: Output;
  readonly [takes]: (row: Row) => void;
}
