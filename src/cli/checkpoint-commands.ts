import { printable, renderGrid } from '../frame/grid.js';
import { toMilliseconds } from '../options/duration.js';
import { invalidOption } from '../options/parse-options.js';
import type { BatchInfo } from '../rewind/batch-info.js';
import { copyCheckpoint } from '../rewind/copy-checkpoint.js';
import { inspectCheckpoint } from '../rewind/inspect-checkpoint.js';
import { rewindCheckpoint } from '../rewind/rewind-checkpoint.js';
import { valueCodec } from '../schema/values/value-codec.js';
import { show } from '../show.js';
import { type InternalKeyFlags, redisOf, say } from './context.js';
import { counted, print } from './print.js';

const KEYS_SHOWN = 3;

const offsetText = (offset: unknown) => (typeof offset === 'string' ? offset : JSON.stringify(offset));
const idsOf = (first: number, last: number) => (first === last ? `${first}` : `${first}-${last}`);

function grid(batches: readonly BatchInfo[]): string {
  const rows = batches.map(({ batchId, lastBatchId, time, numInputRows, ranges }) => ({
    batch: idsOf(batchId, lastBatchId),
    time: time.toISOString(),
    rows: numInputRows,
    entries: [
      ...ranges
        .slice(0, KEYS_SHOWN)
        .map(({ key, from, to }) => `${key} (${offsetText(from)}, ${offsetText(to)}]`),
      ...(ranges.length > KEYS_SHOWN ? [`and ${ranges.length - KEYS_SHOWN} more`] : []),
    ].join(', '),
  }));
  return renderGrid(rows, [], 0);
}

export async function showCheckpoint(
  location: string,
  flags: InternalKeyFlags & { json?: boolean },
): Promise<void> {
  const info = await inspectCheckpoint(location, redisOf(flags));
  if (flags.json) return print(JSON.stringify(info));
  const facts = [
    ['Checkpoint', info.location],
    ['Query', info.queryId],
    info.tasks ? ['Tasks', `${Object.keys(info.tasks).length}`] : ['Next batch', `${info.nextBatchId}`],
    ...Object.entries(info.offsets).map(([key, offset]) => ['Offset', `${key} ${offsetText(offset)}`]),
    ...(info.watermark ? [['Watermark', info.watermark.toISOString()]] : []),
    ...(info.steps.length > 0 ? [['State', `${info.steps.join(', ')} (${info.stateBytes} bytes)`]] : []),
    ['History', `${counted(info.batches.length, 'batch', 'batches')} (${info.historyBytes} bytes)`],
  ];
  await print(facts.map(([name = '', value = '']) => name.padEnd(12) + printable(value)).join('\n'));
  await print(info.batches.length > 0 ? `\nRetained:\n${grid(info.batches)}` : '\nNo batch is retained.');
  if (info.planned.length > 0) await print(`\nPlanned, and not yet committed:\n${grid(info.planned)}`);
}

export async function copy(from: string, to: string, flags: InternalKeyFlags): Promise<void> {
  const { location, nextBatchId } = await copyCheckpoint(from, to, redisOf(flags));
  say(
    `Copied to ${location}, where the query goes on with batch ${nextBatchId}. Once it has run there, remove the original: starting on that would repeat output.`,
  );
}

function targetOf(text: string): { toBatch: number } | { toTime: Date } {
  if (/^\d+$/.test(text)) return { toBatch: Number(text) };
  const ago = /^(.*[a-z])\s+ago$/i.exec(text)?.[1];
  try {
    const time = ago
      ? new Date(Date.now() - toMilliseconds(ago))
      : (valueCodec({ kind: 'timestamp' }).parse(text) as Date);
    if (!Number.isNaN(time.getTime())) return { toTime: time };
  } catch {
    // The message below names every form.
  }
  throw invalidOption(
    'checkpoint rewind',
    `--to must be a batch id, a time such as 2025-03-05T08:00:00Z, or "10 minutes ago", but is ${show(text)}.`,
  );
}

export async function rewind(
  location: string,
  {
    to,
    replan,
    dryRun,
    onDataLoss,
    ...flags
  }: InternalKeyFlags & { to: string; replan?: boolean; dryRun?: boolean; onDataLoss?: 'fail' | 'warn' },
): Promise<void> {
  const { batches } = await rewindCheckpoint(location, {
    ...targetOf(to),
    replan,
    dryRun,
    onDataLoss,
    ...redisOf(flags),
  });
  if (batches.length === 0) return say('No batch has run since then, so nothing was changed.');
  await print(grid(batches));
  const total = (of: (batch: BatchInfo) => number) => batches.reduce((sum, batch) => sum + of(batch), 0);
  const count = counted(
    total(({ batchId, lastBatchId }) => lastBatchId - batchId + 1),
    'batch',
    'batches',
  );
  const work = replan
    ? `the entries of ${count} again, in new batches`
    : `${count} again, with ${counted(
        total(({ numInputRows }) => numInputRows),
        'row',
      )}`;
  say(
    dryRun
      ? `Nothing was changed. After this rewind, the query would run ${work}.`
      : `Rewound. The next start runs ${work}.`,
  );
}
