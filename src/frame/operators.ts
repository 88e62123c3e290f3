import { defer, Subject } from 'rxjs';
import { fromUserCode } from '../faults.js';
import { callback, parseOptions } from '../options/parse-options.js';
import { originsThrough } from '../rows/origins.js';
import type { RowSource } from '../rows/row-source.js';
import { warn } from '../warnings.js';
import type { Operator, PipeResult } from './batch-pipe.js';
import { BatchPipe } from './batch-pipe.js';

export function parseOperators(operators: readonly unknown[]): Operator[] {
  return operators.map((operator) => parseOptions('pipe', callback<Operator>(), operator));
}

/** Sends rows that come in chunks through operators, as one Observable. A chunk is pulled only once the output so far has been taken. */
async function* pipeChunks(
  chunks: AsyncIterable<readonly unknown[]> | Iterable<readonly unknown[]>,
  operators: readonly Operator[],
) {
  const input = new Subject<unknown>();
  const output: unknown[] = [];
  let failure: { error: unknown } | undefined;
  let wake = () => {};
  let fed = 0;
  const source = defer(() => {
    if (fed > 0)
      warn(
        'DATA_LOSS',
        `An operator of a frame subscribed after ${fed} rows had passed, as retry does, so it misses those rows. Retry inside mergeMap or concatMap instead.`,
      );
    return input;
  });
  const subscription = operators
    .reduce((piped, operator) => operator(piped), source)
    .subscribe({
      next(row) {
        output.push(row);
        wake();
      },
      error(error) {
        failure = { error };
      },
    });
  subscription.add(() => wake());
  try {
    for await (const chunk of chunks) {
      for (const row of chunk) {
        fed++;
        input.next(row);
      }
      if (subscription.closed) break;
      if (output.length > 0) yield output.splice(0);
    }
    input.complete();
    while (!failure && (output.length > 0 || !subscription.closed)) {
      if (output.length > 0) yield output.splice(0);
      else await new Promise<void>((resolve) => (wake = resolve));
    }
    if (failure) throw fromUserCode(failure.error, 'An operator of the frame');
  } finally {
    subscription.unsubscribe();
  }
}

/** The rows of a source, sent through operators. Those of a batch stay traced to their entries. */
export function pipedSource(source: RowSource<unknown>, operators: readonly Operator[]): RowSource<unknown> {
  const columns = async () => [];
  const { traced: input, scans } = source;
  if (!input) return { chunks: () => pipeChunks(source.chunks(), operators), columns, scans };
  const traced = async () => {
    const { rows, origins } = await input();
    const piped = await new BatchPipe(rows).run(operators).catch((error) => {
      throw fromUserCode(error, 'An operator of the frame');
    });
    if (piped.endedEarly?.afterError)
      warn('DATA_LOSS', leftOutMessage('A frame of a batch', piped.endedEarly));
    if (piped.doubtfulRetry)
      warn('DATA_LOSS', doubtfulRetryMessage('A frame of a batch', piped.doubtfulRetry));
    return { rows: piped.rows, origins: originsThrough(origins, piped.inputIndexes) };
  };
  return {
    async *chunks() {
      yield (await traced()).rows;
    },
    columns,
    traced,
  };
}

export function leftOutMessage(
  where: string,
  { position, afterError }: NonNullable<PipeResult['endedEarly']>,
): string {
  const remedy = afterError
    ? 'Catch errors for each row, inside mergeMap or concatMap, or use mapAsync with onError.'
    : 'Use filter to drop rows on purpose, and query.stop() to shut down.';
  return `${where}: operator ${position} of the pipe ended the batch early${afterError ? ' after an error' : ''}, so rows were left out, and they count as done. ${remedy}`;
}

export function doubtfulRetryMessage(where: string, position: number): string {
  return `${where}: operator ${position} of the pipe has retried, and other operators have seen some rows twice. If they remember rows or merge branches, rows may be missing or doubled. Retry each row, inside mergeMap or concatMap, or use mapAsync with retry.`;
}
