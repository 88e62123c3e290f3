import { randomUUID } from 'node:crypto';
import { Subject } from 'rxjs';
import { namedCaller } from '../async/awaited-by.js';
import type { CallCounts } from '../calls/batch-scope.js';
import { addCounts } from '../calls/batch-scope.js';
import type { Json } from '../json.js';
import { setOwn } from '../schema/own-property.js';
import type { Warn } from '../warnings.js';
import type { SourceTally, UncommittedBatches } from './commit/uncommitted-batches.js';
import type { BoundPlan } from './plan/bind-plan.js';
import type { QueryProgress, SourceProgress, StateOperatorProgress } from './progress.js';
import type { QueryEvent } from './query-event.js';

let runs = 0;

const perSecond = (rows: number, ms: number) => (ms > 0 ? (rows * 1000) / ms : 0);

type Writable<T> = { -readonly [Field in keyof T]: T[Field] };

function offsetsOf({ ranges, label }: SourceTally, end: 'from' | 'to'): Record<string, Json> {
  const offsets: Record<string, Json> = {};
  for (const range of ranges.values()) setOwn(offsets, range.partition, label(range[end]));
  return offsets;
}

/** Tells what happens in one run of a query, and turns its commits into progress reports. */
export class Reporter {
  readonly runId = randomUUID();
  readonly events = new Subject<QueryEvent>();
  last: QueryProgress | undefined;
  #lastCommitAt = performance.now();
  #retrying = false;

  /** By step, since the last report. */
  readonly #calls = new Map<string, CallCounts>();

  /** `callUser` is shared by all the tasks of a query. */
  constructor(
    readonly plan: BoundPlan,
    readonly callUser = namedCaller(`millraceBatch${++runs}`),
  ) {}

  readonly warn: Warn = (code, message) => this.publish({ type: 'warning', code, message });

  /** One for a task, whose events go out as the query's. */
  ofTask(plan: BoundPlan, id: string, task: string): Reporter {
    const reporter = new Reporter(plan, this.callUser);
    reporter.events.subscribe((event) =>
      this.publish(
        event.type === 'progress'
          ? { ...event, task, progress: { ...event.progress, id, runId: this.runId, task } }
          : { ...event, task },
      ),
    );
    return reporter;
  }

  /** Says that the query is at work, which is news only after a retry. */
  working(): void {
    if (this.#retrying) this.publish({ type: 'recovered' });
    this.#retrying = false;
  }

  publish(event: QueryEvent): void {
    if (event.type === 'retry' && event.task === undefined) this.#retrying = true;
    if (event.type === 'progress') this.last = event.progress;
    this.events.next(event);
    if (event.type === 'stopped' || event.type === 'failed') this.events.complete();
  }

  countCalls(step: string, counts: CallCounts): void {
    this.#calls.set(step, addCounts(this.#calls.get(step), counts));
    this.publish({ type: 'calls', calls: { operatorName: step, ...counts } });
  }

  report(queryId: string, work: UncommittedBatches, stateOperators: readonly StateOperatorProgress[]): void {
    const { sources, sink, settings } = this.plan;
    const now = performance.now();
    const { walCommit, getBatch, addBatch, commitOffsets } = work.durations;
    const triggerExecution = walCommit + getBatch + addBatch + commitOffsets;
    const sinceLastMs = now - this.#lastCommitAt;
    const progress: Writable<QueryProgress> = {
      id: queryId,
      runId: this.runId,
      name: settings.name,
      timestamp: new Date(work.time).toISOString(),
      batchId: work.lastId,
      batchDuration: triggerExecution,
      numInputRows: work.inputRows,
      inputRowsPerSecond: perSecond(work.inputRows, sinceLastMs),
      processedRowsPerSecond: perSecond(work.inputRows, triggerExecution),
      durationMs: { walCommit, getBatch, addBatch, commitOffsets, triggerExecution },
      sources: sources.map(({ description }, index): SourceProgress => {
        const tally = work.tallyOf(index);
        const { inputRows, goodRows } = tally;
        // A batch learns what waits by reading. So where it has read nothing, the last figures stand.
        const { lag, pending } = (inputRows === 0 && this.last?.sources[index]) || tally;
        return {
          description,
          startOffset: offsetsOf(tally, 'from'),
          endOffset: offsetsOf(tally, 'to'),
          numInputRows: inputRows,
          numBadRows: inputRows - goodRows,
          lag,
          backlog: lag === null ? null : Math.max(lag - pending, 0),
          pending,
          inputRowsPerSecond: perSecond(inputRows, sinceLastMs),
          processedRowsPerSecond: perSecond(inputRows, triggerExecution),
        };
      }),
      eventTime:
        work.watermark > -Infinity
          ? { watermark: new Date(Math.max(work.watermark, -8e15)).toISOString() }
          : {},
      stateOperators,
      sink: { description: sink.description ?? 'custom', numOutputRows: work.outputRows },
    };
    if (this.#calls.size > 0) {
      progress.calls = [...this.#calls].map(([operatorName, counts]) => ({ operatorName, ...counts }));
      this.#calls.clear();
    }
    this.#lastCommitAt = now;
    this.publish({ type: 'progress', progress });
  }
}
