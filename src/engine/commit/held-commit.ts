import type { MaybePromise } from '../../async/maybe-promise.js';
import type { Timer } from '../runtime.js';

/** Holds one commit for the next batch to take, and makes it by itself if no batch comes in time. */
export class HeldCommit<Commit> {
  readonly #timer: Timer;
  #held: Commit | undefined;
  /** The commit that is being made because its time was up. It stays here if it fails. */
  #overdue: Promise<undefined> | undefined;

  /** `failed` is called once `take` has an error to throw. */
  constructor(
    makeTimer: (ring: () => Promise<void>) => Timer,
    make: (commit: Commit) => Promise<void>,
    failed: () => void,
  ) {
    this.#timer = makeTimer(async () => {
      const commit = this.#held;
      this.#held = undefined;
      if (!commit) return;
      this.#overdue = make(commit).then(() => {
        this.#overdue = undefined;
      }) as Promise<undefined>;
      await this.#overdue.catch(failed);
    });
  }

  hold(commit: Commit): void {
    this.#held = commit;
    this.#timer.set();
  }

  /** Gives the commit to the caller to make. If its time was up, this waits until it is made, and gives nothing. */
  take(): MaybePromise<Commit | undefined> {
    const commit = this.#held;
    this.#held = undefined;
    this.#timer.clear();
    return this.#overdue ?? commit;
  }

  end(): void {
    this.#timer.end();
  }
}
