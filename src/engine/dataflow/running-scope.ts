import type { BatchScope } from '../../calls/batch-scope.js';
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import type { StoredResults } from '../../checkpoint/stored-results.js';
import type { Connection } from '../../redis/connection.js';
import type { BatchIdentity } from '../../redis/fencing/write-identity.js';
import { digestOf } from '../../redis/fencing/write-identity.js';
import type { Servers } from '../../redis/pool.js';
import { MAIN } from '../../redis/pool.js';
import type { TracedRows } from '../../rows/origins.js';
import type { InputBatch } from '../../source/combined-reader.js';
import { DeadLetterWriter } from '../../source/dead-letter-writer.js';
import type { Warn } from '../../warnings.js';
import { type BoundPlan, hasAutomaticName } from '../plan/bind-plan.js';
import type { Reporter } from '../reporter.js';
import { BatchEntries } from './batch-entries.js';
import type { BatchWatch } from './batch-watch.js';

/**
 * Without a checkpoint a query's id is new at each start. What the query has done is then kept by its consumer groups,
 * so those stand for it, in every worker alike.
 */
function queryKeyOf({ sources, settings }: BoundPlan, checkpoint: Checkpoint): string {
  if (checkpoint.durable) return checkpoint.document.queryId;
  return JSON.stringify(sources.map(({ redis }) => redis?.group ?? settings.name ?? ''));
}

/** The scope of one run of a batch. */
export class RunningScope implements BatchScope {
  readonly entries = new BatchEntries();
  readonly warn: Warn;
  readonly #reporter: Reporter;
  readonly #checkpoint: Checkpoint;
  readonly #input: InputBatch;
  readonly #servers: Servers;
  readonly #letters = new Map<Connection, DeadLetterWriter>();
  readonly #names = new Map<string, number>();
  #results: StoredResults | undefined;
  #queryKey: string | undefined;
  #batchKey: string | undefined;

  constructor(
    readonly identity: BatchIdentity,
    readonly watcher: BatchWatch,
    input: InputBatch,
    { checkpoint, servers, reporter }: { checkpoint: Checkpoint; servers: Servers; reporter: Reporter },
  ) {
    this.warn = reporter.warn;
    this.#reporter = reporter;
    this.#checkpoint = checkpoint;
    this.#input = input;
    this.#servers = servers;
  }

  get queryKey(): string {
    this.#queryKey ??= queryKeyOf(this.#reporter.plan, this.#checkpoint);
    return this.#queryKey;
  }

  /** A batch that is not planned has no id that lasts. It goes by its ranges, or by this attempt if it has none. */
  get batchKey(): string {
    const { repeatable, writer, batchId, digest } = this.identity;
    const { ranges } = this.#input;
    this.#batchKey ??= repeatable
      ? digestOf(batchId, digest)
      : digestOf(
          ranges.length > 0
            ? ranges.map(({ partition, from, to }) => [partition, from, to])
            : [writer, batchId],
        );
    return this.#batchKey;
  }

  get hasStoredResults(): boolean {
    return this.#results?.exist ?? false;
  }

  entryAt(origin: number): ReturnType<BatchEntries['entryAt']> {
    return this.entries.entryAt(origin);
  }

  get partitions(): string[] {
    return this.entries.partitions;
  }

  partitionAt(origin: number): string {
    return this.entries.partitionAt(origin);
  }

  inOrder<Row>(rows: TracedRows<Row>): TracedRows<Row> {
    return this.entries.inOrder(rows);
  }

  /** A letter is kept on its source's server, from which a retry can move it back. */
  lettersFor(origin: number): DeadLetterWriter {
    const source = this.#reporter.plan.sources[this.entryAt(origin)?.source ?? 0];
    const connection = this.#servers.get(source?.redis?.locate ?? MAIN);
    const writer =
      this.#letters.get(connection) ??
      new DeadLetterWriter(connection, (letters) =>
        this.#reporter.publish({ type: 'dead-letters', letters }),
      );
    this.#letters.set(connection, writer);
    return writer;
  }

  storedResults(): StoredResults | undefined {
    if (!this.identity.repeatable) return undefined;
    const unnamed = this.#reporter.plan.stages.flatMap((stage) =>
      stage.node.kind === 'step' && stage.node.step.calls && hasAutomaticName(stage)
        ? [stage.name as string]
        : [],
    );
    this.#results ??= this.#checkpoint.resultsOf(this.identity, unnamed.sort(), this.warn);
    return this.#results;
  }

  uniqueName(name: string): string {
    const nth = (this.#names.get(name) ?? 0) + 1;
    this.#names.set(name, nth);
    return nth === 1 ? name : `${name}-${nth}`;
  }
}
