/*
 * An INSERT is not idempotent, so a replay would add its rows a second time. A row in millrace_batches prevents that.
 *
 * Batch 7 inserts 100 rows, and the process dies before the checkpoint commits. The transaction that inserted the rows
 * also stored "batch 7" in the query's marker. The replay of batch 7 finds that marker, and inserts nothing.
 *
 * The marker also holds the attempt's fencing token, and each transaction locks the marker first. So a former owner
 * that wakes from a pause either commits before its successor looks, or is refused.
 *
 * Invariant: the table has a batch's rows if the marker names that very batch, with its epoch and digest. A higher batch
 * id proves nothing, since a rewind or a restored checkpoint gives old ids to batches that must be written again.
 */

import { fromLaterRelease } from '../checkpoint/envelope.js';
import { MillraceError } from '../errors.js';
import { describeVerdict, verdictOn } from '../redis/fencing/row-summary.js';
import type { WriteIdentity } from '../redis/fencing/write-identity.js';
import { show } from '../show.js';
import type { Warn } from '../warnings.js';
import { changeSchema, type TargetTable } from './target-table.js';
import type { Run } from './transaction.js';

const VERSION = 1;

const COLUMNS = `(
  query_id text NOT NULL,
  target text NOT NULL,
  version integer NOT NULL,
  fencing_token bigint NOT NULL,
  epoch bigint NOT NULL DEFAULT 0,
  batch_id bigint NOT NULL DEFAULT -1,
  digest text NOT NULL DEFAULT '',
  summary text NOT NULL DEFAULT '',
  PRIMARY KEY (query_id, target)
)`;

interface Marker {
  readonly version: number;
  readonly fencing_token: number;
  readonly epoch: number;
  readonly batch_id: number;
  /** It is empty for a batch that was not planned. */
  readonly digest: string;
  /** From `RowSummary`. */
  readonly summary: string;
}

export interface MarkedWrite {
  readonly table: string;
  readonly identity: WriteIdentity;
  /** Tells this write from the batch's other writes to tables of the schema. */
  readonly target: string;
  readonly summary: string;
  readonly isKeyed: boolean;
  /** Whether every batch of the query comes here, so that a gap in the ids means a loss. */
  readonly takesEveryBatch: boolean;
  readonly warn: Warn;
}

/** For a batch that the marker names: whether its rows differ so much that they must be written again. */
function differs(
  { summary: before }: Marker,
  { table, identity, summary, isKeyed, warn }: MarkedWrite,
): boolean {
  // A keyed row replaces its earlier self, so writing it again does no harm.
  if (isKeyed) return summary !== before;
  const verdict = verdictOn(before, summary);
  if (verdict !== 'same')
    warn(
      'REPLAY_DIFFERS',
      `Batch ${identity.batchId} ran again, and gave the PostgreSQL table ${show(table)} ${describeVerdict(verdict, before, summary, 'insert')}`,
    );
  return verdict === 'repeated';
}

function needsWriting(last: Marker, write: MarkedWrite): boolean {
  const { table, isKeyed, takesEveryBatch, warn } = write;
  const { epoch, batchId, digest, repeatable, kind } = write.identity;
  if (!repeatable || last.digest === '') return true;
  if (last.batch_id === batchId && last.epoch === epoch && last.digest === digest)
    return differs(last, write);
  if (kind === 'repair' && last.batch_id > batchId && last.epoch >= epoch) return false;
  if (last.batch_id >= batchId && !isKeyed)
    warn(
      'REPLAY_DIFFERS',
      `The query has gone back to batch ${batchId}, and inserts its rows into the PostgreSQL table ${show(table)} again. The earlier rows stay. Delete them, or set keyColumn so that rows are replaced.`,
    );
  if (last.batch_id < batchId - 1 && takesEveryBatch)
    warn(
      'DATA_LOSS',
      `Batch ${batchId} follows batch ${last.batch_id} in the PostgreSQL table ${show(table)}. If the database was restored or failed over, it has lost the batches between them. To write those again, stop the query and rewind its checkpoint to batch ${last.batch_id + 1}.`,
    );
  return true;
}

/** Locks the query's marker and advances it. Resolves to false if the table already has the batch. */
export async function advanceMarker(
  run: Run,
  { schema, hasMarkers }: TargetTable,
  write: MarkedWrite,
): Promise<boolean> {
  const { checkpointedQuery, fencingToken, epoch, batchId, digest } = write.identity;
  const { target } = write;
  const markers = `${schema}.millrace_batches`;
  if (!hasMarkers) await changeSchema(run, `CREATE TABLE IF NOT EXISTS ${markers} ${COLUMNS}`);
  // An owner that is paused inside its transaction would otherwise keep the lock from its successor for good.
  const found = await run(
    `INSERT INTO ${markers} AS marker (query_id, target, version, fencing_token) VALUES ($1, $2, ${VERSION}, $3)
    ON CONFLICT (query_id, target) DO UPDATE SET fencing_token = greatest(marker.fencing_token, EXCLUDED.fencing_token)
    RETURNING to_json(marker.*)::text AS result, set_config('idle_in_transaction_session_timeout', '30s', true)`,
    [checkpointedQuery, target, fencingToken],
  );
  const last: Marker = JSON.parse(found as string);
  if (last.version > VERSION) throw fromLaterRelease(`The row of this query in ${markers}`, last.version);
  if (last.fencing_token > Number(fencingToken))
    throw new MillraceError(
      'CHECKPOINT_LOCKED',
      `A later owner of this checkpoint has written to the PostgreSQL table ${show(write.table)}, so batch ${batchId} is refused. Run only one query on a checkpoint and its copies.`,
      { retriable: true },
    );
  if (!needsWriting(last, write)) return false;
  await run(
    `UPDATE ${markers} SET epoch = $3, batch_id = $4, digest = $5, summary = $6 WHERE query_id = $1 AND target = $2`,
    [checkpointedQuery, target, epoch, batchId, digest, write.summary],
  );
  return true;
}
