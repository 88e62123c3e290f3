import { setImmediate as turn } from 'node:timers/promises';
import { MillraceError } from '../../errors.js';
import { checkKeyTypes } from '../../keys/check-key-types.js';
import type { EncodedRows } from '../../keys/spool.js';
import { isSharded } from '../../redis/connection.js';
import type { WriteIdentity } from '../../redis/fencing/write-identity.js';
import { limitsOf } from '../../redis/limits.js';
import { bounded } from '../../redis/protocol/bounded.js';
import { anyExists } from '../../redis/scan-keys.js';
import type { SendWindow } from '../../redis/send-window.js';
import type { KeyLedger } from '../../rows/output.js';
import type { AnyRow, Column } from '../../schema/data-type.js';
import { show } from '../../show.js';
import { MODELS } from '../model/models.js';
import { SchemaKeeper } from '../schema/schema-keeper.js';
import { lastSchemaOf, loadSchema, type StoredSchema } from '../schema/table-schema.js';
import { checkNameIsFree, isBookkeeping, otherOwners } from '../table-keys.js';
import { type Change, Deletion } from './deletions.js';
import { ROWS_PER_TRANSACTION, RowBatcher } from './row-batcher.js';
import type { RowGroup } from './row-group.js';
import { withoutUnchanged } from './unchanged-rows.js';
import type { OneTableWrite } from './write-options.js';

/** What a write in complete mode has stored. */
export interface CompleteResult extends Pick<KeyLedger, 'fingerprints'> {
  readonly keys: Set<string>;
}

/** Writes the rows of one write to one table. Every frame and sink goes through it. */
export class TableWriter {
  /** In an overwrite, the keys whose last change is a deletion. The prune removes them. */
  readonly deletedKeys = new Set<string>();
  readonly #window: SendWindow;
  readonly #options: OneTableWrite;
  readonly #batcher: RowBatcher;
  /** False while the write has only deletions, which leave the stored schema as it is. */
  #storesRows = false;

  #schema: SchemaKeeper;
  /** Until the first rows: resolves to the right keeper, if the schema is not the one that was assumed. */
  #correction: Promise<SchemaKeeper | undefined> | undefined;

  private constructor(
    window: SendWindow,
    options: OneTableWrite,
    schema: SchemaKeeper,
    identity: WriteIdentity | undefined,
    sharded: boolean,
  ) {
    this.#window = window;
    this.#options = options;
    this.#schema = schema;
    this.#batcher = new RowBatcher(options, identity, { ...limitsOf(window.connection.address), sharded });
  }

  /**
   * A table's schema seldom changes between two batches. So a batch encodes its first rows by the last known schema, and
   * checks their keys in the round trip that fetches the present one. Nothing is written before the two are found equal.
   */
  static async open(
    window: SendWindow,
    options: OneTableWrite,
    declared: readonly Column[],
    identity?: WriteIdentity,
  ) {
    const { connection } = window;
    const { table, mode } = options;
    const sharded = await isSharded(connection);
    const keeperOf = async (stored: StoredSchema | undefined) => {
      const keeper = new SchemaKeeper(connection, options, declared, stored);
      if (keeper.isNew) await checkNameIsFree(connection, table);
      return keeper;
    };
    const last =
      identity?.replayed === false && mode !== 'overwrite' ? lastSchemaOf(connection, table) : undefined;
    const assumed = last && (await keeperOf(last).catch(() => undefined));
    const loading = loadSchema(connection, table, { awaitsNext: assumed && options.keyColumn.length > 0 });
    const writer = new TableWriter(
      window,
      options,
      assumed ?? (await keeperOf(await loading)),
      identity,
      sharded,
    );
    writer.#correction =
      assumed && loading.then((stored) => (stored === last ? undefined : keeperOf(stored)));
    writer.#correction?.catch(() => {}); // Awaited with the first rows.
    return writer;
  }

  get schema(): SchemaKeeper {
    return this.#schema;
  }

  /** Checks rows, and writes nothing. In complete mode, it notes their keys in `result`. */
  async prepare(rows: readonly Change[], result?: CompleteResult): Promise<Iterable<EncodedRows>> {
    let encoding = this.#encode(rows, result);
    encoding.catch(() => {}); // Awaited below, unless it went by the wrong schema.
    const corrected = await this.#correction;
    this.#correction = undefined;
    if (corrected) {
      this.#schema = corrected;
      encoding = this.#encode(rows, result);
    }
    const { columns, groups, encodedRows, fingerprints = [] } = await encoding;
    for (const [key, fingerprint] of fingerprints) result?.fingerprints.set(key, fingerprint);
    this.#batcher.position += rows.length;
    this.schema.columns = columns;
    this.#storesRows ||= rows.some((row) => !(row instanceof Deletion));
    for (const group of groups) this.#record(group, result?.keys);
    return encodedRows;
  }

  async #encode(rows: readonly Change[], result: CompleteResult | undefined) {
    const { keyColumn, mode, ttl, deleteWhen } = this.#options;
    const columns = this.#batcher.widen(this.schema.columns, rows);
    const groups = this.#batcher.group(rows, columns);
    const writers = this.#batcher.writers(columns);
    // A table that has lost its schema has most likely lost its rows too.
    if (this.schema.isNew) result?.fingerprints.clear();
    // A write also renews a row's expiry, and in the other modes it does more than to replace the row.
    const skips = result && keyColumn.length > 0 && mode === 'append' && ttl === undefined && !deleteWhen;
    const changes = skips
      ? withoutUnchanged(groups[0] as RowGroup, rows as AnyRow[], writers, result.fingerprints)
      : undefined;
    const toSend = this.#batcher.split(changes ? [changes.group] : groups);
    const checked = this.#check(toSend);
    checked.catch(() => {}); // Awaited below, unless a row is refused first.
    const encodedRows = this.#batcher.encode(rows, toSend, writers);
    await checked;
    return { columns, groups, encodedRows, fingerprints: changes?.fingerprints };
  }

  async send(encodedRows: Iterable<EncodedRows> | AsyncIterable<EncodedRows>): Promise<void> {
    if (this.#storesRows || this.#options.mode === 'overwrite') await this.schema.extend();
    for await (const { keys, commands } of encodedRows) {
      await this.#window.send(commands);
      // The first send of a batch waits for a reply, which is only seen when the event loop turns.
      if (keys.length >= ROWS_PER_TRANSACTION / 2) await turn();
    }
  }

  /** A replay with fewer rows than the first attempt would leave that attempt's last rows in twice. */
  async removeLeftovers(): Promise<void> {
    const { mayExist, position, derivedKey } = this.#batcher;
    if (!derivedKey || !mayExist) return;
    const { connection } = this.#window;
    for (let start = position; ; start += ROWS_PER_TRANSACTION) {
      const keys = Array.from({ length: ROWS_PER_TRANSACTION }, (_, i) => derivedKey(start + i));
      if (!(await anyExists(connection, keys))) return;
      await connection.write(bounded(connection.address, ['DEL'], keys));
    }
  }

  #record({ keys, deletedKeys }: RowGroup, written: Set<string> | undefined): void {
    if (written) {
      for (const key of deletedKeys) written.delete(key);
      for (const key of keys) written.add(key);
    }
    if (this.#options.mode !== 'overwrite') return;
    for (const key of deletedKeys) this.deletedKeys.add(key);
    if (this.deletedKeys.size > 0) for (const key of keys) this.deletedKeys.delete(key);
  }

  async #check(groups: readonly RowGroup[]): Promise<void> {
    if (!this.#batcher.mayExist) return;
    const { connection } = this.#window;
    const { table, model } = this.#options;
    const touched = groups
      .flatMap((group) => [group.keys, group.deletedKeys])
      .filter((keys) => keys.length > 0);
    const keys = ([] as string[]).concat(...touched);
    const [ownerOf] = await Promise.all([
      otherOwners(connection, table, keys),
      checkKeyTypes(connection, touched, MODELS[model].keyType),
    ]);
    const stray = keys.find((key) => ownerOf?.(key) !== undefined || isBookkeeping(connection, key));
    if (stray === undefined) return;
    const owner = ownerOf?.(stray);
    const problem = `the key ${show(stray)} would belong to ${owner === undefined ? "Millrace's bookkeeping" : `table ${show(owner)}`}`;
    throw new MillraceError(
      'WRITE_FAILED',
      `Cannot write to table ${show(table)}: ${problem}. Change the key value, or rename a table.`,
    );
  }
}
