import type { EncodedRows } from '../../keys/spool.js';
import { lifetime } from '../../keys/ttl.js';
import type { WriteIdentity } from '../../redis/fencing/write-identity.js';
import { runsAgain } from '../../redis/fencing/write-identity.js';
import type { CommandLimits } from '../../redis/limits.js';
import { addBounded } from '../../redis/protocol/bounded.js';
import { CommandWriter } from '../../redis/protocol/command-writer.js';
import type { ColumnWriter } from '../../rows/column-writer.js';
import { pickColumns } from '../../rows/row-source.js';
import type { AnyRow } from '../../schema/data-type.js';
import { coverage, widenColumns } from '../../schema/infer-columns.js';
import { ValueError } from '../../schema/value-error.js';
import { show } from '../../show.js';
import { MODELS } from '../model/models.js';
import { derivedKeys } from '../row-key.js';
import { type Change, Deletion, rowOf } from './deletions.js';
import { RowEncoding } from './row-encoding.js';
import { deletionsFirst, lastOfEachKey, type RowGroup, splitGroup } from './row-group.js';
import type { OneTableWrite } from './write-options.js';

/** Redis serves nobody else during a transaction, and this many rows take about a millisecond. */
export const ROWS_PER_TRANSACTION = 500;

/** A guess at the room that a deleted key needs in a command. */
const KEY_BYTES = 64;

interface CheckedRowGroup {
  readonly keys: string[];
  /** Row after row, a value for each column. */
  readonly values: readonly unknown[];
  readonly ttls: Float64Array;
  readonly deletedKeys: readonly string[];
}

interface TargetServer {
  readonly limits: Partial<CommandLimits>;
  readonly sharded: boolean;
}

/** The commands of one group, which are sent together. */
export interface EncodedGroup extends EncodedRows {
  readonly deletedKeys: readonly string[];
}

/** Turns the rows of one write into commands, a chunk at a time. It does no I/O. */
export class RowBatcher {
  /** How many rows came before those at hand. The writer advances it. */
  position = 0;
  /** Makes the keys of a table that has no key column. */
  readonly derivedKey: ((position: number) => string) | undefined;
  /** False where the keys are sure to be new. */
  readonly mayExist: boolean;
  readonly #options: OneTableWrite;

  constructor(options: OneTableWrite, identity: WriteIdentity | undefined) {
    this.#options = options;
    this.derivedKey = options.keyColumn.length > 0 ? undefined : derivedKeys(options.table, identity);
    this.mayExist = options.keyColumn.length > 0 || runsAgain(identity);
  }

  /** Gives an encoding whose columns cover these rows. That is `known` itself, unless the rows have further columns. */
  widen(known: RowEncoding, rows: readonly Change[]): RowEncoding {
    let { columns, covers } = known;
    let index = 0;
    try {
      for (; index < rows.length; index++) {
        if (covers(rows[index]) || rows[index] instanceof Deletion) continue;
        const widened = widenColumns(columns, rows[index]);
        if (widened !== columns) [columns, covers] = [widened, coverage(widened)];
      }
    } catch (error) {
      throw this.#badRow(error, index);
    }
    return columns === known.columns ? known : new RowEncoding(known.options, columns);
  }

  /** Finds the rows' keys, and drops the rows that a later one replaces. Without deletions, all rows are one group. */
  group(changes: readonly Change[], encoding: RowEncoding): RowGroup[] {
    const { keyColumn, mode, deleteWhen } = this.#options;
    const rows = deleteWhen ? changes.map(rowOf) : (changes as readonly AnyRow[]);
    const keyed = deleteWhen ? this.#withKeyTypes(encoding, rows) : encoding;
    const size = deleteWhen ? this.#groupSize : rows.length;
    const groups: RowGroup[] = [];
    let index = 0;
    try {
      const keyOf = keyColumn.length > 0 ? keyed.keyOf : undefined;
      while (index < rows.length) {
        const end = Math.min(index + size, rows.length);
        let group: RowGroup = { keys: [], indexes: [], deletedKeys: [] };
        for (; index < end; index++) {
          group.keys.push(
            keyOf ? keyOf(rows[index] as AnyRow) : (this.derivedKey?.(this.position + index) as string),
          );
          group.indexes.push(index);
        }
        if (deleteWhen) group = deletionsFirst(group, changes);
        groups.push(keyOf && mode !== 'merge' ? lastOfEachKey(group) : group);
      }
    } catch (error) {
      throw this.#badRow(error, index);
    }
    return groups;
  }

  /** Cuts groups down to the size of a transaction. */
  split(groups: readonly RowGroup[]): readonly RowGroup[] {
    const size = this.#groupSize;
    const fits = ({ keys }: RowGroup) => keys.length <= size;
    return groups.every(fits)
      ? groups
      : groups.flatMap((group) => (fits(group) ? group : splitGroup(group, size)));
  }

  /** Checks all the rows now. Their commands are encoded as they are asked for, so that the server can start on the first. */
  encode(
    rows: readonly Change[],
    groups: readonly RowGroup[],
    encoding: RowEncoding,
    server: TargetServer,
  ): Iterable<EncodedGroup> {
    const checked = groups.map((group) => this.#check(rows, group, encoding.writers));
    return this.#encodedRows(checked, encoding, server);
  }

  get #groupSize(): number {
    return Math.min(ROWS_PER_TRANSACTION, this.#options.maxPipelineSize ?? Infinity);
  }

  /** Before a table's first row its key has no type. The values of deletions then give one, which is never stored. */
  #withKeyTypes(encoding: RowEncoding, rows: readonly AnyRow[]): RowEncoding {
    const { keyColumn } = this.#options;
    const isTyped = (key: string) =>
      encoding.columns.some(({ name, type }) => name === key && type.kind !== 'void');
    return keyColumn.every(isTyped) ? encoding : this.widen(encoding, rows.map(pickColumns(keyColumn)));
  }

  #check(
    rows: readonly Change[],
    { keys, indexes, deletedKeys }: RowGroup,
    writers: readonly ColumnWriter[],
  ): CheckedRowGroup {
    const ttlOf = lifetime(this.#options.ttl);
    const values = new Array<unknown>(keys.length * writers.length);
    const ttls = new Float64Array(keys.length);
    let i = 0;
    try {
      for (let at = 0; i < keys.length; i++) {
        const row = rows[indexes[i] as number] as AnyRow;
        ttls[i] = ttlOf(row);
        for (const writer of writers) values[at++] = writer.value(row);
      }
    } catch (error) {
      throw this.#badRow(error, indexes[i] as number);
    }
    // An overwrite leaves deleting to its prune, so that a row that is deleted and written again never vanishes.
    return { keys, values, ttls, deletedKeys: this.#options.mode === 'overwrite' ? [] : deletedKeys };
  }

  *#encodedRows(
    groups: readonly CheckedRowGroup[],
    { writers, encode, merges }: RowEncoding,
    { limits, sharded }: TargetServer,
  ): Generator<EncodedGroup> {
    const model = MODELS[this.#options.model];
    const deletes = this.mayExist && !merges && !model.selfContained;
    // Redis checks permissions and memory as a command is queued, and one refusal cancels the whole
    // transaction. So no row is deleted without its replacement, or stored without its expiry.
    const transaction = deletes || (this.#options.ttl !== undefined && !model.selfContained);
    let rowBytes = 256;
    for (const { keys, values, ttls, deletedKeys } of groups) {
      if (keys.length + deletedKeys.length === 0) continue;
      const bytes = Math.ceil(keys.length * rowBytes * 1.1) + deletedKeys.length * KEY_BYTES;
      const commands = new CommandWriter(Math.min(bytes, 1 << 20));
      addBounded(commands, limits, ['DEL'], deletedKeys);
      // On a cluster a transaction keeps to one slot, so each row has its own.
      const size = sharded ? 1 : keys.length;
      for (let start = 0; start < keys.length; start += size) {
        if (transaction) commands.command('MULTI');
        if (deletes) addBounded(commands, limits, ['DEL'], keys.slice(start, start + size));
        for (let i = start; i < start + size; i++)
          encode(commands, keys[i] as string, values, i * writers.length, ttls[i] as number);
        if (transaction) commands.command('EXEC');
      }
      if (keys.length > 0) rowBytes = commands.length / keys.length;
      yield { keys, deletedKeys, commands };
    }
  }

  #badRow(error: unknown, index: number): unknown {
    const where = `Table ${show(this.#options.table)}, row ${this.position + index + 1} of the write`;
    return ValueError.badRow(
      error,
      where,
      "Fix or filter the row, or check keyColumn and the table's stored schema.",
    );
  }
}
