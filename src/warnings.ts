import type { ErrorCode } from './errors.js';

export type Warn = (code: ErrorCode, message: string) => void;

export function warn(code: ErrorCode, message: string): void {
  process.emitWarning(message, { type: 'MillraceWarning', code });
}

/** How often a warning is repeated while its cause goes on, as when rows keep being skipped. */
export const REMIND_EVERY_MS = 60_000;

/** Keeps a warning from being repeated: for good, or until `repeatAfterMs` has passed. */
export class Once {
  readonly #repeatAfterMs: number;
  readonly #lastAt = new Map<unknown, number>();

  constructor(repeatAfterMs = Infinity) {
    this.#repeatAfterMs = repeatAfterMs;
  }

  /** Whether to warn of this topic now. The answer true counts as the warning. */
  isDue(topic?: unknown): boolean {
    const [now, lastAt] = [performance.now(), this.#lastAt.get(topic)];
    if (lastAt !== undefined && now - lastAt < this.#repeatAfterMs) return false;
    this.#lastAt.set(topic, now);
    return true;
  }
}
