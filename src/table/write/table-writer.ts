import { invariant } from '../../faults.js';
import { type Connection, isSharded } from '../../redis/connection.js';
import type { Expectation } from '../../redis/expectation.js';
import type { WriteIdentity } from '../../redis/fencing/write-identity.js';
import { bounded } from '../../redis/protocol/bounded.js';
import { anyExists } from '../../redis/scan-keys.js';
import type { KeyLedger } from '../../rows/output.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import { columnsFor, SchemaKeeper } from '../schema/schema-keeper.js';
import { loadSchema, type StoredSchema, schemaKey } from '../schema/table-schema.js';
import { checkNameIsFree } from '../table-keys.js';
import { type Change, Deletion } from './deletions.js';
import { checkKeys, keyExpectations, refuseBookkeeping } from './key-checks.js';
import { forgetTable, type KnownTable, recallTable, rememberTable } from './known-tables.js';
import { type EncodedGroup, ROWS_PER_TRANSACTION, RowBatcher } from './row-batcher.js';
import { RowEncoding } from './row-encoding.js';
import type { RowGroup } from './row-group.js';
import { withoutUnchanged } from './unchanged-rows.js';
import type { OneTableWrite } from './write-options.js';

/** What a write in complete mode has stored. */
export interface CompleteResult extends Pick<KeyLedger, 'fingerprints'> {
  readonly keys: Set<string>;
}

/** A chunk of one table's rows, which have been found to fit their columns. Nothing of it has been written or noted. */
export interface PreparedRows {
  readonly count: number;
  readonly encoding: RowEncoding;
  /** All the rows, and those that must be sent. Complete mode leaves out the rows that have not changed. */
  readonly groups: readonly RowGroup[];
  readonly toSend: readonly RowGroup[];
  readonly encoded: Iterable<EncodedGroup>;
  readonly fingerprints: readonly (readonly [key: string, fingerprint: string | undefined])[];
  /** False if there are only deletions, which leave the stored schema as it is. */
  readonly storesRows: boolean;
}

const touchedKeys = ({ keys, deletedKeys }: Pick<EncodedGroup, 'keys' | 'deletedKeys'>) =>
  deletedKeys.length === 0 ? keys : [...keys, ...deletedKeys];

/**
 * One write's part in one table. Every frame and sink goes through it.
 *
 * A table's schema seldom changes between two batches. So a fresh batch assumes the schema that the last batch found, and
 * encodes its rows by that. The assumption is checked before any row is stored: by the write's guard, or else by `check`.
 */
export class TableWriter {
  /** In an overwrite, the keys whose last change is a deletion. The prune removes them. */
  readonly deletedKeys = new Set<string>();
  readonly #connection: Connection;
  readonly #options: OneTableWrite;
  readonly #declared: readonly Column[];
  readonly #result: CompleteResult | undefined;
  readonly #batcher: RowBatcher;
  readonly #remembers: boolean;
  #table: { readonly known: KnownTable; readonly schema: SchemaKeeper; encoding: RowEncoding } | undefined;
  /** Whether the schema is from an earlier batch, and has not been fetched since. */
  #isAssumed = false;
  #storesRows = false;

  /** In complete mode, the writer notes its rows in `result`. */
  constructor(
    connection: Connection,
    options: OneTableWrite,
    declared: readonly Column[],
    identity: WriteIdentity | undefined,
    result: CompleteResult | undefined,
  ) {
    this.#connection = connection;
    this.#options = options;
    this.#declared = declared;
    this.#result = result;
    this.#batcher = new RowBatcher(options, identity);
    this.#remembers = identity?.kind === 'fresh' && options.mode !== 'overwrite';
    const known = this.#remembers ? recallTable(connection, options, declared) : undefined;
    if (known) this.#goBy(known);
    this.#isAssumed = known !== undefined;
  }

  /** Prepares rows whose checks can all be left to the guard. It gives undefined for any others, which need `check`. */
  prepareForGuard(rows: readonly Change[]): PreparedRows | undefined {
    const prepared = this.#prepareAsAssumed(rows);
    if (!prepared || (prepared.storesRows && !this.#opened.schema.covers(prepared.encoding.columns)))
      return undefined;
    // With nothing to send, no guard would notice that the table has lost its schema, and so its rows.
    return prepared.toSend.some((group) => touchedKeys(group).length > 0) ? prepared : undefined;
  }

  /** What the guard must find for a group from `prepareForGuard` to be written. */
  expectationsOf(group: EncodedGroup): Expectation[] {
    const { bytes } = this.#opened.schema.stored as StoredSchema;
    const schema = { kind: 'value', key: schemaKey(this.#options.table), bytes } as const;
    return this.#batcher.mayExist
      ? [schema, ...keyExpectations(this.#options, touchedKeys(group))]
      : [schema];
  }

  /** Prepares rows, and checks the schema and the keys with round trips of its own. It writes nothing. */
  async check(rows: readonly Change[]): Promise<PreparedRows> {
    const assumed = this.#prepareAsAssumed(rows);
    if (assumed) {
      const [loaded, checked] = await Promise.allSettled([this.open(), this.#checkKeys(assumed)]);
      if (loaded.status === 'rejected') throw loaded.reason;
      if (loaded.value === 'as assumed' && checked.status === 'rejected') throw checked.reason;
      if (loaded.value === 'as assumed') return assumed;
    } else if (this.#isAssumed || !this.#table) await this.open();
    const prepared = this.#prepare(rows);
    await this.#checkKeys(prepared);
    return prepared;
  }

  /** Fetches the stored schema. It rejects if the write conflicts with that schema. */
  async open(): Promise<'as assumed' | 'new'> {
    const [connection, options, declared] = [this.#connection, this.#options, this.#declared];
    const assumed = this.#table?.schema.stored;
    const stored = await loadSchema(connection, options.table, assumed);
    this.#isAssumed = false;
    if (stored && stored === assumed) return 'as assumed';
    const encoding = new RowEncoding(options, columnsFor(options, declared, stored));
    if (!stored) {
      await checkNameIsFree(connection, options.table);
      // A table that has lost its schema has most likely lost its rows too.
      this.#result?.fingerprints.clear();
    }
    const known = { stored, sharded: await isSharded(connection), declared, encoding, isCovered: false };
    this.#goBy(known);
    if (this.#remembers && stored) rememberTable(connection, known);
    else forgetTable(connection, options.table);
    return 'new';
  }

  /** Counts prepared rows as part of the write, once their checks have passed. */
  accept({ count, encoding, groups, fingerprints, storesRows }: PreparedRows): void {
    const table = this.#opened;
    table.encoding = encoding;
    table.schema.columns = encoding.columns;
    this.#batcher.position += count;
    this.#storesRows ||= storesRows;
    for (const [key, fingerprint] of fingerprints) this.#result?.fingerprints.set(key, fingerprint);
    for (const group of groups) this.#record(group);
  }

  /** Makes the stored schema cover the rows that were accepted. It must come before those rows are sent. */
  async extendSchema(): Promise<void> {
    if (!this.#storesRows && this.#options.mode !== 'overwrite') return;
    const { known, schema, encoding } = this.#opened;
    await schema.extend();
    if (schema.stored !== known.stored) forgetTable(this.#connection, this.#options.table);
    else if (encoding === known.encoding) known.isCovered = true;
  }

  /** Ends an overwrite, once the old rows are gone. */
  narrowSchema(): Promise<void> {
    return this.#opened.schema.narrow();
  }

  /** Whether an earlier run of the batch may have given more rows, which would then be in the table twice. */
  get mayHaveLeftovers(): boolean {
    return this.#batcher.derivedKey !== undefined && this.#batcher.mayExist;
  }

  async removeLeftovers(): Promise<void> {
    const [connection, { position, derivedKey }] = [this.#connection, this.#batcher];
    for (let start = position; derivedKey; start += ROWS_PER_TRANSACTION) {
      const keys = Array.from({ length: ROWS_PER_TRANSACTION }, (_, i) => derivedKey(start + i));
      if (!(await anyExists(connection, keys))) return;
      await connection.write(bounded(connection.address, ['DEL'], keys));
    }
  }

  get #opened() {
    invariant(this.#table, 'a table writer has a schema before it encodes a row');
    return this.#table;
  }

  #goBy(known: KnownTable): void {
    const { stored, encoding, isCovered } = known;
    const { columns } = encoding;
    const schema = new SchemaKeeper(
      this.#connection,
      this.#options,
      stored,
      columns,
      isCovered ? columns : undefined,
    );
    this.#table = { known, schema, encoding };
  }

  /** A row that the assumed schema refuses may fit the present one, so the error is left to the second try. */
  #prepareAsAssumed(rows: readonly Change[]): PreparedRows | undefined {
    try {
      return this.#isAssumed ? this.#prepare(rows) : undefined;
    } catch {
      return undefined;
    }
  }

  #prepare(rows: readonly Change[]): PreparedRows {
    const [batcher, result, connection] = [this.#batcher, this.#result, this.#connection];
    const { table, keyColumn, mode, ttl, deleteWhen } = this.#options;
    const encoding = batcher.widen(this.#opened.encoding, rows);
    const groups = batcher.group(rows, encoding);
    // A write also renews a row's expiry, and in the other modes it does more than to replace the row.
    const skipsUnchanged =
      result && keyColumn.length > 0 && mode === 'append' && ttl === undefined && !deleteWhen;
    const changes = skipsUnchanged
      ? withoutUnchanged(groups[0] as RowGroup, rows as AnyRow[], encoding.writers, result.fingerprints)
      : undefined;
    const toSend = batcher.split(changes ? [changes.group] : groups);
    if (batcher.mayExist)
      for (const group of toSend) refuseBookkeeping(connection, table, touchedKeys(group));
    return {
      count: rows.length,
      encoding,
      groups,
      toSend,
      encoded: batcher.encode(rows, toSend, encoding, {
        limits: connection.address,
        sharded: this.#opened.known.sharded,
      }),
      fingerprints: changes?.fingerprints ?? [],
      storesRows: !deleteWhen || rows.some((row) => !(row instanceof Deletion)),
    };
  }

  async #checkKeys({ toSend }: PreparedRows): Promise<void> {
    const groups = toSend.map(touchedKeys).filter((keys) => keys.length > 0);
    if (this.#batcher.mayExist) await checkKeys(this.#connection, this.#options, groups);
  }

  #record({ keys, deletedKeys }: RowGroup): void {
    const written = this.#result?.keys;
    if (written) {
      for (const key of deletedKeys) written.delete(key);
      for (const key of keys) written.add(key);
    }
    if (this.#options.mode !== 'overwrite') return;
    for (const key of deletedKeys) this.deletedKeys.add(key);
    if (this.deletedKeys.size > 0) for (const key of keys) this.deletedKeys.delete(key);
  }
}
