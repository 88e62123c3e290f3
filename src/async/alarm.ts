/** A timer that is set again and again. It keeps one Timeout, since making one costs more than a small reply does. */
export class Alarm {
  readonly #ms: number;
  readonly #ring: () => void;
  #timer: NodeJS.Timeout | undefined;
  #isSet = false;

  constructor(ms: number, ring: () => void) {
    this.#ms = ms;
    this.#ring = ring;
  }

  /** Rings once, after the alarm's time from now. */
  set(): void {
    this.#isSet = true;
    this.#timer =
      this.#timer?.refresh() ??
      setTimeout(() => {
        if (!this.#isSet) return;
        this.#isSet = false;
        this.#ring();
      }, this.#ms);
  }

  clear(): void {
    this.#isSet = false;
  }

  /** Also lets the process exit. */
  end(): void {
    clearTimeout(this.#timer);
    [this.#timer, this.#isSet] = [undefined, false];
  }
}
