import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import type { BatchRecord } from '../../checkpoint/document.js';
import { rangesOf } from '../../checkpoint/offsets.js';
import { progressIn, reaches } from '../../checkpoint/progress.js';
import { batchesFrom } from '../../checkpoint/rewound.js';
import { MillraceError } from '../../errors.js';
import type { SourceConnector } from '../../source/source-connector.js';
import type { Warn } from '../../warnings.js';
import { serverOfTarget } from './progress-record.js';
import type { TargetBehind } from './progress-tracker.js';

/** Says what keeps these batches from being read again. */
export async function replayProblems(
  sources: readonly Pick<SourceConnector, 'checkReplay'>[],
  batches: readonly BatchRecord[],
): Promise<string[]> {
  const all = batches.flatMap(({ ranges }) => ranges);
  const problems = sources.map(async (source, index) => {
    const ranges = rangesOf(index, all);
    return ranges.length === 0
      ? []
      : (source.checkReplay?.(ranges) ?? ['The source does not keep what has been committed.']);
  });
  return (await Promise.all(problems)).flat();
}

/** Takes the checkpoint back to the first batch that a server has lost. Resolves to whether it did. */
export async function repairTarget(
  checkpoint: Checkpoint,
  { server, progress }: TargetBehind,
  sources: readonly SourceConnector<unknown>[],
  warn: Warn,
): Promise<boolean> {
  const { document, history } = checkpoint;
  let wanted = progressIn(document.targets, document.serials, server);
  const indexOf = (batch: number) =>
    history.batches.findIndex(({ id, lastId = id }) => id <= batch && batch <= lastId);
  const last = history.batches[indexOf(wanted.batch)]?.lastId ?? wanted.batch;
  // Each retained batch holds the progress that the server had before it.
  let [index, first] = [-1, last];
  while (!reaches(progress, wanted)) {
    index = indexOf(wanted.batch);
    const batch = history.batches[index];
    first = batch?.id ?? Math.min(progress.batch + 1, wanted.batch);
    wanted = progressIn(batch?.targets, batch?.serialsBefore, server);
  }
  const lost = `Redis at ${server} has gone back, and has lost ${first === last ? `batch ${last}` : `batches ${first} to ${last}`}`;
  const evicted =
    progress.batch < 0
      ? " Eviction is a possible cause: a server that evicts keys may drop Millrace's record of its progress."
      : '';
  const problems =
    index < 0
      ? [`The checkpoint retains only those from ${history.batches[0]?.id ?? document.nextBatchId} on.`]
      : await replayProblems(sources, batchesFrom(document, history, index));
  if (problems.length === 0) {
    warn('DATA_LOSS', `${lost}. That output is being written again.${evicted}`);
    await checkpoint.rewind(index, 'repair', serverOfTarget(server));
    return true;
  }
  const message = `${lost}, which cannot be replayed. ${problems.slice(0, 3).join(' ')}${evicted}`;
  if (!sources.every(({ toleratesLoss }) => toleratesLoss))
    throw new MillraceError(
      'DATA_LOSS',
      `${message} Restore the server, or set onDataLoss: 'warn' to go on without that output.`,
    );
  warn('DATA_LOSS', message);
  await checkpoint.forget(server);
  return false;
}
