import { isDeepStrictEqual } from 'node:util';
import { invariant } from '../faults.js';
import { invalidOption } from '../options/parse-options.js';
import type { Fence } from '../redis/fencing/fence.js';
import type { BatchIdentity } from '../redis/fencing/write-identity.js';
import type { Warn } from '../warnings.js';
import type { CheckpointStore, OpenCheckpoint, StateFiles } from './checkpoint-store.js';
import { changesOf, recordOf } from './committed.js';
import type { PlannedStep } from './compare-steps.js';
import { checkSteps } from './compare-steps.js';
import type { Appends, SourceRecord, StepRecord } from './document.js';
import {
  type BatchRecord,
  type CheckpointDocument,
  newDocument,
  parseDocument,
  withChanges,
} from './document.js';
import { History, type HistoryLimits } from './history.js';
import type { Offsets } from './offsets.js';
import { advanceTargets, NO_PROGRESS, type Progress } from './progress.js';
import { type RewindReason, rewound } from './rewound.js';
import { filesInMemory, logName, readRecords, type StatePointer, writeRecords } from './state-log.js';
import { resultsName, StoredResults } from './stored-results.js';

/** Lets a query without a checkpoint run the same routine, and retry from its last batch. */
const NO_STORE: OpenCheckpoint = {
  location: 'memory',
  document: undefined,
  save: async () => {},
  close: async () => {},
};

/** What a commit records of its batches' output. */
export interface WrittenOutput {
  /** By name, the progress of each target that they wrote to. */
  readonly progress: ReadonlyMap<string, Progress>;
  readonly appends: Appends | undefined;
}

/** A query's record of its batches. It changes only once the store has made the change durable. */
export class Checkpoint {
  readonly #store: OpenCheckpoint;
  readonly #files: StateFiles | undefined;
  /** Stands for the files that were needed when the others were last removed. */
  #retainedSpan = '';
  #hasResults = false;
  /** Those of the running plan. */
  #steps: readonly StepRecord[] | undefined;
  #document: CheckpointDocument;
  #history: History;

  private constructor(store: OpenCheckpoint, document: CheckpointDocument, history: History) {
    this.#store = store;
    this.#files = store === NO_STORE ? filesInMemory() : store.stateFiles;
    this.#document = withChanges(document);
    this.#history = history;
  }

  /** Takes the lock and reads. It writes nothing. */
  static async open(store: CheckpointStore | undefined): Promise<Checkpoint> {
    const opened = store ? await store.open() : NO_STORE;
    try {
      const { location, stateFiles } = opened;
      const document =
        opened.document === undefined ? newDocument() : parseDocument(location, opened.document);
      return new Checkpoint(opened, document, await History.load(stateFiles, location, document));
    } catch (error) {
      await opened.close();
      throw error;
    }
  }

  /** For reading only, from what `peek` gave, which the caller closes. */
  static read({ location, document, stateFiles }: Omit<OpenCheckpoint, 'save'>): Promise<Checkpoint> {
    const save = () => Promise.reject(new Error('It was opened for reading only.'));
    return Checkpoint.open({
      open: async () => ({ location, document, stateFiles, save, close: async () => {} }),
    });
  }

  get document(): CheckpointDocument {
    return this.#document;
  }

  get history(): History {
    return this.#history;
  }

  /** Whether version 1 has committed batches to it, and this is its first opening since. */
  get isUpgraded(): boolean {
    return (
      (this.#store.document as { version?: number } | undefined)?.version === 1 &&
      this.#document.nextBatchId > 0
    );
  }

  get durable(): boolean {
    return this.#store !== NO_STORE;
  }

  get location(): string {
    return this.#store.location;
  }

  get lockId(): string | undefined {
    return this.#store.lockId;
  }

  /** Rejects if another machine has taken the lock. */
  readonly assertHeld = (): Promise<void> | undefined => this.#store.assertHeld?.();

  get fence(): Fence | undefined {
    return this.#store.fence;
  }

  get offsets(): Offsets {
    return new Map(this.#document.offsets);
  }

  /** After a rewind, the partitions with entries in the batches that follow. Those are not idle, but wait their turn. */
  get partitionsToRedo(): string[] {
    if (!this.#document.redo) return [];
    return [
      ...new Set(this.#document.redo?.flatMap(({ ranges }) => ranges.map(({ partition }) => partition))),
    ];
  }

  /** Whether the next commit will store other steps than the last one did. */
  get changesSteps(): boolean {
    return this.#steps !== undefined && !isDeepStrictEqual(this.#steps, this.#document.steps);
  }

  /** Makes it the checkpoint of a query with these steps and sources, or refuses. */
  async bind(
    { steps: planned, sources }: { steps: readonly PlannedStep[]; sources: readonly SourceRecord[] },
    storesResults: boolean,
  ): Promise<void> {
    const saved = this.#document;
    if (saved.nextBatchId > 0) checkSteps(this.location, saved.steps, planned);
    this.#steps = planned.map(({ name, facts, optional }) => ({ name, facts, optional }));
    // The stored steps say what the stored state means, so they change only with it.
    const steps = saved.nextBatchId > 0 ? saved.steps : this.#steps;
    if ((planned.length > 0 || storesResults) && !this.#files)
      throw invalidOption(
        'writeStream',
        `this query has ${storesResults ? 'results of mapAsync to keep' : 'state'}, so the store ${this.location} needs stateFiles.`,
      );
    // The id is stored before any lease bears it, or a restart could not prove that lease its own.
    if (
      this.#store.document === undefined ||
      !isDeepStrictEqual([saved.steps, saved.sources], [steps, sources])
    )
      await this.#save({ steps, sources });
  }

  /** A fencing token for an attempt. It follows the clock, so that it rises even if the checkpoint is a restored copy. */
  async nextFencingToken(): Promise<string> {
    if (this.fence) return this.fence.token;
    const run = Math.max(Date.now() * 1000, (this.#document.run ?? 0) + 1);
    await this.#save({ run });
    return String(run);
  }

  /** Stores positions that no batch led to: those of new partitions, and of streams that began anew. */
  async adopt(offsets: Offsets, gone: readonly string[] = []): Promise<void> {
    const forgotten = new Set(gone);
    const merged = [
      ...new Map([...this.#document.offsets.filter(([name]) => !forgotten.has(name)), ...offsets]),
    ];
    if (!isDeepStrictEqual(merged, this.#document.offsets)) await this.#save({ offsets: merged });
  }

  /** A batch that is cut anew is no repair, whatever its id: it may hold rows that no server has. */
  plan(batch: BatchRecord): Promise<void> {
    return this.#save({ planned: batch, repairBefore: undefined });
  }

  readState(): AsyncGenerator<Buffer> {
    return this.#records(this.#document.state);
  }

  /** Rejects if the state that the batch at an index of the history began with is damaged. */
  async checkState(index: number): Promise<void> {
    for await (const _ of this.#records(this.#history.batches[index]?.stateBefore));
  }

  writeState(records: Iterable<Uint8Array>, snapshot: boolean): Promise<StatePointer> {
    return writeRecords(this.#files as StateFiles, this.#document.state, records, snapshot);
  }

  /** Where a planned batch keeps the outcomes of its calls. */
  resultsOf(identity: BatchIdentity, unnamedSteps: readonly string[], warn: Warn): StoredResults {
    this.#hasResults = true;
    const place = {
      files: this.#files as StateFiles,
      location: this.location,
      unnamedSteps,
      // Only a save of the document waits for the replicas of a checkpoint in Redis.
      secure: async () => this.fence && this.#save({}),
    };
    return new StoredResults(place, identity, warn);
  }

  /** Stores a batch as done, with the state and the output that it has led to. The same save plans the batch `next`. */
  async commit(
    batch: BatchRecord,
    state: StatePointer | undefined,
    { progress, appends }: WrittenOutput,
    limits: HistoryLimits,
    next?: BatchRecord,
  ): Promise<void> {
    const before = this.#document;
    invariant(batch.id === before.nextBatchId, 'a commit has the next batch id');
    invariant(
      !next || (next.id === (batch.lastId ?? batch.id) + 1 && !before.redo),
      'the batch after a commit is the next to be planned',
    );
    const steps = this.#steps ?? before.steps;
    const commit = { batch, state, steps, targets: advanceTargets(before, progress), appends, next };
    const adding = this.#history.add(
      recordOf(before, commit),
      this.durable ? limits.keepBatches : 0,
      this.#files,
      limits.maxHistoryBytes,
      state,
      this.#store.isIncremental,
    );
    const history = adding instanceof Promise ? await adding : adding;
    await this.#save(changesOf(before, commit), history);

    const span = history.fileSpan + (state ? ` ${state.log}` : '');
    if (!this.#hasResults && span === this.#retainedSpan) return;
    this.#retainedSpan = span;
    const files = new Set([
      ...history.files,
      ...(state ? [logName(state.log)] : []),
      ...this.#neededResults(),
    ]);
    // The batch is committed whatever happens here, and the next snapshot tries again.
    await this.#files?.retain([...files]).catch(() => {});
  }

  /** Goes back to just before the batch at an index of the history. A repair names the server that it is for. */
  rewind(index: number, reason: RewindReason, lostBy?: string): Promise<void> {
    const { repairBefore, repairFor = [] } = this.#document;
    const servers =
      lostBy === undefined ? undefined : [...new Set([...(repairBefore ? repairFor : []), lostBy])];
    return this.#save(
      { ...rewound(this.#document, this.#history, index, reason), repairFor: servers },
      this.#history.slice(0, index),
    );
  }

  /** Accepts that a server has lost what was written to it. */
  forget(server: string): Promise<void> {
    const { batches, serials } = advanceTargets(this.#document, new Map([[server, NO_PROGRESS]]));
    return this.#save({ targets: batches, serials });
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  /**
   * A committed batch needs its results for as long as it may be run again for a server that has lost it. The server that
   * holds the checkpoint is no such server, since the checkpoint would go back with it.
   */
  #neededResults(): string[] {
    if (!this.#hasResults) return [];
    const { planned, redo = [], repairBefore = 0 } = this.#document;
    const { batches } = this.#history;
    // A repair runs every batch from the first lost one on, whichever servers those wrote to.
    const first = batches.findIndex(({ targets = {} }) =>
      Object.keys(targets).some((server) => server !== this.fence?.server),
    );
    const repairable = first < 0 ? [] : batches.slice(first);
    // The batch with the id `repairBefore` was under way when the repair began, and may have appended rows.
    const repairing = [...(planned ? [planned] : []), ...redo].filter(({ id }) => id <= repairBefore);
    return [...repairable, ...repairing].map(({ id }) => resultsName(id));
  }

  async *#records(state: StatePointer | undefined): AsyncGenerator<Buffer> {
    if (state && this.#files) yield* readRecords(this.#files, this.location, logName(state.log), state.bytes);
  }

  #save(changes: Partial<CheckpointDocument>, history = this.#history): Promise<void> {
    const document = Object.assign(withChanges(this.#document, changes), history.stored);
    return this.#store.save(document).then(() => {
      this.#document = document;
      this.#history = history;
    });
  }
}
