import { BEGINNING, compareIds } from '../../redis/entry-id.js';
import { show } from '../../show.js';
import { Once, REMIND_EVERY_MS, type Warn } from '../../warnings.js';
import type { LossPolicy } from '../data-loss.js';
import { reportLoss } from '../data-loss.js';
import type { StreamInfo } from './stream-info.js';

/*
 * XREADGROUP passes over entries that were trimmed before they were read, and says nothing. An entry id alone cannot show
 * the gap, so a position also counts the entries up to its id.
 *
 * A query stands at an id with 100 entries passed. The stream reports 500 entries ever added and a length of 350, so
 * 150 are gone from its front. The query had read only 100 of those, and therefore 50 were lost.
 *
 * Invariant: `passed` is exact or null. An exact count gives DATA_LOSS with the number of entries. Where Redis cannot
 * settle the count, as on 6.2 or after XDEL, the query warns that loss is possible.
 */

/** A place in a stream, as the checkpoint stores it. */
export type Position = {
  readonly id: string;
  /** How many entries were ever added up to `id`, or null if that is not known. Redis calls this `entries-read`. */
  readonly passed: number | null;
  /** Set while `id` lies beyond the stream's end, as a start in the future does. */
  readonly ahead?: true;
  /** The group was taken over with pending entries: those after this id, up to `id`, are still to do. */
  readonly pendingAfter?: string;
};

const after = (a: string | undefined, b: string) => a === undefined || compareIds(a, b) > 0;

/** The position at `id`, with its count if the stream's own figures settle that. */
export function positionAt(id: string, info: StreamInfo, believed: number | null = null): Position {
  if (after(id, info.lastId)) return { id, passed: null, ahead: true };
  if (info.added === undefined) return { id, passed: null };
  if (id === info.lastId) return { id, passed: info.added };
  if (!after(info.firstId, id)) return { id, passed: after(info.maxDeletedId, id) ? null : believed };
  return { id, passed: after(info.firstId, info.maxDeletedId) ? info.added - info.length : null };
}

/**
 * A start at `id`. In a stream that is being trimmed, its count is left open until the first read: that warns
 * of a start among the trimmed entries, and takes "earliest" to mean whatever is first by then.
 */
export function startingAt(id: string, info: StreamInfo): Position {
  const inDoubt = info.added !== info.length && after(info.firstId, id) && after(info.lastId, id);
  return inDoubt ? { id, passed: null } : positionAt(id, info);
}

/** How many entries follow a position, or null if Redis cannot tell. */
export function lagOf({ id, passed, pendingAfter }: Position, info: StreamInfo | undefined): number | null {
  if (!info || pendingAfter !== undefined) return null;
  if (compareIds(id, info.lastId) >= 0) return 0;
  return passed === null || info.added === undefined ? null : info.added - passed;
}

/** Whether this is no longer the stream that `position` was taken in. */
export function wasReplaced(position: Position, info: StreamInfo): boolean {
  if (!position.ahead && after(position.id, info.lastId)) return true;
  if (position.passed === null || info.added === undefined) return false;
  return (
    info.added < position.passed ||
    (after(info.firstId, position.id) && info.added - info.length < position.passed)
  );
}

/**
 * Notices entries that went before they were read, which XREADGROUP passes over without a word.
 * Entries ever added, less the length, is how many are gone; if that is more than we have passed, we missed some.
 */
export class LossCheck {
  readonly subject: string;
  #deletionSeen = BEGINNING;
  readonly #reminder = new Once(REMIND_EVERY_MS);

  constructor(
    key: string,
    readonly policy: LossPolicy,
    readonly warn: Warn,
  ) {
    this.subject = `Stream ${show(key)}`;
  }

  report(problem: string, remedy?: string): void {
    reportLoss(this.policy, this.warn, this.subject, problem, remedy);
  }

  /** Returns the position with its count put right. `rescued` entries were read just before they went. */
  check(position: Position, info: StreamInfo, rescued = 0): Position {
    const { id, passed } = position;
    const settled = positionAt(id, info, passed);
    if (!after(info.lastId, id)) return settled;
    const holesAhead = after(info.maxDeletedId, id) && !after(info.firstId, info.maxDeletedId);
    if (holesAhead && this.#deletionSeen !== info.maxDeletedId) {
      this.#deletionSeen = info.maxDeletedId;
      this.possible(
        'deleted',
        `entries after ${id}, among them ${info.maxDeletedId}, were deleted before they were read`,
      );
    }
    if (!after(info.firstId, id)) return settled;
    const gone = info.added === undefined ? undefined : info.added - info.length - rescued;
    const span = `after ${id} and ${info.firstId === undefined || holesAhead ? `up to ${info.lastId}` : `before ${info.firstId}`}`;
    if (passed !== null && gone !== undefined) {
      const lost = gone - passed;
      if (lost > Number(holesAhead))
        this.report(
          `${lost} ${lost === 1 ? 'entry' : 'entries'} ${span} ${lost === 1 ? 'was' : 'were'} trimmed or deleted before being read`,
        );
    } else if (id !== BEGINNING && gone !== 0) {
      this.possible('trimmed', `any entries ${span} were trimmed before they were read`);
    }
    return settled.passed === null ? settled : { id, passed: settled.passed - rescued };
  }

  /** Warns at most once a minute of each kind. */
  possible(how: 'deleted' | 'trimmed' | 'moved', problem: string): void {
    if (!this.#reminder.isDue(how)) return;
    this.warn('DATA_LOSS', `${this.subject}: data loss is possible: ${problem}.`);
  }
}
