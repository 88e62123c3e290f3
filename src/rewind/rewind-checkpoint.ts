import { z } from 'zod/v4';
import type { CheckpointLocation } from '../checkpoint/location.js';
import { batchesFrom } from '../checkpoint/rewound.js';
import { MillraceError } from '../errors.js';
import { flag, invalidOption, oneOf, optionsObject, parseOptions } from '../options/parse-options.js';
import type { RedisLocation } from '../redis/address.js';
import { show } from '../show.js';
import { warn } from '../warnings.js';
import { type BatchInfo, batchInfo, inOrder } from './batch-info.js';
import { asksForPlanned, indexOfBatch, indexOfTime } from './choose-batch.js';
import { redisOption } from './inspect-checkpoint.js';
import { withSaved } from './saved-checkpoints.js';
import { sourceProblems } from './source-problems.js';

/** Give one of `toBatch` and `toTime`. */
export interface RewindOptions {
  /** The first batch to run again. */
  toBatch?: number;
  /** Runs again all batches from this processing time on. */
  toTime?: Date;
  /**
   * Has the entries cut into new batches, under the query's present limits. That gets past a batch which is too large to
   * replay. Whatever those batches have written to a table without a key column, or to files, is then there twice.
   */
  replan?: boolean;
  /** Makes every check and changes nothing. It takes no lock, so the query may still be running. */
  dryRun?: boolean;
  /** `'warn'` rewinds although entries are gone, or cannot be checked. Default: `'fail'`. */
  onDataLoss?: 'fail' | 'warn';
  /** The query's own connection, since a checkpoint holds no login. Default: `REDIS_URL`. */
  redis?: RedisLocation;
}

const WHERE = 'rewindCheckpoint';
const PROBLEMS_SHOWN = 5;

const shape = optionsObject({
  toBatch: z.int('a batch id').min(0).optional(),
  toTime: z.date('a Date').optional(),
  replan: flag.default(false),
  dryRun: flag.default(false),
  onDataLoss: oneOf('fail', 'warn').default('fail'),
  redis: redisOption,
});

function report(location: string, problems: readonly string[], policy: 'fail' | 'warn'): void {
  if (problems.length === 0) return;
  const more = problems.length > PROBLEMS_SHOWN ? [`So for ${problems.length - PROBLEMS_SHOWN} more.`] : [];
  const list = [...problems.slice(0, PROBLEMS_SHOWN), ...more].join(' ');
  const message = `The batches of ${location} may not get all their entries again. ${list}`;
  if (policy === 'fail')
    throw new MillraceError(
      'DATA_LOSS',
      `${message} Nothing was changed. Choose a later batch, or go on regardless with onDataLoss: 'warn' (--on-data-loss warn) here and in the query.`,
    );
  warn('DATA_LOSS', message);
}

/**
 * Takes offsets and state back to just before a retained batch. The next start runs it again, and all that
 * followed it, with the same ids and entries. Resolves to those batches. The query must be stopped.
 *
 * @example
 * await rewindCheckpoint('checkpoints/hot', { toBatch: 40 });
 */
export async function rewindCheckpoint(
  location: CheckpointLocation,
  options: RewindOptions,
): Promise<{ readonly batches: readonly BatchInfo[] }> {
  const { toBatch, toTime, replan, dryRun, onDataLoss, redis } = parseOptions(WHERE, shape, options);
  if ((toBatch === undefined) === (toTime === undefined))
    throw invalidOption(WHERE, 'give one of toBatch and toTime.');
  return withSaved(WHERE, location, { redis, lock: !dryRun }, async (saved) => {
    const { partitioned, parts } = saved;
    if (partitioned && !toTime)
      throw invalidOption(
        WHERE,
        `each task of ${saved.location} numbers its own batches. Give a time, or name one task, as in ${show(`${partitioned.name}/${parts[0]?.task ?? 'key'}`)}.`,
      );
    const rewinds = parts.map(({ checkpoint }) => {
      const { document, history } = checkpoint;
      const index = toTime ? indexOfTime(checkpoint, toTime) : indexOfBatch(checkpoint, toBatch as number);
      return { checkpoint, document, index, again: batchesFrom(document, history, index) };
    });
    const undoing = rewinds.filter(
      ({ checkpoint, index }) =>
        index < checkpoint.history.batches.length || asksForPlanned(checkpoint, toTime),
    );

    // Every task is checked before any is changed.
    const problems: string[] = [];
    for (const { checkpoint, document, again, index } of undoing) {
      const ranges = again.flatMap((batch) => batch.ranges);
      const committed = index < checkpoint.history.batches.length;
      problems.push(
        ...(await sourceProblems(saved, document, ranges, { named: redis !== undefined, committed })),
      );
    }
    report(saved.location, problems, onDataLoss);
    for (const { checkpoint, index } of undoing) await checkpoint.checkState(index);
    if (!dryRun)
      for (const { checkpoint, index } of undoing)
        await checkpoint.rewind(index, replan ? 'replan' : 'reprocess');
    return {
      batches: inOrder(
        rewinds.map(({ document, again }) => again.map((batch) => batchInfo(document, batch))),
      ),
    };
  });
}
