import { randomUUID } from 'node:crypto';
import { setImmediate as turn } from 'node:timers/promises';
import { fromUserCode } from '../../faults.js';
import { type Access, access } from '../../keys/scan-options.js';
import { Spool } from '../../keys/spool.js';
import { Leases } from '../../redis/fencing/lease.js';
import type { WriteIdentity } from '../../redis/fencing/write-identity.js';
import { bounded } from '../../redis/protocol/bounded.js';
import { wrapReplyError } from '../../redis/protocol/reply-error.js';
import { SendWindow } from '../../redis/send-window.js';
import { conform } from '../../rows/conform.js';
import type { Output } from '../../rows/output.js';
import { type RowSource, slices } from '../../rows/row-source.js';
import { ValueError } from '../../schema/value-error.js';
import { show } from '../../show.js';
import { type Change, rowOf, withDeletions } from './deletions.js';
import { type CompleteResult, TableWriter } from './table-writer.js';
import { admit, prune } from './write-modes.js';
import { isTableName, type TableWrite } from './write-options.js';

const ROWS_PER_CHUNK = 10_000;

function splitByTable(
  changes: readonly Change[],
  table: TableWrite['table'],
): Map<string, readonly Change[]> {
  if (typeof table === 'string') return new Map([[table, changes]]);
  const tables = new Map<string, Change[]>();
  for (const change of changes) {
    const row = rowOf(change);
    let name: unknown;
    try {
      name = table(row as never);
    } catch (error) {
      throw fromUserCode(error, 'The table function');
    }
    if (!isTableName(name)) {
      throw ValueError.badRow(
        ValueError.inside(ValueError.expected("a table's name", name), 'table'),
        `Row ${show(row)}`,
        'Fix the table function.',
      );
    }
    if (!tables.get(name)?.push(change)) tables.set(name, [change]);
  }
  return tables;
}

async function writeRows(
  reach: Access,
  source: RowSource<unknown>,
  options: TableWrite & { mode: string },
  identity?: WriteIdentity,
  result?: CompleteResult,
) {
  const { table, mode, groupingSize = ROWS_PER_CHUNK } = options;
  const window = new SendWindow(reach.connection, reach.maxPipelineSize === undefined ? undefined : 1);
  const declared = await source.columns();
  // Rows may come from the table itself, and a scan would meet the new ones. So these writes read to the end first.
  const staged =
    mode === 'overwrite' || (source.scans?.(typeof table === 'string' ? table : undefined) ?? false);
  const targets = new Map<string, { writer: TableWriter; spool: Spool }>();
  const open = async (name: string) => {
    const target = targets.get(name) ?? {
      writer: await TableWriter.open(window, { ...options, table: name }, declared, identity),
      spool: new Spool(),
    };
    targets.set(name, target);
    return target;
  };
  try {
    await window.run(async () => {
      // An overwrite with no rows empties the table, but an empty batch writes nothing.
      if (mode === 'overwrite' && !identity) await open(table as string);
      // A batch that now gives no rows must still remove those that it gave before.
      if (
        identity?.replayed &&
        mode !== 'overwrite' &&
        options.keyColumn.length === 0 &&
        typeof table === 'string'
      )
        await open(table);
      for await (const chunk of slices(source as RowSource<Change>, groupingSize)) {
        for (const [name, rows] of splitByTable(chunk, table)) {
          const { writer, spool } = await open(name);
          const encodedRows = await writer.prepare(rows, result);
          // Rows that are unchanged make no round trip, during which the event loop would turn.
          if (result) await turn();
          if (staged) for (const encoded of encodedRows) await spool.add(encoded);
          else await writer.send(encodedRows);
        }
      }
      if (staged) for (const { writer, spool } of targets.values()) await writer.send(spool.encodedRows());
    });
    for (const [name, { writer, spool }] of targets) {
      await writer.removeLeftovers();
      if (mode !== 'overwrite') continue;
      await prune(reach, { ...options, table: name }, spool, writer.deletedKeys);
      await writer.schema.narrow();
    }
  } finally {
    for (const { spool } of targets.values()) await spool.close();
  }
}

function changesOf(source: RowSource<unknown>, options: TableWrite): RowSource<unknown> {
  if (options.deleteWhen) return withDeletions(source, options.deleteWhen, options);
  return options.schema ? conform(source, options.schema) : source;
}

export function tableOutput(given: TableWrite): Output {
  const { table } = given;
  return {
    destination: typeof table === 'string' ? `table:${table}` : 'table',
    locate: given.locate,
    isTable: true,
    async write(pool, source, identity, ledger) {
      const reach = access(pool, given, 'write');
      const mode = given.mode ?? (identity || typeof table !== 'string' ? 'append' : 'errorIfExists');
      const options = { ...given, mode, maxPipelineSize: reach.maxPipelineSize };
      const guarded = mode === 'errorIfExists' || mode === 'ignore';
      // Two overwrites would prune each other's rows, and two checks for rows would both pass.
      const leases =
        guarded || mode === 'overwrite'
          ? new Leases(reach.connection, {
              owner: identity?.writer ?? randomUUID(),
              name: `a write in ${mode} mode`,
            })
          : undefined;
      try {
        await leases?.acquire('table', [table as string]);
        if (guarded && !(await admit(reach, { ...options, table: table as string }, identity))) return;
        // A server that may have lost rows unnoticed gets all of them again.
        if (!reach.connection.noticesLoss?.()) ledger?.fingerprints.clear();
        const result = ledger && { keys: new Set<string>(), fingerprints: ledger.fingerprints };
        await writeRows(reach, changesOf(source, given), options, identity, result);
        // Rows that went to a table of another name, before a restart, are no longer this query's to remove.
        const left = (result ? ledger.replace(result.keys) : []).filter(
          (key) => typeof table !== 'string' || key.startsWith(`${table}:`),
        );
        for (let start = 0; start < left.length; start += 1000)
          await reach.connection.write(
            bounded(reach.connection.address, ['DEL'], left.slice(start, start + 1000)),
          );
      } catch (error) {
        throw wrapReplyError(
          error,
          'WRITE_FAILED',
          `Cannot write to ${typeof table === 'string' ? `table ${show(table)}` : 'a table'}`,
        );
      } finally {
        await leases?.end(true);
      }
    },
  };
}
