import { Alarm } from '../../async/alarm.js';
import type { CombinedReader } from '../../source/combined-reader.js';
import type { Runtime } from '../runtime.js';
import type { UncommittedBatches } from './uncommitted-batches.js';

/** So many rows are worth a round trip of their own. */
const ENOUGH_ROWS = 100;
/** Small batches that are committed within this time share one acknowledgement. */
const GATHER_MS = 25;
/** How long an acknowledgement waits for a read to travel with. */
const WAIT_MS = 250;

/**
 * Tells the sources which batches are committed, in the background. The acknowledgement of small batches is sent just before
 * a read, so that the two share a packet. The wait is safe, because a recovery acknowledges whatever the checkpoint has committed.
 */
export class Acknowledgements {
  readonly #reader: CombinedReader;
  readonly #runtime: Runtime;
  readonly #failed: () => void;
  readonly #alarm = new Alarm(WAIT_MS, () => this.#send());
  /** Those that are under way, oldest first. None of them rejects. */
  readonly #underWay: Promise<void>[] = [];
  #waiting: UncommittedBatches[] = [];
  #waitingSince = 0;
  #failure: { error: unknown } | undefined;

  /** `failed` is called once `flush` has an error to throw. */
  constructor(reader: CombinedReader, runtime: Runtime, failed: () => void) {
    this.#reader = reader;
    this.#runtime = runtime;
    this.#failed = failed;
  }

  /** Gives a promise to wait for if earlier acknowledgements are slow, so that a slow source holds the query back. */
  add(work: UncommittedBatches): Promise<void> | undefined {
    if (this.#failure) throw this.#failure.error;
    if (work.receipts.length === 0) return void this.#runtime.onCommitStep('acknowledged', work.lastId);
    this.#waiting.push(work);
    if (work.isUrgent || work.inputRows >= ENOUGH_ROWS) this.#send();
    else if (this.#waiting.length === 1) {
      this.#waitingSince = performance.now();
      this.#alarm.set();
    }
    return this.#underWay.length > 1 ? this.#underWay[0] : undefined;
  }

  /** Without a checkpoint the acknowledgement is all that records a batch, so it is not gathered with later ones. */
  beforeRead(hasCheckpoint: boolean): void {
    if (!hasCheckpoint || performance.now() - this.#waitingSince >= GATHER_MS) this.#send();
  }

  /** Has `flush` wait for work that follows a commit. */
  track(work: Promise<unknown>, done?: () => void): void {
    const end = (failure?: { error: unknown }) => {
      this.#underWay.splice(this.#underWay.indexOf(tracked), 1);
      this.#failure ??= failure;
      if (failure) this.#failed();
    };
    const tracked: Promise<void> = work.then(
      () => {
        try {
          done?.();
        } catch (error) {
          return end({ error });
        }
        end();
      },
      (error) => end({ error }),
    );
    this.#underWay.push(tracked);
  }

  /** Resolves when every committed batch is acknowledged. */
  async flush(): Promise<void> {
    this.#send();
    while (this.#underWay.length > 0) await this.#underWay[0];
    if (this.#failure) throw this.#failure.error;
  }

  /** Sends nothing more. */
  end(): void {
    this.#alarm.end();
  }

  #send(): void {
    const commits = this.#waiting;
    if (commits.length === 0) return;
    this.#waiting = [];
    this.#alarm.clear();
    this.track(this.#reader.acknowledge(commits.flatMap(({ receipts }) => receipts)), () => {
      for (const { lastId } of commits) this.#runtime.onCommitStep('acknowledged', lastId);
    });
  }
}
